"""A model's constraints as a whole: their names, their rows, and their dual values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints._base import Description, LinearBuiltin
from cvxquant.constraints._conflict import MODEL, ORDER
from cvxquant.constraints._duals import dual_table
from cvxquant.constraints._shape import Concave, Convex, Decreasing, Increasing
from cvxquant.constraints._soft import Soft
from cvxquant.constraints._table import Restriction
from cvxquant.constraints._values import CoefBounds
from cvxquant.problem import Constraint, ConstraintRows, Duals, Specification, constraint_name
from cvxquant.terms import TrendFilter

# The constraints on the differences that an ℓ1 penalty of each order is taken of.
_SHAPES_BY_ORDER = {1: (Increasing, Decreasing, CoefBounds), 2: (Convex, Concave)}


@dataclass(frozen=True, repr=False, eq=False)
class Pinned(Description):
    """The user's constraint, with a value for each cvxpy Parameter in the order of their use."""

    constraint: Constraint
    values: tuple[Floats, ...]
    name: str


def is_linear(constraint: Constraint) -> bool:
    """Whether it is built in and linear, hard or soft, so that it needs no cvxpy."""
    return isinstance(hard(constraint), LinearBuiltin)


def hard(constraint: Constraint) -> Constraint:
    """Without any `Soft` around it."""
    return constraint.constraint if isinstance(constraint, Soft) else constraint


def shares_kinks(spec: Specification) -> bool:
    """Whether a constraint and an ℓ1 penalty may hold the same change at zero.

    They can then share its multiplier in any way, and only the cvxpy path finds the least share.
    """
    terms, problem = [b.term for b in spec.design.blocks if b.term._l1], spec.problems[0]
    orders = {term.order if isinstance(term, TrendFilter) else 1 for term in terms}
    shapes = tuple(kind for order in orders for kind in _SHAPES_BY_ORDER.get(order, ()))
    has_l1 = problem.system.l1.any() or np.any(problem.l1)
    return bool(has_l1) and any(isinstance(hard(each), shapes) for each in spec.constraints)


def pinned(constraint: Constraint) -> Constraint:
    """A built-in constraint with the present values of its parameters; any other as it is."""
    if isinstance(constraint, Description) and constraint._parameters:
        return constraint._pinned()
    return constraint


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number if it is taken."""
    candidate, count = name, 1
    while candidate in taken or candidate in ("loss", "penalty", MODEL, ORDER):
        count += 1
        candidate = f"{name} {count}"
    return candidate


def linear_rows(spec: Specification) -> list[ConstraintRows]:
    """The rows of all the constraints, each of which must be linear."""
    return Imposed.of(spec).rows


@dataclass(frozen=True, eq=False)
class Imposed:
    """The linear constraints of a specification by name, each with its weight if it is soft."""

    groups: dict[str, tuple[list[Restriction], float]]
    unit: float

    @classmethod
    def of(cls, spec: Specification) -> "Imposed":
        groups: dict[str, tuple[list[Restriction], float]] = {}
        for each in map(pinned, spec.constraints):
            inner, weight = hard(each), each.weight if isinstance(each, Soft) else np.inf
            assert isinstance(inner, LinearBuiltin)
            groups[unused(constraint_name(each), groups)] = inner._restrictions(spec), weight
        return cls(groups, spec.unit)

    def only(self, names: Collection[str]) -> "Imposed":
        return Imposed({k: v for k, v in self.groups.items() if k in names}, self.unit)

    @cached_property
    def rows(self) -> list[ConstraintRows]:
        return [r.rows(weight / self.unit) for group, weight in self.groups.values() for r in group]

    def cost(self, unknowns: Floats) -> float:
        """That of the soft constraints' violations, in the data's units."""
        total = 0.0
        for rows in (each for each in self.rows if np.isfinite(each.weight)):
            short = rows.bound - rows.matrix @ unknowns
            total += rows.weight * (np.abs(short) if rows.equal else short.clip(0)).sum()
        return self.unit * total

    def duals(self, unknowns: Floats, multipliers: Sequence[Floats]) -> Duals:
        """`multipliers` are the slopes of the scaled objective in the bounds of `rows`."""
        duals, pairs = Duals(), zip(self.rows, multipliers, strict=True)
        for name, (group, _) in self.groups.items():
            parts = []
            for each, (rows, multiplier) in zip(group, pairs, strict=False):
                size, shape = each.note.size, each.table.shape
                dual = multiplier * (-1 if rows.equal else 1) * self.unit / size
                slack = (rows.matrix @ unknowns - rows.bound).clip(0) * size * (not rows.equal)
                dual, slack = (values.reshape(shape, order="F") for values in (dual, slack))
                parts.append(each.note.part(name, dual, slack, self.unit))
            duals[name], duals.parts = dual_table(parts), (*duals.parts, *parts)
        return duals
