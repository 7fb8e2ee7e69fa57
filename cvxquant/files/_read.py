"""`read_table`: one way in for every kind of file."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from cvxquant.errors import InputError
from cvxquant.files import _delimited, _layout
from cvxquant.files._advice import needs_option
from cvxquant.files._archive import unpacked
from cvxquant.files._bulk import Notation, bulk_columns
from cvxquant.files._calendar import FREQUENCIES, DateOptions
from cvxquant.files._cells import Cell, as_cell, find
from cvxquant.files._clock import oldest_first
from cvxquant.files._column import Column
from cvxquant.files._encoding import as_utf8
from cvxquant.files._grid import as_grid, named_columns
from cvxquant.files._index import by_own_dates, date_index, mention_unused
from cvxquant.files._numbers import holds_numbers, read_numbers, warn_of_codes
from cvxquant.files._typed import typed_columns
from cvxquant.files._workbook import sheet_rows
from cvxquant.sample import as_choice, as_count, as_flag, as_sequence

Source = str | os.PathLike[str] | IO[str] | IO[bytes]
_SEPARATOR = re.compile(r'[^"\r\n]')
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Source,
    *,
    columns: str | Iterable[str] | None = None,
    date: str | bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: Cell | Iterable[Cell] = (),
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    frequency: str | None = None,
    duplicates: Literal["first", "last"] | None = None,
) -> pd.DataFrame:
    """A table from a text, spreadsheet, Parquet or Stata file, indexed by date, oldest first.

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
        The decimal mark, where the file leaves it in doubt.
    missing : str, number or list, optional
        Further marks for a missing value, such as -999.
    header : int, optional
        The line of the names, counting from 1; 0 if there is none.
    separator : str, optional
        The character between the cells of a text file. A space stands for any run of blanks.
    encoding : str, optional
        That of a text file, such as "cp1251".
    sheet : str, optional
        The sheet of a workbook. By default the only one that holds a table.
    member : str, optional
        The file within a zip or tar archive. By default its only file that is not a document.
    frequency : {"year", "quarter", "month", "week", "day"}, optional
        The rows to read, where several frequencies are stacked.
    duplicates : {"first", "last"}, optional
        Of rows with the same date, keep only the first or the last in the file. By default all.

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
    if separator is not None and not (
        isinstance(separator, str) and _SEPARATOR.fullmatch(separator)
    ):
        raise InputError(f"separator must be one character such as ';', not {separator!r}")
    frequency = None if frequency is None else as_choice(frequency, "frequency", FREQUENCIES)
    if duplicates is not None:
        as_choice(duplicates, "duplicates", ["first", "last"])
    notation = Notation(
        separator, decimal, header, _missing_marks(missing), date_format is not None
    )
    every, separator = _columns(path, notation, encoding, sheet, member)
    dating = DateOptions(dayfirst, date_format, frequency)
    groups = by_own_dates(every) if date is None else [every]
    asked, tables = None, []
    if columns is not None:
        asked = [_name_in_file(each, every, date) for each in as_sequence(columns)]
        groups = [v for v in groups if any(each.name in asked for each in v)] or groups[:1]
    for group in groups:
        dates, others = None, group if group == every else _without_empty_rows(group)
        if date is not False:
            dates, others = date_index(
                others, None if date is None else str(date), dating, asked or []
            )
            unused = [each for each in others if each.name not in (asked or [])]
            mention_unused(unused, dates, chosen=date is not None)
        if dates is None and (frequency or duplicates):
            cause = "frequency and duplicates apply only to rows that have dates"
            raise needs_option(cause, ("date", ...))
        wanted = [each for each in others if asked is None or each.name in asked]
        table = _table_of(wanted, every, decimal, separator, dates)
        if dates is not None:
            table = table[~dates.duplicated(duplicates)] if duplicates else table
            table = table.iloc[oldest_first(table.index)]
        if dates is not None and group != every:  # the second "Date" is no longer beside the first
            table.index.name = re.sub(r" \(\d+\)$", "", dates.name)
        tables.append(table)
    table = tables[0] if len(tables) == 1 else _side_by_side(tables)
    return table if asked is None else table[[v for v in dict.fromkeys(asked) if v in table]]


