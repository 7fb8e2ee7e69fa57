"""Contrasts between quantiles, which describe a distribution's shape as it moves.

They follow section 5 of De Rossi and Harvey (2006). ξ(τ) is the quantile at level τ.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError
from cvxquant.models import QuantileSmoother
from cvxquant.results import Fit
from cvxquant.sample import as_floats, as_level, as_levels, as_series, is_number, level_table
from cvxquant.terms import Penalty, RandomWalk

# In floating point, 1 - 0.9 is not 0.1.
SAME_LEVEL = 1e-9  # levels that are closer than this are one
_LEVEL_DIGITS = 12  # a mirrored level is rounded to these, to label its column


def dispersion(curves: pd.DataFrame | Fit, level: float = 0.25) -> pd.Series:
    """The range between the quantiles at `level` and 1 - `level`.

    Parameters
    ----------
    curves : DataFrame or Fit
        A table with a column per level, such as `fit.curves` or `fit.one_step()`.
    level : float
        Either level of the pair; 0.25 gives the interquartile range.
    """
    lower, upper = _pair(curves, level)
    return (upper - lower).rename("dispersion")


def asymmetry(curves: pd.DataFrame | Fit, level: float = 0.25) -> pd.Series:
    """ξ(level) + ξ(1 - level) - 2 ξ(0.5): zero under symmetry, positive for a long upper tail."""
    lower, upper = _pair(curves, level)
    return (lower + upper - 2 * column(curves, 0.5)).rename("asymmetry")


def tail_ratio(curves: pd.DataFrame | Fit, outer: float = 0.05, inner: float = 0.25) -> pd.Series:
    """The dispersion at `outer` over that at `inner`; NaN where the inner range is not positive.

    With the default levels it is 2.44 for a normal distribution, and 6.31 for a Cauchy.
    """
    middle = dispersion(curves, inner)
    return (dispersion(curves, outer) / middle.where(middle > 0)).rename("tail_ratio")


def symmetric_quantiles(
    y: ArrayLike,
    levels: float | Sequence[float],
    penalty: Penalty | None = None,
    *,
    x: Table | None = None,
    weights: ArrayLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Quantiles of a series that is symmetric about zero, from the quantiles of |y|.

    The |1 - 2τ| quantile of |y| gives both ξ(τ) and ξ(1 - τ), so each tail also learns from the
    other.

    Parameters
    ----------
    y, x, weights : array-like
        As for `QuantileSmoother.fit`.
    levels : float or sequence of float
        Each is returned together with its mirror image, in rising order.
    penalty : Penalty, optional
        For the fit to |y|; by default `RandomWalk()`.
    **options
        Further arguments of `QuantileSmoother`.
    """
    asked = as_levels(levels)
    folded = [round(min(level, 1 - level), _LEVEL_DIGITS) for level in asked if level != 0.5]
    lower_levels = list(dict.fromkeys(folded))
    if not lower_levels:
        raise InputError("levels holds only 0.5, and a series symmetric about zero has median zero")
    upper_levels = [round(1 - level, _LEVEL_DIGITS) for level in lower_levels]
    middle_levels = [0.5] if 0.5 in asked else []

    series = as_series(y, "y")
    sizes: ArrayLike = np.abs(as_floats(series, "y", missing=True))
    if isinstance(y, pd.Series | pd.DataFrame):
        sizes = pd.Series(sizes, series.index)
    size_levels = [1 - 2 * level for level in lower_levels]
    model = QuantileSmoother(size_levels, penalty or RandomWalk(), **options)
    half_widths = model.fit(sizes, x, weights=weights).curves.to_numpy().clip(0)

    medians = np.zeros((len(half_widths), len(middle_levels)))
    values = np.hstack([-half_widths, medians, half_widths])
    table = level_table(values, series.index, [*lower_levels, *middle_levels, *upper_levels])
    return table.sort_index(axis=1)


def column(curves: pd.DataFrame | Fit, level: float, name: str = "curves") -> pd.Series:
    """The column of `curves` at `level`. `name` is what an error calls the table."""
    table = curves.curves if isinstance(curves, Fit) else curves
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{name} must be a fit or a table with a column per level")
    for label in table.columns:
        if is_number(label) and abs(label - level) < SAME_LEVEL:
            return table[label]
    raise InputError(f"{name} has no column for level {level:g}; it has {list(table.columns)}")


def _pair(curves: pd.DataFrame | Fit, level: float) -> tuple[pd.Series, pd.Series]:
    """The columns at `level` and at 1 - `level`, the lower level first."""
    if as_level(level) == 0.5:
        raise InputError("level must not be 0.5, which is its own mirror image")
    return column(curves, min(level, 1 - level)), column(curves, max(level, 1 - level))
