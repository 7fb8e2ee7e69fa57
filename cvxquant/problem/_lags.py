"""A series beside its own past."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import Sample, as_count, as_sequence, is_number, refuse_rows
from cvxquant.terms import Grid

Lags = tuple[int, ...]


def as_lags(lags: object) -> int | Lags:
    """An order, or distinct lags in the order given."""
    if is_number(lags) or isinstance(lags, bool | str | Grid | None):
        return as_count(lags, "lags", least=0)
    listed = tuple(as_count(lag, "each of lags") for lag in as_sequence(lags))
    if len(set(listed)) < len(listed):
        raise InputError(f"lags has a lag repeated: {list(listed)}")
    return listed


def listed(lags: int | Sequence[int]) -> Lags:
    """The lags that an order stands for."""
    return tuple(range(1, lags + 1)) if isinstance(lags, int) else tuple(lags)


def whole_numbers(grid: Grid, name: str, least: int) -> Lags:
    """A grid of orders or delays."""
    return tuple(as_count(int(v) if v.is_integer() else v, name, least) for v in grid.values)


def names(lags: Sequence[int]) -> list[str]:
    return [f"lag{lag}" for lag in lags]


def in_time_order(sample: Sample) -> Sample:
    """`sample`, if each row has one row before it."""
    repeated = sample.unsort(np.diff(sample.knot, prepend=-1) == 0)
    refuse_rows(
        repeated, sample.index, "a model of y's own past takes no date twice, but y repeats a date"
    )
    return sample


def lagged(y: Floats, lags: Sequence[int]) -> Floats:
    """Rows by lags; NaN before the series starts."""
    matrix = np.full((len(y), len(lags)), np.nan)
    for column, lag in zip(matrix.T, lags, strict=True):
        column[lag:] = y[: max(len(y) - lag, 0)]
    return matrix


def complete(y: Floats, lags: Sequence[int]) -> Bools:
    """The rows that have all their lags."""
    return np.asarray(~np.isnan(lagged(y, lags)).any(axis=1))


def usable(sample: Sample, lags: Sequence[int], needed: int) -> Bools:
    """The rows that have a value and all their lags, if there are `needed` of them."""
    rows = sample.observed & complete(sample.y, lags)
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
    rows, known = complete(sample.y, lags), [*names(lags), *sample.exog_names]
    x = np.hstack([lagged(sample.y, lags), sample.exog])[rows][:, [known.index(k) for k in kept]]
    weights = sample.weights[rows] if sample.weighted else None
    return replace(
        Sample.of(part(sample, rows), None, x, weights, empty=True), exog_names=tuple(kept)
    )


def rows_before(y: Floats) -> Ints:
    """For each row, the number of observations before it."""
    observed = ~np.isnan(y)
    return np.cumsum(observed) - observed


def in_words(lags: Sequence[int]) -> str:
    return ", ".join(map(str, lags)) or "none"


def threshold_names(count: int) -> list[str]:
    return [f"threshold{i + 1}" for i in range(count)] if count > 1 else ["threshold"]
