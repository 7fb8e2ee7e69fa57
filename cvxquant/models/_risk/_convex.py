"""The recursions that are linear quantile regressions once their persistence β is known.

With g = f - start and rows zₜ = (1, news(yₜ₋₁), exogₜ), the recursion gₜ = β gₜ₋₁ + zₜ · θ unrolls
to gₜ = (Σ βᵏ zₜ₋ₖ) · θ. Only β is searched, and every value tried is solved exactly.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InfeasibleError, InputError
from cvxquant.models._regression._linear import Intercept, LinearStructure
from cvxquant.models._risk._estimate import Recursions, selection_table
from cvxquant.models._risk._recursions import Linear, News, start_value
from cvxquant.sample._sample import Sample
from cvxquant.sample._scaling import Scaling
from cvxquant.selection._search import GridAxis, Search
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Problem, Regressors
from cvxquant.terms._rank import independent_columns, refuse_collinear
from cvxquant.terms._settings import Grid
from cvxquant.terms._specification import Constraint, Solution, Specification

_PERSISTENCE_AXIS = GridAxis(size=19 * 64 + 1, stride=64)
_PERSISTENCES = 1 - np.geomspace(1, 1e-3, _PERSISTENCE_AXIS.size)

Scores = dict[tuple[float, ...], float]


@dataclass(frozen=True, eq=False, kw_only=True)
class FilteredTask(Specification):
    """The regressions of all levels, each on regressors filtered with its own persistence.

    `rows` holds z from the second observation on, and `kept` its independent columns.
    """

    sample: Sample
    news: News
    rows: Floats
    kept: Ints

    @classmethod
    def of(
        cls, sample: Sample, levels: Sequence[float], news: News, constraints: Sequence[Constraint]
    ) -> "FilteredTask":
        """The checked task, without persistences. News that y makes redundant is left out."""
        y, exog = sample.y[sample.observed], sample.exog[sample.observed]
        own = {"const": np.ones(len(y) - 1), **news(y[:-1])}
        if taken := [name for name in sample.exog_names if name in {*own, "persistence"}]:
            raise InputError(f"exog column {taken[0]!r} has a coefficient's name; rename it")
        rows = np.column_stack([*own.values(), exog[1:]])
        kept = np.r_[independent_columns(rows[:, : len(own)]), len(own) : rows.shape[1]]
        sizes = np.abs(rows[:, kept]).max(axis=0)
        scaled = rows[:, kept] / np.where(sizes > 0, sizes, 1.0)
        refuse_collinear(scaled, sample.exog_names, "exog", "the recursion's own terms")

        # The problems replace this structure's y and regressors; it lends its scale and its state.
        blank = np.zeros((len(y), len(kept)))
        design = LinearStructure.on(Intercept(False), blank, y, np.ones(len(y)), kept.tolist())
        spread = Scaling.of(design.sample, centred=True)
        design = replace(design, scaling=replace(spread, centre=0.0))
        losses = [QuantileLoss(level) for level in levels]
        return cls(
            design,
            losses,
            (),
            False,
            constraints,
            sample=sample,
            news=news,
            rows=rows,
            kept=kept,
        )

    def at(self, persistences: Sequence[float]) -> "FilteredTask":
        return replace(self, values=[{"persistence": float(each)} for each in persistences])

    @property
    def names(self) -> tuple[Hashable, ...]:
        return ("const", "persistence", *self.news(np.zeros(0)), *self.sample.exog_names)

    @cached_property
    def problems(self) -> list[Problem]:
        y, scale = self.design.sample.y, self.design.scaling.scale
        return [
            replace(
                self.design.problem(loss, {}), y=(y - start) / scale, regressors=Regressors(basis)
            )
            for loss, start, (basis, _) in zip(self.losses, self._starts, self._bases, strict=True)
        ]

    def fitted(self, solution: Solution) -> Floats:
        pairs = zip(self.problems, solution.estimates, strict=True)
        scaled = np.column_stack([estimate.fitted(problem) for problem, estimate in pairs])
        return self._starts + self.design.scaling.scale * scaled

    def describe(self, program: Any) -> None:
        """The curves are the quantiles of the observed rows, and `coef` has the fit's rows."""
        import cvxpy as cp

        scale = self.design.scaling.scale
        columns = [self._coef(j, program.coef[:, j] / scale) for j in range(len(self.losses))]
        program.coef, program.coef_names = cp.vstack(columns).T, self.names
        starts = np.broadcast_to(self._starts, program.fitted.shape)
        program.curves = program.fitted = program.fitted + starts
        program.x = self.sample.x[self.sample.observed]

    def estimate(self, solution: Solution, selection: pd.DataFrame) -> Recursions:
        recursions = [
            Linear(level, self._starts[j], self._coef(j, solution.estimates[j].coef), self.news)
            for j, level in enumerate(self.levels)
        ]
        free = np.column_stack([each.coef != 0 for each in recursions])
        free[1] &= not selection.empty
        return Recursions(
            self.sample, self.names, recursions, free, solution.report, selection, self, solution
        )

    @cached_property
    def _starts(self) -> Floats:
        return np.array([start_value(self.design.sample.y, level) for level in self.levels])

    @cached_property
    def _bases(self) -> list[tuple[Floats, Floats]]:
        """Each level's filtered rows as QR, since they are nearly collinear as β nears 1."""
        from cvxquant.models._risk._loops import decay

        bases, root = [], np.sqrt(len(self.rows))
        for values in self.values:
            filtered = [decay(0.0, values["persistence"], z) for z in self.rows.T[self.kept]]
            basis, triangle = np.linalg.qr(np.array(filtered).T)
            bases.append((basis * root, triangle / root))
        return bases

    def _coef(self, position: int, scaled: Any) -> Any:
        """The coefficients of `names`, as numbers or a cvxpy expression, from those of a basis."""
        persistence, size = self.values[position]["persistence"], len(self.names)
        places = np.eye(size)[:, self.kept + (self.kept > 0)]
        known = np.r_[(1 - persistence) * self._starts[position], persistence, np.zeros(size - 2)]
        matrix = places @ np.linalg.inv(self._bases[position][1])
        return known + (self.design.scaling.scale * matrix) @ scaled


