"""Choose the columns that date the rows."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import Advice
from cvxquant.files._calendar import DateOptions, frequencies, read_dates, typed_dates
from cvxquant.files._cells import FULL_YEAR, Kind, as_text, find
from cvxquant.files._column import Column
from cvxquant.files._numbered import EARLIEST_UNIX_TIME, numbered_dates, period_unit
from cvxquant.files._parts import YEAR, completed, holds_times, named_as_times

# Names under which anything must be dates, and words in those under which numbers may be.
_ARE_DATES = re.compile(r"date|datum|fecha|date ?time|observation date")
_MAY_BE_DATES = re.compile(
    rf"{YEAR}|y+[ymdhqws]+|(year|yr)(mo|mon|month|q|qtr|week)|\w*date|\w*datum|fecha|caldt|dt"
    r"|day|week|month|quarter|qtr|period|time|datetime|(time)?stamp|ts|epoch|unix(time)?"
    r"|zeit(stempel|punkt|raum)?|monat|quartal|mois|mes|trimestre|periodo|période"
)
_LIKE_A_DAY = re.compile(r"(19|20)\d\d(\D)[01]\d\2[0-3]\d|[0-3]\d(\D)[0-3]\d\3(19|20)\d\d")
_JUDGED_ROWS = slice(1000)


def by_own_dates(columns: list[Column]) -> list[list[Column]]:
    """The table, divided where it holds series side by side that each have their own dates.

    Their columns of dates must have the same name, apart from digits, single letters and the
    series' own names.
    """
    starts = [
        j for j, each in enumerate(columns) if _holds_dates(each) or _numbers_named_as_dates(each)
    ]
    if len(starts) < 2:
        return [columns]
    dates_last = starts[0] > 0 and starts[-1] == len(columns) - 1
    edges = [j + 1 for j in starts[:-1]] if dates_last else starts[1:]
    groups = [columns[a:b] for a, b in pairwise([0, *edges, len(columns)])]
    names = set()
    for j, group in zip(starts, groups, strict=True):
        own = {word for each in group if each is not columns[j] for word in each.words}
        names.add(frozenset(word for word in columns[j].words if len(word) > 1) - own)
    return groups if len(names) == 1 and min(map(len, groups)) > 1 else [columns]


def date_index(
    columns: list[Column], date: str | None, options: DateOptions, asked: Collection[str]
) -> tuple[pd.Index | None, list[Column]]:
    """The rows' dates, if they have any, and the other columns on those rows.

    A part of the dates, such as the hour, stays among the columns only if it was `asked` for.
    """
    if date is not None:
        column: Column | None = columns[find(date, [each.name for each in columns], "column")]
    else:
        column = _date_column(columns, options.date_format is not None)
    if column is None:
        if options.frequency is not None:
            raise InputError(f"frequency is {options.frequency!r}, but no column holds dates")
        return None, columns
    others = [each for each in columns if each is not column]
    if options.frequency is not None:
        kept = (frequencies(column.texts) == options.frequency).to_numpy()
        if not kept.any():
            raise InputError(f"column {column.name!r} holds no {options.frequency}")
        column, others = column.rows(kept), [each.rows(kept) for each in others]
    coarse = read_dates(column, options)
    dates, left = completed(coarse, others)
    others = [each for each in others if each in left or each.name in asked]
    if date is None and period_unit(dates) == "Y" and not dates.is_unique:
        return None, columns  # years that repeat are a variable like any other
    renamed = column.nameless or (isinstance(coarse, pd.PeriodIndex) and dates is not coarse)
    return dates.rename("date" if renamed else column.name), others


def mention_unused(columns: Sequence[Column], dates: pd.Index | None, *, chosen: bool) -> None:
    """Warn of columns of dates or times that the index leaves out, unless the user has `chosen`."""
    how = "keep the file's order" if dates is None else f"are dated by {dates.name!r} alone"
    for column in columns:
        if holds_times(column) or (
            named_as_times(column)
            and isinstance(dates, pd.DatetimeIndex)
            and dates.is_normalized
            and not dates.is_unique
        ):
            _warn(f"column {column.name!r} seems to hold times of day, but the rows {how}")
        elif not chosen and _could_date_rows(column, dates):
            cause = f"column {column.name!r} seems to hold dates, but the rows {how}"
            readable = _holds_dates(column) or numbered_dates(column.rows(_JUDGED_ROWS)) is not None
            settings = [("date", column.name)] if readable else [("date_format", ...)]
            _warn(Advice(cause, *settings, *[("date", False)] * (dates is None and not readable)))


def _could_date_rows(column: Column, dates: pd.Index | None) -> bool:
    if _holds_dates(column):
        return dates is None or not _repeats(column, dates)
    if dates is not None:  # a year or a month beside full dates tells nothing new
        return False
    if column.sample and all(_LIKE_A_DAY.search(as_text(cell)) for cell in column.sample):
        return column.mostly(Kind.TEXT)
    if not _named_as_dates(column):
        return _numbers_clearly_dates(column)
    if column.mostly(Kind.NUMBER):  # decimal years, and numbered dates that are out of order
        first = column.rows(_JUDGED_ROWS)
        in_years = (first.numbers > 1700) & (first.numbers < 2100)
        return bool(in_years.all()) or _sampled_dates(first) is not None
    return column.mostly(Kind.TEXT) and all(re.search(r"\d\d", as_text(v)) for v in column.sample)


def _repeats(column: Column, dates: pd.Index) -> bool:
    """Whether the column only writes the same dates in another way."""
    try:
        return read_dates(column.rows(_JUDGED_ROWS), DateOptions()).equals(dates[_JUDGED_ROWS])
    except InputError:
        return False


def _date_column(columns: Sequence[Column], has_format: bool) -> Column | None:
    """The likeliest column of dates: by its type, then its name, then its cells."""
    filled = [each for each in columns if each.sample]
    typed = [each for each in filled if typed_dates(each) is not None]
    dated = [each for each in filled if _holds_dates(each)]
    named = [each for each in filled if _ARE_DATES.fullmatch(each.plain_name)]
    named = [
        v for v in named if v in dated or not v.mostly(Kind.NUMBER) or _numbers_named_as_dates(v)
    ]
    found = typed or named or dated
    if not found and len(filled) > 1:  # a lone column of numbers is the data, whatever its name
        found = list(filter(_numbers_named_as_dates, filled)) or [
            v for v in filled if (v is filled[0] or _has_stamps(v)) and _numbers_clearly_dates(v)
        ]
        found.sort(key=lambda each: not each.cells.iloc[_JUDGED_ROWS].is_unique)
    if not found and has_format:
        found = [v for v in filled if _has_date_word(v)] or filled
    return next(iter(found), None)


def _holds_dates(column: Column) -> bool:
    """Whether most cells are dates, among which plain years count if some others are."""
    if typed_dates(column) is not None or column.mostly(Kind.DATE):
        return True
    texts = [as_text(cell) for cell in column.sample]
    years = [text for text in texts if FULL_YEAR.fullmatch(text)]
    return 0 < len(years) < len(texts) and _all_dates(column, texts)


def _all_dates(column: Column, texts: list[str]) -> bool:
    """Digits alone, such as 2019 and 201901, count only under a name that suggests dates."""
    suggested = column.nameless or _has_date_word(column)
    written = not all(map(str.isdecimal, texts))
    return (suggested or written) and bool(frequencies(pd.Series(texts)).notna().mean() > 0.9)


def _sampled_dates(column: Column) -> pd.Index | None:
    """The dates that the first rows' numbers stand for, if nearly all stand for one."""
    dates = numbered_dates(column.rows(_JUDGED_ROWS)) if column.mostly(Kind.NUMBER) else None
    return None if dates is None or dates.isna().mean() > 0.1 else dates.dropna()


