"""The choice of a linear recursion's persistence, by profiling the objective over it.

Each value that is tried gets its exact regression. The profile is rough, so a grid is searched.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from cvxquant import _routes
from cvxquant.errors import InfeasibleError
from cvxquant.forecasting.caviar._convex import CAViaRRegressions
from cvxquant.forecasting.caviar._estimate import TIED_LOSS, TriedLosses, selection_table
from cvxquant.problem import Specification
from cvxquant.selection import GridAxis, Search
from cvxquant.terms import Grid

# The persistences from 0 to 0.999, evenly spaced in the logarithm of the memory 1 / (1 - β). The
# coarse pass tries 20 of them, and the descent can then halve its step six times.
_AXIS = GridAxis(size=19 * 64 + 1, stride=64)
_PERSISTENCES = 1 - np.geomspace(1, 1e-3, _AXIS.size)

# Constraints bind if they change the objective by more than a solver's error would: this share of
# the data's scale, plus this share of the objective. Chosen by trial.
_ABSOLUTE_ERROR = 1e-6
_RELATIVE_ERROR = 1e-8

# What the user gave for one level: a value, a grid to search, or None to search them all.
LevelSetting = float | Grid | None


@dataclass(frozen=True, eq=False)
class _Profile:
    """The least objective of some regressions, as a function of their persistences."""

    regressions: CAViaRRegressions
    solver: str = "kfs"
    options: _routes.Options = None

    def at(self, persistences: Sequence[float]) -> float:
        """Return the objective with a persistence for each level; infinite if it is infeasible."""
        spec = self.regressions.at(persistences)
        try:
            solution = _routes.solve(spec, self.solver, self.options)
        except InfeasibleError:
            return np.inf
        return float(spec.loss(spec.fitted(solution)).sum() + solution.user_penalty)

    def search(
        self, persistences: Sequence[float], moved: Collection[int], setting: LevelSetting
    ) -> tuple[float, TriedLosses]:
        """Return the best common value for the levels at the positions `moved`, and all tried.

        The other levels keep their `persistences`.
        """
        objective = partial(self._with_moved, persistences, moved)
        return _minimise(objective, setting, self.regressions.scaling.scale)

    def _with_moved(
        self, persistences: Sequence[float], moved: Collection[int], value: float
    ) -> float:
        return self.at([value if j in moved else kept for j, kept in enumerate(persistences)])


def choose_persistences(
    regressions: CAViaRRegressions,
    settings: Sequence[LevelSetting],
    solver: str,
    options: _routes.Options,
) -> tuple[Specification, pd.DataFrame]:
    """Return the specification at the best persistences, and the objective at all that were tried.

    Each level searches alone, by the KFS. If constraints then bind, they may tie the levels
    together, so each searches again in turn, with the whole program solved by `solver`.
    """
    fixed = [setting for setting in settings if isinstance(setting, float)]
    if fixed:  # either all levels have a value or none has
        return regressions.at(fixed), pd.DataFrame()
    best = []
    tried = []
    for level, setting in zip(regressions.levels, settings, strict=True):
        alone = _Profile(replace(regressions, levels=[level], constraints=()))
        value, losses = alone.search([0.0], [0], setting)
        best.append(value)
        tried.append(losses)

    if regressions.constraints:
        joint = _Profile(regressions, solver, options)
        unconstrained = sum(min(losses.values()) for losses in tried)
        constrained = joint.at(best)
        error = _ABSOLUTE_ERROR * regressions.scaling.scale + _RELATIVE_ERROR * unconstrained
        if abs(constrained - unconstrained) > error:
            positions = range(len(best))
            if np.isinf(constrained) and len(best) > 1:
                # Moving one level alone may never be feasible, so they first move together.
                common, _ = joint.search(best, positions, settings[0])
                best = [common] * len(best)
            for j in positions:
                best[j], tried[j] = joint.search(best, [j], settings[j])
    return regressions.at(best), selection_table(tried, ["persistence"], regressions.levels)


def _minimise(
    objective: Callable[[float], float], setting: LevelSetting, scale: float
) -> tuple[float, TriedLosses]:
    """Return the best of a `Grid` of persistences, or else of them all, and the losses tried."""
    if isinstance(setting, Grid):
        values = np.array(setting.values)
        axis = GridAxis(len(values))
    else:
        values = _PERSISTENCES
        axis = _AXIS

    def score(points: list[tuple[int, ...]]) -> list[float]:
        return [objective(values[position]) for (position,) in points]

    search = Search([axis], score, TIED_LOSS * scale)
    (best,) = search.run()
    tried: TriedLosses = {(values[position],): loss for (position,), loss in search.scores.items()}
    return float(values[best]), tried
