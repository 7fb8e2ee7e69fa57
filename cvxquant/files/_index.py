"""Choose the columns that date the rows.

Written dates show what they are. Numbers such as 2024 or 45000 may be dates or data, so they need
a name for dates or a telling pattern. The thresholds here are chosen by trial.
"""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import OptionAdvice
from cvxquant.files._calendar import DateOptions, frequencies, read_dates, typed_dates
from cvxquant.files._cells import FULL_YEAR, Kind, as_text, position_of_name
from cvxquant.files._clock import SECONDS_PER_HOUR, are_same_dates
from cvxquant.files._column import Column
from cvxquant.files._numbered import (
    EARLIEST_UNIX_TIME,
    MOST_UNREADABLE,
    numbered_dates,
    period_unit,
)
from cvxquant.files._parts import YEAR_NAMES, complete_dates, holds_times, named_as_times

# Names under which anything must be dates.
_DATE_NAME = re.compile(r"date|datum|fecha|date ?time|observation date")
# Words in the names under which numbers may be dates.
_DATE_WORD = re.compile(
    rf"{YEAR_NAMES}|y+[ymdhqws]+|(year|yr)(mo|mon|month|q|qtr|week)|\w*date|\w*datum|fecha|caldt|dt"
    r"|day|week|month|quarter|qtr|period|time|datetime|(time)?stamp|ts|epoch|unix(time)?"
    r"|zeit(stempel|punkt|raum)?|monat|quartal|mois|mes|trimestre|periodo|période"
)
_ZONE_OR_UNIT_SUFFIX = re.compile(r" (utc|gmt|local|[mun]?s|sec)$")
_LIKE_A_DAY = re.compile(r"(19|20)\d\d(\D)[01]\d\2[0-3]\d|[0-3]\d(\D)[0-3]\d\3(19|20)\d\d")
_DAY_STAMP = re.compile(r"(19|20)\d\d(0[1-9]|1[012])[0-3]\d(\d\d){0,3}")  # 20240131, to seconds
_JUDGED_ROWS = slice(1000)  # that stand for a column when it is tried as dates
_STEPS_PER_REVERSAL = 20  # dates that turn back more often than this are in no order
# The years between which numbers pass for years, when a name or their order suggests so.
_EARLIEST_DECIMAL_YEAR = 1700
_EARLIEST_CONSECUTIVE_YEAR = 1600
_LATEST_YEAR = 2100


def group_by_dates(columns: list[Column]) -> list[list[Column]]:
    """Divide a table such as `Date,A,Date,B` into series that each have their own dates.

    Their columns of dates must have the same name, apart from digits, single letters and the
    series' own names. Any other table is one group.
    """
    date_positions = [
        position
        for position, column in enumerate(columns)
        if _holds_dates(column) or _numbers_named_as_dates(column)
    ]
    if len(date_positions) < 2:
        return [columns]
    dates_come_last = date_positions[0] > 0 and date_positions[-1] == len(columns) - 1
    if dates_come_last:
        edges = [position + 1 for position in date_positions[:-1]]
    else:
        edges = date_positions[1:]
    groups = [columns[start:stop] for start, stop in pairwise([0, *edges, len(columns)])]
    date_names = {
        _words_for_dates(columns[position], group)
        for position, group in zip(date_positions, groups, strict=True)
    }
    all_have_data = all(len(group) > 1 for group in groups)
    return groups if len(date_names) == 1 and all_have_data else [columns]


def date_index(
    columns: list[Column], date: str | None, options: DateOptions, asked: Collection[str]
) -> tuple[pd.Index | None, list[Column]]:
    """Return the rows' dates, or None if they have none, and the other columns on those rows.

    `date` names the column of dates, which is otherwise detected. A part of the dates, such as the
    hour, stays among the columns only if it was `asked` for.
    """
    if date is None:
        column = _likeliest_dates(columns, has_format=options.date_format is not None)
    else:
        column = columns[position_of_name(date, [known.name for known in columns], "column")]
    if column is None:
        if options.frequency is not None:
            raise InputError(f"frequency is {options.frequency!r}, but no column holds dates")
        return None, columns
    others = [other for other in columns if other is not column]
    if options.frequency is not None:
        kept = (frequencies(column.texts) == options.frequency).to_numpy()
        if not kept.any():
            raise InputError(f"column {column.name!r} holds no {options.frequency}")
        column = column.rows(kept)
        others = [other.rows(kept) for other in others]
    coarse = read_dates(column, options)
    dates, unused = complete_dates(coarse, others)
    others = [other for other in others if other in unused or other.name in asked]
    if date is None and period_unit(dates) == "Y" and not dates.is_unique:
        return None, columns  # years that repeat are a variable like any other
    # "Year" is no name for the days that it has become.
    outgrew_name = isinstance(coarse, pd.PeriodIndex) and dates is not coarse
    name = "date" if column.nameless or outgrew_name else column.name
    return dates.rename(name), others


