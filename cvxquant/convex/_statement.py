"""A model's constraints, stated in cvxpy on the unknowns of its curves."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import eq, ge, le
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints import AffineTable, Note, Number, Restriction, is_symbolic
from cvxquant.convex._cvxpy import is_indicator
from cvxquant.convex._units import response
from cvxquant.errors import InputError

Term: TypeAlias = cp.Constraint | cp.Expression


class Statement:
    """Turns descriptions into cvxpy's terms, and keeps a note on each constraint by its id.

    A constraint that only defines a variable has the note None. `reach` multiplies every bound
    that stands in for infinity, and `shares` say how much of each such bound is used.
    """

    def __init__(self, unknowns: cp.Expression) -> None:
        self._unknowns = unknowns
        self.notes: dict[int, Note | None] = {}
        self.reach = cp.Parameter(name="reach", value=1.0)
        self.shares: list[cp.Expression] = []

    def noted(self, constraint: cp.Constraint, note: Note | None) -> cp.Constraint:
        self.notes[constraint.id] = note
        return constraint

    def is_definition(self, constraint: cp.Constraint) -> bool:
        return self.notes.get(constraint.id, True) is None

    def expression(self, table: AffineTable) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The table, and the constraint that defines any variable which it needs."""
        count, defining = self._unknowns.size, []
        values = table.matrix[:, :count] @ self._unknowns
        if table.divisors.size:
            shared = cp.Variable(table.divisors.size, name="shared")
            values += table.matrix[:, count:] @ shared
            tie = cp.multiply(table.divisors, shared) == table.shared @ self._unknowns
            defining.append(self.noted(tie, None))
        values = cp.reshape(values, table.shape, order="F")
        return values + table.offset if table.offset.any() else values, defining

    def restricted(self, restriction: Restriction) -> list[cp.Constraint]:
        table, note, limit = restriction.table, restriction.note, restriction.limit
        factor = np.broadcast_to(note.factor, table.shape)
        if is_symbolic(limit):
            limit = limit @ np.ones((1, table.shape[1])) if limit.ndim else limit
            bound = cp.multiply(factor, limit) - table.offset
        else:
            bound = factor * limit - table.offset
        values, defining = self.expression(replace(table, offset=np.zeros(table.shape)))
        return [self.noted((eq, ge, le)[restriction.sign](values, bound), note), *defining]

    def softened(self, terms: Iterable[Term], weight: Number, name: str) -> Iterator[Term]:
        """Each constraint with room for a violation, and the cost of that."""
        for term in terms:
            if not isinstance(term, cp.Constraint) or self.is_definition(term):
                yield term
                continue
            if not is_plain(term):
                raise InputError(f"{name} can only soften <=, >= and ==, not {type(term).__name__}")
            # The variables are of size 1, whatever the units of the constraint.
            note = self.notes.get(term.id)
            size = np.broadcast_to(response(term.expr) if note is None else note.size, term.shape)
            above = cp.multiply(size, cp.Variable(term.shape, name="violation", nonneg=True))
            if is_inequality(term):
                eased, amount = term.expr <= above, above
            else:
                below = cp.multiply(size, cp.Variable(term.shape, name="violation", nonneg=True))
                eased, amount = term.expr == above - below, above + below
            yield eased if note is None else self.noted(eased, note)
            yield weight * cp.sum(amount)

    def sparse(self, table: AffineTable, largest: Floats, count: Number) -> list[cp.Constraint]:
        """At most `count` entries of each column are not zero, and each is within `largest`."""
        values, held = self.expression(table)
        share = cp.multiply(np.broadcast_to(1 / largest, table.shape), values)
        used = cp.Variable(table.shape, name="kinks", boolean=True)
        self.shares.append(share)
        held += [share <= self.reach * used, -share <= self.reach * used]
        return [self.noted(each, None) for each in [*held, cp.sum(used, axis=0) <= count]]


def is_inequality(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` ≤ 0."""
    return isinstance(constraint, cp.constraints.Inequality)


def is_plain(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` ≤ 0 or `expr` = 0."""
    return is_inequality(constraint) or isinstance(constraint, cp.constraints.Equality | cp.Zero)


def as_terms(returned: object, name: str) -> list[Term]:
    """What the callable called `name` returned, as a list of convex constraints and penalties."""
    items: list[Any] = list(returned) if isinstance(returned, Sequence | Iterator) else [returned]
    items = [part for item in items for part in (item.args if is_indicator(item) else [item])]
    for position, item in enumerate(items):
        if isinstance(item, cp.Constraint):
            check_convex(f"constraint {name!r}", item, position)
        elif isinstance(item, cp.Expression) and item.is_scalar():
            check_convex(f"penalty {name!r}", cp.Minimize(item), position)
        else:
            found = type(item).__name__
            if isinstance(item, cp.Expression):
                found = f"an expression of shape {item.shape}; sum it, or compare it with a bound"
            raise InputError(
                f"constraint {name!r} must return a list of cvxpy constraints or scalar "
                f"penalties, not {found}"
            )
        if any(np.isnan(abs(constant.value).sum()) for constant in item.constants()):
            raise InputError(f"constraint {name!r} has a missing number (NaN) in item {position}")
    return items


def check_convex(
    what: str, term: cp.Constraint | cp.Minimize | cp.Maximize, position: int | None = None
) -> None:
    """Refuse a constraint or an objective that cvxpy cannot prove convex, and say where."""
    if term.is_dcp():
        return
    broken = next((arg for arg in term.args if not arg.is_dcp()), None)
    if broken is None:
        sides = [f"{type(arg).__name__} is {arg.curvature.lower()}" for arg in term.args]
        curved = [side for side, arg in zip(sides, term.args, strict=True) if not arg.is_affine()]
        cause = f"{' and '.join(curved)}, which is not allowed there"
    else:
        while inner := [arg for arg in broken.args if not arg.is_dcp()]:
            broken = inner[0]
        takes = " and ".join(arg.curvature.lower() for arg in broken.args)
        cause = f"{type(broken).__name__} of {takes} arguments is neither convex nor concave"
    item = "" if position is None else f"in its item {position}, "
    raise InputError(f"{what} is not convex by cvxpy's rules (DCP): {item}{cause}")
