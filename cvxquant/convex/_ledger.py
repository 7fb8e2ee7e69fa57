"""What a program's constraints stand for, and their dual values in those terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.convex._domain import Domain
from cvxquant.convex._units import response
from cvxquant.terms._duals import Duals, Places, Prices

# A dual value below this, at unit scale, is rounding.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Note:
    """About one cvxpy constraint: its places, and the natural `size` of its entries.

    Its dual values times `factor` are per unit of the bound that the user gave.
    """

    places: Places
    size: float | Floats
    factor: float | Floats = 1.0


class Ledger:
    """Notes by constraint. One that only defines a variable has the note None."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._notes: dict[int, Note | None] = {}

    def note(self, constraint: cp.Constraint, note: Note | None) -> cp.Constraint:
        self._notes[constraint.id] = note
        return constraint

    def copy_note(self, old: cp.Constraint, new: cp.Constraint) -> cp.Constraint:
        return self.note(new, self._notes[old.id]) if self.knows(old) else new

    def is_definition(self, constraint: cp.Constraint) -> bool:
        return self._notes.get(constraint.id, True) is None

    def knows(self, constraint: cp.Constraint) -> bool:
        return constraint.id in self._notes

    def size(self, constraint: cp.Constraint) -> float | Floats:
        """How much the constraint's entries change when the curves move by their own size."""
        note = self._notes.get(constraint.id)
        return response(constraint.expr) if note is None else note.size

    def factor(self, constraint: cp.Constraint) -> float | Floats:
        note = self._notes.get(constraint.id)
        return 1.0 if note is None else note.factor

    def duals(self, groups: Mapping[str, Sequence[cp.Constraint]], unit: float) -> Duals:
        """A table for each group that has notes, and otherwise a list of cvxpy's own values."""
        duals, prices = Duals(), list[Prices]()
        for name, group in groups.items():
            held = [c for c in group if not self.is_definition(c)]
            found = [self._prices(name, i, constraint, unit) for i, constraint in enumerate(held)]
            prices += found
            if all(map(self.knows, held)):
                duals[name] = _table(found)
            else:
                duals[name] = [constraint.dual_value for constraint in held]
        duals.prices = tuple(prices)
        return duals

    def _prices(self, name: str, position: int, constraint: cp.Constraint, unit: float) -> Prices:
        dual = constraint.dual_value
        if is_inequality(constraint) or is_equality(constraint):
            dual, size = np.reshape(dual, constraint.shape), self.size(constraint)
            slack = np.abs(constraint.expr.value) / size
        elif isinstance(constraint, cp.FiniteSet):
            dual, size, slack = np.zeros(()), 1.0, 0.0
        else:  # a cone, taken as a whole
            parts = dual if isinstance(dual, list) else [dual]
            dual = np.array(np.linalg.norm(np.concatenate([np.ravel(part) for part in parts])))
            size, slack = max(np.max(response(arg)) for arg in constraint.args), 1e-6
        binds = np.abs(dual) * size / unit > np.maximum(slack, _NEGLIGIBLE)
        note = self._notes.get(constraint.id) or Note(self._guess(dual.shape, position), size)
        shape = (len(note.places.labels), len(note.places.levels))
        values = np.where(binds, dual * note.factor, 0.0)
        return Prices(name, note.places, values.reshape(shape), binds.reshape(shape))

    def _guess(self, shape: tuple[int, ...], position: int) -> Places:
        """The places of the user's own constraint, as far as its shape tells them."""
        domain, part = self._domain, f"[{position}]"
        by_level = len(shape) == 2 and shape[1] == len(domain.levels)
        count = shape[0] if by_level else int(np.prod(shape))
        known = [domain.labels, domain.rows] if by_level or len(shape) == 1 else []
        labels = next((k for k in known if len(k) == count), pd.RangeIndex(count, name="entry"))
        return Places(labels, domain.levels if by_level else (np.nan,), part)


def is_inequality(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` ≤ 0."""
    return isinstance(constraint, cp.constraints.Inequality)


def is_equality(constraint: cp.Constraint) -> bool:
    """Whether it reads `expr` = 0."""
    return isinstance(constraint, cp.constraints.Equality | cp.constraints.Zero)


def _table(prices: Sequence[Prices]) -> Any:
    """One table for all parts. Of a lower and an upper bound on one value, only the net counts."""
    tables: list[pd.DataFrame] = []
    before = None
    for each in prices:
        columns = pd.Index(each.places.levels, dtype=float, name="level")
        table = pd.DataFrame(each.values, each.places.labels, columns)
        paired = before is not None and (before.part, each.places.part) == ("lower", "upper")
        if paired and all(map(pd.Index.equals, tables[-1].axes, table.axes)):
            table = (table - tables.pop().to_numpy()).abs()
        tables.append(table)
        before = each.places
    return pd.concat(tables) if tables else pd.DataFrame()
