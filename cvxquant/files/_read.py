"""`read_table`: one way in for every kind of file."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from cvxquant.errors import InputError
from cvxquant.files import _delimited, _layout
from cvxquant.files._advice import needs_option
from cvxquant.files._archive import unpacked
from cvxquant.files._bulk import FileColumns, Notation, bulk_columns
from cvxquant.files._calendar import DATE_FREQUENCIES, DateOptions
from cvxquant.files._cells import Cell, as_cell, position_of_name
from cvxquant.files._clock import are_same_dates, oldest_first
from cvxquant.files._column import TWO_READINGS, Column
from cvxquant.files._encoding import as_utf8
from cvxquant.files._grid import as_grid, named_columns
from cvxquant.files._index import date_index, group_by_dates, warn_of_unused_dates
from cvxquant.files._limit import ExpansionLimit
from cvxquant.files._numbers import (
    DECIMAL_MARKS,
    holds_numbers,
    read_numbers,
    warn_of_missing_codes,
)
from cvxquant.files._typed import typed_columns
from cvxquant.files._workbook import is_workbook, sheet_rows
from cvxquant.sample import as_choice, as_count, as_flag, as_sequence

Source = str | os.PathLike[str] | IO[str] | IO[bytes]
_SEPARATOR = re.compile(r'[^"\r\n]')
_MOST_DECIMALS = 8  # with which a code for a missing value is looked for in the layout


@dataclass(frozen=True)
class _Request:
    """The options of `read_table` that say what to make of the file's columns."""

    asked: list[str] | None  # the columns to return, as the file spells them; None for all
    date: str | bool | None
    date_options: DateOptions
    decimal: str | None
    duplicates: Literal["first", "last"] | None

    def wants(self, column: Column) -> bool:
        return self.asked is None or column.name in self.asked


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

    A compressed file may expand to 100 times its size, or to 100 MB if that is more. One that goes
    further is refused.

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
    if dayfirst is not None:
        dayfirst = as_flag(dayfirst, "dayfirst")
    if decimal is not None:
        decimal = as_choice(decimal, "decimal", DECIMAL_MARKS)
    if header is not None:
        header = as_count(header, "header", least=0)
    if separator is not None:
        _check_separator(separator)
    if frequency is not None:
        frequency = as_choice(frequency, "frequency", DATE_FREQUENCIES)
    if duplicates is not None:
        as_choice(duplicates, "duplicates", ["first", "last"])

    marks = _missing_marks(missing)
    notation = Notation(separator, decimal, header, marks, keep_text=date_format is not None)
    file = _file_columns(path, notation, encoding, sheet, member)
    asked = None
    if columns is not None:
        asked = [_name_in_file(name, file.columns, date) for name in as_sequence(columns)]
    date_options = DateOptions(dayfirst, date_format, frequency)
    return _requested_table(file, _Request(asked, date, date_options, decimal, duplicates))


def _check_separator(separator: object) -> None:
    if not isinstance(separator, str) or not _SEPARATOR.fullmatch(separator):
        raise InputError(f"separator must be one character such as ';', not {separator!r}")


def _missing_marks(missing: Cell | Iterable[Cell]) -> set[Cell]:
    """Return each mark as given and, if it is a number, as a float and in its usual spellings."""
    marks = {as_cell(mark) for mark in as_sequence(missing)}
    numbers = pd.to_numeric(pd.Series(list(marks), dtype=object), errors="coerce").dropna()
    for number in numbers:
        marks.add(float(number))
        for places in range(_MOST_DECIMALS + 1):
            text = f"{number:.{places}f}"
            if float(text) == number and not re.fullmatch(TWO_READINGS, text):
                marks.update([text, text.replace(".", ",")])
    return marks


def _file_columns(
    path: Source, notation: Notation, encoding: str | None, sheet: str | None, member: str | None
) -> FileColumns:
    """Unpack the file, and divide it into named columns by the reader for its format."""
    data = _content(path)
    if isinstance(data, str):
        data = data.encode(errors="replace")
        encoding = "utf-8"
    limit = ExpansionLimit(len(data))
    data = unpacked(data, member, limit)
    typed = typed_columns(data, notation.missing, limit)
    if typed is not None:
        return FileColumns(typed, separator="")
    if is_workbook(data):
        rows = sheet_rows(data, sheet, limit)
        separator = ""
    else:
        data = as_utf8(data, encoding)
        in_bulk = bulk_columns(data, notation)
        if in_bulk is not None:
            return in_bulk
        rows, separator = _delimited.split(data, notation.separator, notation.decimal)
    names, body = _layout.find_table(rows, notation.header, notation.missing, separator)
    return FileColumns(named_columns(names, as_grid(body), notation.missing), separator)