def _columns(
    path: Source, notation: Notation, encoding: str | None, sheet: str | None, member: str | None
) -> tuple[list[Column], str]:
    """The file's columns, and the separator if it is text."""
    if isinstance(path, str | os.PathLike):
        data: str | bytes = Path(path).expanduser().read_bytes()
    elif hasattr(path, "read"):
        data = path.read()
    else:
        raise InputError(f"path must be a file's name or an open file, not {type(path).__name__}")
    if isinstance(data, str):
        data, encoding = data.encode(errors="replace"), "utf-8"
    data, missing = unpacked(data, member), notation.missing
    if (typed := typed_columns(data, missing)) is not None:
        return typed, ""
    if data.startswith(_WORKBOOKS):
        rows, separator = sheet_rows(data, sheet), ""
    else:
        data = as_utf8(data, encoding)
        if found := bulk_columns(data, notation):
            return found
        rows, separator = _delimited.split(data, notation.separator, notation.decimal)
    names, body = _layout.table(rows, notation.header, missing, separator)
    return named_columns(names, as_grid(body), missing), separator


def _missing_marks(missing: Cell | Iterable[Cell]) -> set[Cell]:
    """Each mark as text and, if it is a number, in each way that a file may write it."""
    marks = {as_cell(each) for each in as_sequence(missing)}
    for number in pd.to_numeric(pd.Series(list(marks), dtype=object), errors="coerce").dropna():
        fixed = [text for places in range(9) if float(text := f"{number:.{places}f}") == number]
        marks |= {float(number), *fixed, *(text.replace(".", ",") for text in fixed)}
    return marks


def _name_in_file(asked: str, columns: list[Column], date: str | bool | None) -> str:
    """The name in the file of a column that was asked for. The dates may be asked for as "date"."""
    names = [each.name for each in columns]
    if date is not False and str(asked).lower() == "date" and "date" not in map(str.lower, names):
        names.append("date")
    return names[find(asked, names, "column")]


def _without_empty_rows(group: list[Column]) -> list[Column]:
    """The columns without the empty rows of a series that is shorter than those beside it."""
    filled = np.any([each.cells.notna() for each in group], axis=0)
    return [each.rows(filled) for each in group]


def _table_of(
    wanted: list[Column],
    every: list[Column],
    decimal: str | None,
    separator: str,
    dates: pd.Index | None,
) -> pd.DataFrame:
    numbers = {
        each.name: read_numbers(each, every, decimal, separator)
        for each in filter(holds_numbers, wanted)
    }
    warn_of_codes(numbers)
    values = {
        v.name: np.require(numbers[v.name], requirements="W") if v.name in numbers else _text(v)
        for v in wanted
    }
    return pd.DataFrame(values, dates, copy=False)


def _text(column: Column) -> pd.api.extensions.ExtensionArray:
    """The cells in the type that this version of pandas gives to text."""
    texts = pa.array(column.texts).to_pandas()
    return texts.where(texts.notna(), np.nan).array


def _side_by_side(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Series with their own dates, on all of those dates."""
    first = tables[0].index
    same = all(first.equals(each.index) for each in tables)
    kinds = {_kind_of_dates(each.index) for each in tables}
    if not same and (len(kinds) > 1 or not all(each.index.is_unique for each in tables)):
        cause = "each series has its own dates, which repeat or differ in kind, so read one"
        raise needs_option(cause, *(("columns", name) for each in tables for name in each))
    return pd.concat(tables, axis=1, sort=not same).rename_axis(first.name)


def _kind_of_dates(dates: pd.Index) -> object:
    """What must agree for dates to be joined: their time zone, or their periods' length."""
    return dates.tz if isinstance(dates, pd.DatetimeIndex) else dates.dtype
