"""Observations and their forecasts on the same rows."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Table
from cvxquant.errors import InputError
from cvxquant.evaluation._alignment import side_by_side, time_order
from cvxquant.evaluation._contrasts import column
from cvxquant.evaluation._shortfall_tests import LowerTail
from cvxquant.results import Fit
from cvxquant.sample import as_count, as_series, is_number
from cvxquant.terms import QuantileLoss


@dataclass(frozen=True, eq=False)
class Record:
    """Rows in time order that have both an observation and a forecast of its `level` quantile.

    Where only the hits are known, y and the forecast are made up so as to give those hits.
    """

    y: Floats
    forecast: Floats
    level: float
    index: pd.Index
    name: Hashable
    shortfall: Floats | None = None
    horizon: int = 1
    only_hits: bool = False

    @property
    def rate(self) -> float:
        """The probability of a hit."""
        return min(self.level, 1 - self.level)

    @property
    def side(self) -> int:
        """The direction of a hit."""
        return 1 if self.level > 0.5 else -1

    @cached_property
    def rounding(self) -> float:
        """The distance within which two values are the same, but for a solver's last digits."""
        middle = np.median(self.y)
        return float(1e-9 * np.quantile(np.abs(self.y - middle), 0.95) + 1e-15 * abs(middle))

    @property
    def hits(self) -> Bools:
        return self.beyond(self.forecast)

    @property
    def ties(self) -> Bools:
        return np.abs(self.y - self.forecast) <= self.rounding

    @property
    def losses(self) -> Floats:
        losses = QuantileLoss(self.level)(self.y - self.forecast)
        return np.full(len(losses), np.nan) if self.only_hits else losses

    def beyond(self, limit: Floats | float) -> Bools:
        """The rows in which y is strictly on the level's own side of `limit`."""
        return self.side * (self.y - limit) > self.rounding

    def tail(self, hits: Bools) -> LowerTail | None:
        """The rows as a lower tail, for the tests of the shortfall; None without a shortfall."""
        if self.shortfall is None:
            return None
        y, forecast, shortfall = (-self.side * v for v in (self.y, self.forecast, self.shortfall))
        return LowerTail(y, forecast, shortfall, hits, self.rate)

    def part(self, rows: slice) -> Self:
        shortfall = None if self.shortfall is None else self.shortfall[rows]
        y, forecast, index = self.y[rows], self.forecast[rows], self.index[rows]
        return replace(self, y=y, forecast=forecast, index=index, shortfall=shortfall)


def records(
    y: ArrayLike,
    forecasts: Mapping[str, Table],
    level: float,
    shortfalls: Mapping[str, Table] | None = None,
    horizon: int | None = None,
) -> list[Record]:
    """A record for each named forecast, all on the rows where none of them is missing."""
    horizon, rows_of_y = horizon_of(forecasts.values(), horizon), len(as_series(y, "y"))
    named = {f"the shortfall of {name}": each for name, each in (shortfalls or {}).items()}
    given = {k: _at_level(v, level, k, rows_of_y) for k, v in {**forecasts, **named}.items()}
    observed, table = side_by_side(y, given, horizon)
    order = time_order(observed.index)
    values = {name: each.to_numpy() for name, each in table.items()}
    rows = order[~np.isnan([observed.to_numpy(), *values.values()])[:, order].any(axis=0)]
    if len(rows) == 0:
        raise InputError(f"no row has a value for each of {', '.join(['y', *given])}")
    kept, values = observed.iloc[rows], {name: each[rows] for name, each in values.items()}
    shared = Record(kept.to_numpy(), np.empty(0), level, kept.index, kept.name, horizon=horizon)
    return [
        replace(shared, forecast=values[name], shortfall=values.get(f"the shortfall of {name}"))
        for name in forecasts
    ]


def record_of_hits(hits: ArrayLike, level: float, horizon: int | None) -> Record:
    """The record of a column that is true, or 1, on each hit."""
    (record,) = records(hits, {"forecast": 0.5}, level, horizon=horizon)
    if not np.isin(record.y, (0, 1)).all():
        raise InputError(
            "forecast must hold a value for each row, unless y is a column of hits: true or "
            "false, or 1 or 0"
        )
    side = record.side
    return replace(record, y=side * record.y, forecast=side * record.forecast, only_hits=True)


def horizon_of(forecasts: Iterable[Table], horizon: int | None) -> int:
    """The horizon that was given, or else the longest that `rolling_forecast` left on a table."""
    if horizon is not None:
        return as_count(horizon, "horizon")
    labelled = (each for each in forecasts if isinstance(each, pd.Series | pd.DataFrame))
    return max((each.attrs.get("horizon", 1) for each in labelled), default=1)


def _at_level(forecast: Table, level: float, name: str, rows: int) -> ArrayLike:
    if isinstance(forecast, Fit):
        raise InputError(
            f"{name} is a fit, whose curves have seen the rows that they describe; "
            "pass fit.one_step(), or the result of cq.rolling_forecast"
        )
    if isinstance(forecast, tuple) and any(isinstance(each, pd.DataFrame) for each in forecast):
        raise InputError(
            f"{name} is a pair of tables; give the quantiles here, and the shortfalls as shortfall"
        )
    if forecast is None:
        raise InputError(f"{name} must hold a value for each row, not None")
    if is_number(forecast):
        return np.full(rows, forecast)
    if not isinstance(forecast, pd.DataFrame):
        return forecast
    if forecast.shape[1] == 1 and not isinstance(forecast.columns[0], float):
        return forecast.iloc[:, 0]
    return column(forecast, level, name)
