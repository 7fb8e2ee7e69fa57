"""What a linear constraint comes to on given curves: bounds on tables of entries by levels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.constraints._numbers import Limit, Number
from cvxquant.constraints._protocols import Curves, CurveTable
from cvxquant.errors import InputError
from cvxquant.terms import CONSTANT

# The values of `Requirement.sign`.
AT_LEAST = 1
EQUAL = 0
AT_MOST = -1

# Two levels this close are the same but for rounding, as 1 - 0.9 and 0.1 are.
LEVEL_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Entries:
    """What the entries of a table stand for, so that their dual values can be reported.

    Attributes
    ----------
    labels, levels
        Those of the table's rows, and of its columns.
    ends
        Where each entry ends, if it covers a stretch of x that starts at its label.
    connected
        Whether neighbouring entries that bind are reported as one stretch.
    size
        How far an entry moves when the curves move by their own size. None is that size itself.
    factor
        What multiplies the user's limit at each entry: the gap in x, for a limit on the slope.
    """

    labels: pd.Index
    levels: tuple[float, ...]
    ends: pd.Index | None = None
    connected: bool = True
    size: float | None = None
    factor: float | Floats = 1.0


@dataclass(frozen=True, eq=False)
class Requirement:
    """`table` is `AT_LEAST`, `AT_MOST` or `EQUAL` to `limit` times `entries.factor`.

    `part` is "lower" or "upper" if the constraint can have both bounds.
    """

    table: CurveTable
    sign: int
    limit: "Number | Floats"
    entries: Entries
    part: str = ""


def between(table: CurveTable, lower: Limit, upper: Limit, entries: Entries) -> list[Requirement]:
    """Return a requirement for each of the two bounds that is given."""
    requirements = []
    if lower is not None:
        requirements.append(Requirement(table, AT_LEAST, lower, entries, "lower"))
    if upper is not None:
        requirements.append(Requirement(table, AT_MOST, upper, entries, "upper"))
    return requirements


class Scope:
    """Some curves, and those of their levels that a constraint applies to (None for all).

    Attributes
    ----------
    levels
        The chosen levels, in the model's order.
    columns
        Their positions among the model's levels.
    selection
        The matrix of zeros and ones that picks those columns, or None if all are chosen.
    """

    def __init__(self, curves: Curves, levels: Sequence[float] | None) -> None:
        known = curves.levels
        self.curves = curves
        self.columns = sorted({_position(level, known) for level in levels or known})
        self.levels = tuple(known[column] for column in self.columns)
        self.selection: Floats | None = None
        if len(self.columns) < len(known):
            self.selection = np.eye(len(known))[:, self.columns]

    def chosen(self, table: CurveTable) -> CurveTable:
        """Return the chosen columns of a table that has one for each of the model's levels."""
        return table if self.selection is None else table.across(self.selection)

    def coefficient_between(self, name: Hashable, lower: Limit, upper: Limit) -> list[Requirement]:
        """Return the requirements that keep a coefficient within bounds, in every regime."""
        coefficient = self.curves.coefficient(name, self.selection)
        entries = Entries(coefficient.labels, self.levels, connected=False, size=coefficient.size)
        return between(coefficient.table, lower, upper, entries)

    @property
    def slope_names(self) -> list[Hashable]:
        """The names of the coefficients other than constants."""
        names = [name for name in self.curves.coef_names if without_regime(name) != CONSTANT]
        if not names:
            raise InputError("the model has no regressors")
        return names


def without_regime(name: Hashable) -> Hashable:
    """Return a coefficient's plain name. A threshold model calls it (regime, name)."""
    return name[-1] if isinstance(name, tuple) else name


def _position(level: float, known: tuple[float, ...]) -> int:
    """Return the position of a level among the model's."""
    distances = np.abs(np.subtract(known, level))
    if distances.min() > LEVEL_TOLERANCE:
        raise InputError(f"levels has {level:g}, but the model's are {known}")
    return int(distances.argmin())
