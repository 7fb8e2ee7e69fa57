"""From the table of SOURCE to the series that are modelled."""

from argparse import Namespace
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant.cli import _models
from cvxquant.cli._source import TableReader, index_label, printable, spelling_in, table_reader
from cvxquant.errors import InputError, _warn
from cvxquant.files import OptionAdvice, SuggestedOption, needs_option, separate_repeated_times
from cvxquant.sample import as_dates, clock_goes_back, refuse_rows

RETURNS_SUFFIX = " return (%)"  # ends the name of a column of returns
_MOST_SUGGESTED = 12  # columns in one message
# If more of the dates than this are repeats, several series may be stacked. Chosen by trial.
_STACKED_SHARE = 0.25


@dataclass(frozen=True)
class InputSeries:
    """The response y, and on the same rows its companion, the column of `--x` or `--forecast`.

    Times that repeat may have been moved by microseconds, so that their rows stay apart and in
    order. `file_times` leads from each moved time back to that in the file.
    """

    y: pd.Series
    companion: pd.Series | None
    file_times: dict[pd.Timestamp, pd.Timestamp]


def read_series(arguments: Namespace, companion: str | None) -> list[InputSeries]:
    """Return the series of each distinct `--column`, which is read as if it were the only one."""
    read = table_reader(arguments.source, arguments)
    by_name = {}
    for column in arguments.column or [None]:
        series = read_one(read, arguments, column, companion)
        by_name[series.y.name] = series
    return list(by_name.values())


def only_numeric_column(table: pd.DataFrame) -> str:
    """Return the name of the one column of numbers.

    A constant one, such as a station's code, does not compete with one that varies.
    """
    filled = [name for name in table.select_dtypes("number") if table[name].notna().any()]
    varying = [name for name in filled if table[name].min() < table[name].max()]
    names = varying or filled
    if not names:
        seen = f"; there are {', '.join(map(repr, table.columns))}" if table.shape[1] else ""
        raise InputError(f"no column holds numbers to model{seen}")
    if len(names) > 1:
        choices = names if len(names) <= _MOST_SUGGESTED else [*names[: _MOST_SUGGESTED - 1], ...]
        options = [("column", name) for name in choices]
        raise needs_option(f"{len(names)} columns hold numbers", *options)
    return names[0]


def checked_numbers(column: pd.Series) -> pd.Series:
    """Return the column under a name that is safe to print, unless it is empty or not numbers."""
    if column.isna().all():
        raise InputError(f"column {column.name!r} has no values")
    if column.dtype.kind not in "fi":
        example = str(column.dropna().iloc[0])
        raise InputError(f"column {column.name!r} does not hold numbers: it starts {example!r}")
    return column.rename(printable(column.name))


def log_returns(prices: pd.Series) -> pd.Series:
    """Return the log returns in percent, for each known price but the first.

    Each is from the last price that is known, so that a holiday loses no return.
    """
    not_positive = (prices <= 0).to_numpy()
    refuse_rows(not_positive, prices.index, "--returns needs positive prices, which fails")
    if as_dates(prices.index) is None:
        _warn("no dates were found, so --returns takes the rows to be oldest first")
    returns = 100 * np.log(prices.dropna()).diff().iloc[1:]
    return returns.rename(f"{prices.name}{RETURNS_SUFFIX}")


def read_one(
    read: TableReader, arguments: Namespace, column: str | None, companion: str | None
) -> InputSeries:
    """Read one series: that of `column`, or by default the only column of numbers."""
    table = _table_with(read, column, companion)
    if companion is not None:
        companion = spelling_in(list(table.columns), companion)
    column = _response_name(table, column, companion)
    file_times = {}
    if _models.fits_automatic(arguments):
        table = _without_repeated_hour(table)
    if arguments.x is None and not table.index.is_unique:
        in_file = table.index
        table.index = _index_for_repeated_dates(in_file, arguments)
        moved = table.index != in_file
        file_times = dict(zip(table.index[moved], in_file[moved], strict=True))
    y = checked_numbers(table[column])
    if arguments.returns:
        table = table[y.notna()].iloc[1:]  # the rows that have a return
        y = log_returns(y)
    if companion is None:
        return InputSeries(y, None, file_times)
    if arguments.x is not None and as_dates(table[companion]) is not None:
        return InputSeries(y, table[companion].rename(table.index.name), file_times)
    return InputSeries(y, checked_numbers(table[companion]), file_times)


def _table_with(read: TableReader, column: str | None, companion: str | None) -> pd.DataFrame:
    """Read these two columns, or all if `column` is None. The dates are a column too, for `--x`."""
    companions = [companion] if companion else []
    table = read(None if column is None else [column, *companions])
    if table.index.name is not None and table.index.name not in table:
        table = table.assign(**{table.index.name: table.index})
    return table.rename_axis(index_label(table))


def _response_name(table: pd.DataFrame, column: str | None, companion: str | None) -> str:
    if column is None:
        return only_numeric_column(table.drop(columns=[companion] if companion else []))
    column = spelling_in(list(table.columns), column)
    if column == companion:
        raise InputError(f"--column {column} is given twice; name two different columns")
    return column


def _without_repeated_hour(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the second pass through an hour that a clock change repeats, with a warning.

    Seasons follow the clock, which has one place for each time of day.
    """
    if table.index.is_unique or not clock_goes_back(table.index):
        return table
    is_repeat = table.index.duplicated()
    _warn(
        f"a clock change repeats {table.index[is_repeat][0]}; seasons follow the clock, so only "
        "the first row of each repeated time is used"
    )
    return table[~is_repeat]


def _index_for_repeated_dates(index: pd.Index, arguments: Namespace) -> pd.Index:
    """Return the index to model when dates repeat. Unless a clock changed, warn or refuse."""
    if clock_goes_back(index):
        return separate_repeated_times(index)
    repeats = index[index.duplicated()]
    cause = f"the date {repeats[:1].astype(str)[0]} is on several rows"
    if arguments.groups:
        raise InputError(f"{cause} of one series; correct it, or give --groups another column")
    remedies: list[SuggestedOption] = [("duplicates", "first"), ("duplicates", "last")]
    may_be_stacked = len(repeats) > max(_STACKED_SHARE * len(index), 1)
    if may_be_stacked:
        cause += ", like many others, as when several series are stacked"
        # Keeping one row of each date could mix the series.
        remedies = [("groups", ...)] if arguments.command in ("fit", "forecast") else []
    if arguments.returns:
        raise needs_option(f"{cause}, but --returns needs one price each; correct it", *remedies)
    steps_through_rows = arguments.command == "backtest" and _models.backtested_names(arguments)
    if not steps_through_rows:
        pooled = f"{cause}; such rows are pooled, as observations of one series"
        if _models.fits_automatic(arguments):
            if arguments.model or arguments.season:
                raise needs_option(f"{cause}, but auto needs one each; correct it", *remedies)
            pooled += ", by a random walk that has no trend or season"
        _warn(OptionAdvice(pooled, *remedies))
        return index
    if may_be_stacked or not _are_local_times(index):
        raise needs_option(f"{cause}, but a backtest needs one each; correct it", *remedies)
    _warn(OptionAdvice(f"{cause}, which are taken one after another", *remedies))
    return separate_repeated_times(index)


def _are_local_times(index: pd.Index) -> bool:
    """Whether the index has times of day without a zone, which a clock change can repeat."""
    return isinstance(index, pd.DatetimeIndex) and index.tz is None and not index.is_normalized
