"""A series beside its own past.

Lag k of a row is the row k places before it. Places count rows, so that a holiday is no gap. If a
lag is seasonal, they come from the dates instead, and an absent date is a missing value.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import (
    Sample,
    as_count,
    as_sequence,
    check_one_series,
    is_number,
    refuse_rows,
)
from cvxquant.terms import Grid

Lags = tuple[int, ...]

# The numbers of whole seasons that a seasonal lag may span: up to a quarter of weeks, or a year of
# them. A longer lag that happens to be whole weeks, as 250 trading days is, means a count of rows.
_WHOLE_SEASONS = (*range(1, 14), 52)


def as_lags(lags: object) -> int | Lags:
    """An order, or distinct lags in the order given."""
    if is_number(lags) or isinstance(lags, bool | str | Grid | None):
        return as_count(lags, "lags", least=0)
    checked = tuple(as_count(lag, "each of lags") for lag in as_sequence(lags))
    if len(set(checked)) < len(checked):
        raise InputError(f"lags has a lag repeated: {list(checked)}")
    return checked


def listed(lags: int | Sequence[int]) -> Lags:
    """The lags that an order stands for."""
    return tuple(range(1, lags + 1)) if isinstance(lags, int) else tuple(lags)


def whole_numbers(grid: Grid, name: str, least: int) -> Lags:
    """The values of a grid of orders or delays, each of which must be whole."""
    values = [int(value) if value.is_integer() else value for value in grid.values]
    return tuple(as_count(value, name, least) for value in values)


def names(lags: Sequence[int]) -> list[str]:
    """What the lags are called among the coefficients."""
    return [f"lag{lag}" for lag in lags]


def in_time_order(sample: Sample) -> Sample:
    """`sample`, if it is one series in which each row has one row before it."""
    check_one_series(sample.index, refuse=True)
    repeated = sample.unsort(np.diff(sample.knot, prepend=-1) == 0)
    refuse_rows(
        repeated, sample.index, "a model of y's own past takes no date twice, but y repeats a date"
    )
    return sample


def is_seasonal(sample: Sample, lags: Sequence[int]) -> bool:
    """Whether a lag is a whole number of the days, weeks or years of the sample's dates.

    On trading days or opening hours, all the lags 1 ... p are the last p rows, whatever p is.
    """
    longest = max(lags, default=0)
    if longest < 2 or sample.axis.calendar is None:
        return False
    calendar = sample.axis.calendar
    if calendar.has_closures and len(set(lags)) == longest:
        return False
    seasonal = np.outer(list(calendar.periods.values()), _WHOLE_SEASONS).ravel()
    return any((np.abs(seasonal - lag) < 1).any() for lag in lags)


def placed_for(sample: Sample, lags: Sequence[int]) -> Sample:
    """`sample`, with its rows placed by their dates if one of the `lags` is seasonal."""
    if sample.axis.is_placed or not is_seasonal(sample, lags):
        return sample
    return sample.placed()


def lagged(sample: Sample, lags: Sequence[int]) -> Floats:
    """The lags of y, as rows by lags; NaN before the series starts, and at an absent date."""
    y = sample.y
    matrix = np.full((len(y), len(lags)), np.nan)
    places = sample.knots.x
    has_holes = sample.axis.is_placed and places[-1] - places[0] >= len(y)
    for column, lag in zip(matrix.T, lags, strict=True):
        if has_holes:
            rows = np.searchsorted(places, places - lag)
            is_present = places[rows] == places - lag
            column[is_present] = y[rows[is_present]]
        else:
            column[lag:] = y[: max(len(y) - lag, 0)]
    return matrix


def complete(sample: Sample, lags: Sequence[int]) -> Bools:
    """The rows that have all their lags."""
    return np.asarray(~np.isnan(lagged(sample, lags)).any(axis=1))


def usable(sample: Sample, lags: Sequence[int], needed: int) -> Bools:
    """The rows that have a value and all their lags, if there are `needed` of them."""
    rows = sample.observed & complete(sample, lags)
    if rows.sum() < needed:
        raise InputError(
            f"y has {rows.sum()} rows with a value and all their lags, but the model needs "
            f"{needed}, which takes a series of at least {needed + max(lags, default=0)} rows"
        )
    return rows


def part(sample: Sample, rows: Bools) -> pd.Series:
    """Some rows of y in time order, under the user's labels."""
    return pd.Series(sample.y[rows], sample.index[sample.order[rows]], name=sample.name)


def regression_rows(sample: Sample, lags: Sequence[int], kept: Sequence[Hashable]) -> Sample:
    """The rows that have their `lags`, with the lags and regressors that are `kept` as `exog`."""
    rows = complete(sample, lags)
    all_names = [*names(lags), *sample.exog_names]
    columns = [all_names.index(name) for name in kept]
    x = np.hstack([lagged(sample, lags), sample.exog])[rows][:, columns]
    weights = sample.weights[rows] if sample.weighted else None
    regression = Sample.of(part(sample, rows), None, x, weights, empty=True)
    return replace(regression, exog_names=tuple(kept))


def rows_before(y: Floats) -> Ints:
    """For each row, the number of observations before it."""
    observed = ~np.isnan(y)
    return np.cumsum(observed) - observed


def in_words(lags: Sequence[int]) -> str:
    """The lags as a summary lists them."""
    return ", ".join(map(str, lags)) or "none"


def threshold_names(count: int) -> list[str]:
    """What so many thresholds are called among the parameters."""
    return [f"threshold{i + 1}" for i in range(count)] if count > 1 else ["threshold"]
