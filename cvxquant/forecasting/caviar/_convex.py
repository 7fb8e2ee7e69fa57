"""The recursions that are linear quantile regressions once their persistence β is known.

With g = f - start and rows zₜ = (1, news(yₜ₋₁), exogₜ), the recursion gₜ = β gₜ₋₁ + zₜ · θ unrolls
to gₜ = (Σ βᵏ zₜ₋ₖ) · θ. Only β is searched, and every value tried is solved exactly.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InfeasibleError, InputError
from cvxquant.forecasting.caviar._estimate import Recursions, Scores, selection_table
from cvxquant.forecasting.caviar._rules import LinearRecursion, News, start_value
from cvxquant.problem import (
    Constraint,
    Design,
    Solution,
    Specification,
    independent_columns,
    refuse_collinear,
)
from cvxquant.sample import Points, Sample, Scaling
from cvxquant.selection import GridAxis, Search
from cvxquant.terms import CONSTANT, Basis, Coefficients, Constant, Grid, QuantileLoss, Term

_PERSISTENCE_AXIS = GridAxis(size=19 * 64 + 1, stride=64)
_PERSISTENCES = 1 - np.geomspace(1, 1e-3, _PERSISTENCE_AXIS.size)


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Term):
    """A recursion's `rows` z, from the second observation on, filtered with its `persistence`.

    Only the columns `kept` are independent. The path less its `start` is linear in them.
    """

    rows: Floats
    kept: Ints
    names: tuple[Hashable, ...]
    persistence: float
    start: float
    variances = ()
    _takes_exog = True

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        return (None,)

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        """The filtered columns as QR, since they are nearly collinear as β nears 1."""
        from cvxquant.forecasting.caviar._loops import decay

        filtered = [decay(0.0, self.persistence, z) for z in self.rows.T[self.kept]]
        (columns, triangle), root = np.linalg.qr(np.array(filtered).T), np.sqrt(len(self.rows))
        places = np.eye(len(self.names))[:, self.kept + (self.kept > 0)]  # persistence is second
        known = np.zeros(len(self.names))
        known[:2] = (1 - self.persistence) * self.start, self.persistence
        return _FilteredBasis(
            x=points.axes[None],
            columns=root * columns,
            rotation=np.eye(len(self.kept)),
            optional=np.ones(len(self.kept), bool),
            coefficients=Coefficients(
                self.names, places @ np.linalg.inv(triangle / root), 0, known
            ),
            is_discrete=True,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilteredBasis(Basis):
    x: Floats
    columns: Floats

    def at(self, points: Points, derivative: int = 0) -> Floats:
        rows = np.searchsorted(self.x, points.axes[None]).clip(0, len(self.x) - 1)
        if (self.x[rows] != points.axes[None]).any():
            raise InputError("this model's program has its curves only at the x of its rows")
        return self.columns[rows]


@dataclass(frozen=True, eq=False)
class Regressions:
    """The regressions of all levels, before their persistences are known."""

    sample: Sample
    levels: Sequence[float]
    news: News
    constraints: Sequence[Constraint]

    def at(self, persistences: Sequence[float]) -> Specification:
        designs = tuple(
            Design.of(
                Constant(free=False) + Filtered(*self._rows, float(persistence), start),
                self._counted,
                scaling=replace(self.scaling, centre=start),
            )
            for persistence, start in zip(persistences, self._starts, strict=True)
        )
        losses = [QuantileLoss(level) for level in self.levels]
        return Specification(designs, losses, [{}] * len(losses), False, self.constraints)

    def estimate(
        self, spec: Specification, solution: Solution, selection: pd.DataFrame
    ) -> Recursions:
        each = zip(self.levels, self._starts, spec.coef(solution).T.copy(), strict=True)
        recursions = [LinearRecursion(level, start, coef, self.news) for level, start, coef in each]
        free = np.column_stack([each.coef != 0 for each in recursions])
        free[1] &= not selection.empty
        names, report = spec.coef_names, solution.report
        return Recursions(self.sample, names, recursions, free, report, selection, spec, solution)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.sample, centred=True)

    @cached_property
    def _counted(self) -> Sample:
        return self.sample.counted()

    @cached_property
    def _starts(self) -> list[float]:
        return [start_value(self._counted.y, level) for level in self.levels]

    @cached_property
    def _rows(self) -> tuple[Floats, Ints, tuple[Hashable, ...]]:
        """The checked regressors. News that y makes redundant is left out."""
        y, exog, names = self._counted.y, self._counted.exog, self.sample.exog_names
        own = {CONSTANT: np.ones(len(y) - 1), **self.news(y[:-1])}
        if taken := [name for name in names if name in {*own, "persistence"}]:
            raise InputError(f"exog column {taken[0]!r} has a coefficient's name; rename it")
        rows = np.column_stack([*own.values(), exog[1:]])
        kept = np.r_[independent_columns(rows[:, : len(own)]), len(own) : rows.shape[1]]
        sizes = np.abs(rows[:, kept]).max(axis=0)
        scaled = rows[:, kept] / np.where(sizes > 0, sizes, 1.0)
        refuse_collinear(scaled, names, "exog", "the recursion's own terms")
        return rows, kept, (CONSTANT, "persistence", *list(own)[1:], *names)


def profile(
    regressions: Regressions,
    settings: Sequence[float | Grid | None],
    solver: str,
    options: _paths.Options,
) -> tuple[Specification, pd.DataFrame]:
    """The specification at the best persistences, and the objective at all that were tried.

    Each level searches alone, by the KFS. If constraints then bind, they may tie the levels
    together, so each searches again in turn with the whole program solved by cvxpy.
    """
    if fixed := [setting for setting in settings if isinstance(setting, float)]:
        return regressions.at(fixed), pd.DataFrame()
    best, tried, scale = [], [], regressions.scaling.scale
    for level, setting in zip(regressions.levels, settings, strict=True):
        alone = replace(regressions, levels=[level], constraints=())
        score = partial(_objective, alone, "kfs", None, [0.0], [0])
        value, scores = _minimise(score, setting, scale)
        best.append(value)
        tried.append(scores)
    if regressions.constraints:
        held, positions = partial(_objective, regressions, solver, options, best), range(len(best))
        bound = sum(min(scores.values()) for scores in tried)
        if abs((found := held([], 0.0)) - bound) > 1e-6 * scale + 1e-8 * bound:
            if np.isinf(found) and len(best) > 1:  # moving one level alone may never be feasible
                best[:] = [_minimise(partial(held, positions), settings[0], scale)[0]] * len(best)
            for j in positions:
                best[j], tried[j] = _minimise(partial(held, [j]), settings[j], scale)
    return regressions.at(best), selection_table(tried, ["persistence"], regressions.levels)


def _objective(
    regressions: Regressions,
    solver: str,
    options: _paths.Options,
    persistences: Sequence[float],
    moved: Sequence[int],
    value: float,
) -> float:
    """The objective with the levels `moved` to the persistence `value`; infinite if infeasible."""
    spec = regressions.at([value if j in moved else each for j, each in enumerate(persistences)])
    try:
        solution = _paths.solve(spec, solver, options)
    except InfeasibleError:
        return np.inf
    return float(spec.loss(spec.fitted(solution)).sum() + solution.added)


def _minimise(
    score: Callable[[float], float], setting: float | Grid | None, unit: float
) -> tuple[float, Scores]:
    """The best of a `Grid` of persistences, or else of them all; and each score that it took."""
    values, axis = _PERSISTENCES, _PERSISTENCE_AXIS
    if isinstance(setting, Grid):
        values, axis = np.array(setting.values), GridAxis(len(setting.values))
    search = Search([axis], lambda points: [score(values[i]) for (i,) in points], 1e-7 * unit)
    (best,) = search.run()
    return float(values[best]), {(values[i],): loss for (i,), loss in search.scores.items()}
