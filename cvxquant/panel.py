"""One model fitted to each of many series."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import signature
from operator import attrgetter, methodcaller
from typing import Any, Generic, Literal, TypeVar, cast

import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant._interrupt import is_interrupt
from cvxquant._parallel import parallel_map
from cvxquant.errors import InputError, SolveError, _gathering, _warn
from cvxquant.models import Model
from cvxquant.results import Fit, Summary
from cvxquant.sample import as_frame

__all__ = ["Fits", "fit_many"]

Item = TypeVar("Item")
Value = TypeVar("Value")

_SHOWN = 10  # failures and warnings that a summary lists


def fit_many(
    model: Model,
    frame: Table | Mapping[Hashable, ArrayLike],
    x: ArrayLike | None = None,
    *,
    exog: Table | None = None,
    weights: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> "Fits":
    """Fit `model` to each series on its own, open parameters included.

    A series that fails is left out, named in one warning and explained in the result's `errors`.
    Only if all fail is an error raised. The numbers do not depend on the workers.

    Parameters
    ----------
    model
        Any model.
    frame : DataFrame, 2-D array or dict
        A column per series; or series by name, which may differ in length and dates.
    x, exog, weights : optional
        Passed to `model.fit`, the same for every series.
    n_jobs : int, optional
        joblib's workers; -1 uses every core. By default as set by `joblib.parallel_config`, else
        one.

    Examples
    --------
    >>> frame = pd.DataFrame({"a": [1, 5, 2], "b": [30, 10, 20]})
    >>> fits = cq.fit_many(cq.QuantileSmoother(0.5, cq.RandomWalk(q=0)), frame)
    >>> fits["b"].curves[0.5].tolist()
    [20.0, 20.0, 20.0]
    >>> fits.forecast().round(6).to_numpy().tolist()
    [[2.0, 20.0]]
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be one such as cq.QuantileSmoother(0.05), not {model!r}")
    given = {"x": x, "exog": exog, "weights": weights}
    shared = {name: value for name, value in given.items() if value is not None}
    _check_arguments(model, shared)
    fit_series = partial(fit_one, model, shared)
    outcomes = _attempt_each(fit_series, _series_by_name(frame), "fits", n_jobs)
    return Fits(model, outcomes)


class Fits(Mapping[Hashable, Fit]):
    """The result of `fit_many`: each fit by its series' name, in the order given.

    Tables over rows have the columns (series, level), so that `fits.curves["a"]` is
    `fits["a"].curves`, on the union of all the series' rows.

    Attributes
    ----------
    model
        The description that was fitted.
    """

    def __init__(self, model: Model, outcomes: dict[Hashable, "_Outcome[Fit]"]) -> None:
        self.model = model
        self._outcomes = outcomes
        self._fits = _successes(outcomes)

    def __getitem__(self, name: Hashable) -> Fit:
        error = self._outcomes[name].error
        if error:
            raise KeyError(f"series {name!r} could not be fitted: {error}")
        return self._fits[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each series that is missing failed."""
        return _failures(self._outcomes)

    @property
    def warnings(self) -> dict[Hashable, list[str]]:
        """The warnings of each series that had any."""
        return {
            name: [str(warning) for warning in outcome.warnings]
            for name, outcome in self._outcomes.items()
            if outcome.warnings
        }

    @property
    def curves(self) -> pd.DataFrame:
        """The fitted values."""
        return self.collect(attrgetter("curves"), n_jobs=1)

    @property
    def params(self) -> pd.DataFrame:
        """The smoothing parameters: a row per (series, level)."""
        return _joined({name: fit.params for name, fit in self.items()}, "index")

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: a row per regressor."""
        return self.collect(attrgetter("coef"), n_jobs=1)

    def forecast(self, h: int = 1, **options: object) -> pd.DataFrame:
        """Each series' next `h` rows, with the `options` of its fit's `forecast`."""
        return self.collect(methodcaller("forecast", h, **options), n_jobs=1)

    def collect(self, function: Callable[[Any], Any], *, n_jobs: int | None = None) -> Any:
        """`function` of each fit. One that fails is left out, with a warning.

        Tables and Series are put side by side, and tuples of them give a tuple. Anything else
        gives a Series by name.

        Parameters
        ----------
        function : callable
            For example ``lambda fit: fit.one_step()`` or ``lambda fit: fit.bands(0.9)``.
        n_jobs : int, optional
            As for `fit_many`.
        """
        if not callable(function):
            raise InputError(f"function must be a callable that takes a fit, not {function!r}")
        outcomes = _attempt_each(function, self._fits, "results", n_jobs)
        return _side_by_side(_successes(outcomes))

    def summary(self) -> Summary:
        """How many series were fitted, the spread of their parameters, and what went wrong."""
        facts = {"model": repr(self.model), "fitted": f"{len(self):,} of {len(self._outcomes):,}"}
        first_warnings = {name: messages[0] for name, messages in self.warnings.items()}
        facts |= _listed("failed", self.errors)
        facts |= _listed("warned", first_warnings)
        numbers = self.params.select_dtypes("number")
        tables = {
            f"{name} over the series": column.groupby(level=-1).agg(["min", "median", "max"])
            for name, column in numbers.items()
        }
        return Summary(f"{type(self.model).__name__} of many series", facts, tables)

    def __repr__(self) -> str:
        return f"<fits of {self.model!r} to {len(self)} of {len(self._outcomes)} series>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True)
class _Outcome(Generic[Value]):
    """What a worker sends back. An error travels as text, since not every exception pickles."""

    value: Value | None = None
    warnings: tuple[Warning, ...] = ()
    error: str = ""
    error_type: type[Exception] = RuntimeError


def _fit_method(model: Model) -> Callable[..., Fit]:
    return attrgetter("fit")(model)  # each model's has arguments of its own


def _check_arguments(model: Model, shared: Mapping[str, ArrayLike]) -> None:
    """Refuse, once for all the series, arguments that the model's `fit` does not take."""
    try:
        signature(_fit_method(model)).bind(None, **shared)
    except TypeError as error:
        raise InputError(f"{type(model).__name__}.fit: {error}") from None


def _series_by_name(frame: Table | Mapping[Hashable, ArrayLike]) -> dict[Hashable, ArrayLike]:
    """The series in `frame`. A pandas Series takes its key as its name, for messages and plots."""
    table = frame if isinstance(frame, Mapping) else as_frame(frame, "frame")
    if not isinstance(table, Mapping) and not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"frame has two columns named {repeated!r}")
    series = {}
    for name, y in table.items():
        series[name] = y.rename(name) if isinstance(y, pd.Series) else y
    if not series:
        raise InputError("frame holds no series; at least 1 is needed")
    return series


