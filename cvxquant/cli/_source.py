"""From SOURCE and the flags for reading a file to a table."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Hashable, Sequence

import pandas as pd

from cvxquant import datasets
from cvxquant.cli._parsing import given_options
from cvxquant.errors import InputError
from cvxquant.files import position_of_name, read_table
from cvxquant.storage import is_saved_fit

# The options that are passed to `read_table` as they are.
FILE_OPTIONS = (
    "date", "dayfirst", "date_format", "decimal", "missing", "header", "separator", "encoding",
    "sheet", "member", "frequency", "duplicates",
)  # fmt: skip
LARGEST_EXACT_INTEGER = 2**53  # in a float

# From the names of some columns, or None for all, to a table that has at least those.
TableReader = Callable[[list[str] | None], pd.DataFrame]


def table_reader(source: str, arguments: Namespace) -> TableReader:
    """Return the reader of a file, of standard input, or of bundled data that no file hides."""
    options = given_options(arguments, *FILE_OPTIONS)
    bundled = list(datasets.describe().index)
    if source in bundled and not os.path.isfile(source):
        if options:
            raise InputError(f"{source} is bundled, so options for reading a file do not apply")
        return reader_of(pd.DataFrame(datasets.load(source)))
    # The content is read only once, since it may come from a pipe.
    path = os.path.expanduser(source)
    if source == "-":
        content = sys.stdin.buffer.read()
    elif os.path.exists(path):
        with open(path, "rb") as file:
            content = file.read()
    else:
        raise InputError(f"{source!r} is neither a file nor one of {', '.join(bundled)}")
    if is_saved_fit(content):
        raise InputError(f"{source} is a saved fit, which only forecast takes, by its file's name")
    return lambda columns: read_table(io.BytesIO(content), columns=columns, **options)


def reader_of(table: pd.DataFrame) -> TableReader:
    """Return the reader of a table that is in memory already."""
    return lambda columns: table


def with_integers(column: pd.Series) -> pd.Series:
    """Return a column of codes as integers if it holds whole floats, so that 2 is not "2.0"."""
    if column.dtype.kind != "f":
        return column
    values = column.dropna()
    if (values % 1 != 0).any() or (values.abs() >= LARGEST_EXACT_INTEGER).any():
        return column
    return column.astype("Int64" if column.hasnans else int)


def columns_by_name(read: TableReader, names: Sequence[str], *, with_others: bool) -> pd.DataFrame:
    """Return these columns, spelt as in `names` whatever the file's spelling. One may be the dates.

    If `with_others`, all the other columns are kept too, and a name that the table lacks is passed
    over.
    """
    table = read(None if with_others else list(names))
    available = list(table.columns)
    if table.index.name and table.index.name not in available:
        available.append(table.index.name)
    columns = dict(table.items()) if with_others else {}
    for name in names:
        try:
            in_file = spelling_in(available, name)
        except InputError:
            if with_others:
                continue
            raise
        columns.pop(in_file, None)
        columns[name] = table[in_file] if in_file in table else table.index.to_series()
    # As arrays, since series could not be aligned on dates that repeat.
    arrays = {name: column.array for name, column in columns.items()}
    return pd.DataFrame(arrays, table.index.rename(index_label(table)))


def future_rows(rows: pd.DataFrame, names: Sequence[Hashable], horizon: int) -> pd.DataFrame | None:
    """Return the `rows` to forecast if the fit reads the columns `names`; None if it reads none.

    There must be at least `horizon` of them.
    """
    if not names:
        return None
    if len(rows) < horizon:
        needed = "1 more row" if horizon == 1 else f"{horizon} more rows"
        raise InputError(
            f"the forecast needs {list(names)} for {needed}; end the data with such rows, and "
            "leave their response empty"
        )
    return rows


def spelling_in(columns: Sequence[str], name: str) -> str:
    """Return the one of the `columns` that the user means by `name`."""
    return columns[position_of_name(name, columns, "column")]


def index_label(table: pd.DataFrame) -> str:
    """Return the name under which the table's index is printed and written."""
    return printable(table.index.name or "row")


def printable(name: object) -> str:
    """Return a name with blanks for its control characters, which a terminal might obey."""
    return "".join(letter if letter.isprintable() else " " for letter in str(name))
