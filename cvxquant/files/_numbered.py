"""Dates that are written as numbers, whose size tells how they count."""

import re

import numpy as np
import pandas as pd

from cvxquant.files._clock import (
    SECONDS_PER_DAY,
    SECONDS_PER_HOUR,
    Numbers,
    add_seconds,
    counted_times,
)
from cvxquant.files._column import Column

EPOCH_YEAR = 1970  # from which pandas counts periods
# The ranges of numbers that are taken for dates. They are set so as to overlap little.
EARLIEST_UNIX_TIME = 3e8  # seconds, in 1979
_LATEST_UNIX_TIME = 5e9  # in 2128
_EARLIEST_SERIAL = 10_000  # a spreadsheet's days, in 1927
_LATEST_SERIAL = 80_000  # in 2119
_EARLIEST_YEAR = 1000
_LATEST_YEAR = 2300
_MODERN_YEARS = range(1800, 2100)  # for forms that other numbers could easily have

_SERIAL_ORIGIN = "1899-12-30"  # a spreadsheet's day 0
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_PERIOD_LETTERS = {1: "Y", 4: "Q", 12: "M"}  # by the periods in a year
MOST_UNREADABLE = 0.1  # the share of a column that may be no date, if it is one of dates


def numbered_dates(column: Column) -> pd.Index | None:
    """Return the dates, with NaT where a number is none; or None if no way of counting fits."""
    numbers = column.numbers
    known = numbers[~np.isnan(numbers)] if numbers.dtype.kind == "f" else numbers
    if len(known) == 0 or not np.isfinite(known).all():
        return None
    low = known.min()
    high = known.max()
    are_whole = np.array_equal(known, np.floor(known))
    dates = _from_digits(numbers, low, high, column.plain_name) if are_whole else None
    if dates is None:
        dates = _from_decimals(numbers, low, high)
    if dates is not None:
        return dates
    if low >= _EARLIEST_SERIAL and high < _LATEST_SERIAL:
        seconds = np.round(numbers * SECONDS_PER_DAY)
        return _counted_from(_SERIAL_ORIGIN, seconds, "s")
    for unit, ticks in _TICKS_PER_SECOND.items():
        if low >= EARLIEST_UNIX_TIME * ticks and high < _LATEST_UNIX_TIME * ticks:
            if are_whole and len(known) == len(numbers):  # integers convert without rounding
                numbers = numbers.astype(np.int64, copy=False)
            return _counted_from("unix", numbers, unit)
    return None


def _counted_from(origin: str, numbers: Numbers, unit: str) -> pd.DatetimeIndex:
    """Return the times so many units after `origin`. Given NaN, pandas 2.2 may overflow."""
    is_known = ~np.isnan(numbers)
    return pd.to_datetime(np.where(is_known, numbers, 0), unit=unit, origin=origin).where(is_known)


def periods(years: Numbers, parts: Numbers, per_year: int) -> pd.PeriodIndex:
    """Return years, quarters or months, as `per_year` is 1, 4 or 12; NaT where impossible.

    `parts` numbers the period within its year, from 1.
    """
    possible = (parts >= 1) & (parts <= per_year) & (parts % 1 == 0) & ~np.isnan(years)
    ordinals = np.where(possible, (years - EPOCH_YEAR) * per_year + parts - 1, 0).astype(np.int64)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=_PERIOD_LETTERS[per_year]).where(possible)


def period_unit(dates: pd.Index) -> str:
    """Return the letter of the periods' length, which is Y, Q or M; nothing for other dates."""
    return dates.freqstr[0] if isinstance(dates, pd.PeriodIndex) else ""


def day_within(spans: pd.PeriodIndex, days: Numbers) -> pd.DatetimeIndex:
    """Return a day of each month or year, counting from 1; NaT where impossible."""
    starts = spans.asi8.view(f"datetime64[{period_unit(spans)}]")
    possible = (days >= 1) & (days <= 366) & (days % 1 == 0)
    dates = starts + np.where(possible, days - 1, np.nan).astype("timedelta64[D]")
    next_starts = starts + 1
    return pd.DatetimeIndex(dates.astype("datetime64[us]")).where(dates < next_starts)


