"""Dual values in the terms of the constraint that the user gave, whichever path found them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.problem import DualPart, Places

# A dual value below this, at unit scale, is rounding.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Note:
    """What a constraint's entries stand for.

    `size` is how far they move when the curves move by their own size. Their dual values times
    `factor` are per unit of the bound that the user gave.
    """

    places: Places
    size: float | Floats
    factor: float | Floats = 1.0

    def part(self, name: str, dual: Floats, slack: float | Floats, unit: float) -> DualPart:
        """The dual values, with zero where an entry does not bind. `unit` is the objective's."""
        binds = np.abs(dual) * self.size / unit > np.maximum(np.abs(slack) / self.size, _NEGLIGIBLE)
        shape = len(self.places.labels), len(self.places.levels)
        values = np.where(binds, dual * self.factor, 0.0)
        return DualPart(name, self.places, values.reshape(shape), binds.reshape(shape))


def dual_table(parts: Sequence[DualPart]) -> pd.DataFrame:
    """One table for all parts. Of a lower and an upper bound on one value, only the net counts."""
    tables: list[pd.DataFrame] = []
    before = None
    for each in parts:
        columns = pd.Index(each.places.levels, dtype=float, name="level")
        table = pd.DataFrame(each.values, each.places.labels, columns)
        if each.places.category is not None:
            table = pd.concat({each.places.category: table})
        paired = before is not None and (before.part, each.places.part) == ("lower", "upper")
        if paired and all(map(pd.Index.equals, tables[-1].axes, table.axes)):
            table = (table - tables.pop().to_numpy()).abs()
        tables.append(table)
        before = each.places
    return pd.concat(tables) if len(tables) > 1 else tables[0] if tables else pd.DataFrame()