def _numbers_named_as_dates(column: Column) -> bool:
    """Whether the name suggests dates, and the numbers can be read as such."""
    if not _has_date_word(column) or (dates := _sampled_dates(column)) is None:
        return False
    if _ARE_DATES.fullmatch(column.plain_name) or re.fullmatch(YEAR, column.plain_name):
        return True
    return (_named_as_dates(column) and _mostly_monotonic(dates)) or _numbers_clearly_dates(column)


def _has_date_word(column: Column) -> bool:
    return any(map(_MAY_BE_DATES.fullmatch, column.words))


def _named_as_dates(column: Column) -> bool:
    """Whether the name is one for dates, as "open time (ms)" is and "sales last year" is not."""
    *before, last = re.sub(r" (utc|gmt|local|[mun]?s|sec)$", "", column.plain_name).split(" ")
    return bool(_MAY_BE_DATES.fullmatch(last)) and (len(before) < 2 or "dat" in last)


def _numbers_clearly_dates(column: Column) -> bool:
    """Whether the numbers are so like dates that their name does not matter."""
    if (dates := _sampled_dates(column)) is None:
        return False
    if isinstance(dates, pd.PeriodIndex):
        consecutive = _mostly_monotonic(dates) and (np.diff(np.unique(dates.asi8)) == 1).all()
        plausible = column.nameless or (dates.nunique() > 2 and 1600 < dates.min().year < 2100)
        return bool(len(dates) > 2 and consecutive and plausible and column.name != "x")
    if _has_stamps(column):
        return column.nameless or (_mostly_monotonic(dates) and dates.nunique() > 1)
    least = np.nanmin(column.rows(_JUDGED_ROWS).numbers)
    if not _mostly_monotonic(dates) or dates.nunique() < 3 or least < EARLIEST_UNIX_TIME:
        return False
    # Unlike a total that grows, Unix times fall on whole minutes or move in small steps.
    step = abs(dates[1:] - dates[:-1]).median()
    return bool((dates.second == 0).all() or 0 < step.total_seconds() <= 3600)


def _has_stamps(column: Column) -> bool:
    """Whether the cells start like 20240131."""
    day = re.compile(r"(19|20)\d\d(0[1-9]|1[012])[0-3]\d(\d\d){0,3}")
    return all(day.fullmatch(as_text(cell)) for cell in column.sample)


def _mostly_monotonic(dates: pd.Index) -> bool:
    """Whether the dates run one way, except at a clock change or the start of another series."""
    steps = np.sign(np.diff(dates.asi8))
    return min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) // 20
