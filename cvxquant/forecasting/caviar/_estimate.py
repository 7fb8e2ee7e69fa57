"""What the estimation of a CAViaR model leaves behind, whichever way it was done."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats
from cvxquant.forecasting.caviar._rules import Recursion
from cvxquant.inference import Linearised, Plan, inverse_hessian, kernel_density, sandwich
from cvxquant.problem import Report, Solution, Specification
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss, standardised

# The bootstrap's draws. They cost little, since no path is run again.
_DRAWS = 500

# A search counts losses as tied if they are within this share of the data's scale.
TIED_LOSS = 1e-7

# The loss at each point, a tuple of parameters, that a search tried.
TriedLosses = dict[tuple[float, ...], float]


@dataclass(frozen=True, eq=False)
class CAViaREstimate:
    """A recursion for each level, estimated on `sample`.

    `free` marks the coefficients, by levels, that the data chose and that are not at a bound. Only
    a convex specification has a `spec` and its `solution`. `names` are the coefficients', and
    `selection` is the `selection_table` of the search.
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
        """Return the one-step quantiles of the rows of `sample`, by levels, which may cross."""
        return np.column_stack([each.forecasts(sample.y, sample.exog) for each in self.recursions])

    def covariance(self, plan: Plan) -> Floats:
        """Return the covariance of all coefficients, level after level; NaN where not `free`."""
        sample = self.sample.observed_rows()
        free = self.free.T.ravel()
        matrix = np.full((len(free), len(free)), np.nan)
        if not free.any():
            return matrix
        positions = range(len(self.recursions))
        if self.recursions[0].reads_only_hits:
            gains = np.hstack([self._resampled(j, sample, plan) for j in positions])
            matrix[np.ix_(free, free)] = np.cov(gains[:, free], rowvar=False)
        else:
            parts = [self._linearised(j, sample) for j in positions if self.free[:, j].any()]
            matrix[np.ix_(free, free)] = sandwich(parts, plan)
        return matrix

    def _linearised(self, position: int, sample: Sample) -> Linearised:
        """Return one level as a quantile regression of its residuals on its path's gradient."""
        recursion = self.recursions[position]
        residuals = sample.y - recursion.forecasts(sample.y, sample.exog)
        gradient = recursion.gradient(sample.y, sample.exog, self.free[:, position])
        sizes = standardised(gradient, centred=False)[1]
        columns = gradient / sizes
        scaling = Scaling.of(sample, centred=True)
        density = kernel_density(recursion.level, residuals, sample.weights, scaling)
        inverse = inverse_hessian(columns, density) / sizes
        return Linearised(recursion.level, columns, inverse, residuals)

    def _resampled(self, position: int, sample: Sample, plan: Plan) -> Floats:
        """Return bootstrap draws by gains for the level at this position.

        A draw is the best of the gains that the search tried, when blocks of rows or clusters get
        random weights. A tracker's loss jumps with its gains, so the sandwich would come out two or
        three times too small.
        """
        tracker = self.recursions[position]
        y = sample.y
        tried = self.selection.iloc[:, position].dropna().index.to_frame().to_numpy()
        if plan.cluster:
            group = np.asarray(plan.cluster)
        else:
            block = plan.block or int(np.sqrt(len(y)))
            group = np.arange(len(y)) // block
        loss = QuantileLoss(tracker.level)
        paths = (replace(tracker, coef=gains).path(y, sample.exog)[:-1] for gains in tried)
        group_losses = np.array([np.bincount(group, loss(y - path)) for path in paths])
        rng = np.random.default_rng(plan.seed)
        weights = rng.exponential(size=(group_losses.shape[1], _DRAWS))
        return tried[(group_losses @ weights).argmin(axis=0)]


def selection_table(
    tried: Sequence[TriedLosses], names: Sequence[str], levels: Sequence[float]
) -> pd.DataFrame:
    """Return the losses by levels, indexed by the parameters `names`; NaN where not tried."""
    columns = {position: pd.Series(losses) for position, losses in enumerate(tried)}
    table = pd.DataFrame(columns).sort_index()
    index = table.index.set_names(list(names))
    table.index = index.get_level_values(0) if len(names) == 1 else index
    return table.set_axis(pd.Index(levels, dtype=float, name="level"), axis=1)
