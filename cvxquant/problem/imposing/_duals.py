"""Dual values in the terms of the constraint that the user gave, whichever path found them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.problem._duals import DualPart, Places

# A dual value below this, at unit scale, is rounding.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Note:
    """What is noted about a constraint's entries, in order to report their dual values.

    `places` says what they stand for. `size` is how far they move when the curves move by their
    own size. Their dual values times `factor` are per unit of the bound that the user gave.
    """

    places: Places
    size: float | Floats
    factor: float | Floats = 1.0

    def part(self, name: str, dual: Floats, slack: float | Floats, unit: float) -> DualPart:
        """Return the dual values of the constraint `name`, with zero where it does not bind.

        `dual` and `slack` are in the data's units, and `unit` is the objective's. At an exact
        optimum one of the two is zero, but a solver leaves both slightly off. So an entry binds if,
        at unit scale, its dual value is the larger.
        """
        scaled_dual = np.abs(dual) * self.size / unit
        scaled_slack = np.abs(slack) / self.size
        binds = scaled_dual > np.maximum(scaled_slack, _NEGLIGIBLE)
        values = np.where(binds, dual * self.factor, 0.0)
        shape = (len(self.places.labels), len(self.places.levels))
        return DualPart(name, self.places, values.reshape(shape), binds.reshape(shape))


def dual_table(parts: Sequence[DualPart]) -> pd.DataFrame:
    """Return the parts of one constraint as one table of entries by levels.

    Of a lower and an upper bound on the same values, only the net dual value counts.
    """
    tables: list[pd.DataFrame] = []
    previous_side = ""
    for part in parts:
        table = _as_table(part)
        follows_lower = previous_side == "lower" and part.places.part == "upper"
        if follows_lower and _has_same_labels(tables[-1], table):
            lower = tables.pop()
            table = (table - lower.to_numpy()).abs()
        tables.append(table)
        previous_side = part.places.part
    if not tables:
        return pd.DataFrame()
    return tables[0] if len(tables) == 1 else pd.concat(tables)


def _as_table(part: DualPart) -> pd.DataFrame:
    """Return the dual values with their labels, under their category if they have one."""
    places = part.places
    levels = pd.Index(places.levels, dtype=float, name="level")
    table = pd.DataFrame(part.values, places.labels, levels)
    return table if places.category is None else pd.concat({places.category: table})


def _has_same_labels(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return first.index.equals(second.index) and first.columns.equals(second.columns)
