"""From SOURCE and its options to the series that is modelled."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant import datasets
from cvxquant.errors import InputError, _warn
from cvxquant.files import (
    OptionAdvice,
    SuggestedOption,
    needs_option,
    position_of_name,
    read_table,
    separate_repeated_times,
)
from cvxquant.sample import as_dates, clock_goes_back, refuse_rows
from cvxquant.storage import is_saved_fit

_FILE_OPTIONS = ("date", "dayfirst", "date_format", "decimal", "missing", "header", "separator",
                 "encoding", "sheet", "member", "frequency", "duplicates")  # fmt: skip
_MOST_NAMED = 12
RETURN = " return (%)"  # ends the name of a column of returns

_Reader = Callable[[list[str] | None], pd.DataFrame]


@dataclass(frozen=True)
class Data:
    """y, and the column of `--x` or `--forecast` on the same rows.

    Times that repeat are moved by microseconds, so that their rows stay apart and in order.
    `moved` leads back to the file's own.
    """

    y: pd.Series
    companion: pd.Series | None
    moved: dict[pd.Timestamp, pd.Timestamp]


def load(arguments: Namespace, companion: str | None = None) -> list[Data]:
    """The data of each `--column`, which is read as if it were the only one."""
    read = reader(arguments.source, arguments)
    each = [_load(read, arguments, column, companion) for column in arguments.column or [None]]
    return list({data.y.name: data for data in each}.values())


def _load(read: _Reader, arguments: Namespace, column: str | None, companion: str | None) -> Data:
    table = read(None if column is None else [column, *filter(None, [companion])])
    if table.index.name is not None and table.index.name not in table:
        table = table.assign(**{table.index.name: table.index})  # --x may name the dates
    names = list(table.columns)
    companion = None if companion is None else names[position_of_name(companion, names, "column")]
    if column is None:
        column = only_numbers(table.drop(columns=[companion] if companion else []))
    elif (column := names[position_of_name(column, names, "column")]) == companion:
        raise InputError(f"--column {column} is given twice; name two different columns")
    table, moved = table.rename_axis(_printable(table.index.name or "row")), {}
    if arguments.x is None and not table.index.is_unique:
        own, table.index = table.index, _settled(table.index, arguments)
        differ = table.index != own
        moved = dict(zip(table.index[differ], own[differ], strict=True))
    y = numbers(table[column])
    if arguments.returns:
        table = table[y.notna()].iloc[1:]
        y = returns(y)
    if companion is None:
        return Data(y, None, moved)
    dated = arguments.x is not None and as_dates(table[companion]) is not None
    other = table[companion].rename(table.index.name) if dated else numbers(table[companion])
    return Data(y, other, moved)


def reader(source: str, arguments: Namespace) -> _Reader:
    """A function from the names of columns, or None for all, to a table that has them."""
    options = {name: v for name in _FILE_OPTIONS if (v := getattr(arguments, name)) is not None}
    bundled = list(datasets.describe().index)
    if source in bundled and not os.path.isfile(source):
        if options:
            raise InputError(f"{source} is bundled, so options for reading a file do not apply")
        return lambda columns: pd.DataFrame(datasets.load(source))
    if source == "-":
        content = sys.stdin.buffer.read()
    elif not os.path.exists(path := os.path.expanduser(source)):
        raise InputError(f"{source!r} is neither a file nor one of {', '.join(bundled)}")
    else:
        with open(path, "rb") as file:  # once only, since it may be a pipe
            content = file.read()
    if is_saved_fit(content):
        raise InputError(f"{source} is a saved fit, which only forecast takes, by its file's name")
    return lambda columns: read_table(io.BytesIO(content), columns=columns, **options)


def named_columns(read: _Reader, names: Sequence[str], whole: bool = False) -> pd.DataFrame:
    """These columns under these spellings, where one may be the dates; if `whole`, all others too.

    A name that the `whole` table lacks is passed over.
    """
    table = read(None if whole else list(names))
    known = list(dict.fromkeys([*table.columns, *filter(None, [table.index.name])]))
    columns = dict(table.items()) if whole else {}
    for name in names:
        try:
            own = known[position_of_name(name, known, "column")]
        except InputError:
            if not whole:
                raise
        else:
            columns.pop(own, None)
            columns[name] = table[own] if own in table else table.index.to_series()
    arrays = {name: column.array for name, column in columns.items()}
    return pd.DataFrame(arrays, table.index.rename(_printable(table.index.name or "row")))


def future(rows: pd.DataFrame, names: Sequence[Hashable], horizon: int) -> pd.DataFrame | None:
    """The rows to forecast, if the fit reads some columns and they are enough."""
    if names and len(rows) < horizon:
        raise InputError(
            f"the forecast needs {list(names)} for {horizon} more row{'s' * (horizon > 1)}; end "
            "the data with such rows, and leave their response empty"
        )
    return rows if names else None


def only_numbers(table: pd.DataFrame) -> str:
    """The one column of numbers. A constant one, such as a station's code, does not compete."""
    names = [name for name in table.select_dtypes("number") if table[name].notna().any()]
    names = [name for name in names if table[name].min() < table[name].max()] or names
    if not names:
        seen = f"; there are {', '.join(map(repr, table.columns))}" if table.shape[1] else ""
        raise InputError(f"no column holds numbers to model{seen}")
    if len(names) > 1:
        choices = names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], ...]
        raise needs_option(f"{len(names)} columns hold numbers", *(("column", v) for v in choices))
    return names[0]


def numbers(column: pd.Series) -> pd.Series:
    if column.isna().all():
        raise InputError(f"column {column.name!r} has no values")
    if column.dtype.kind not in "fi":
        example = str(column.dropna().iloc[0])
        raise InputError(f"column {column.name!r} does not hold numbers: it starts {example!r}")
    return column.rename(_printable(column.name))


def _settled(index: pd.Index, arguments: Namespace) -> pd.Index:
    """The index to model when dates repeat. Unless a clock changed, a warning or an error."""
    if clock_goes_back(index):
        return separate_repeated_times(index)
    repeats = index[index.duplicated()]
    cause = f"the date {repeats[:1].astype(str)[0]} is on several rows"
    remedies: list[SuggestedOption] = [("duplicates", "first"), ("duplicates", "last")]
    if len(repeats) > max(len(index) / 4, 1):  # keeping one row of each could mix the series
        cause, remedies = f"{cause}, like many others, as when several series are stacked", []
    if arguments.returns:
        raise needs_option(f"{cause}, but --returns needs one price each; correct it", *remedies)
    if arguments.command == "backtest" and (arguments.model or not arguments.forecast):
        local = isinstance(index, pd.DatetimeIndex) and index.tz is None and not index.is_normalized
        if not (local and remedies):
            raise needs_option(f"{cause}, but a backtest needs one each; correct it", *remedies)
        _warn(OptionAdvice(f"{cause}, which are taken one after another", *remedies))
        return separate_repeated_times(index)
    _warn(OptionAdvice(f"{cause}; such rows are pooled, as observations of one series", *remedies))
    return index


def returns(prices: pd.Series) -> pd.Series:
    """Each from the last price that is known, so that a holiday loses no return."""
    refuse_rows(
        (prices <= 0).to_numpy(), prices.index, "--returns needs positive prices, which fails"
    )
    if as_dates(prices.index) is None:
        _warn("no dates were found, so --returns takes the rows to be oldest first")
    return (100 * np.log(prices.dropna()).diff().iloc[1:]).rename(f"{prices.name}{RETURN}")


def _printable(name: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(name))
