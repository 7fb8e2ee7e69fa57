"""Read a long text file quickly: its two ends show the layout, and Arrow divides the rest.

The ends are the first and the last `_END_LINES` lines, and are read line by line. The result must
be the one that reading every line so would give. So wherever Arrow may read something differently,
this module steps back: from Arrow's conversion of numbers to plain text, which `_numbers` then
reads as it does any other, or from Arrow altogether.
"""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cvxquant.errors import InputError
from cvxquant.files import _delimited, _layout
from cvxquant.files._cells import MISSING, Cell, Kind, Row, as_cell, is_missing, kind
from cvxquant.files._column import MEMORY_POOL, TEXT, Column
from cvxquant.files._grid import is_filled, named_columns
from cvxquant.files._numbers import DECIMAL_MARKS

_END_LINES = 200  # as many as `_delimited` looks at to find the separator
_LEAST_LINES = 4 * _END_LINES  # in a shorter file the ends are most of the work
_INTEGER = re.compile(r"-?\d+")
_PLAIN_NUMBER = {mark: re.compile(rf"-?\d+([{mark}]\d+)?([eE][-+]?\d+)?") for mark in DECIMAL_MARKS}
_MAY_GROUP_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}([eE][-+]?\d+)?")
_COMMA_WITHOUT_DECIMALS = re.compile(rb",(?<=\d,)(?!\d)")  # the comma is first, to be found quickly


@dataclass(frozen=True)
class Notation:
    """The options of `read_table` that say how text is divided and read."""

    separator: str | None
    decimal: str | None
    header: int | None
    missing: Collection[Cell]
    keep_text: bool  # numbers may be dates in a format that needs their zeros


class FileColumns(NamedTuple):
    """All the columns of a file, and its separator, which is empty unless the file is text."""

    columns: list[Column]
    separator: str


@dataclass(frozen=True)
class _Ends:
    """What the ends of a file show. The rows of data are its bytes from `start` to `stop`."""

    separator: str
    names: list[str]
    preamble: list[Row]  # the rows above the data, with that of the names
    body: list[Row]  # the rows of data within the two ends
    start: int
    stop: int

    @property
    def lines(self) -> pd.RangeIndex:
        """The line numbers of all the rows of data."""
        return pd.RangeIndex(self.body[0].line, self.body[-1].line + 1)

    @property
    def width(self) -> int:
        return len(self.body[0].cells)


@dataclass(frozen=True)
class _Conversion:
    """The type to which Arrow converts the numbers at each position. The rest stays text."""

    types: dict[int, pa.DataType] = field(default_factory=dict)
    decimal: str = "."
    decimal_is_proven: bool = False  # some converted cell can be read with no other mark


def bulk_columns(data: bytes, notation: Notation) -> FileColumns | None:
    """Return the columns of UTF-8 text.

    Return None if the file is short, or if anything but rows of data may lie between its ends. It
    must then be read line by line, which also finds the line of a fault.
    """
    ends = _read_ends(data, notation)
    if ends is None or _may_have_skipped_lines(data, ends):
        return None
    conversions = [_Conversion()]  # as text, any cell can be read or reported
    numeric = _number_conversion(ends, notation)
    if numeric.types and not _has_numbers_only_arrow_reads(data, ends, numeric):
        conversions.insert(0, numeric)
    text = pa.py_buffer(data)[ends.start : ends.stop]
    for conversion in conversions:
        try:
            arrays = _divided(text, ends.separator, ends.width, conversion, notation.missing)
        except pa.ArrowInvalid:
            continue
        if len(arrays[0]) != len(ends.lines):  # empty lines, or line breaks inside quotes
            return None
        # Each array is let go as soon as it is copied, to keep the peak of memory low.
        grid = [_as_series(arrays.pop(0), ends.lines) for _ in range(ends.width)]
        if _holds_only_data(grid, ends) and not _may_have_dividends(data, grid, ends):
            columns = named_columns(ends.names, grid, notation.missing)
            if conversion.decimal_is_proven:
                columns = [replace(column, decimal=conversion.decimal) for column in columns]
            return FileColumns(columns, ends.separator)
    return None


def _read_ends(data: bytes, notation: Notation) -> _Ends | None:
    """Read the ends as one short file; None unless a table of even width runs through both."""
    line_count = data.count(b"\n") + 1
    if line_count < _LEAST_LINES:
        return None
    head = list(islice(io.BytesIO(data), _END_LINES))
    break_before_tail = len(data)
    for _ in range(_END_LINES):
        break_before_tail = data.rindex(b"\n", 0, break_before_tail)
    tail = data[break_before_tail + 1 :].split(b"\n")
    lines_between = line_count - 2 * _END_LINES
    try:
        both = b"".join(head) + b"\n".join(tail)
        rows, separator = _delimited.split(both, notation.separator, notation.decimal)
        rows = [
            Row(row.line + lines_between, row.cells) if row.line > _END_LINES else row
            for row in rows
        ]
        names, body = _layout.find_table(rows, notation.header, notation.missing, separator)
    except InputError:
        return None
    first_line = body[0].line
    body_lines_in_tail = body[-1].line - (line_count - _END_LINES)
    if first_line > _END_LINES or not 0 < body_lines_in_tail <= _END_LINES:
        return None
    if any(len(row.cells) != len(body[0].cells) for row in body):
        return None
    preamble = [row for row in rows if row.line < first_line]
    start = sum(map(len, head[: first_line - 1]))
    stop = break_before_tail + sum(len(line) + 1 for line in tail[:body_lines_in_tail])
    return _Ends(separator, names, preamble, body, start, stop)


