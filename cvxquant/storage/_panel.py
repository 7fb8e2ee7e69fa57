"""The fits of many series to their record, and back."""

from collections.abc import Hashable

from cvxquant._attempts import WorkerReply
from cvxquant.errors import CvxquantWarning, InputError
from cvxquant.panel import Fits
from cvxquant.results import Fit
from cvxquant.sample import Keys, name_index
from cvxquant.storage._fits import rebuilt, record_of
from cvxquant.storage._records import PanelRecord, SeriesRecord
from cvxquant.storage._schema import misfit
from cvxquant.storage._sizes import require_count


def panel_record(fits: Fits) -> PanelRecord:
    """What a file holds of many fits. A warning keeps its text, and not its class."""
    series = [
        SeriesRecord(
            name=name,
            fit=None if outcome.value is None else record_of(outcome.value),
            error=outcome.error,
            warnings=[str(warning) for warning in outcome.warnings],
        )
        for name, outcome in fits._outcomes.items()
    ]
    keys = fits._keys
    return PanelRecord(model=fits.model, series=series, groups=keys.groups, time=keys.time)


def panel_of(record: PanelRecord) -> Fits:
    """The fits of a record, each checked as it would be in a file of its own."""
    names = [series.name for series in record.series]
    require_count("distinct names of series", len(set(names)), len(names))
    if all(series.fit is None for series in record.series):
        raise misfit("none of its series has a fit")
    if record.groups:
        require_count("groups", len(record.groups), name_index(names).nlevels)
    keys = Keys.of(tuple(record.groups) or None, record.time)
    outcomes: dict[Hashable, WorkerReply[Fit]] = {}
    for series in record.series:
        try:
            outcomes[series.name] = _outcome_of(series)
        except InputError as error:
            raise type(error)(f"in the series {series.name!r:.50}, {error}") from None
    return Fits(record.model, outcomes, keys)


def _outcome_of(series: SeriesRecord) -> WorkerReply[Fit]:
    if (series.fit is None) != bool(series.error):
        raise misfit("it must have either a fit or an error")
    fit = None if series.fit is None else rebuilt(series.fit)
    return WorkerReply(fit, tuple(map(CvxquantWarning, series.warnings)), series.error)
