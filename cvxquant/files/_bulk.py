"""Read a long text file quickly: its two ends show the layout, and Arrow divides the rest."""

import io
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cvxquant.errors import InputError
from cvxquant.files import _delimited, _layout
from cvxquant.files._cells import MISSING, Cell, Row, is_missing
from cvxquant.files._column import POOL, TEXT, Column
from cvxquant.files._grid import is_filled, named_columns
from cvxquant.files._numbers import evident_mark

_END_LINES = 200
_LEAST_LINES = 4 * _END_LINES


@dataclass(frozen=True)
class Notation:
    """The options of `read_table` that say how text is divided and read."""

    separator: str | None
    decimal: str | None
    header: int | None
    missing: Collection[Cell]
    keep_text: bool  # numbers may be dates in a format that needs their zeros


def bulk_columns(data: bytes, notation: Notation) -> tuple[list[Column], str] | None:
    """The columns of UTF-8 text, and its separator.

    None if the file is short, or if anything but rows of data may lie between its ends. It must
    then be read line by line, which also finds the line of a fault.
    """
    lines = data.count(b"\n") + 1
    if lines < _LEAST_LINES:
        return None
    head, cut = list(islice(io.BytesIO(data), _END_LINES)), len(data)
    for _ in range(_END_LINES):
        cut = data.rindex(b"\n", 0, cut)
    tail = data[cut + 1 :].split(b"\n")
    try:
        ends = b"".join(head) + b"\n".join(tail)
        rows, separator = _delimited.split(ends, notation.separator, notation.decimal)
        skipped = lines - 2 * _END_LINES
        rows = [Row(line + skipped * (line > _END_LINES), cells) for line, cells in rows]
        names, body = _layout.table(rows, notation.header, notation.missing, separator)
    except InputError:
        return None
    first, last, width = body[0].line, body[-1].line, len(body[0].cells)
    if not first <= _END_LINES <= lines - _END_LINES < last <= lines:
        return None
    if any(len(row.cells) != width for row in body):
        return None
    start = sum(map(len, head[: first - 1]))
    stop = cut + sum(len(line) + 1 for line in tail[: last - lines + _END_LINES])
    text, above = pa.py_buffer(data)[start:stop], [row for row in rows if row.line < first]
    types, mark = _number_types(body, separator, notation)
    for attempt in [types, {}] if types else [{}]:  # as text, any cell can be read or reported
        with suppress(pa.ArrowInvalid):
            cells = _divided(text, separator, width, attempt, mark or ".", notation.missing)
            if len(cells[0]) != last - first + 1:  # empty lines, or line breaks inside quotes
                return None
            grid = [_as_series(cells.pop(0), pd.RangeIndex(first, last + 1)) for _ in range(width)]
            if _only_data(grid, names, above, body):
                columns = named_columns(names, grid, notation.missing)
                decimal = mark if attempt else None
                return [replace(each, decimal=decimal) for each in columns], separator
    return None


def _number_types(
    body: list[Row], separator: str, notation: Notation
) -> tuple[dict[int, pa.DataType], str | None]:
    """The positions that Arrow can convert as it reads, and the decimal mark if they show one."""
    if notation.keep_text or separator == " ":
        return {}, None
    filled = [
        [str(cell) for cell in cells if not (is_missing(cell) or cell in notation.missing)]
        for cells in zip(*(row.cells for row in body), strict=True)
    ]
    mark = notation.decimal or evident_mark([v for cells in filled for v in cells], separator)
    number = re.compile(rf"-?\d+([{mark}]\d+)?([eE][-+]?\d+)?")
    types = {}
    for j, cells in enumerate(filled):
        if cells and all(cell.removeprefix("-").isdecimal() for cell in cells):
            types[j] = pa.int64()
        elif cells and mark and all(map(number.fullmatch, cells)):
            types[j] = pa.float64()
    return types, mark


def _divided(
    text: pa.Buffer,
    separator: str,
    width: int,
    types: dict[int, pa.DataType],
    mark: str,
    missing: Collection[Cell],
) -> list[pa.ChunkedArray]:
    """The columns. A line without `width` cells, or a cell of the wrong type, raises an error."""
    if separator == " ":
        whole_lines = _divided(text, _delimited.NO_SEPARATOR, 1, {}, mark, missing)[0]
        fields = pc.ascii_split_whitespace(whole_lines)
        if pc.list_value_length(fields).unique().to_pylist() != [width]:
            raise pa.ArrowInvalid
        return [pc.list_element(fields, j) for j in range(width)]
    absent = [case(v) for v in MISSING for case in (str.lower, str.upper, str.title)]
    columns = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(
            column_types={str(j): types.get(j, pa.large_string()) for j in range(width)},
            null_values=[*absent, *(v for v in missing if isinstance(v, str))],
            decimal_point=mark,
            check_utf8=False,
        ),
        POOL,
    ).columns
    for j in set(range(width)) - set(types):
        columns[j] = pa.chunked_array(map(_trimmed, columns[j].chunks), pa.large_string())
    return columns


def _trimmed(cells: pa.LargeStringArray) -> pa.LargeStringArray:
    """The cells without blanks around them. Most have none, which their edges show quickly."""
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int64, len(cells) + 1)
    letters = np.frombuffer(text, np.int8, starts[-1])  # negative beyond ASCII
    if len(letters) == 0 or all(letters.take(starts - k, mode="clip").min() > 32 for k in (0, 1)):
        return cells
    return pc.utf8_trim_whitespace(cells, memory_pool=POOL)


def _as_series(cells: pa.ChunkedArray, lines: pd.Index) -> pd.Series:
    if cells.type == pa.large_string():
        return pd.Series(cells, lines, dtype=TEXT)
    return pd.Series(np.concatenate([np.asarray(v) for v in cells.chunks]), lines, copy=False)


def _only_data(grid: list[pd.Series], names: list[str], above: list[Row], body: list[Row]) -> bool:
    """Whether reading line by line would keep every row, and divide the ends in the same way."""
    top = sum(row.line <= _END_LINES for row in body)
    for j, cells in enumerate(grid):
        if cells.dtype == TEXT:
            ends = cells.iloc[:top].tolist() + cells.iloc[top - len(body) :].tolist()
            # A quote is left if a blank came before it. In the first column, # starts a comment.
            odd = any(cells.str.startswith(v).any() for v in ('"#`' if j == 0 else '"'))
            if odd or ends != [row.cells[j] for row in body]:
                return False
    if names and any(map(is_filled, grid[len(names) :])):
        return False
    blank: list[Cell] = [""] * len(grid)
    skipped = [blank, *(row.cells for row in above)]
    return not (_layout.has_events(grid) or any(_has_row(grid, cells) for cells in skipped))


def _has_row(grid: list[pd.Series], cells: list[Cell]) -> bool:
    same = np.full(len(grid[0]), len(cells) == len(grid))
    for column, cell in zip(grid, cells, strict=False):
        if not same.any():
            break
        if column.dtype == TEXT:
            same &= (column == cell).to_numpy(bool)
        else:
            number = pd.to_numeric(cell, errors="coerce")
            same &= (column.isna() if is_missing(cell) else column == number).to_numpy()
    return bool(same.any())