def _occurs(text: bytes, data: bytes, ends: _Ends) -> bool:
    """Whether the rows of data hold `text`. The search for one byte of it is the far quicker."""
    return all(data.find(part, ends.start, ends.stop) >= 0 for part in (text[-1:], text))


def _may_have_skipped_lines(data: bytes, ends: _Ends) -> bool:
    """Whether the data may hold a DOS end-of-file mark, or the rule of a Markdown table."""
    has_rule = _occurs(b"|", data, ends) and _occurs(b"---", data, ends)
    return has_rule or _occurs(b"\x1a", data, ends)


def _may_have_dividends(data: bytes, grid: list[pd.Series], ends: _Ends) -> bool:
    """Whether some row may tell of a dividend or a stock split, which `_layout` leaves out.

    `grid` has the columns. Such a row has its date in the first, and its text in the second.
    """
    if len(grid) < 2 or grid[1].dtype != TEXT:
        return False
    # Most files lack the v of "dividend" and the k of "stock", which is quick to see.
    if not any(_occurs(letter, data, ends) for letter in (b"v", b"V", b"k", b"K")):
        return False
    return bool(grid[1].str.contains(_layout.DIVIDEND_OR_SPLIT.pattern, case=False).any())


def _has_numbers_only_arrow_reads(data: bytes, ends: _Ends, conversion: _Conversion) -> bool:
    """Whether Arrow might convert a cell that is no number here: 0x10, or 5 and a bare comma."""
    if _occurs(b"0x", data, ends) or _occurs(b"0X", data, ends):
        return True
    if conversion.decimal != ",":
        return False
    return _COMMA_WITHOUT_DECIMALS.search(data, ends.start, ends.stop) is not None


def _number_conversion(ends: _Ends, notation: Notation) -> _Conversion:
    """Choose the positions to convert: those where `_numbers` could find no other reading."""
    if notation.keep_text or ends.separator == " ":
        return _Conversion()
    types = {}
    fractional = {}  # the cells of the other columns of numbers, by position
    for position, cells in enumerate(zip(*(row.cells for row in ends.body), strict=True)):
        texts = [str(cell) for cell in cells if not (is_missing(cell) or cell in notation.missing)]
        if texts and all(map(_INTEGER.fullmatch, texts)):
            types[position] = pa.int64()
        elif 2 * sum(kind(text) is Kind.NUMBER for text in texts) > len(texts):
            fractional[position] = texts
    proven = {position: _proven_mark(texts) for position, texts in fractional.items()}
    mark = notation.decimal or _shared_mark(set(proven.values()), ends.separator)
    if mark is None or mark == ends.separator:
        return _Conversion(types)
    is_plain = _PLAIN_NUMBER[mark].fullmatch
    plain = [position for position, texts in fractional.items() if all(map(is_plain, texts))]
    if notation.decimal is None and len(plain) < len(fractional):
        # A column in doubt follows the others, and one with units may yet show the other mark.
        plain = [position for position in plain if proven[position]]
    types.update(dict.fromkeys(plain, pa.float64()))
    return _Conversion(types, mark, decimal_is_proven=mark in proven.values())


def _proven_mark(texts: list[str]) -> str | None:
    """Return the decimal mark of a column of plain numbers, if one cell at least shows it.

    1.5 shows the point, but 1.500 does not, as the point may group thousands there.
    """
    for mark, plain_number in _PLAIN_NUMBER.items():
        if all(map(plain_number.fullmatch, texts)) and any(
            mark in text and not _MAY_GROUP_THOUSANDS.fullmatch(text) for text in texts
        ):
            return mark
    return None