def week_within(years: pd.PeriodIndex, weeks: Numbers) -> pd.DatetimeIndex:
    """Return the Monday of an ISO week of each year; NaT where impossible."""
    texts = [f"{year}-{week:g}-1" for year, week in zip(years.year, weeks, strict=True)]
    return pd.to_datetime(texts, format="%G-%V-%u", errors="coerce")


def _from_decimals(numbers: Numbers, low: float, high: float) -> pd.PeriodIndex | None:
    """Read months such as 03.2024 and 2024.03, or quarters such as 2024.3.

    `low` and `high` are the least and the greatest of the numbers.
    """
    if low >= 1 and high < 13:
        years = _decimals(numbers, places=4)
        if np.isin(years, _MODERN_YEARS).all():
            return periods(years, numbers // 1, 12)
    if low >= _EARLIEST_YEAR and high < _LATEST_YEAR:
        for places, per_year in [(2, 12), (1, 4)]:
            parts = _decimals(numbers, places)
            if np.isin(parts, range(1, per_year + 1)).all():
                return periods(numbers // 1, parts, per_year)
    return None


def _decimals(numbers: Numbers, places: int) -> Numbers:
    """Return the fractions with the point moved right by `places`, without the error of floats."""
    return np.round(numbers % 1 * 10**places, 6)


def _from_digits(numbers: Numbers, low: float, high: float, name: str) -> pd.Index | None:
    """Read whole numbers that are a year of four digits and then, by their length, finer parts.

    One more digit is a quarter, two are a month or a week, three are a day of the year, and four
    or more are a month, a day and a time. `name` is the column's, which settles some doubts.
    """
    extra_digits = len(f"{high:.0f}") - 4
    # Numbers of ten digits may be Unix seconds, which would seem to be in the years before 1800.
    earliest = _MODERN_YEARS.start if extra_digits > 4 else _EARLIEST_YEAR
    scale = 10.0**extra_digits
    in_range = earliest * scale <= low and high < _LATEST_YEAR * scale
    if extra_digits not in (0, 1, 2, 3, 4, 6, 8, 10) or not in_range:
        return None
    years, rest = np.divmod(numbers, scale)
    whole_years = periods(years, np.ones(len(years)), 1)
    if extra_digits == 0:
        return whole_years
    if extra_digits == 1:  # they may be a spreadsheet's days instead, so more evidence is needed
        quarters = periods(years, rest, 4)
        steps = np.diff(np.unique(quarters.asi8))
        are_consecutive = len(steps) > 3 and (steps == 1).all()
        return quarters if "q" in name or are_consecutive else None
    if extra_digits == 2:
        weekly = re.search("week|wk|ww|woche|kw|semaine", name)
        return week_within(whole_years, rest) if weekly else periods(years, rest, 12)
    if extra_digits == 3:
        return day_within(whole_years, rest)
    return _from_digit_pairs(years, rest, extra_digits)


def _from_digit_pairs(years: Numbers, rest: Numbers, digits: int) -> pd.DatetimeIndex | None:
    """Read the `digits` after the year as MMDD, followed perhaps by hh, hhmm or hhmmss."""
    month, day, *clock = (rest // 10**power % 100 for power in range(digits - 2, -1, -2))
    days = day_within(periods(years, month, 12), day)
    if not clock:
        return days
    hour = clock[0]
    minute = clock[1] if len(clock) > 1 else 0
    second = clock[2] if len(clock) > 2 else 0
    if len(clock) == 1:  # hours alone may count from 1
        seconds = counted_times(hour)
    else:
        seconds = SECONDS_PER_HOUR * hour + 60 * minute + second
    possible = (seconds <= SECONDS_PER_DAY) & (minute < 60) & (second < 60)
    dates = add_seconds(days, seconds).where(possible)
    return dates if dates.isna().mean() < MOST_UNREADABLE else None
