"""The program of a whole fit, with its parameters known, and the solution of either path."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, pairwise
from typing import Any, ClassVar, Self

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints import Constraint
from cvxquant.problem._design import Design, Values
from cvxquant.problem._duals import Duals
from cvxquant.problem._problem import Estimate, Pooling, Problem, Report
from cvxquant.problem._readout import Affine, Readout, Unknowns
from cvxquant.sample import Points, Sample
from cvxquant.terms import Loss

_ZERO = 1e-10  # a coefficient this small, beside the noise, is rounding


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate for each curve. `added` is the value of the user's own penalties.

    `edited` says that the user replaced the cvxpy problem, which the model then does not describe.
    `find_duals` works out the dual values, which refits never need. If the constraints hold
    cvxpy Parameters, `constraints` are the same with the values that they had.
    """

    estimates: Sequence[Estimate]
    report: Report
    find_duals: Callable[[], Duals] = Duals
    added: float = 0.0
    edited: bool = False
    constraints: Sequence[Constraint] | None = None
    objective: float | None = None  # if it was stored, since the user's loss may not be at hand

    @cached_property
    def duals(self) -> Duals:
        duals = self.find_duals()
        object.__setattr__(self, "find_duals", Duals)  # let go of the cvxpy program
        return duals

    def __getstate__(self) -> dict[str, Any]:
        return {"duals": self.duals, **vars(self)}