def warn_of_unused_dates(
    columns: Sequence[Column], dates: pd.Index | None, *, chosen: bool
) -> None:
    """Warn of columns of times or dates that the index `dates` leaves out.

    Columns of dates are passed over if the user has `chosen` one.
    """
    how = "keep the file's order" if dates is None else f"are dated by {dates.name!r} alone"
    for column in columns:
        if holds_times(column) or (named_as_times(column) and _are_repeated_days(dates)):
            _warn(f"column {column.name!r} seems to hold times of day, but the rows {how}")
        elif not chosen and _could_date_rows(column, dates):
            cause = f"column {column.name!r} seems to hold dates, but the rows {how}"
            if _holds_dates(column) or numbered_dates(column.rows(_JUDGED_ROWS)) is not None:
                _warn(OptionAdvice(cause, ("date", column.name)))
            elif dates is None:
                _warn(OptionAdvice(cause, ("date_format", ...), ("date", False)))
            else:
                _warn(OptionAdvice(cause, ("date_format", ...)))


def _words_for_dates(dates: Column, group: list[Column]) -> frozenset[str]:
    """Return the words in the name of a group's dates, but for letters and its series' words."""
    series_words = {word for column in group if column is not dates for word in column.words}
    return frozenset(word for word in dates.words if len(word) > 1) - series_words


def _are_repeated_days(dates: pd.Index | None) -> bool:
    return isinstance(dates, pd.DatetimeIndex) and dates.is_normalized and not dates.is_unique


def _could_date_rows(column: Column, dates: pd.Index | None) -> bool:
    """Whether the column looks like dates that would add something to the index `dates`."""
    if _holds_dates(column):
        return dates is None or not _restates(column, dates)
    if dates is not None:  # a year or a month beside full dates tells nothing new
        return False
    texts = [as_text(cell) for cell in column.sample]
    if texts and all(map(_LIKE_A_DAY.search, texts)):
        return column.mostly(Kind.TEXT)
    if not _named_as_dates(column):
        return _numbers_clearly_dates(column)
    if column.mostly(Kind.NUMBER):  # decimal years, and numbered dates that are out of order
        judged = column.rows(_JUDGED_ROWS)
        are_years = (judged.numbers > _EARLIEST_DECIMAL_YEAR) & (judged.numbers < _LATEST_YEAR)
        return bool(are_years.all()) or _judged_dates(judged) is not None
    return column.mostly(Kind.TEXT) and all(re.search(r"\d\d", text) for text in texts)


def _restates(column: Column, dates: pd.Index) -> bool:
    """Whether the column only writes the same dates in another way."""
    try:
        restated = read_dates(column.rows(_JUDGED_ROWS), DateOptions())
    except InputError:
        return False
    return are_same_dates(restated, dates[_JUDGED_ROWS])


def _likeliest_dates(columns: Sequence[Column], has_format: bool) -> Column | None:
    """Return the likeliest column of dates: by its type, then its name, then its cells."""
    filled = [column for column in columns if column.sample]
    for is_dates in (_has_date_type, _is_named_date, _holds_dates):
        if column := next(filter(is_dates, filled), None):
            return column
    # A lone column of numbers is the data, whatever its name.
    if len(filled) > 1 and (column := _likeliest_numbered_dates(filled)):
        return column
    if has_format and filled:  # the user has said that some column holds dates
        return next(filter(_has_date_word, filled), filled[0])
    return None


def _likeliest_numbered_dates(columns: list[Column]) -> Column | None:
    """Return a column of numbers that are dates, preferring one in which none repeats."""
    candidates = list(filter(_numbers_named_as_dates, columns))
    if not candidates:
        eligible = [columns[0], *filter(_holds_day_stamps, columns[1:])]
        candidates = list(filter(_numbers_clearly_dates, eligible))
    distinct = [column for column in candidates if column.cells.iloc[_JUDGED_ROWS].is_unique]
    return next(iter(distinct or candidates), None)


