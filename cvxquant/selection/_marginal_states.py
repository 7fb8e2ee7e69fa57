"""The states of a Gaussian working model: their smoothers, and the search for their parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from cvxquant._arrays import Bools, Floats, Matrix
from cvxquant.problem import Design, StateBlock, System, Values, dense, slices
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms import Loss

if TYPE_CHECKING:
    from cvxquant.kfs import GaussianSystem

_GRID = GridAxis(size=65, stride=8)
_NUDGE = 0.01  # of a log variance, for a derivative


class WeightedRows:
    """A design's rows with their precisions.

    Where no state moves, it stands in for a `GaussianSystem`, and its fit is the weighted mean.
    """

    def __init__(self, design: Design, precision: Floats) -> None:
        self.basis, self.precision = design.basis, precision
        first = design.state_blocks[0]
        self.shares = precision / precision.sum() * (first.term._is_constant and first.has_level)

    def dual(self, y: Floats) -> Floats:
        return self.precision * (y - self.shares @ y)

    def signal(self, y: Floats) -> Floats:
        return np.full(len(y), self.shares @ y)

    def states(self, y: Floats) -> Floats:
        return np.full((1, 1), self.shares @ y)

    @cached_property
    def gram(self) -> Floats:
        """That of the basis, less what the constant explains."""
        from cvxquant.kfs import gram

        means = self.shares @ self.basis
        return gram(self.basis, self.precision) - self.precision.sum() * np.outer(means, means)


@dataclass(frozen=True, eq=False)
class StateParameters:
    """The parameters of the terms that have a state.

    Gaussian steps stand in for an ℓ1 norm on jumps, and `jumps` has their variance by term.
    `points` has where the last search of each system ended.
    """

    design: Design
    loss: Loss
    values: Values
    jumps: Values
    points: dict[int, Point] = field(default_factory=dict)

    @classmethod
    def stiffest(cls, design: Design, loss: Loss, given: Values) -> Self:
        values = {p.label: given.get(p.label, 1.0 * p.is_l1) for p in design.parameters}
        for p in design.parameters:  # such as a persistence, for which 0 may mean nothing
            if not (p.is_variance or p.is_l1 or p.label in given):
                values[p.label] = Ranges(design, loss).value(p, 0.5, values)
        jumping = [block.name for block in design.state_blocks if len(block.state.jumps)]
        return cls(design, loss, values, dict.fromkeys(jumping, 0.0))

    def smoothers(self, rows: WeightedRows) -> "Sequence[WeightedRows | GaussianSystem]":
        """One for each system."""
        if self.design.is_static:
            return [rows]
        return [self._smoother(j, rows.precision) for j in range(len(self.design.systems))]

    def scaled(self, factor: float, blocks: Sequence[StateBlock] = ()) -> Self:
        """With the variances of these terms, or of all, multiplied by `factor`."""
        names = {block.name for block in blocks or self.design.state_blocks}
        labels = {p.label for p in self.design.parameters if p.is_variance and p.term in names}
        return replace(
            self,
            values={k: v * factor if k in labels else v for k, v in self.values.items()},
            jumps={k: v * factor if k in names else v for k, v in self.jumps.items()},
        )

    def edf(self, rows: WeightedRows, block: StateBlock) -> float:
        """The term's free starts, plus the log determinant's derivative in its log variances."""
        starts = float(_starts(block))
        if block.term._is_constant:
            return starts
        j = next(j for j, blocks in enumerate(self.design.systems) if block in blocks)
        wider = self.scaled(np.exp(_NUDGE), [block])._smoother(j, rows.precision)
        change = wider.log_determinant - self._smoother(j, rows.precision).log_determinant
        return starts + change / _NUDGE

    def multipliers(self, j: int, rows: WeightedRows, y: Floats) -> dict[str, Floats]:
        """For each ℓ1 parameter of a system, the values that would just hold each of its jumps."""
        names, found = _owners(self.design.systems[j]), {}
        for p in (p for p in self.design.parameters if p.is_l1 and p.term in names):
            system = self.design.problem(self.loss, {**self.values, p.label: 1.0}).systems[j]
            if (own := (names == p.term) & (system.l1 > 0)).any():
                costates = self._smoother(j, rows.precision).costates(y)
                found[p.label] = np.abs(costates @ system.jumps[own].T / system.l1[own]).ravel()
        return found

    def shrunk_starts(
        self, j: int, rows: WeightedRows, y: Floats, dispersion: float, closed: set[str]
    ) -> tuple[Bools, Floats, dict[str, float]]:
        """A Gaussian prior for the free starts of a system, such as a slope, but not for a level.

        Returns those that stay free, the covariance that the others add to the first state, and
        the degrees of freedom that each term loses. Their variance is by the method of moments.
        """
        blocks, system = self.design.systems[j], self._systems[j]
        variances, lost = np.full(system.diffuse.shape[1], np.inf), {}
        starts, covariance = self._smoother(j, rows.precision).starts(y)
        for block, place in zip(blocks, slices([_starts(b) for b in blocks]), strict=True):
            varies = np.ptp(block.free_curves(self.design.rows)[:, block.kept], axis=0) > 0
            if block.name not in closed and len(own := place.start + np.flatnonzero(varies)):
                information = np.linalg.pinv(covariance[np.ix_(own, own)], hermitian=True)
                squares = max(starts[own] @ information @ starts[own] / dispersion, len(own))
                variances[own] = (squares - len(own)) / np.trace(information)
                lost[block.name] = len(own) ** 2 / squares
        free = np.isinf(variances)
        return free, system.diffuse[:, ~free] * variances[~free] @ system.diffuse[:, ~free].T, lost

    def search(
        self,
        j: int,
        rows: WeightedRows,
        y: Floats,
        dispersion: float,
        given: Values,
        expected: bool,
    ) -> list[tuple[Self, float]]:
        """The parameters of a system that were tried, best first, with their -2 log likelihood.

        If y is free of noise, that can be the value `expected` once the noise is added.
        """
        design, blocks = self.design, self.design.systems[j]
        names = {block.name for block in blocks}
        free = [p for p in design.parameters if p.term in names and p.label not in given]
        # The range of a variance depends on the other parameters, so those come first.
        free = sorted((p for p in free if not p.is_l1), key=lambda p: p.is_variance)
        jumping, ranges = [b for b in blocks if b.name in self.jumps], Ranges(design, self.loss)
        if not (free or jumping):
            return [(self, 0.0)]
        typical = 1 / rows.precision[rows.precision > 0].mean()
        ranges.variance = typical * design.scaling.scale**2 / design.objective_unit(self.loss)
        tried: dict[Point, Self] = {}

        def score(point: Point) -> float:
            values, jumps = dict(self.values), dict(self.jumps)
            places = np.divide(point, _GRID.size - 1)
            for parameter, place in zip(free, places, strict=False):
                values[parameter.label] = ranges.value(parameter, place, values)
            for block, place in zip(jumping, places[len(free) :], strict=True):
                stiffest = 0.1 / (ranges.rows * len(block.knots) ** (2.0 * len(block.state.z) - 1))
                jumps[block.name] = place and typical * stiffest ** (1 - place) * 100**place
            other = replace(self, values=values, jumps=jumps, points=self.points | {j: point})
            tried[point], smoother = replace(other), other._smoother(j, rows.precision)
            noise = smoother.residual_freedom() if expected else 0.0
            return float(y @ smoother.dual(y) / dispersion + noise + smoother.log_determinant)

        search = Search([_GRID] * (len(free) + len(jumping)), lambda some: map(score, some), 0.01)
        best = search.run(self.points.get(j))
        order = sorted(tried, key=lambda point: point != best)
        return [(tried[point], search.scores[point]) for point in order]

    @cached_property
    def _systems(self) -> list[System]:
        systems, problem = [], self.design.problem(self.loss, self.values)
        for system, blocks in zip(problem.systems, self.design.systems, strict=True):
            variances = np.array([self.jumps[name] for name in _owners(blocks)])
            noises = system.noises + system.jumps.T * variances @ system.jumps
            systems.append(replace(system, noises=noises, jumps=system.jumps[:0], l1=system.l1[:0]))
        return systems

    def _smoother(self, j: int, precision: Floats) -> "GaussianSystem":
        from cvxquant.kfs import GaussianSystem

        return GaussianSystem(self._systems[j], precision)


def gram_of(smoother: "WeightedRows | GaussianSystem", basis: Matrix) -> Floats:
    """That of the basis, less what the smoother explains."""
    if isinstance(smoother, WeightedRows):
        return smoother.gram
    gram, across = np.empty((basis.shape[1],) * 2), basis.T
    for j in range(len(gram)):
        gram[j] = across @ smoother.dual(dense(basis[:, [j]])[:, 0])
    return (gram + gram.T) / 2


def _starts(block: StateBlock) -> int:
    return 0 if block.kept is None else int(block.kept.sum())


def _owners(blocks: Sequence[StateBlock]) -> np.ndarray:
    """The name of the term that each kind of jump belongs to."""
    counts = [len(block.state.jumps) * block.by.count for block in blocks]
    return np.repeat([block.name for block in blocks], counts)