@dataclass(frozen=True, eq=False)
class Specification:
    """A loss for each level, parameter values for each curve, and what ties the levels together.

    The curves are the levels, or with `pooling` the contrasts across them. They share one design,
    unless each level has regressors of its own.
    """

    designs: tuple[Design, ...]
    losses: Sequence[Loss]
    values: Sequence[Values]
    non_crossing: bool
    constraints: Sequence[Constraint] = ()
    pooling: Pooling | None = None

    is_pooled: ClassVar[bool] = False

    @property
    def design(self) -> Design:
        """The first; the others have the same rows and scale."""
        return self.designs[0]

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(loss.level for loss in self.losses)

    @property
    def ordered(self) -> bool:
        return self.non_crossing and len(self.losses) > 1

    @property
    def orders_by_constraints(self) -> bool:
        """Whether the program itself keeps the levels from crossing, rather than a later sort."""
        return self.ordered

    @property
    def level_mix(self) -> Floats:
        """Levels by curves: the weight of each curve in each level."""
        return np.eye(len(self.losses))

    def at_levels(self, table: Any) -> Any:
        """Rows by curves as rows by levels. The table holds numbers or cvxpy expressions."""
        return table

    @cached_property
    def unit(self) -> float:
        """The objective in the data's units, for a scaled one of 1. All levels share it."""
        return self.design.objective_unit(self.losses[0])

    @cached_property
    def readouts(self) -> list[Readout]:
        return [Readout(*pair) for pair in zip(cycle(self.designs), self.values)]

    @cached_property
    def problems(self) -> list[Problem]:
        made: dict[object, Problem] = {}
        problems = []
        for each, loss in zip(self.readouts, cycle(self.losses)):
            key = id(each.design), *each.values.items()
            made[key] = made.get(key) or each.design.problem(self.losses[0], each.values)
            problems.append(replace(made[key], loss=replace(made[key].loss, level=loss.level)))
        return problems

    @property
    def guess(self) -> list[Estimate] | None:
        """Estimates that a solver may start from."""
        return None

    def reweighted(self, weights: Floats) -> Self:
        """With other weights on the sorted rows."""
        return replace(self, designs=tuple(each.reweighted(weights) for each in self.designs))

    def over(self, sample: Sample) -> Self:
        """On other rows, with the same bases and units."""
        return replace(self, designs=tuple(each.over(sample) for each in self.designs))

    def unknowns(self, solution: Solution) -> list[Floats]:
        """Each curve's, as a `Readout` takes them. What an ℓ1 norm holds at zero is exactly so."""
        vectors = []
        for problem, estimate in zip(self.problems, solution.estimates, strict=True):
            coef = estimate.coef
            if problem.l1 is not None:
                coef = np.where(
                    (problem.l1 > 0) & (np.abs(coef) < _ZERO * problem.noise), 0.0, coef
                )
            states = [each.ravel() for each in (estimate.states, *estimate.other_states)]
            vectors.append(np.concatenate([*states, problem.regressors.on_basis(coef)]))
        return vectors

    def reader(self, what: Callable[[Readout], Affine]) -> Callable[[Solution], Floats]:
        """What reads this off a solution, with a column for each level."""
        maps = self.maps(what)
        return lambda solution: self.combine(maps, self.unknowns(solution), np.column_stack)

    def maps(self, what: Callable[[Readout], Affine]) -> list[Affine]:
        """Each curve's map. One serves all where only the penalty depends on the parameters."""
        if len(self.designs) == 1 and (self.design.is_static or len(self.design.parameters) == 0):
            return [what(self.readouts[0])] * len(self.values)
        return [what(readout) for readout in self.readouts]

    def combine(
        self,
        maps: Sequence[Affine],
        unknowns: Sequence[Unknowns],
        stack: Callable[[list[Unknowns]], Any],
    ) -> Any:
        """The curves' maps of their unknowns, as numbers or cvxpy expressions by levels."""
        table = stack([each.linear(u) for each, u in zip(maps, unknowns, strict=True)])
        offsets = np.column_stack([np.broadcast_to(m.offset, table.shape[0]) for m in maps])
        table = self.at_levels(table)
        offsets = self.level_offsets(offsets)
        return table + offsets if offsets.any() else table

    def level_offsets(self, offsets: Floats) -> Floats:
        """The constant parts of the curves' maps, rows by curves, as those of the levels."""
        return offsets

    def coef(self, solution: Solution) -> Floats:
        """`coef_names` by levels."""
        return self.reader(lambda readout: readout.coef)(solution)

    @property
    def coef_names(self) -> tuple[Hashable, ...]:
        return self.readouts[0].coef_names

    def predict(self, solution: Solution, points: Points) -> Floats:
        """Points by levels, in order if the levels must be."""
        values = self.reader(lambda readout: readout.at(points))(solution)
        return values if solution.edited else self.in_order(values)

    def fitted(self, solution: Solution) -> Floats:
        """Sorted rows by levels, in the data's units, with no rounding error where it would show.

        A corner equals its observation, and levels that must be ordered are.
        """
        sample, scale = self.design.sample, self.design.scaling.scale
        pairs = zip(self.problems, solution.estimates, strict=True)
        fitted = np.empty((len(sample), len(self.levels)), order="F")
        for column, design, (problem, estimate) in zip(fitted.T, cycle(self.designs), pairs):
            column[:] = design.scaling.restore(estimate.fitted(problem))
        closeness = min(max(100 * solution.report.optimality_error, 1e-11), 1e-6)
        reach, system = closeness * scale + 4e-16 * np.abs(sample.y), self.problems[0].system
        is_alone = len(self.design.blocks) == len(self.design.systems[0])
        is_tied = is_alone and system.loadings is None and len(system.kinds) + 1 < len(sample)
        for column in fitted.T:
            corners = np.flatnonzero((np.abs(sample.y - column) <= reach) & sample.observed)
            if is_tied:  # the rows of a knot share its value
                at_knots = np.empty(len(system.kinds) + 1)
                at_knots[system.knot] = column
                at_knots[system.knot[corners]] = sample.y[corners]
                column[:] = at_knots[system.knot]
            column[corners] = sample.y[corners]
        return fitted if solution.edited else self.in_order(fitted)

    def in_order(self, values: Floats) -> Floats:
        """Rows by levels, with each row rearranged to rise with the level if the levels must."""
        return rearranged(values, self.levels) if self.ordered else values

    def loss(self, fitted: Floats) -> Floats:
        """Each level's weighted loss."""
        sample = self.design.sample
        pairs = zip(self.losses, fitted.T, strict=True)
        return np.array([loss.total(sample.y - column, sample.weights) for loss, column in pairs])

    def minimised_loss(self, solution: Solution, fitted: Floats) -> float:
        """The loss in the objective."""
        return float(self.loss(fitted).sum())

    def penalty(self, solution: Solution) -> Floats:
        """Each level's penalty."""
        return self.unit * np.array([estimate.penalty for estimate in solution.estimates])

    def total_penalty(self, solution: Solution) -> float:
        """All of the objective but the loss, with the user's own penalties."""
        return float(self.penalty(solution).sum() + solution.added)


def rearranged(values: Floats, levels: Sequence[float]) -> Floats:
    """Rows by levels, with each row sorted to rise with the level."""
    order, values = np.argsort(levels), values.copy(order="K")
    crossed = np.zeros(values.shape[:-1], bool)
    for lower, upper in pairwise(order):
        crossed |= ~(values[..., lower] <= values[..., upper])
    values[crossed] = np.sort(values[crossed], axis=-1)[..., np.argsort(order)]
    return values


def rearranged_with(
    values: Floats, others: Floats, levels: Sequence[float], tie: float = 0.0
) -> Floats:
    """`others`, such as derivatives, moved as `rearranged` moves `values` that are not tied."""
    by_level = np.argsort(levels)
    rising = values[:, by_level] + tie * np.arange(len(levels))
    source = by_level[np.argsort(rising, axis=1, kind="stable")][:, np.argsort(by_level)]
    return np.take_along_axis(others, source, axis=1)