def _has_date_type(column: Column) -> bool:
    return typed_dates(column) is not None


def _is_named_date(column: Column) -> bool:
    """Whether the name is "date" or the like, above anything but numbers that cannot be dates."""
    if not _DATE_NAME.fullmatch(column.plain_name):
        return False
    return _holds_dates(column) or not column.mostly(Kind.NUMBER) or _numbers_named_as_dates(column)


def _holds_dates(column: Column) -> bool:
    """Whether most cells are dates, among which plain years count if some others are."""
    if _has_date_type(column) or column.mostly(Kind.DATE):
        return True
    texts = [as_text(cell) for cell in column.sample]
    year_count = sum(bool(FULL_YEAR.fullmatch(text)) for text in texts)
    if not 0 < year_count < len(texts):
        return False
    # Digits alone, such as 2019 and 201901, count only under a name that suggests dates.
    name_suggests_dates = column.nameless or _has_date_word(column)
    if not name_suggests_dates and all(map(str.isdecimal, texts)):
        return False
    share_of_dates = frequencies(pd.Series(texts)).notna().mean()
    return bool(share_of_dates > 1 - MOST_UNREADABLE)


def _judged_dates(column: Column) -> pd.Index | None:
    """Return the dates that the first rows' numbers stand for, if nearly all stand for one."""
    if not column.mostly(Kind.NUMBER):
        return None
    dates = numbered_dates(column.rows(_JUDGED_ROWS))
    if dates is None or dates.isna().mean() > MOST_UNREADABLE:
        return None
    return dates.dropna()


def _numbers_named_as_dates(column: Column) -> bool:
    """Whether the name suggests dates, and the numbers can be read as such."""
    dates = _judged_dates(column) if _has_date_word(column) else None
    if dates is None:
        return False
    if _DATE_NAME.fullmatch(column.plain_name) or re.fullmatch(YEAR_NAMES, column.plain_name):
        return True
    return (_named_as_dates(column) and _mostly_monotonic(dates)) or _numbers_clearly_dates(column)


def _has_date_word(column: Column) -> bool:
    return any(map(_DATE_WORD.fullmatch, column.words))


def _named_as_dates(column: Column) -> bool:
    """Whether the name is one for dates, as "open time (ms)" is and "sales last year" is not."""
    words = _ZONE_OR_UNIT_SUFFIX.sub("", column.plain_name).split(" ")
    return bool(_DATE_WORD.fullmatch(words[-1])) and (len(words) <= 2 or "dat" in words[-1])


def _numbers_clearly_dates(column: Column) -> bool:
    """Whether the numbers are so like dates that their name does not matter."""
    dates = _judged_dates(column)
    if dates is None:
        return False
    if isinstance(dates, pd.PeriodIndex):
        return _are_consecutive_periods(column, dates)
    if _holds_day_stamps(column):
        return column.nameless or (_mostly_monotonic(dates) and dates.nunique() > 1)
    least = np.nanmin(column.rows(_JUDGED_ROWS).numbers)
    if not _mostly_monotonic(dates) or dates.nunique() < 3 or least < EARLIEST_UNIX_TIME:
        return False
    # Unlike a total that grows, Unix times fall on whole minutes or move in small steps.
    usual_step = abs(dates[1:] - dates[:-1]).median().total_seconds()
    return bool((dates.second == 0).all() or 0 < usual_step <= SECONDS_PER_HOUR)


def _are_consecutive_periods(column: Column, dates: pd.PeriodIndex) -> bool:
    """Whether the column's periods follow one another without a gap, in plausible years."""
    if len(dates) <= 2 or column.name == "x":  # "x" is a covariate, however it runs
        return False
    has_gaps = (np.diff(np.unique(dates.asi8)) != 1).any()
    if has_gaps or not _mostly_monotonic(dates):
        return False
    if column.nameless:
        return True
    return dates.nunique() > 2 and _EARLIEST_CONSECUTIVE_YEAR < dates.min().year < _LATEST_YEAR


def _holds_day_stamps(column: Column) -> bool:
    """Whether the cells start like 20240131."""
    return all(_DAY_STAMP.fullmatch(as_text(cell)) for cell in column.sample)


def _mostly_monotonic(dates: pd.Index) -> bool:
    """Whether the dates run one way, except at a clock change or the start of another series."""
    steps = np.diff(dates.asi8)
    reversals = min((steps > 0).sum(), (steps < 0).sum())
    return reversals <= len(steps) // _STEPS_PER_REVERSAL
