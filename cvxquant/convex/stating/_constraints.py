"""The built-in constraints, stated in cvxpy on the unknowns of the curves."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints import Number, is_symbolic
from cvxquant.convex.stating._checks import Item, is_inequality, is_plain
from cvxquant.convex.stating._units import sensitivity
from cvxquant.errors import InputError
from cvxquant.problem import AffineTable, Note, Restriction


class ConstraintWriter:
    """Turns descriptions of constraints into cvxpy's, and remembers what each one stands for.

    `unknowns` are those of every curve in turn, which is what an `AffineTable` is a function of.

    Attributes
    ----------
    notes : dict
        By a constraint's id, where its entries lie and their units. A constraint that only defines
        a variable has None, and a user's own is absent.
    big_m : cvxpy.Parameter
        The multiple of its expected size that a kink may have; see `limit_kinks`.
    relative_kinks : list of cvxpy.Expression
        The kinks that `big_m` bounds, each divided by its expected size.
    """

    def __init__(self, unknowns: cp.Expression) -> None:
        self._unknowns = unknowns
        self.notes: dict[int, Note | None] = {}
        self.big_m = cp.Parameter(name="big_m", value=1.0)
        self.relative_kinks: list[cp.Expression] = []

    def noted(self, constraint: cp.Constraint, note: Note | None) -> cp.Constraint:
        """Keep the note on this constraint, and return the constraint."""
        self.notes[constraint.id] = note
        return constraint

    def is_definition(self, constraint: cp.Constraint) -> bool:
        """Whether it only defines a variable, so that it has no dual value worth showing."""
        return constraint.id in self.notes and self.notes[constraint.id] is None

    def expression(self, table: AffineTable) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The table, and the constraint that defines any variable which it needs."""
        count = self._unknowns.size
        values = table.matrix[:, :count] @ self._unknowns
        defining = []
        if table.divisors.size:
            shared = cp.Variable(table.divisors.size, name="shared")
            values += table.matrix[:, count:] @ shared
            tie = cp.multiply(table.divisors, shared) == table.shared @ self._unknowns
            defining.append(self.noted(tie, None))
        values = cp.reshape(values, table.shape, order="F")
        if table.offset.any():
            values = values + table.offset
        return values, defining

    def restrict(self, restriction: Restriction) -> list[cp.Constraint]:
        """The bound on a table, and then any constraint that defines a variable for it."""
        table = restriction.table
        bound = _bound(restriction) - table.offset
        values, defining = self.expression(replace(table, offset=np.zeros(table.shape)))
        if restriction.sign > 0:
            constraint = values >= bound
        elif restriction.sign < 0:
            constraint = values <= bound
        else:
            constraint = values == bound
        return [self.noted(constraint, restriction.note), *defining]

    def soften(self, items: Iterable[Item], weight: Number, name: str) -> Iterator[Item]:
        """Each constraint with room for a violation, followed by the cost of that violation.

        Penalties and definitions pass unchanged. `name` is the soft constraint's, for errors.
        """
        for item in items:
            if not isinstance(item, cp.Constraint) or self.is_definition(item):
                yield item
                continue
            if not is_plain(item):
                raise InputError(f"{name} can only soften <=, >= and ==, not {type(item).__name__}")
            note = self.notes.get(item.id)
            size = sensitivity(item.expr) if note is None else note.size
            above = _violation(size, item.shape)
            if is_inequality(item):
                relaxed = item.expr <= above
                violation = above
            else:
                below = _violation(size, item.shape)
                relaxed = item.expr == above - below
                violation = above + below
            yield relaxed if note is None else self.noted(relaxed, note)
            yield weight * cp.sum(violation)

    def limit_kinks(
        self, kinks: AffineTable, expected: Floats, count: Number
    ) -> list[cp.Constraint]:
        """Allow at most `count` entries of each column of `kinks` to differ from zero.

        This is the big-M formulation: |kink| ≤ `big_m` · `expected` · b, for a boolean b.
        """
        values, constraints = self.expression(kinks)
        relative = cp.multiply(np.broadcast_to(1 / expected, kinks.shape), values)
        self.relative_kinks.append(relative)
        has_kink = cp.Variable(kinks.shape, name="kinks", boolean=True)
        constraints += [
            relative <= self.big_m * has_kink,
            -relative <= self.big_m * has_kink,
            cp.sum(has_kink, axis=0) <= count,
        ]
        return [self.noted(constraint, None) for constraint in constraints]


def _bound(restriction: Restriction) -> cp.Expression | Floats:
    """The user's limit in the shape and the units of the table."""
    shape = restriction.table.shape
    factor = np.broadcast_to(restriction.note.factor, shape)
    limit = restriction.limit
    if not is_symbolic(limit):
        return factor * limit
    if limit.ndim:  # a column, which is repeated for each level
        limit = limit @ np.ones((1, shape[1]))
    return cp.multiply(factor, limit)


def _violation(size: float | Floats, shape: tuple[int, ...]) -> cp.Expression:
    """An amount of about `size` that is not negative. Its variable is of size 1."""
    variable = cp.Variable(shape, name="violation", nonneg=True)
    return cp.multiply(np.broadcast_to(size, shape), variable)
