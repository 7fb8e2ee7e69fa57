"""Plain quantile regressions at many levels that must not cross.

Few observations can change side and few orderings can bind, so each round solves a program with
those alone, in which the other observations of a side are merged as in `_screening`. That is a
relaxation, so its optimum is that of the whole if it breaks nothing that was left out. Whatever it
breaks is kept in all later rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._parallel import checkpoint
from cvxquant.kfs._costs import AT_LEAST, Group, stack
from cvxquant.kfs._gram import banded
from cvxquant.kfs._interior_point import interior_point
from cvxquant.kfs._joint import Fit
from cvxquant.kfs._regression import Curves, Regression, with_constant
from cvxquant.kfs._screening import row_lengths
from cvxquant.problem import Estimate, Problem

_ROUNDING, _TIED = 1e-11, 1e-9
_ORDERINGS = 15  # for each coefficient, between each pair of levels


def solve(problems: Sequence[Problem], start: Sequence[Estimate]) -> Fit:
    """For rising levels to which the simplex method applies, from their separate fits."""
    curves = Curves.of(problems)
    observations, iterations = _Observations(curves), 0
    orderings = _Orderings(observations.x, len(problems))
    coef = curves.unknowns(start).reshape(len(problems), -1)
    while True:
        basis, groups = observations.near(coef)
        optimum, more = interior_point(
            _Stacked.of_rows(curves, basis, groups, orderings.near(coef))
        )
        found, iterations = optimum.free.reshape(coef.shape), iterations + more
        moved = observations.moved(found)
        if moved > observations.count:  # the fit ran far beyond the optimum
            observations.count, orderings.count = 2 * observations.count, 2 * orderings.count
        elif orderings.crossed(found) or moved:
            coef = found
        else:
            return Fit(curves.estimates(optimum.free), optimum.error, iterations, np.empty(0))


class _Observations:
    """Each level keeps its rows in `always`, and at least `count` more."""

    def __init__(self, curves: Curves) -> None:
        self.problems, first = curves.problems, curves.problems[0]
        self.x, self.y = with_constant(first.exog, curves.columns), first.y
        self.x[:, 0], self.weight = first.system.diffuse.any(), first.weights
        self.count = int(np.sqrt(self.x.size) / 2) + curves.columns
        self.always = np.zeros((len(self.problems), len(self.y)), bool)
        self._sides = np.empty(self.always.shape, np.int8)  # of the rows that are merged
        self._lengths = row_lengths(self.x)

    def near(self, coef: Floats) -> tuple[Floats, list[Group]]:
        """Levels by rows by columns, and each level's costs. The last two rows are the merged."""
        x, y, weight, counts = self.x, self.y, self.weight, self.weight > 0
        for always, own in zip(self.always, coef, strict=True):
            always |= (np.abs(y - x @ own) < _TIED) & counts
        kept = min(self.count + int(self.always.sum(axis=1).max()), len(y))
        work = f"the KFS on {len(coef)} levels that cross"
        _memory.require(len(coef) * kept * (150 + 16 * x.shape[1]), work, "set non_crossing=False")
        basis, groups = np.empty((len(coef), kept + 2, x.shape[1])), []
        for j, (problem, side) in enumerate(zip(self.problems, self._sides, strict=True)):
            checkpoint()
            residual = y - x @ coef[j]
            distance = np.where(counts, np.abs(residual) / self._lengths, np.inf)
            rows = _least(distance, self.always[j], kept)
            side[:] = np.sign(residual) * counts
            side[rows] = 0
            shares = np.array([side > 0, side < 0]) * weight
            totals = shares.sum(axis=1)
            shares /= totals.clip(1e-300)[:, None]
            basis[j, :kept], basis[j, kept:] = x[rows], shares @ x
            merged = np.append(y[rows], shares @ y), np.append(weight[rows], totals)
            groups.append(Group.of(problem.loss, *merged))
        return basis, groups

    def moved(self, coef: Floats) -> int:
        """The most merged rows of a level that have changed side. If few, they are kept."""
        pairs = zip(self._sides, coef, strict=True)
        wrong = np.array([side * (self.y - self.x @ own) < -_ROUNDING for side, own in pairs])
        if (most := int(wrong.sum(axis=1).max())) <= self.count:
            self.always |= wrong
        return most


