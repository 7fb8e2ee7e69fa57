"""The parameters of a working model's states, and the smoothers that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.problem import Design, StateBlock, System, Values, slices
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._search import Point
from cvxquant.selection.working_model._rows import Smoother, WeightedRows
from cvxquant.terms import Loss

if TYPE_CHECKING:
    from cvxquant.kfs import GaussianSystem

# The change in a log variance over which a derivative is taken.
_LOG_STEP = 0.01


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
        """A smoother for each system. If no state moves, it is the `rows`, which fit a constant."""
        if self.design.is_static:
            return [rows]
        return [self.smoother(j, rows) for j in range(len(self.design.blocks_by_axis))]

    def smoother(
        self, j: int, rows: WeightedRows, starts: ShrunkStarts | None = None
    ) -> "GaussianSystem":
        """The Kalman smoother of system j, with its own free starts or with these `starts`."""
        from cvxquant.kfs import GaussianSystem

        system = self.systems[j]
        if starts is not None:
            cov = system.cov + starts.covariance
            system = replace(system, cov=cov, diffuse=system.diffuse[:, starts.free])
        return GaussianSystem(system, rows.precision)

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
        j = next(j for j, blocks in enumerate(self.design.blocks_by_axis) if block in blocks)
        freer = self.scaled(np.exp(_LOG_STEP), [block]).smoother(j, rows)
        change = freer.log_determinant - self.smoother(j, rows).log_determinant
        return starts + change / _LOG_STEP

    def multipliers(self, j: int, rows: WeightedRows, y: Floats) -> dict[str, Floats]:
        """For each ℓ1 parameter of system j, the values that would just hold each of its jumps."""
        owners = _owners_of_jumps(self.design.blocks_by_axis[j])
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
        blocks = self.design.blocks_by_axis[j]
        diffuse = self.systems[j].diffuse
        variances = np.full(diffuse.shape[1], np.inf)
        lost_edf = {}
        starts, covariance = self.smoother(j, rows).starts(y)
        places = slices([_count_starts(block) for block in blocks])
        for block, place in zip(blocks, places, strict=True):
            curves = block.free_curves(self.design.rows)[:, block.kept]
            is_not_level = np.ptp(curves, axis=0) > 0  # a level's curve is constant
            shrunk = place.start + np.flatnonzero(is_not_level)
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

    def prior_mean(self, j: int) -> Floats | float:
        """What the mean of the first state of system j adds to each row. Smoothers omit it."""
        system = self.systems[j]
        if not system.mean.any():
            return 0.0
        states = [system.mean]
        for kind in system.gap_kinds:
            states.append(system.moves[kind] @ states[-1])
        return system.signal(np.array(states))

    @cached_property
    def systems(self) -> list[System]:
        """The design's systems at these values, with Gaussian steps in place of any jumps."""
        problem = self.design.problem(self.loss, self.values)
        systems = []
        for system, blocks in zip(problem.systems, self.design.blocks_by_axis, strict=True):
            variances = np.array([self.jumps[name] for name in _owners_of_jumps(blocks)])
            noises = system.noises + system.jumps.T * variances @ system.jumps
            systems.append(replace(system, noises=noises, jumps=system.jumps[:0], l1=system.l1[:0]))
        return systems


def _count_starts(block: StateBlock) -> int:
    """The number of directions in which the term's first state is free."""
    return 0 if block.kept is None else int(block.kept.sum())


def _owners_of_jumps(blocks: Sequence[StateBlock]) -> np.ndarray:
    """The name of the term that each kind of jump belongs to."""
    counts = [len(block.state.jumps) * block.by.count for block in blocks]
    return np.repeat([block.name for block in blocks], counts)
