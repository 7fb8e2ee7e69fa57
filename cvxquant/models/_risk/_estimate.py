"""What the estimation of a CAViaR model leaves behind, whichever way it was done."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.models._regression._linear import linear_design, separate_levels
from cvxquant.models._regression._sandwich import kernel_density, sandwich
from cvxquant.models._risk._recursions import Recursion, Tracker
from cvxquant.sample._sample import Sample
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Estimate, Report
from cvxquant.terms._specification import Solution, Specification

_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Recursions:
    """A recursion for each level, estimated on `sample`.

    `free` marks the coefficients, by levels, that the data chose and that are not at a bound. Only
    a convex specification has a `task` and its `answer`.
    """

    sample: Sample
    names: tuple[Hashable, ...]
    recursions: Sequence[Recursion]
    free: np.ndarray
    report: Report
    selection: pd.DataFrame
    spec: Specification | None = None
    solution: Solution | None = None

    def covariance(self, position: int) -> Floats:
        """That of one level's coefficients; NaN for those that are not `free`."""
        recursion, free = self.recursions[position], self.free[:, position]
        y, exog = self.sample.y[self.sample.observed], self.sample.exog[self.sample.observed]
        matrix, known = np.full((len(free), len(free)), np.nan), np.ix_(free, free)
        if free.any() and isinstance(recursion, Tracker):
            tried = self.selection.iloc[:, position].dropna().index.to_frame().to_numpy()
            matrix[known] = _resampled(recursion, tried, y, exog)[known]
        elif free.any():
            residuals = y - recursion.forecasts(y, exog)
            gradient = recursion.gradient(y, exog, free)
            matrix[known] = _linearised(recursion.level, gradient, residuals, self.report)
        return matrix


def _linearised(level: float, gradient: Floats, residuals: Floats, report: Report) -> Floats:
    """The sandwich of a quantile regression of the residuals on the path's gradient."""
    design = linear_design(Sample.of_arrays(residuals, gradient), constant=False, strict=False)
    if design.directions.shape[1] < gradient.shape[1]:
        return np.full((gradient.shape[1],) * 2, np.nan)
    unmoved = Estimate(np.zeros((1, 1)), np.zeros(gradient.shape[1]), 0.0)
    return sandwich(separate_levels(design, [level]), Solution([unmoved], report), kernel_density)


def _resampled(tracker: Tracker, tried: Floats, y: Floats, exog: Floats) -> Floats:
    """The covariance of the best of the gains `tried`, as blocks of rows get random weights.

    A tracker's loss jumps with its gains, and the sandwich comes out two or three times too small.
    """
    loss, firsts = QuantileLoss(tracker.level), np.arange(0, len(y), int(np.sqrt(len(y))))
    paths = (replace(tracker, coef=gains).path(y, exog)[:-1] for gains in tried)
    by_block = np.array([np.add.reduceat(loss(y - path), firsts) for path in paths])
    weights = np.random.default_rng(0).exponential(size=(len(firsts), _DRAWS))
    return np.atleast_2d(np.cov(tried[(by_block @ weights).argmin(axis=0)], rowvar=False))


def selection_table(
    scores: Sequence[dict[tuple[float, ...], float]], names: Sequence[str], levels: Sequence[float]
) -> pd.DataFrame:
    """Each level's loss at the values of the parameters `names` that it tried."""
    table = pd.DataFrame(dict(enumerate(map(pd.Series, scores)))).sort_index()
    index = table.index.set_names(list(names))
    table.index = index.get_level_values(0) if len(names) == 1 else index
    return table.set_axis(pd.Index(levels, dtype=float, name="level"), axis=1)