def profile(
    spec: FilteredTask,
    settings: Sequence[float | Grid | None],
    solver: str,
    options: _paths.Options,
) -> tuple[FilteredTask, pd.DataFrame]:
    """The task at the best persistences, and the objective at all that were tried.

    Each level searches alone, by the KFS. If constraints then bind, they may tie the levels
    together, so each searches again in turn with the whole program solved by cvxpy.
    """
    if fixed := [setting for setting in settings if isinstance(setting, float)]:
        return spec.at(fixed), pd.DataFrame()
    best, tried = [], []
    for loss, setting in zip(spec.losses, settings, strict=True):
        alone = replace(spec, losses=[loss], constraints=())
        score = partial(_objective, alone, "kfs", None, [0.0], [0])
        value, scores = _minimise(score, setting, spec.unit)
        best.append(value)
        tried.append(scores)
    if spec.constraints:
        held, positions = partial(_objective, spec, solver, options, best), range(len(best))
        bound = sum(min(scores.values()) for scores in tried)
        if abs((found := held([], 0.0)) - bound) > 1e-6 * spec.unit + 1e-8 * bound:
            if np.isinf(found) and len(best) > 1:  # moving one level alone may never be feasible
                shared = _minimise(partial(held, positions), settings[0], spec.unit)[0]
                best[:] = [shared] * len(best)
            for j in positions:
                best[j], tried[j] = _minimise(partial(held, [j]), settings[j], spec.unit)
    return spec.at(best), selection_table(tried, ["persistence"], spec.levels)


def _objective(
    spec: FilteredTask,
    solver: str,
    options: _paths.Options,
    persistences: Sequence[float],
    moved: Sequence[int],
    value: float,
) -> float:
    """With the levels `moved` at the persistence `value`; infinite if that is infeasible."""
    spec = spec.at([value if j in moved else each for j, each in enumerate(persistences)])
    try:
        solution = _paths.solve(spec, solver, options)
    except InfeasibleError:
        return np.inf
    return float(spec.loss(spec.fitted(solution)).sum() + solution.added)


def _minimise(score: Callable[[float], float], grid: Any, unit: float) -> tuple[float, Scores]:
    values = _PERSISTENCES if grid is None else grid.values
    axis = _PERSISTENCE_AXIS if grid is None else GridAxis(len(values))
    search = Search([axis], lambda points: [score(values[i]) for (i,) in points], 1e-7 * unit)
    (best,) = search.run()
    return float(values[best]), {(values[i],): loss for (i,), loss in search.scores.items()}
