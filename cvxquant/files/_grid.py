"""From the rows of a table to its named columns.

A grid is the step between them: one series of cells for each position, indexed by line.
"""

from collections.abc import Collection
from itertools import zip_longest

import numpy as np
import pandas as pd

from cvxquant.files._cells import Cell, Row, as_text
from cvxquant.files._column import Column, distinct_names


def as_grid(body: list[Row]) -> list[pd.Series]:
    """Return the grid of these rows. Short ones are filled with empty cells."""
    lines = pd.Index([row.line for row in body])
    positions = zip_longest(*(row.cells for row in body), fillvalue="")
    return [pd.Series(cells, lines, dtype=object) for cells in positions]


def named_columns(
    names: list[str], grid: list[pd.Series], missing: Collection[Cell]
) -> list[Column]:
    """Return a table's columns, except for nameless ones that are empty or only number the rows."""
    kept_names = []
    kept_cells = []
    for position, (name, cells) in enumerate(zip_longest(names, grid)):
        if cells is None:  # a name with nothing below it
            cells = pd.Series("", grid[0].index, dtype=object)
        if not name:
            may_be_row_labels = position == 0 and bool(names)
            if not is_filled(cells) or (may_be_row_labels and are_row_numbers(cells)):
                continue
        kept_names.append(name or f"column {position + 1}")
        kept_cells.append(cells)
    return [
        Column.of(name, cells, missing)
        for name, cells in zip(distinct_names(kept_names), kept_cells, strict=True)
    ]


def is_filled(cells: pd.Series) -> bool:
    """Whether any cell is not empty."""
    filled = cells.notna() if cells.dtype.kind in "if" else cells != ""
    return bool(filled.any())


def are_row_numbers(cells: list[Cell] | pd.Series) -> bool:
    """Whether the cells are whole numbers that only count the rows, from 0 or from 1."""
    if isinstance(cells, pd.Series) and cells.dtype.kind in "if":
        is_whole = cells.dtype.kind == "i"
        return is_whole and cells.iloc[0] in (0, 1) and bool((np.diff(cells) == 1).all())
    return _count_from(0, cells) or _count_from(1, cells)


def _count_from(start: int, cells: list[Cell] | pd.Series) -> bool:
    """Whether the cells count up from `start`, with or without leading zeros."""
    texts = map(as_text, cells)
    return all(text == str(count).zfill(len(text)) for count, text in enumerate(texts, start))
