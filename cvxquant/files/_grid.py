"""From the rows of a table to its named columns."""

from collections.abc import Collection
from itertools import zip_longest

import numpy as np
import pandas as pd

from cvxquant.files._cells import Cell, Row, as_text
from cvxquant.files._column import Column, distinct_names


def as_grid(body: list[Row]) -> list[pd.Series]:
    """The cells at each position, indexed by line."""
    lines = pd.Index([row.line for row in body])
    positions = zip_longest(*(row.cells for row in body), fillvalue="")
    return [pd.Series(cells, lines, dtype=object) for cells in positions]


def named_columns(
    names: list[str], grid: list[pd.Series], missing: Collection[Cell]
) -> list[Column]:
    """The columns of a table, except for nameless ones that are empty or only number the rows."""
    found = []
    for j, (name, cells) in enumerate(zip_longest(names, grid)):
        if cells is None:
            cells = pd.Series("", grid[0].index, dtype=object)
        if name or (is_filled(cells) and not (j == 0 and names and are_row_numbers(cells))):
            found.append((name or f"column {j + 1}", cells))
    labels = distinct_names([name for name, _ in found])
    return [Column.of(v, cells, missing) for v, (_, cells) in zip(labels, found, strict=True)]


def is_filled(cells: pd.Series) -> bool:
    """Whether any cell is not empty."""
    return bool((cells.notna() if cells.dtype.kind in "if" else cells != "").any())


def are_row_numbers(cells: list[Cell] | pd.Series) -> bool:
    """Whether the cells only number the rows, from 0 or from 1."""
    if isinstance(cells, pd.Series) and cells.dtype.kind == "i":
        return cells.iloc[0] in (0, 1) and bool((np.diff(cells) == 1).all())
    return any(all(as_text(v) == str(i) for i, v in enumerate(cells, start)) for start in (0, 1))
