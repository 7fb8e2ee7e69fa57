"""`read_table`: one way in for every kind of file."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.files import _delimited, _layout
from cvxquant.files._cells import Cell, Column, as_cell, as_text, find, is_missing
from cvxquant.files._index import date_index
from cvxquant.files._numbers import holds_numbers, read_numbers
from cvxquant.files._workbook import sheet_rows
from cvxquant.sample._checks import as_choice, as_count, as_flag, as_sequence
from cvxquant.sample._columns import refuse_rows
from cvxquant.sample._dates import as_dates

_GZIP, _PARQUET, _WORKBOOKS = b"\x1f\x8b", b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Any,
    *,
    columns: Any = None,
    date: str | bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: Any = (),
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """A table from a CSV, TSV, Excel, OpenDocument or Parquet file, indexed by date, oldest first.

    The format, layout and notation are detected. Where a file can be read in two ways, the error
    names the line, the value and the option that settles it. Numbers become floats.

    Parameters
    ----------
    path : str, Path or open file
    columns : str or list of str, optional
        Read only these, besides the dates. Faults in other columns then do not matter.
    date : str or False, optional
        The column of dates; False for none. By default the first that holds dates.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        A `strptime` format, such as "%y%m%d".
    decimal : {".", ","}, optional
    missing : str, number or list, optional
        Further marks for a missing value, such as -999.
    header : int, optional
        The line of the names, counting from 1; 0 if there is none.
    separator, encoding : str, optional
        Of a text file. A space stands for any run of blanks.
    sheet : str, optional
        Of a workbook. By default the only one that holds a table.

    Examples
    --------
    >>> import io
    >>> cq.read_table(io.StringIO("Datum;Kurs\\n03.01.2024;1.250,5\\n02.01.2024;998,25"))
                   Kurs
    Datum...
    2024-01-02   998.25
    2024-01-03  1250.50
    """
    dayfirst = None if dayfirst is None else as_flag(dayfirst, "dayfirst")
    decimal = None if decimal is None else as_choice(decimal, "decimal", ".,")
    header = None if header is None else as_count(header, "header", least=0)
    if separator is not None and not re.fullmatch(r'[^"\r\n]', str(separator)):
        raise InputError(f"separator must be one character such as ';', not {separator!r}")
    data, marks, dates = _content(path), _marks(missing), None
    if isinstance(data, bytes) and data.startswith(_PARQUET):
        found, dates = _parquet(data, marks, date)
    else:
        if isinstance(data, bytes) and data.startswith(_WORKBOOKS):
            rows = sheet_rows(data, sheet)
        else:
            text = data if isinstance(data, str) else _delimited.decode(data, encoding)
            rows, separator = _delimited.split(text, separator, decimal)
        found = _layout.columns(rows, header, marks)
    every = found
    if dates is None and date is not False:
        dates, found = date_index(found, None if date is None else str(date), dayfirst, date_format)
    wanted = found
    if columns is not None:
        names = [each.name for each in found] + ([] if dates is None else [str(dates.name)])
        positions = [find(name, names, "column") for name in as_sequence(columns)]
        wanted = [found[j] for j in positions if j < len(found)]
    values = {each.name: _values(each, every, decimal, separator or "") for each in wanted}
    table = pd.DataFrame(values, dates)
    if dates is None:
        return table
    return table.iloc[:: -1 if dates[0] > dates[-1] else 1].sort_index(kind="stable")


def _content(path: Any) -> bytes | str:
    if not (hasattr(path, "read") or isinstance(path, str | os.PathLike)):
        raise InputError(f"path must be a file's name or an open file, not {type(path).__name__}")
    data = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    if isinstance(data, str):
        return data.removeprefix("\ufeff")
    try:
        return gzip.decompress(data) if data.startswith(_GZIP) else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the file cannot be decompressed: {error}") from error


def _marks(missing: Any) -> set[Cell]:
    """Each mark as text and, if it is a number, in each way that a file may write it."""
    marks = {as_cell(each) for each in as_sequence(missing)}
    for number in pd.to_numeric(pd.Series(list(marks), dtype=object), errors="coerce").dropna():
        fixed = [text for places in range(9) if float(text := f"{number:.{places}f}") == number]
        marks |= {float(number), *fixed, *(text.replace(".", ",") for text in fixed)}
    return marks


def _parquet(
    data: bytes, marks: Collection[Cell], date: Any
) -> tuple[list[Column], pd.Index | None]:
    """The columns, and the dates if the file has a type for them."""
    from pyarrow import ArrowException

    try:
        frame = pd.read_parquet(io.BytesIO(data))
    except (ArrowException, OSError) as error:
        raise InputError(f"the file is not Parquet that can be read: {error}") from error
    if frame.empty:
        raise InputError("the file has no rows of data")
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=numbered, allow_duplicates=True).rename(columns=str)
    names, dates = list(frame.columns), None
    if date is not False:
        for name in names if date is None else [names[find(date, names, "column")]]:
            if (dates := as_dates(frame[name])) is not None:
                refuse_rows(dates.isna(), frame.index, f"column {name!r} has no date")
                names.remove(name)
                break
    lines = range(1, len(frame) + 1)
    return [Column(name, _typed_cells(frame[name], marks), lines) for name in names], dates


def _typed_cells(values: pd.Series, marks: Collection[Cell]) -> list[Cell]:
    cells = map(as_cell, values.astype(float) if values.dtype.kind == "b" else values)
    return ["" if cell in marks or is_missing(cell) else cell for cell in cells]


def _values(column: Column, table: list[Column], decimal: str | None, separator: str) -> Any:
    if holds_numbers(column):
        return read_numbers(column, table, decimal, separator)
    return [as_text(cell) or np.nan for cell in column.cells]