def _shared_mark(proven: set[str | None], separator: str) -> str | None:
    """Return the one mark that columns have shown. With none, commas between cells imply points."""
    marks = proven - {None}
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _divided(
    text: pa.Buffer, separator: str, width: int, conversion: _Conversion, missing: Collection[Cell]
) -> list[pa.ChunkedArray]:
    """Divide the text into `width` columns.

    A line with more or fewer cells, or a cell that cannot be converted, raises `ArrowInvalid`.
    """
    if separator == " ":
        return _divided_at_blanks(text, width)
    names = [str(position) for position in range(width)]
    types = [conversion.types.get(position, pa.large_string()) for position in range(width)]
    null_values = [case(mark) for mark in MISSING for case in (str.lower, str.upper, str.title)]
    null_values += [mark for mark in missing if isinstance(mark, str)]
    columns = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=names, use_threads=False),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)),
            null_values=null_values,
            decimal_point=conversion.decimal,
            check_utf8=False,
        ),
        MEMORY_POOL,
    ).columns
    for position, column in enumerate(columns):
        if column.type == pa.large_string():
            columns[position] = _cleaned(column)
        elif column.type == pa.float64() and pc.any(pc.is_nan(column)).as_py():
            # The marks for a missing value are null, so this NaN was spelt like +nan or nan(1).
            raise pa.ArrowInvalid
    return columns


def _divided_at_blanks(text: pa.Buffer, width: int) -> list[pa.ChunkedArray]:
    """Divide the text at runs of spaces and tabs, which Arrow's reader cannot do itself."""
    (lines,) = _divided(text, _delimited.NO_SEPARATOR, 1, _Conversion(), missing=())
    # Arrow would also divide at a vertical tab or a form feed, and takes a first quote off a line.
    content = np.frombuffer(text, np.uint8)
    if any(letter in content for letter in b'\v\f"'):
        raise pa.ArrowInvalid
    fields = pc.ascii_split_whitespace(lines)
    if pc.list_value_length(fields).unique().to_pylist() != [width]:
        raise pa.ArrowInvalid
    return [_cleaned(pc.list_element(fields, position)) for position in range(width)]


def _cleaned(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the texts as `as_cell` would."""
    return pa.chunked_array(map(_cleaned_chunk, cells.chunks), pa.large_string())


def _cleaned_chunk(cells: pa.LargeStringArray) -> pa.LargeStringArray:
    """Clean one block of texts. Most need nothing, which their bytes show quickly."""
    _, offsets, content = cells.buffers()
    starts = np.frombuffer(offsets, np.int64, len(cells) + 1)
    letters = np.frombuffer(content, np.int8, starts[-1])  # negative beyond ASCII
    if len(letters) == 0:
        return cells
    if letters.min() <= 0:
        coded = cells.dictionary_encode()
        distinct = [as_cell(text) for text in coded.dictionary.to_pylist()]
        return pa.array(distinct, pa.large_string()).take(coded.indices)
    first_letters = letters.take(starts, mode="clip")
    last_letters = letters.take(starts - 1, mode="clip")
    if min(first_letters.min(), last_letters.min()) > ord(" "):
        return cells
    return pc.utf8_trim_whitespace(cells, memory_pool=MEMORY_POOL)


def _as_series(cells: pa.ChunkedArray, lines: pd.Index) -> pd.Series:
    if cells.type == pa.large_string():
        return pd.Series(cells, lines, dtype=TEXT)
    values = np.concatenate([np.asarray(chunk) for chunk in cells.chunks])
    return pd.Series(values, lines, copy=False)


def _holds_only_data(grid: list[pd.Series], ends: _Ends) -> bool:
    """Whether reading line by line would keep every row, and divide the ends in the same way."""
    for position, cells in enumerate(grid):
        if cells.dtype == TEXT and not _is_divided_alike(cells, position, ends):
            return False
    if ends.names and any(map(is_filled, grid[len(ends.names) :])):
        return False
    blank: list[Cell] = [""] * len(grid)
    skipped_rows = [blank, *(row.cells for row in ends.preamble)]
    return not any(_has_row(grid, cells) for cells in skipped_rows)


def _is_divided_alike(cells: pd.Series, position: int, ends: _Ends) -> bool:
    """Whether a column of text agrees with the ends, and has no cell with a special meaning."""
    # Arrow leaves a quote if a blank came before it. In the first column, # starts a comment and
    # ` a Markdown fence.
    special_starts = '"#`' if position == 0 else '"'
    if any(cells.str.startswith(letter).any() for letter in special_starts):
        return False
    head_count = sum(row.line <= _END_LINES for row in ends.body)
    tail_count = len(ends.body) - head_count
    at_ends = cells.iloc[:head_count].tolist() + cells.iloc[-tail_count:].tolist()
    return at_ends == [row.cells[position] for row in ends.body]


def _has_row(grid: list[pd.Series], cells: list[Cell]) -> bool:
    """Whether some row of the grid has just these cells."""
    if len(cells) != len(grid):
        return False
    same = np.ones(len(grid[0]), bool)
    for column, cell in zip(grid, cells, strict=True):
        if column.dtype == TEXT:
            same &= (column == cell).to_numpy(bool)
        elif is_missing(cell):
            same &= column.isna().to_numpy()
        else:
            same &= (column == pd.to_numeric(cell, errors="coerce")).to_numpy()
        if not same.any():
            return False
    return True
