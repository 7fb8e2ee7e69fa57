"""The places at which a model is read: its own rows, or new ones."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import pandas as pd

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample._columns import empty_table


@runtime_checkable
class Derived(Protocol):
    """Columns that are computed from the table, such as a formula's `np.log(x)`."""

    @property
    def sources(self) -> tuple[Hashable, ...]:
        """The columns that it reads."""

    def compute(self, table: pd.DataFrame) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class Points:
    """`axes` has their places along each axis, by its column; the key None is the sample's own.

    `table` has the columns that terms read as they are. `rows` are the points' positions in y, if
    they are the rows of the sample.
    """

    size: int
    axes: Mapping[Hashable, Floats] = field(default_factory=dict)
    table: pd.DataFrame = field(default_factory=empty_table)
    exog: Floats | None = None
    rows: Ints | None = None


def sources(key: Hashable) -> tuple[Hashable, ...]:
    """The table's columns behind what a term names."""
    return key.sources if isinstance(key, Derived) else (key,)


def columns_of(table: pd.DataFrame, key: Hashable) -> pd.DataFrame:
    """What a term names: a column, or those that are derived."""
    if key in table.columns:
        return table.iloc[:, [table.columns.get_loc(key)]]
    require(table, sources(key))
    assert isinstance(key, Derived)
    return key.compute(table)


def column_of(table: pd.DataFrame, key: Hashable) -> pd.Series:
    """The same, where it must be one column."""
    frame = columns_of(table, key)
    if frame.shape[1] != 1:
        raise InputError(f"{key} must be one column, but it gives {frame.shape[1]}")
    return frame.iloc[:, 0]


def require(table: pd.DataFrame, names: tuple[Hashable, ...]) -> None:
    """Refuse a table that lacks one of these columns, or has it twice."""
    for name in names:
        if name not in table.columns:
            from difflib import get_close_matches

            known = list(table.columns)
            close = get_close_matches(str(name), map(str, known), n=1)
            listed = f"its columns are {known[:12]}{' and more' * (len(known) > 12)}"
            hint = f"did you mean {close[0]!r}?" if close else listed
            raise InputError(f"x has no column {name!r}; {hint}")
        if not isinstance(table.columns.get_loc(name), int):
            raise InputError(f"x has two columns named {name!r}")
