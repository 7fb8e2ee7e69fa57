"""Observations and their forecasts on the same rows, and the usual ways to get that wrong."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import InputError, _warn
from cvxquant.evaluation._contrasts import column
from cvxquant.results._fit import Fit
from cvxquant.sample._axis import sort_rows
from cvxquant.sample._checks import is_number
from cvxquant.sample._columns import aligned, as_floats, as_series
from cvxquant.terms._losses import QuantileLoss


@dataclass(frozen=True, eq=False)
class Record:
    """Rows in time order that have both an observation and a forecast of its `level` quantile."""

    y: Floats
    forecast: Floats
    level: float
    index: pd.Index
    name: Any

    @property
    def rate(self) -> float:
        """The probability of a hit."""
        return min(self.level, 1 - self.level)

    @property
    def hits(self) -> Bools:
        return self.beyond(self.forecast)

    @property
    def losses(self) -> Floats:
        return QuantileLoss(self.level)(self.y - self.forecast)

    def beyond(self, limit: Any) -> Bools:
        """The rows in which y is strictly on the level's own side of `limit`."""
        return self.y > limit if self.level > 0.5 else self.y < limit


def records(y: Any, forecasts: Mapping[str, Any], level: float) -> list[Record]:
    """A record for each named forecast, all on the rows where none of them is missing."""
    observed = as_series(y, "y")
    given = {name: _at_level(each, level, name, observed) for name, each in forecasts.items()}
    columns = {}
    for name, forecast in given.items():
        if isinstance(y, pd.Series | pd.DataFrame) and isinstance(forecast, pd.Series):
            forecast = _on_labels(forecast, observed.index, name)
        frame = aligned(**{"y": y, name: forecast})[name]
        columns[name] = as_floats(as_series(frame, name), name, missing=True)
        if not isinstance(y, pd.Series | pd.DataFrame) and isinstance(forecast, pd.Series):
            observed = observed.set_axis(forecast.index)
    values = as_floats(observed, "y", missing=True)
    order = sort_rows(observed.index, None)[1] if len(values) else np.arange(0)
    rows = order[~np.isnan([values, *columns.values()])[:, order].any(axis=0)]
    if len(rows) == 0:
        raise InputError(f"no row has a value for each of y, {', '.join(forecasts)}")
    return [
        Record(values[rows], each[rows], level, observed.index[rows], observed.name)
        for each in columns.values()
    ]


def warn_of_slips(record: Record, name: str) -> None:
    """Warn where the forecast looks like one of another quantile, or of other rows."""
    for slip in (_wrong_side(record), _wrong_timing(record)):
        if slip:
            _warn(f"{name} {slip}")


def _at_level(forecast: Any, level: float, name: str, y: pd.Series) -> Any:
    if isinstance(forecast, Fit):
        raise InputError(
            f"{name} is a fit, whose curves have seen the rows that they describe; "
            "pass fit.one_step(), or the result of cq.rolling_forecast"
        )
    if forecast is None:
        raise InputError(f"{name} must hold a value for each row, not None")
    if is_number(forecast):
        return np.full(len(y), forecast)
    if not isinstance(forecast, pd.DataFrame):
        return forecast
    if forecast.shape[1] == 1 and not isinstance(forecast.columns[0], float):
        return forecast.iloc[:, 0]
    return column(forecast, level, name)


def _on_labels(forecast: pd.Series, index: pd.Index, name: str) -> pd.Series:
    """`forecast` on y's index, NaN where it has no row."""
    if forecast.index.equals(index) or not (forecast.index.is_unique and index.is_unique):
        return forecast
    shared = int(forecast.index.isin(index).sum())
    if shared == 0 and len(index) and len(forecast):
        raise InputError(
            f"{name} and y have no label in common: {name} starts at {forecast.index[0]!r} and y "
            f"at {index[0]!r}; give them the same kind of index, or pass arrays"
        )
    # A part of y's rows, with perhaps the next one, is the usual case.
    if shared < len(index) and len(forecast) - shared > (len(forecast) < len(index)):
        _warn(
            f"{name} and y share {shared:,} of their {len(forecast):,} and {len(index):,} labels, "
            "and are aligned on those; if the dates are shifted, label each forecast with the "
            "date that it is for"
        )
    return forecast.reindex(index)


def _wrong_side(record: Record) -> str:
    from scipy.special import bdtrc

    count, n = int(record.hits.sum()), len(record.y)
    if count <= n / 2 or bdtrc(count - 1, n, record.rate) > 1e-6:
        return ""
    causes = []
    if abs(record.beyond(-record.forecast).mean() - record.rate) < (count / n - record.rate) / 2:
        causes.append("its sign may be the opposite of y's (for VaR as a positive loss, negate it)")
    if record.level != 0.5 and count < n:
        causes.append(f"the level meant may be {1 - record.level:g}")
    seen = f"is hit on {count / n:.0%} of rows, against {100 * record.rate:g}% expected: "
    return seen + ", or ".join(causes) if causes else ""


def _wrong_timing(record: Record) -> str:
    """A one-step forecast moves in answer to the row before. Look for one that answers another.

    A forecast that knows a season or a regressor moves with its neighbours on both sides alike, so
    only a single dominant lag counts.
    """
    y, moves = record.y, np.diff(record.forecast)[2:]
    if len(y) < 100 or np.ptp(moves) == 0:
        return ""
    news = [y, np.abs(y - np.median(y)), record.beyond(np.quantile(y, record.level))]
    # Clipped, so that no single row makes a correlation.
    moves = np.clip(moves, *np.quantile(moves, [0.005, 0.995]))
    answers = np.array(
        [
            max(_correlation(moves, each[3 - lag : len(y) - lag]) for each in news)
            for lag in range(4)
        ]
    )
    lag = int(answers.argmax())
    if answers[lag] < max(0.4, 2 * np.delete(answers, lag).max()):
        return ""
    return {
        0: "moves with the observation that it should predict, so it may be shifted one row "
        "early, or be an in-sample estimate; row t must use only the rows before t",
        2: "answers each observation two rows later instead of one, so it may be shifted one "
        "row late",
    }.get(lag, "")


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    a, b = a - a.mean(), b - b.mean()
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(abs(a @ b) / size) if size else 0.0
