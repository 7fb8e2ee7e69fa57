"""The states of a Gaussian working model: their smoothers, and the search for their parameters.

One pass of the Kalman filter gives a system's restricted likelihood, as

    -2 log likelihood = y′ dual(y) / dispersion + log determinant + a constant.

Each open parameter has a grid of values from stiff to free, and `Search` finds the best point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.problem import Design, Parameter, StateBlock, System, Values, slices
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.selection.working_model._rows import Smoother, WeightedRows
from cvxquant.terms import Loss

if TYPE_CHECKING:
    from cvxquant.kfs import GaussianSystem

# Each parameter's grid. The coarse pass tries nine of its values, both ends among them.
_GRID = GridAxis(size=65, stride=8)
# Values of -2 log likelihood that are this close are tied, and the stiffer parameters win.
_TIE = 0.01
# The change in a log variance over which a derivative is taken.
_LOG_STEP = 0.01
# The variance of Gaussian jumps runs from where all together move the curve by this share of the
# variance of the rows' mean, to where one jump has this many times the variance of a row.
_STIFFEST_JUMPS = 0.1
_FREEST_JUMPS = 100


class Trial(NamedTuple):
    """Parameters that a search tried, and their -2 log (restricted likelihood)."""

    states: "StateParameters"
    score: float


class ShrunkStarts(NamedTuple):
    """A Gaussian prior in place of some of a system's free starts.

    `free` marks the diffuse directions that stay free, and the others add `covariance` to the first
    state. `lost_edf` has the degrees of freedom that each term loses by it.
    """

    free: Bools
    covariance: Floats
    lost_edf: dict[str, float]


@dataclass(frozen=True, eq=False)
class StateParameters:
    """The parameters of the terms that have a state. The argument j numbers a design's systems.

    Attributes
    ----------
    values
        Every parameter of the design by its label, in the data's units.
    jumps
        Gaussian steps stand in for an ℓ1 norm on jumps. This is their scaled variance, by term.
    points
        Where on its grid the last search of each system ended.
    """

    design: Design
    loss: Loss
    values: Values
    jumps: Values
    points: dict[int, Point] = field(default_factory=dict)

    @classmethod
    def stiffest(cls, design: Design, loss: Loss, given: Values) -> Self:
        """The `given` values, with every open variance at zero and no jumps."""
        values = {}
        for parameter in design.parameters:
            # Any positive ℓ1 weight will do, since it only marks where the state may jump.
            values[parameter.label] = given.get(parameter.label, 1.0 if parameter.is_l1 else 0.0)
        for parameter in design.parameters:
            if not (parameter.is_variance or parameter.is_l1 or parameter.label in given):
                # For such as a persistence 0 may mean nothing, so it starts in mid-range.
                values[parameter.label] = Ranges(design, loss).value(parameter, 0.5, values)
        jumping = [block.name for block in design.state_blocks if len(block.state.jumps)]
        return cls(design, loss, values, dict.fromkeys(jumping, 0.0))

    def smoothers(self, rows: WeightedRows) -> Sequence[Smoother]:
        """A smoother for each system."""
        if self.design.is_static:
            return [rows]
        return [self.smoother(j, rows) for j in range(len(self.design.systems))]

    def smoother(self, j: int, rows: WeightedRows) -> "GaussianSystem":
        """The Kalman smoother of system j."""
        from cvxquant.kfs import GaussianSystem

        return GaussianSystem(self._systems[j], rows.precision)

    def scaled(self, factor: float, blocks: Sequence[StateBlock] = ()) -> Self:
        """With the variances of these terms, or of all, multiplied by `factor`."""
        names = {block.name for block in blocks or self.design.state_blocks}
        values = dict(self.values)
        for parameter in self.design.parameters:
            if parameter.is_variance and parameter.term in names and parameter.label in values:
                values[parameter.label] *= factor
        jumps = dict(self.jumps)
        for name in names & jumps.keys():
            jumps[name] *= factor
        return replace(self, values=values, jumps=jumps)

    def edf(self, rows: WeightedRows, block: StateBlock) -> float:
        """The term's free starts, plus the log determinant's derivative in its log variances."""
        starts = float(_count_starts(block))
        if block.term._is_constant:
            return starts
        j = next(j for j, blocks in enumerate(self.design.systems) if block in blocks)
        freer = self.scaled(np.exp(_LOG_STEP), [block]).smoother(j, rows)
        change = freer.log_determinant - self.smoother(j, rows).log_determinant
        return starts + change / _LOG_STEP

    def multipliers(self, j: int, rows: WeightedRows, y: Floats) -> dict[str, Floats]:
        """For each ℓ1 parameter of system j, the values that would just hold each of its jumps."""
        owners = _owners_of_jumps(self.design.systems[j])
        found = {}
        for parameter in self.design.parameters:
            if not (parameter.is_l1 and parameter.term in owners):
                continue
            at_unit_weight = {**self.values, parameter.label: 1.0}
            system = self.design.problem(self.loss, at_unit_weight).systems[j]
            is_penalised = (owners == parameter.term) & (system.l1 > 0)
            if is_penalised.any():
                slopes = self.smoother(j, rows).costates(y) @ system.jumps[is_penalised].T
                found[parameter.label] = np.abs(slopes / system.l1[is_penalised]).ravel()
        return found

    def shrunk_starts(
        self, j: int, rows: WeightedRows, y: Floats, dispersion: float, exempt: set[str]
    ) -> ShrunkStarts:
        """A Gaussian prior for the free starts of system j, such as a slope, but not for a level.

        Each term's starts share a variance, which is found by the method of moments. The terms
        that are named in `exempt` keep their starts free.
        """
        blocks = self.design.systems[j]
        diffuse = self._systems[j].diffuse
        variances = np.full(diffuse.shape[1], np.inf)
        lost_edf = {}
        starts, covariance = self.smoother(j, rows).starts(y)
        places = slices([_count_starts(block) for block in blocks])
        for block, place in zip(blocks, places, strict=True):
            curves = block.free_curves(self.design.rows)[:, block.kept]
            shrunk = place.start + np.flatnonzero(np.ptp(curves, axis=0) > 0)
            count = len(shrunk)
            if block.name in exempt or not count:
                continue
            information = np.linalg.pinv(covariance[np.ix_(shrunk, shrunk)], hermitian=True)
            # Wald's statistic has the mean count + variance · trace(information).
            wald = max(starts[shrunk] @ information @ starts[shrunk] / dispersion, count)
            variances[shrunk] = (wald - count) / np.trace(information)
            lost_edf[block.name] = count**2 / wald
        free = np.isinf(variances)
        added = diffuse[:, ~free] * variances[~free] @ diffuse[:, ~free].T
        return ShrunkStarts(free, added, lost_edf)

    def search(
        self,
        j: int,
        rows: WeightedRows,
        y: Floats,
        dispersion: float,
        given: Values,
        is_noiseless: bool,
    ) -> list[Trial]:
        """The parameters of system j that were tried on the working data y, best first.

        If y `is_noiseless`, a score is the one that is expected once the noise is added. A search
        goes on from where the last one ended.
        """
        grid = _ParameterGrid(self, j, rows, given)
        if not grid.axes:
            return [Trial(self, 0.0)]

        def score(point: Point) -> float:
            smoother = grid.at(point).smoother(j, rows)
            noise = smoother.residual_freedom() if is_noiseless else 0.0
            return float(y @ smoother.dual(y) / dispersion + noise + smoother.log_determinant)

        search = Search(grid.axes, lambda points: map(score, points), _TIE)
        best = search.run(self.points.get(j))
        order = [best, *(point for point in search.scores if point != best)]
        return [Trial(grid.at(point), search.scores[point]) for point in order]

    @cached_property
    def _systems(self) -> list[System]:
        """The design's systems at these values, with Gaussian steps in place of any jumps."""
        problem = self.design.problem(self.loss, self.values)
        systems = []
        for system, blocks in zip(problem.systems, self.design.systems, strict=True):
            variances = np.array([self.jumps[name] for name in _owners_of_jumps(blocks)])
            noises = system.noises + system.jumps.T * variances @ system.jumps
            systems.append(replace(system, noises=noises, jumps=system.jumps[:0], l1=system.l1[:0]))
        return systems