def fit_one(model: Model, shared: Mapping[str, ArrayLike], y: ArrayLike) -> Fit:
    """The finished fit of `model` to y. `shared` has the other arguments of its `fit`."""
    fit = _fit_method(model)(y, **shared)
    _ = fit.objective  # makes a kernel fit do its work now, in the worker
    return fit


def _attempt(function: Callable[[Item], Value], item: Item) -> _Outcome[Value]:
    """`function` of `item` with the warnings that it raised, or else its error."""
    with _gathering() as held:
        try:
            return _Outcome(function(item), tuple(held))
        except Exception as error:
            if is_interrupt(error):
                raise KeyboardInterrupt from error
            is_expected = isinstance(error, InputError | SolveError)
            error_type = type(error) if is_expected else RuntimeError
            return _Outcome(error=f"{type(error).__name__}: {error}", error_type=error_type)


def _attempt_each(
    function: Callable[[Item], Value],
    items: Mapping[Hashable, Item],
    description: str,
    n_jobs: int | None,
) -> dict[Hashable, _Outcome[Value]]:
    """Try `function` on each item, and warn once of those that fail. If all do, raise an error."""
    in_order = parallel_map(partial(_attempt, function), items.values(), description, n_jobs)
    outcomes = dict(zip(items, in_order, strict=True))
    failures = _failures(outcomes)
    if len(failures) == len(outcomes):
        raise in_order[0].error_type(_one_message(failures, len(outcomes), "failed"))
    if failures:
        _warn(_one_message(failures, len(outcomes), "failed and were left out"))
    _repeat_warnings(outcomes)
    return outcomes


def _repeat_warnings(outcomes: dict[Hashable, _Outcome[Value]]) -> None:
    """Warn once for each kind of warning that any series raised."""
    by_kind: dict[type[Warning], dict[Hashable, str]] = {}
    for name, outcome in outcomes.items():
        for warning in outcome.warnings:
            first_messages = by_kind.setdefault(type(warning), {})
            first_messages.setdefault(name, str(warning))
    for kind, messages in by_kind.items():
        _warn(_one_message(messages, len(outcomes), "warned"), kind)


def _one_message(messages: dict[Hashable, str], total: int, verb: str) -> str:
    """One message for several series: their count, the first one's text, and the others' names."""
    first, *others = messages
    text = f"{len(messages):,} of {total:,} series {verb}. {first!r}: {messages[first]}"
    if not others:
        return text
    names = ", ".join(map(repr, others[:_SHOWN]))
    if len(others) > _SHOWN:
        names += " ..."
    return f"{text} (also {names})"


def _listed(verb: str, messages: dict[Hashable, str]) -> dict[str, str]:
    """A summary's lines for the first few series' messages, and one that counts the rest."""
    lines = {f"{verb}: {name}": messages[name] for name in list(messages)[:_SHOWN]}
    if len(messages) > _SHOWN:
        lines[verb] = f"{len(messages) - _SHOWN:,} more"
    return lines


def _successes(outcomes: dict[Hashable, _Outcome[Value]]) -> dict[Hashable, Value]:
    """The value of each series that has one."""
    return {
        name: cast(Value, outcome.value) for name, outcome in outcomes.items() if not outcome.error
    }


def _failures(outcomes: dict[Hashable, _Outcome[Value]]) -> dict[Hashable, str]:
    """The error of each series that has one."""
    return {name: outcome.error for name, outcome in outcomes.items() if outcome.error}


def _side_by_side(values: dict[Hashable, Any]) -> pd.DataFrame | pd.Series | tuple[object, ...]:
    """The series' values as one object, in the form that `Fits.collect` describes."""
    if all(isinstance(value, pd.DataFrame | pd.Series) for value in values.values()):
        return _joined(values, "columns")
    if all(type(value) is tuple for value in values.values()):
        joined = []
        for entries in zip(*values.values(), strict=True):
            by_name = dict(zip(values, entries, strict=True))
            joined.append(_side_by_side(by_name))
        return tuple(joined)
    return pd.Series(list(values.values()), _names(values))


def _joined(
    tables: dict[Hashable, pd.DataFrame | pd.Series], axis: Literal["index", "columns"]
) -> pd.DataFrame:
    """The tables under their series' names. Dates are sorted only if they differ between tables."""
    first, *others = (table.index for table in tables.values())
    dated = isinstance(first, pd.DatetimeIndex | pd.PeriodIndex)
    sort = axis == "columns" and dated and not all(map(first.equals, others))
    return pd.concat(tables, axis=axis, names=_names(tables).names, sort=sort)


def _names(values: Mapping[Hashable, object]) -> pd.Index:
    """The series' names as an index. Names that are tuples make several levels."""
    names = pd.Index(list(values))
    return names if names.nlevels > 1 else names.rename("series")