class _Orderings:
    """Each pair of neighbouring levels keeps its points in `always`, and at least `count` more."""

    def __init__(self, x: Floats, levels: int) -> None:
        points = x[np.argsort(x @ np.sqrt(np.arange(2, x.shape[1] + 2)))]  # equal rows meet
        self.points = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
        self.count, self._lengths = _ORDERINGS * x.shape[1], row_lengths(self.points)
        self.always = np.zeros((levels - 1, len(self.points)), bool)
        self._held: list[Ints] = []

    def near(self, coef: Floats) -> Floats:
        """Pairs by points by columns."""
        kept = min(self.count + int(self.always.sum(axis=1).max()), len(self.points))
        self._held = [
            _least(self.points @ step / self._lengths, always, kept)
            for step, always in zip(np.diff(coef, axis=0), self.always, strict=True)
        ]
        return self.points[self._held]

    def crossed(self, coef: Floats) -> bool:
        """Whether levels cross at a point that was left out. The worst such points are kept."""
        before = np.count_nonzero(self.always)
        for step, always, held in zip(np.diff(coef, axis=0), self.always, self._held, strict=True):
            gap = self.points @ step
            broken = np.flatnonzero(gap < gap[held].min(initial=0.0) - _ROUNDING)
            always[broken[np.argsort(gap[broken])[: self.count // 2]]] = True
        return bool(np.count_nonzero(self.always) > before)


def _least(values: Floats, always: Bools, count: int) -> Ints:
    return np.argpartition(np.where(always, -np.inf, values), count - 1)[:count]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stacked(Regression):
    """Level j reads the rows `observed[j]`, and `orderings[j]` read level j + 1 less level j.

    These are dense and equally many, so all the levels' products are taken at once. They are kept
    as columns, along which those products are vectorised.
    """

    observed: Floats
    orderings: Floats

    @classmethod
    def of_rows(
        cls, curves: Curves, observed: Floats, groups: list[Group], orderings: Floats
    ) -> "_Stacked":
        costs, width = stack([*groups, Group.zeros(orderings[..., 0].size, AT_LEAST)])
        none, noise = np.empty((0, 0)), curves.problems[0].noise
        shared = curves, none, none, None, np.empty(0, np.int64), none, costs, width, noise
        return cls(*shared, observed=observed.mT.copy(), orderings=orderings.mT.copy())

    def signal(self, free: Floats) -> Floats:
        coef = free.reshape(len(self.observed), 1, -1)
        return np.append(coef @ self.observed, (coef[1:] - coef[:-1]) @ self.orderings)

    def imbalance(self, dual: Floats, free: Floats) -> Floats:
        own, between = self._split(dual)
        net, shared = self.observed @ own.mT, self.orderings @ between.mT
        net[1:] += shared
        net[:-1] -= shared
        return net.ravel() - self.curves.ridge.ravel() * free

    def hessian(self, precision: Floats) -> Floats:
        (own, between), (levels, size, _) = self._split(precision), self.observed.shape
        blocks = np.zeros((levels, size, 2, size))
        blocks[:, :, 1] = (own * self.observed) @ self.observed.mT
        shared = (between * self.orderings) @ self.orderings.mT
        blocks[1:, :, 0] = -shared
        blocks[1:, :, 1] += shared
        blocks[:-1, :, 1] += shared
        band = banded(blocks, None)
        band[:, -1] += self.curves.ridge.ravel()
        return band

    @cached_property
    def information(self) -> Floats:
        return self.hessian(self.costs.weight)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        (levels, _, rows), pairs = self.observed.shape, len(self.orderings)
        own, between = values[: levels * rows], values[levels * rows :]
        return own.reshape(levels, 1, -1), between.reshape(pairs, 1, -1)