class _ParameterGrid:
    """The values that a search of system j may try, with all else as it is in `start`.

    It has an axis for each open parameter, and then one for each term whose state jumps.
    """

    def __init__(self, start: StateParameters, j: int, rows: WeightedRows, given: Values) -> None:
        design = start.design
        self._start = start
        self._j = j
        self._parameters = _open_parameters(design, j, given)
        self._jumping = [block for block in design.systems[j] if block.name in start.jumps]
        self.axes = [_GRID] * (len(self._parameters) + len(self._jumping))
        self._row_variance = 1 / rows.precision[rows.precision > 0].mean()
        self._ranges = Ranges(design, start.loss)
        self._ranges.variance = (
            self._row_variance * design.scaling.scale**2 / design.objective_unit(start.loss)
        )
        self._settings: dict[Point, tuple[Values, Values]] = {}

    def at(self, point: Point) -> StateParameters:
        """The parameters at a point of the grid."""
        if point not in self._settings:
            self._settings[point] = self._values_and_jumps(point)
        values, jumps = self._settings[point]
        points = self._start.points | {self._j: point}
        return replace(self._start, values=values, jumps=jumps, points=points)

    def _values_and_jumps(self, point: Point) -> tuple[Values, Values]:
        places = np.divide(point, _GRID.size - 1)
        count = len(self._parameters)
        values = dict(self._start.values)
        for parameter, place in zip(self._parameters, places[:count], strict=True):
            values[parameter.label] = self._ranges.value(parameter, place, values)
        jumps = dict(self._start.jumps)
        for block, place in zip(self._jumping, places[count:], strict=True):
            jumps[block.name] = self._jump_variance(block, place)
        return values, jumps

    def _jump_variance(self, block: StateBlock, place: float) -> float:
        """The variance of a term's Gaussian jumps at `place`, from 0 (none) to 1 (freest)."""
        if place == 0:
            return 0.0
        # Over k knots, jumps in the last of m entries give the first a variance of order k^(2m-1).
        growth = len(block.knots) ** (2.0 * len(block.state.z) - 1)
        stiffest = _STIFFEST_JUMPS / (self._ranges.rows * growth)
        return self._row_variance * stiffest ** (1 - place) * _FREEST_JUMPS**place


def _open_parameters(design: Design, j: int, given: Values) -> list[Parameter]:
    """The parameters of system j that are to be chosen, but for ℓ1 weights.

    The range of a variance depends on the other parameters, so those come first.
    """
    names = {block.name for block in design.systems[j]}
    found = [p for p in design.parameters if p.term in names and p.label not in given]
    return sorted((p for p in found if not p.is_l1), key=lambda p: p.is_variance)


def _count_starts(block: StateBlock) -> int:
    """The number of directions in which the term's first state is free."""
    return 0 if block.kept is None else int(block.kept.sum())


def _owners_of_jumps(blocks: Sequence[StateBlock]) -> np.ndarray:
    """The name of the term that each kind of jump belongs to."""
    counts = [len(block.state.jumps) * block.by.count for block in blocks]
    return np.repeat([block.name for block in blocks], counts)
