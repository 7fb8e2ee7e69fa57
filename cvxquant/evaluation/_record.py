"""Observations and their forecasts on the same rows.

A hit is a row whose y lies beyond its forecast: below it for a level up to 0.5, and else above.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Table, Unchecked
from cvxquant.errors import InputError
from cvxquant.evaluation._alignment import side_by_side, time_order
from cvxquant.evaluation._contrasts import column
from cvxquant.evaluation._shortfall_tests import LowerTail
from cvxquant.results import Fit
from cvxquant.sample import as_count, as_series, is_number
from cvxquant.terms import QuantileLoss

# An observation and a forecast tie if they differ by less than the sum of these two.
_SOLVER_ROUNDING = 1e-9  # times the spread of y: a solver's last digits
_FLOAT_ROUNDING = 1e-15  # times the median of y: a float's last digits
_SPREAD_QUANTILE = 0.95  # of the distances from the median; the greatest could be an outlier


@dataclass(frozen=True, eq=False)
class ForecastRecord:
    """Rows in time order that have both an observation and a forecast of its `level` quantile.

    `name` is that of y, and the forecasts look `horizon` rows ahead. With `only_hits`, nothing but
    the hits is known, and y and the forecast are made up so as to give those hits.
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
        """The direction of a hit: 1 for above the forecast, and -1 for below."""
        return 1 if self.level > 0.5 else -1

    @cached_property
    def rounding(self) -> float:
        """The distance within which two values are the same, but for a solver's last digits."""
        median = np.median(self.y)
        spread = np.quantile(np.abs(self.y - median), _SPREAD_QUANTILE)
        return float(_SOLVER_ROUNDING * spread + _FLOAT_ROUNDING * abs(median))

    @property
    def hits(self) -> Bools:
        """The rows in which y is strictly beyond the forecast."""
        return self.beyond(self.forecast)

    @property
    def ties(self) -> Bools:
        """The rows in which y equals the forecast, up to rounding."""
        return np.abs(self.y - self.forecast) <= self.rounding

    @property
    def losses(self) -> Floats:
        """Each row's check loss; NaN if only the hits are known."""
        losses = QuantileLoss(self.level)(self.y - self.forecast)
        return np.full(len(losses), np.nan) if self.only_hits else losses

    def beyond(self, limit: Floats | float) -> Bools:
        """The rows in which y is strictly beyond `limit`, in the direction of a hit."""
        return self.side * (self.y - limit) > self.rounding

    def tail(self, hits: Bools) -> LowerTail | None:
        """The rows as a lower tail, for the tests of the shortfall; None without a shortfall."""
        if self.shortfall is None:
            return None
        sign = -self.side
        return LowerTail(
            sign * self.y, sign * self.forecast, sign * self.shortfall, hits, self.rate
        )

    def subset(self, rows: slice) -> Self:
        """The record of these rows alone."""
        return replace(
            self,
            y=self.y[rows],
            forecast=self.forecast[rows],
            index=self.index[rows],
            shortfall=None if self.shortfall is None else self.shortfall[rows],
        )


def records(
    y: ArrayLike,
    forecasts: Mapping[str, Table],
    level: float,
    shortfalls: Mapping[str, Table] | None = None,
    horizon: int | None = None,
) -> list[ForecastRecord]:
    """A record for each of `forecasts`, all on the rows where none of them is missing.

    The keys of `forecasts` are what errors call them. `shortfalls` has some of the same keys.
    """
    horizon = horizon_of(forecasts.values(), horizon)
    row_count = len(as_series(y, "y"))
    tables = dict(forecasts)
    for name, shortfall in (shortfalls or {}).items():
        tables[_shortfall_name(name)] = shortfall
    columns = {name: _at_level(table, level, name, row_count) for name, table in tables.items()}
    observed, beside = side_by_side(y, columns, horizon)

    is_complete = observed.notna().to_numpy() & beside.notna().to_numpy().all(axis=1)
    order = time_order(observed.index)
    rows = order[is_complete[order]]
    if len(rows) == 0:
        raise InputError(f"no row has a value for each of {', '.join(['y', *columns])}")
    observed = observed.iloc[rows]
    values = {name: column.to_numpy()[rows] for name, column in beside.items()}
    return [
        ForecastRecord(
            y=observed.to_numpy(),
            forecast=values[name],
            level=level,
            index=observed.index,
            name=observed.name,
            shortfall=values.get(_shortfall_name(name)),
            horizon=horizon,
        )
        for name in forecasts
    ]


def _shortfall_name(forecast_name: str) -> str:
    return f"the shortfall of {forecast_name}"


def record_of_hits(hits: ArrayLike, level: float, horizon: int | None) -> ForecastRecord:
    """The record of a column that is true, or 1, on each hit."""
    # A forecast of one half is passed by each 1, and by no 0.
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
    labelled = (table for table in forecasts if isinstance(table, pd.Series | pd.DataFrame))
    return max((table.attrs.get("horizon", 1) for table in labelled), default=1)


def _at_level(forecast: Table, level: float, name: str, rows: int) -> Unchecked:
    """The column of `forecast` for `level`. A number is repeated for all the `rows`."""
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
