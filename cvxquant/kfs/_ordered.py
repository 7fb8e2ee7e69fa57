"""Plain quantile regressions at many levels that must not cross.

Few observations can change side and few orderings can bind, so each round solves a program with
those alone, in which the other observations of a side are merged as in `regression._screening`.
That is a relaxation, so its optimum is that of the whole if it breaks nothing that was left out.
Whatever it breaks is kept in all later rounds.

Here `coef` is levels by columns, and the first column of x is the constant's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._parallel import checkpoint
from cvxquant.kfs.optimiser._interior_point import interior_point
from cvxquant.kfs.program._costs import AT_LEAST, RowGroup, stack
from cvxquant.kfs.program._gram import banded
from cvxquant.kfs.program._optimum import TOLERANCE, Attained
from cvxquant.kfs.program._task import Outcome
from cvxquant.kfs.regression._curves import RegressionCurves, with_constant
from cvxquant.kfs.regression._rows import ROW_BYTES, RegressionRows
from cvxquant.kfs.regression._screening import merging, row_lengths, solve_screened
from cvxquant.problem import Estimate, Problem, Regressors

_ROUNDING = 1e-11  # a residual or a gap that passes zero by less has not changed side
_ORDERINGS = 15  # for each coefficient, between each pair of levels; chosen by trial


def solve(problems: Sequence[Problem], start: Sequence[Estimate]) -> Outcome:
    """The joint optimum of rising levels to which the simplex applies, from their separate fits."""
    # The rows are dense here, so the unknowns are on the regressors and not on their sparse basis.
    dense = Regressors(problems[0].dense_regressors)
    curves = RegressionCurves.of([replace(problem, regressors=dense) for problem in problems])
    optimum, iterations, method = solve_screened(_NearCrossings(curves, start))
    return Outcome(curves.estimates(optimum.free), optimum.error, iterations, (method,))


class _NearCrossings:
    """The `Relaxation` with the observations and the orderings that are near the latest fit."""

    def __init__(self, curves: RegressionCurves, start: Sequence[Estimate]) -> None:
        self._curves = curves
        self._observations = _KeptObservations(curves)
        self._orderings = _Orderings(self._observations.x, len(start))
        self._coef = curves.unknowns(start).reshape(len(start), -1)
        self._iterations = 0

    def solve(self) -> Attained:
        observed, groups = self._observations.near(self._coef)
        orderings = self._orderings.near(self._coef)
        attained = interior_point(_StackedRows.of_rows(self._curves, observed, groups, orderings))
        self._iterations += attained.iterations
        return attained._replace(iterations=self._iterations)

    def confirms(self, answer: Attained) -> bool:
        coef = answer.optimum.free.reshape(self._coef.shape)
        moved = self._observations.keep_moved(coef)
        if moved > self._observations.count:  # the fit ran far beyond the optimum
            self._observations.count *= 2
            self._orderings.count *= 2
            return False
        has_crossed = self._orderings.keep_crossed(coef)
        self._coef = coef
        return not (has_crossed or moved)


class _KeptObservations:
    """Each level keeps the rows that it has marked in `always`, and at least `count` more."""

    def __init__(self, curves: RegressionCurves) -> None:
        self.problems = curves.problems
        first = curves.problems[0]
        self.x = with_constant(first.dense_regressors, curves.columns)
        self.x[:, 0] = first.system.has_free_constant
        self.y = first.y
        self.weight = first.weights
        self.count = int(np.sqrt(self.x.size) / 2) + curves.columns
        self.always = np.zeros((len(self.problems), len(self.y)), bool)
        self._sides = np.empty(self.always.shape, np.int8)  # of the rows that are merged, else 0
        self._lengths = row_lengths(self.x)

    def near(self, coef: Floats) -> tuple[Floats, list[RowGroup]]:
        """The rows that are heeded, as levels by rows by columns, and each level's costs of them.

        Each level's last two rows are the merged ones.
        """
        x = self.x
        has_weight = self.weight > 0
        for always, level in zip(self.always, coef, strict=True):  # corners have no side
            always |= (np.abs(self.y - x @ level) < TOLERANCE) & has_weight
        kept = min(self.count + int(self.always.sum(axis=1).max()), len(self.y))
        _memory.require(
            len(coef) * kept * (ROW_BYTES + 16 * x.shape[1]),  # with two copies of x
            f"the KFS on {len(coef)} levels that cross",
            "set non_crossing=False",
        )
        observed = np.empty((len(coef), kept + 2, x.shape[1]))
        groups = []
        for j, (problem, side) in enumerate(zip(self.problems, self._sides, strict=True)):
            checkpoint()
            residual = self.y - x @ coef[j]
            distance = np.where(has_weight, np.abs(residual) / self._lengths, np.inf)
            rows = _least(distance, self.always[j], kept)
            side[:] = np.sign(residual) * has_weight
            side[rows] = 0
            means, totals = merging(side > 0, side < 0, self.weight)
            observed[j, :kept] = x[rows]
            observed[j, kept:] = means @ x
            y = np.append(self.y[rows], means @ self.y)
            groups.append(RowGroup.of(problem.loss, y, np.append(self.weight[rows], totals)))
        return observed, groups

    def keep_moved(self, coef: Floats) -> int:
        """The most merged rows of any level that have changed side. If few, they are kept."""
        wrong = np.empty(self._sides.shape, bool)
        for j, side in enumerate(self._sides):
            wrong[j] = side * (self.y - self.x @ coef[j]) < -_ROUNDING
        most = int(wrong.sum(axis=1).max())
        if most <= self.count:
            self.always |= wrong
        return most


class _Orderings:
    """Each pair of neighbouring levels keeps the points marked in `always`, and `count` more.

    The points are the distinct rows of x.
    """

    def __init__(self, x: Floats, levels: int) -> None:
        # Sorting by a combination with irrational weights brings equal rows together.
        points = x[np.argsort(x @ np.sqrt(np.arange(2, x.shape[1] + 2)))]
        self.points = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
        self.count = _ORDERINGS * x.shape[1]
        self.always = np.zeros((levels - 1, len(self.points)), bool)
        self._lengths = row_lengths(self.points)
        self._held: list[Ints] = []  # each pair's points in the last round

    def near(self, coef: Floats) -> Floats:
        """Pairs by points by columns: where each pair of levels is closest."""
        kept = min(self.count + int(self.always.sum(axis=1).max()), len(self.points))
        self._held = [
            _least(self.points @ step / self._lengths, always, kept)
            for step, always in zip(np.diff(coef, axis=0), self.always, strict=True)
        ]
        return self.points[self._held]

    def keep_crossed(self, coef: Floats) -> bool:
        """Whether levels cross at a point that was left out. The worst such points are kept."""
        before = np.count_nonzero(self.always)
        for step, always, held in zip(np.diff(coef, axis=0), self.always, self._held, strict=True):
            gap = self.points @ step
            broken = np.flatnonzero(gap < gap[held].min(initial=0.0) - _ROUNDING)
            worst = broken[np.argsort(gap[broken])[: self.count // 2]]
            always[worst] = True
        return bool(np.count_nonzero(self.always) > before)


def _least(values: Floats, always: Bools, count: int) -> Ints:
    """`count` positions: all that `always` marks, and then those of the least values."""
    return np.argpartition(np.where(always, -np.inf, values), count - 1)[:count]


@dataclass(frozen=True, eq=False, kw_only=True)
class _StackedRows(RegressionRows):
    """Level j reads the rows `observed[j]`, and `orderings[j]` read level j + 1 less level j.

    These are dense and equally many, so all the levels' products are taken at once. They are kept
    as columns, along which those products are vectorised.
    """

    observed: Floats
    orderings: Floats

    @classmethod
    def of_rows(
        cls, curves: RegressionCurves, observed: Floats, groups: list[RowGroup], orderings: Floats
    ) -> "_StackedRows":
        """From the results of `_KeptObservations.near` and `_Orderings.near`."""
        pairs, points, _ = orderings.shape
        costs, width = stack([*groups, RowGroup.zeros(pairs * points, AT_LEAST)])
        return cls(
            curves=curves,
            basis=np.empty((0, 0)),
            mix=np.empty((0, 0)),
            matrix=None,
            lasso=np.empty(0, np.int64),
            lasso_scales=np.empty(0),
            costs=costs,
            width=width,
            noise=curves.problems[0].noise,
            observed=observed.mT.copy(),
            orderings=orderings.mT.copy(),
        )

    def signal(self, free: Floats) -> Floats:
        coef = free.reshape(len(self.observed), 1, -1)
        return np.append(coef @ self.observed, (coef[1:] - coef[:-1]) @ self.orderings)

    def descent(self, dual: Floats, free: Floats) -> Floats:
        of_levels, of_pairs = self._split(dual)
        descent = self.observed @ of_levels.mT
        from_orderings = self.orderings @ of_pairs.mT
        descent[1:] += from_orderings
        descent[:-1] -= from_orderings
        return descent.ravel() - self.curves.ridge.ravel() * free

    def hessian(self, curvature: Floats) -> Floats:
        of_levels, of_pairs = self._split(curvature)
        levels, size, _ = self.observed.shape
        blocks = np.zeros((levels, size, 2, size))  # with the level below, and with itself
        blocks[:, :, 1] = (of_levels * self.observed) @ self.observed.mT
        from_orderings = (of_pairs * self.orderings) @ self.orderings.mT
        blocks[1:, :, 0] = -from_orderings
        blocks[1:, :, 1] += from_orderings
        blocks[:-1, :, 1] += from_orderings
        band = banded(blocks, None)
        band[:, -1] += self.curves.ridge.ravel()
        return band

    @cached_property
    def information(self) -> Floats:
        return self.hessian(self.costs.weight)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """A value for each row, as levels by 1 by observations and as pairs by 1 by points."""
        levels, _, rows = self.observed.shape
        of_levels = values[: levels * rows].reshape(levels, 1, -1)
        of_pairs = values[levels * rows :].reshape(len(self.orderings), 1, -1)
        return of_levels, of_pairs
