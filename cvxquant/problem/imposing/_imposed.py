"""A model's linear constraints as a whole: their names, their rows, and their dual values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints import (
    Description,
    LinearBuiltin,
    constraint_name,
    described,
    hard,
    is_linear,
    pinned,
)
from cvxquant.problem._constraint_rows import ConstraintRows
from cvxquant.problem._duals import DualPart, Duals
from cvxquant.problem._specification import Specification
from cvxquant.problem.imposing._conflict import MODEL, ORDER
from cvxquant.problem.imposing._duals import dual_table
from cvxquant.problem.imposing._restrictions import Restriction, restrictions_of

# The names that every program gives to its own terms.
_RESERVED_NAMES = ("loss", "penalty", MODEL, ORDER)


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return the name, followed by 2, 3 ... if it is taken or reserved."""
    candidate = name
    count = 1
    while candidate in taken or candidate in _RESERVED_NAMES:
        count += 1
        candidate = f"{name} {count}"
    return candidate


def shares_kinks(spec: Specification) -> bool:
    """Return whether a constraint and an ℓ1 penalty may hold the same difference at zero.

    They can then share its multiplier in any way, and only the cvxpy path finds the least share.
    """
    problem = spec.problems[0]
    if not (problem.system.l1.any() or np.any(problem.l1)):
        return False
    # A lasso penalises coefficients, which count as first differences.
    orders = {block.term._kink_order or 1 for block in spec.design.blocks if block.term._l1}
    descriptions = [described(hard(constraint)) for constraint in spec.constraints]
    return any(each is not None and each._difference_order in orders for each in descriptions)


def linear_rows(spec: Specification) -> list[ConstraintRows]:
    """Return the rows of all the constraints, each of which must be linear."""
    return Imposed.of(spec).rows


class Group(NamedTuple):
    """One constraint's restrictions, and the cost of a unit of violation: infinite unless soft."""

    restrictions: list[Restriction]
    weight: float


@dataclass(frozen=True, eq=False)
class Imposed:
    """The linear constraints of a specification, by name. `unit` is that of its objective.

    The `unknowns` that the methods take are those of all the curves; see `ConstraintRows`.
    """

    groups: dict[str, Group]
    unit: float

    @classmethod
    def of(cls, spec: Specification) -> "Imposed":
        """Return those of `spec`, which must all be linear, at their Parameters' present values."""
        groups: dict[str, Group] = {}
        for given in spec.constraints:
            assert is_linear(given)
            constraint = cast(Description, pinned(given))
            restrictions = restrictions_of(cast(LinearBuiltin, constraint._hard), spec)
            name = unused_name(constraint_name(constraint), groups)
            groups[name] = Group(restrictions, constraint._violation_cost)
        return cls(groups, spec.unit)

    def only(self, names: Collection[str]) -> "Imposed":
        """Return the constraints that have these names."""
        kept = {name: group for name, group in self.groups.items() if name in names}
        return Imposed(kept, self.unit)

    @cached_property
    def rows(self) -> list[ConstraintRows]:
        """The rows of each restriction, one group after another."""
        return [
            restriction.rows(group.weight / self.unit)
            for group in self.groups.values()
            for restriction in group.restrictions
        ]

    def cost(self, unknowns: Floats) -> float:
        """Return the cost of the soft constraints' violations, in the data's units."""
        total = 0.0
        for rows in self.rows:
            if np.isfinite(rows.weight):
                shortfall = rows.bound - rows.matrix @ unknowns
                violation = np.abs(shortfall) if rows.equal else shortfall.clip(0)
                total += rows.weight * violation.sum()
        return self.unit * total

    def duals(self, unknowns: Floats, multipliers: Sequence[Floats]) -> Duals:
        """Return the dual values by constraint, in the data's units.

        `multipliers` holds, for each of `rows`, the slopes of the scaled objective in its bounds.
        """
        duals = Duals()
        remaining = zip(self.rows, multipliers, strict=True)
        for name, group in self.groups.items():
            parts = []
            for restriction in group.restrictions:
                rows, multiplier = next(remaining)
                parts.append(self._dual_part(name, restriction, rows, multiplier, unknowns))
            duals[name] = dual_table(parts)
            duals.parts += tuple(parts)
        return duals

    def _dual_part(
        self,
        name: str,
        restriction: Restriction,
        rows: ConstraintRows,
        multiplier: Floats,
        unknowns: Floats,
    ) -> DualPart:
        """Return the dual values of one restriction, from the multipliers of its scaled rows."""
        size = restriction.note.size
        dual = multiplier * self.unit / size
        if rows.equal:
            dual = -dual  # cvxpy's sign for an equality, so that the two paths agree
            slack = np.zeros(len(rows.bound))
        else:
            slack = (rows.matrix @ unknowns - rows.bound).clip(0) * size
        shape = restriction.table.shape
        dual = dual.reshape(shape, order="F")
        slack = slack.reshape(shape, order="F")
        return restriction.note.part(name, dual, slack, self.unit)
