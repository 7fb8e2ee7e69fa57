"""What the estimation of a CAViaR model leaves behind, whichever way it was done."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats
from cvxquant.forecasting.caviar._rules import Recursion, Tracker
from cvxquant.inference import Linearised, Plan, inverse_hessian, kernel_density, sandwich
from cvxquant.problem import Report, Solution, Specification
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss, standardised

_DRAWS = 500

# The loss at each point that a search tried.
Scores = dict[tuple[float, ...], float]


@dataclass(frozen=True, eq=False)
class Recursions:
    """A recursion for each level, estimated on `sample`.

    `free` marks the coefficients, by levels, that the data chose and that are not at a bound. Only
    a convex specification has a `spec` and its `solution`.
    """

    sample: Sample
    names: tuple[Hashable, ...]
    recursions: Sequence[Recursion]
    free: Bools
    report: Report
    selection: pd.DataFrame
    spec: Specification | None = None
    solution: Solution | None = None

    def forecasts(self, sample: Sample) -> Floats:
        """The one-step quantiles of the rows of `sample`, by levels, which may cross."""
        return np.column_stack([each.forecasts(sample.y, sample.exog) for each in self.recursions])

    def covariance(self, plan: Plan) -> Floats:
        """The covariance of all coefficients, level after level; NaN where one is not `free`."""
        sample, free = self.sample.counted(), self.free.T.ravel()
        matrix = np.full((len(free), len(free)), np.nan)
        if free.any() and isinstance(self.recursions[0], Tracker):
            gains = np.hstack(
                [self._resampled(j, sample, plan) for j in range(len(self.recursions))]
            )
            matrix[np.ix_(free, free)] = np.cov(gains[:, free], rowvar=False)
        elif free.any():
            parts = [
                self._linearised(j, sample) for j in np.flatnonzero(self.free.any(axis=0)).tolist()
            ]
            matrix[np.ix_(free, free)] = sandwich(parts, plan)
        return matrix

    def _linearised(self, position: int, sample: Sample) -> Linearised:
        """One level, as a quantile regression of its residuals on its path's gradient."""
        recursion, scaling = self.recursions[position], Scaling.of(sample, centred=True)
        residuals = sample.y - recursion.forecasts(sample.y, sample.exog)
        gradient = recursion.gradient(sample.y, sample.exog, self.free[:, position])
        sizes = standardised(gradient, centred=False)[1]
        density = kernel_density(recursion.level, residuals, sample.weights, scaling)
        inverse = inverse_hessian(gradient / sizes, density) / sizes
        return Linearised(recursion.level, gradient / sizes, inverse, residuals)

    def _resampled(self, position: int, sample: Sample, plan: Plan) -> Floats:
        """Bootstrap draws: the best of the gains tried, when blocks or clusters get random weights.

        A tracker's loss jumps with its gains, and the sandwich comes out two or three times too
        small.
        """
        tracker, y = self.recursions[position], sample.y
        tried = self.selection.iloc[:, position].dropna().index.to_frame().to_numpy()
        group = plan.cluster or np.arange(len(y)) // (plan.block or int(np.sqrt(len(y))))
        loss, group = QuantileLoss(tracker.level), np.asarray(group)
        paths = (replace(tracker, coef=gains).path(y, sample.exog)[:-1] for gains in tried)
        losses = np.array([np.bincount(group, loss(y - path)) for path in paths])
        weights = np.random.default_rng(plan.seed).exponential(size=(losses.shape[1], _DRAWS))
        return tried[(losses @ weights).argmin(axis=0)]


def selection_table(
    scores: Sequence[Scores], names: Sequence[str], levels: Sequence[float]
) -> pd.DataFrame:
    """Each level's loss at the values of the parameters `names` that it tried."""
    table = pd.DataFrame(dict(enumerate(map(pd.Series, scores)))).sort_index()
    index = table.index.set_names(list(names))
    table.index = index.get_level_values(0) if len(names) == 1 else index
    return table.set_axis(pd.Index(levels, dtype=float, name="level"), axis=1)