def _content(path: Source) -> str | bytes:
    if isinstance(path, str | os.PathLike):
        return Path(path).expanduser().read_bytes()
    if hasattr(path, "read"):
        return path.read()
    raise InputError(f"path must be a file's name or an open file, not {type(path).__name__}")


def _name_in_file(asked: str, columns: list[Column], date: str | bool | None) -> str:
    """Return the file's spelling of a column's name. The dates may be asked for as "date"."""
    names = [column.name for column in columns]
    asks_for_dates = date is not False and str(asked).lower() == "date"
    if asks_for_dates and "date" not in map(str.lower, names):
        names.append("date")
    return names[position_of_name(asked, names, "column")]


def _requested_table(file: FileColumns, request: _Request) -> pd.DataFrame:
    """Read each group of columns that shares its dates, and join those that were asked for."""
    groups = group_by_dates(file.columns) if request.date is None else [file.columns]
    wanted_groups = [group for group in groups if any(map(request.wants, group))] or groups[:1]
    tables = [_group_table(group, file, request) for group in wanted_groups]
    table = tables[0] if len(tables) == 1 else _side_by_side(tables)
    if request.asked is None:
        return table
    return table[[name for name in dict.fromkeys(request.asked) if name in table]]


def _group_table(group: list[Column], file: FileColumns, request: _Request) -> pd.DataFrame:
    """Return the wanted columns of one group, indexed by its dates with the oldest first."""
    is_one_of_several = group != file.columns
    if is_one_of_several:
        group = _without_empty_rows(group)
    dates, others = _split_off_dates(group, request)
    values = _values(list(filter(request.wants, others)), file, request.decimal)
    table = pd.DataFrame(values, dates, copy=False)
    if dates is None:
        return table
    if request.duplicates:
        table = table[~dates.duplicated(keep=request.duplicates)]
    table = table.iloc[oldest_first(table.index)]
    if is_one_of_several:  # "Date (2)" needs its number only beside the first "Date"
        table.index.name = re.sub(r" \(\d+\)$", "", dates.name)
    return table


def _without_empty_rows(group: list[Column]) -> list[Column]:
    """Drop the empty rows of a series that is shorter than those beside it."""
    filled = np.any([column.cells.notna() for column in group], axis=0)
    return [column.rows(filled) for column in group]


def _split_off_dates(
    columns: list[Column], request: _Request
) -> tuple[pd.Index | None, list[Column]]:
    """Return the rows' dates, or None if they have none, and the other columns."""
    dates = None
    if request.date is not False:
        asked = request.asked or []
        name = None if request.date is None else str(request.date)
        dates, columns = date_index(columns, name, request.date_options, asked)
        unused = [column for column in columns if column.name not in asked]
        warn_of_unused_dates(unused, dates, chosen=name is not None)
    if dates is None and (request.date_options.frequency or request.duplicates):
        cause = "frequency and duplicates apply only to rows that have dates"
        raise needs_option(cause, ("date", ...))
    return dates, columns


def _values(
    wanted: list[Column], file: FileColumns, decimal: str | None
) -> dict[str, np.ndarray | pd.api.extensions.ExtensionArray]:
    """Return each column's values by its name: floats that can be written to, or else text."""
    numbers = {
        column.name: read_numbers(column, file.columns, decimal, file.separator)
        for column in filter(holds_numbers, wanted)
    }
    warn_of_missing_codes(numbers)
    values = {}
    for column in wanted:
        if column.name in numbers:
            values[column.name] = np.require(numbers[column.name], requirements="W")
        else:
            values[column.name] = _as_pandas_text(column)
    return values


def _as_pandas_text(column: Column) -> pd.api.extensions.ExtensionArray:
    """Return the cells in the type that this version of pandas gives to text."""
    texts = pa.array(column.texts).to_pandas()
    return texts.where(texts.notna(), np.nan).array


def _side_by_side(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join series that have their own dates, on all of those dates."""
    first = tables[0].index
    same_dates = all(are_same_dates(first, table.index) for table in tables)
    if not same_dates:
        kinds = {_kind_of_dates(table.index) for table in tables}
        if len(kinds) > 1 or not all(table.index.is_unique for table in tables):
            cause = "each series has its own dates, which repeat or differ in kind, so read one"
            raise needs_option(cause, *(("columns", name) for table in tables for name in table))
    return pd.concat(tables, axis=1, sort=not same_dates).rename_axis(first.name)


def _kind_of_dates(dates: pd.Index) -> object:
    """Return what must agree for dates to be joined: their time zone, or their periods' length."""
    return dates.tz if isinstance(dates, pd.DatetimeIndex) else dates.dtype
