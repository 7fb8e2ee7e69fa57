"""What the estimation of a CAViaR model leaves behind, whichever way it was done."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.models._regression._linear import Intercept, LinearStructure, LinearTask
from cvxquant.models._regression._sandwich import kernel_density, sandwich
from cvxquant.models._risk._recursions import Recursion
from cvxquant.sample._sample import Sample
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Report, Solution
from cvxquant.terms._task import Answer, Task


@dataclass(frozen=True, eq=False)
class Estimate:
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
    task: Task | None = None
    answer: Answer | None = None

    def covariance(self, position: int) -> Floats:
        """One level's: that of a quantile regression on the path's gradient. NaN if not `free`."""
        recursion, free = self.recursions[position], self.free[:, position]
        y, exog = self.sample.y[self.sample.observed], self.sample.exog[self.sample.observed]
        matrix = np.full((len(free), len(free)), np.nan)
        if free.any():
            residuals, gradient = (
                y - recursion.forecasts(y, exog),
                recursion.gradient(y, exog, free),
            )
            columns = range(gradient.shape[1])
            linear = LinearStructure.on(
                Intercept(False), gradient, residuals, np.ones(len(y)), columns
            )
            task = LinearTask(linear, [QuantileLoss(recursion.level)], [{}], False)
            unmoved = Solution(np.zeros((1, 1)), np.zeros(len(columns)), 0.0)
            matrix[np.ix_(free, free)] = sandwich(
                task, Answer([unmoved], self.report), kernel_density
            )
        return matrix


def selection_table(
    scores: Sequence[dict[tuple[float, ...], float]], names: Sequence[str], levels: Sequence[float]
) -> pd.DataFrame:
    """Each level's loss at the values of the parameters `names` that it tried."""
    table = pd.DataFrame(dict(enumerate(map(pd.Series, scores)))).sort_index()
    index = table.index.set_names(list(names))
    table.index = index.get_level_values(0) if len(names) == 1 else index
    return table.set_axis(pd.Index(levels, dtype=float, name="level"), axis=1)
