"""From SOURCE and its options to the series that is modelled."""

import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from cvxquant import datasets
from cvxquant.errors import InputError, _warn
from cvxquant.files import read_table
from cvxquant.files._cells import find
from cvxquant.files._unsettled import Unsettled
from cvxquant.sample._columns import refuse_rows
from cvxquant.sample._dates import as_dates

_FILE_OPTIONS = ("date", "dayfirst", "date_format", "decimal", "missing", "header", "separator",
                 "encoding", "sheet")  # fmt: skip
_MOST_NAMED = 12


def load(arguments: Namespace, companion: str | None = None) -> tuple[pd.Series, pd.Series | None]:
    """y, and the column named `companion` on the same rows."""
    column = arguments.column
    table = _table(arguments, None if column is None else [column, *filter(None, [companion])])
    if table.index.name is not None and table.index.name not in table:
        table = table.assign(**{table.index.name: table.index})  # --x may name the dates
    names = list(table.columns)
    companion = None if companion is None else names[find(companion, names, "column")]
    if column is None:
        column = _only_numbers(table.drop(columns=[companion] if companion else []))
    elif (column := names[find(column, names, "column")]) == companion:
        raise InputError(f"--column {column} is given twice; name two different columns")
    table = table.rename_axis(_printable(table.index.name or "row"))
    if arguments.x is None and not table.index.is_unique:
        _repeated_dates(table.index, arguments.returns)
    y = _numbers(table[column])
    if arguments.returns:
        table = table[y.notna()].iloc[1:]
        y = _returns(y)
    if companion is None:
        return y, None
    dated = arguments.x is not None and as_dates(table[companion]) is not None
    return y, table[companion].rename(table.index.name) if dated else _numbers(table[companion])


def _table(arguments: Namespace, columns: list[str] | None) -> pd.DataFrame:
    source = arguments.source
    options = {name: v for name in _FILE_OPTIONS if (v := getattr(arguments, name)) is not None}
    bundled = list(datasets.describe().index)
    if source in bundled and not os.path.isfile(source):
        if options:
            raise InputError(f"{source} is bundled, so options for reading a file do not apply")
        return pd.DataFrame(datasets.load(source))
    if source != "-" and not os.path.exists(os.path.expanduser(source)):
        raise InputError(f"{source!r} is neither a file nor one of {', '.join(bundled)}")
    return read_table(sys.stdin.buffer if source == "-" else source, columns=columns, **options)


def _only_numbers(table: pd.DataFrame) -> str:
    names = [name for name in table.select_dtypes("number") if table[name].notna().any()]
    if not names:
        seen = f"; there are {', '.join(map(repr, table.columns))}" if table.shape[1] else ""
        raise InputError(f"no column holds numbers to model{seen}")
    if len(names) > 1:
        choices = names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], ...]
        raise Unsettled(f"{len(names)} columns hold numbers", *(("column", v) for v in choices))
    return names[0]


def _numbers(column: pd.Series) -> pd.Series:
    if column.isna().all():
        raise InputError(f"column {column.name!r} has no values")
    if column.dtype.kind not in "fi":
        example = str(column.dropna().iloc[0])
        raise InputError(f"column {column.name!r} does not hold numbers: it starts {example!r}")
    return column.rename(_printable(column.name))


def _repeated_dates(index: pd.Index, returns: bool) -> None:
    cause = f"the date {index[index.duplicated()].astype(str)[0]} is on several rows"
    if returns:
        raise Unsettled(f"{cause}, but --returns needs one price each; correct it", ("date", False))
    _warn(f"{cause}; such rows are pooled, as observations of one series")


def _returns(prices: pd.Series) -> pd.Series:
    """Each from the last price that is known, so that a holiday loses no return."""
    refuse_rows(
        (prices <= 0).to_numpy(), prices.index, "--returns needs positive prices, which fails"
    )
    if as_dates(prices.index) is None:
        _warn("no dates were found, so --returns takes the rows to be oldest first")
    return (100 * np.log(prices.dropna()).diff().iloc[1:]).rename(f"{prices.name} return (%)")


def _printable(name: Any) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(name))
