"""The program of a whole fit, with its parameters known, and the answer of either path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.terms._duals import Duals
from cvxquant.terms._losses import Loss
from cvxquant.terms._problem import Problem, Report, Solution
from cvxquant.terms._structure import Structure, Values

Constraint = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution for each level. `added` is the value of the user's own penalties.

    `edited` says that the user replaced the cvxpy problem, so the task no longer describes it.
    `pricing` works out the dual values, which refits never need.
    """

    solutions: Sequence[Solution]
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
class Task:
    """A loss and parameter values for each level, and what ties the levels together."""

    structure: Structure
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
        return self.structure.objective_unit(self.losses[0])

    @cached_property
    def problems(self) -> list[Problem]:
        return [
            self.structure.problem(*pair) for pair in zip(self.losses, self.values, strict=True)
        ]

    def describe(self, program: Any) -> None:
        """Restate the cvxpy program's public attributes, before any constraint reads them."""

    def fitted(self, answer: Answer) -> Floats:
        """Sorted rows by levels, in the data's units, with no rounding error where it would show.

        A corner equals its observation, and levels that must be ordered are.
        """
        sample, scaling = self.structure.sample, self.structure.scaling
        closeness = np.clip(100 * answer.report.optimality_error, 1e-11, 1e-6)
        reach = closeness * scaling.scale + 4e-16 * np.abs(sample.y)
        columns = []
        for problem, solution in zip(self.problems, answer.solutions, strict=True):
            column = scaling.restore(solution.fitted(problem))
            corners = np.flatnonzero((np.abs(sample.y - column) <= reach) & sample.observed)
            if not sample.exog_names and len(sample) > len(sample.knots):
                at_knots = np.empty(len(sample.knots))
                at_knots[sample.knot] = column
                at_knots[sample.knot[corners]] = sample.y[corners]
                column = at_knots[sample.knot]
            column[corners] = sample.y[corners]
            columns.append(column)
        fitted = np.column_stack(columns)
        return fitted if answer.edited else self.in_order(fitted)

    def in_order(self, values: Floats) -> Floats:
        """Rows by levels, with each row rearranged to rise with the level if the levels must."""
        return rearranged(values, self.levels) if self.ordered else values

    def loss(self, fitted: Floats) -> Floats:
        """Each level's weighted loss."""
        sample = self.structure.sample
        pairs = zip(self.losses, fitted.T, strict=True)
        return np.array([loss.total(sample.y - column, sample.weights) for loss, column in pairs])

    def penalty(self, answer: Answer) -> Floats:
        """Each level's penalty."""
        return self.unit * np.array([solution.penalty for solution in answer.solutions])


def rearranged(values: Floats, levels: Sequence[float]) -> Floats:
    """Rows by levels, with each row sorted to rise with the level."""
    return np.sort(values, axis=1)[:, np.argsort(np.argsort(levels))]


def constraint_name(constraint: Constraint) -> str:
    """Its `name`, else the name of the function or class."""
    name = getattr(constraint, "name", None) or getattr(constraint, "__name__", None)
    return "constraint" if name == "<lambda>" else str(name or type(constraint).__name__)
