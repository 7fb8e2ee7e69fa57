"""The program of a whole fit, with its parameters known, and the answer of either path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.terms._design import Design, Values
from cvxquant.terms._duals import Duals
from cvxquant.terms._losses import Loss
from cvxquant.terms._problem import Estimate, Problem, Report

Constraint = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution for each level. `added` is the value of the user's own penalties.

    `edited` says that the user replaced the cvxpy problem, so the task no longer describes it.
    `pricing` works out the dual values, which refits never need.
    """

    estimates: Sequence[Estimate]
    report: Report
    pricing: Callable[[], Duals] = Duals
    added: float = 0.0
    edited: bool = False

    @cached_property
    def duals(self) -> Duals:
        duals = self.pricing()
        object.__setattr__(self, "pricing", Duals)  # let go of the cvxpy program
        return duals

    def __getstate__(self) -> dict[str, Any]:
        return {"duals": self.duals, **vars(self)}


@dataclass(frozen=True, eq=False)
class Specification:
    """A loss and parameter values for each level, and what ties the levels together."""

    design: Design
    losses: Sequence[Loss]
    values: Sequence[Values]
    non_crossing: bool
    constraints: Sequence[Constraint] = ()

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(loss.level for loss in self.losses)

    @property
    def ordered(self) -> bool:
        return self.non_crossing and len(self.losses) > 1

    @property
    def unit(self) -> float:
        return self.design.objective_unit(self.losses[0])

    @cached_property
    def problems(self) -> list[Problem]:
        return [self.design.problem(*pair) for pair in zip(self.losses, self.values, strict=True)]

    def describe(self, program: Any) -> None:
        """Restate the cvxpy program's public attributes, before any constraint reads them."""

    def fitted(self, solution: Solution) -> Floats:
        """Sorted rows by levels, in the data's units, with no rounding error where it would show.

        A corner equals its observation, and levels that must be ordered are.
        """
        sample, scaling = self.design.sample, self.design.scaling
        closeness = np.clip(100 * solution.report.optimality_error, 1e-11, 1e-6)
        reach = closeness * scaling.scale + 4e-16 * np.abs(sample.y)
        columns = []
        for problem, estimate in zip(self.problems, solution.estimates, strict=True):
            column = scaling.restore(estimate.fitted(problem))
            corners = np.flatnonzero((np.abs(sample.y - column) <= reach) & sample.observed)
            if not sample.exog_names and len(sample) > len(sample.knots):
                at_knots = np.empty(len(sample.knots))
                at_knots[sample.knot] = column
                at_knots[sample.knot[corners]] = sample.y[corners]
                column = at_knots[sample.knot]
            column[corners] = sample.y[corners]
            columns.append(column)
        fitted = np.column_stack(columns)
        return fitted if solution.edited else self.in_order(fitted)

    def in_order(self, values: Floats) -> Floats:
        """Rows by levels, with each row rearranged to rise with the level if the levels must."""
        return rearranged(values, self.levels) if self.ordered else values

    def loss(self, fitted: Floats) -> Floats:
        """Each level's weighted loss."""
        sample = self.design.sample
        pairs = zip(self.losses, fitted.T, strict=True)
        return np.array([loss.total(sample.y - column, sample.weights) for loss, column in pairs])

    def penalty(self, solution: Solution) -> Floats:
        """Each level's penalty."""
        return self.unit * np.array([estimate.penalty for estimate in solution.estimates])


def rearranged(values: Floats, levels: Sequence[float]) -> Floats:
    """Rows by levels, with each row sorted to rise with the level."""
    return np.sort(values, axis=1)[:, np.argsort(np.argsort(levels))]


def constraint_name(constraint: Constraint) -> str:
    """Its `name`, else the name of the function or class."""
    name = getattr(constraint, "name", None) or getattr(constraint, "__name__", None)
    return "constraint" if name == "<lambda>" else str(name or type(constraint).__name__)
