"""Times of day, and the order of rows in time when a clock change repeats an hour."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cvxquant._arrays import Floats, Ints
from cvxquant.files._cells import CLOCK
from cvxquant.sample import clock_goes_back

Numbers = NDArray[np.number]
SECONDS_PER_HOUR = 3600
SECONDS_PER_DAY = 24 * SECONDS_PER_HOUR
# A time such as 9:30, 09:30:15.5 or 9:30 pm, perhaps followed by the end of an interval.
_TIME = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d{1,6})?))?"
    rf"(?: ?(?P<half>[ap])m)?(?: ?[-–] ?{CLOCK})?",
    re.IGNORECASE,
)


def seconds_of_day(text: str) -> float:
    """Return the seconds from midnight to a time or an interval's start; NaN for other text."""
    time = _TIME.fullmatch(text)
    if time is None:
        return np.nan
    hour = int(time["hour"])
    if time["half"] and hour <= 12:
        hour %= 12
        if time["half"].lower() == "p":
            hour += 12
    seconds = SECONDS_PER_HOUR * hour + 60 * int(time["minute"]) + float(time["second"] or 0)
    return seconds if seconds <= SECONDS_PER_DAY else np.nan


def clock_times(texts: pd.Series, *, intervals: bool = True) -> Floats:
    """Return `seconds_of_day` of each text. Each distinct one is read once.

    Pass `intervals=False` for times that followed a date, where 10:00-05:00 has an offset from UTC.
    Such a time is then NaN.
    """
    codes, distinct = texts.factorize()
    seconds = [
        seconds_of_day(text.lstrip()) if intervals or "-" not in text else np.nan
        for text in distinct.tolist()
    ]
    return np.array([*seconds, np.nan])[codes]  # a missing text has the code -1


def counted_times(counts: Numbers, per_day: int = 24) -> Floats:
    """Return the second at which each numbered part of a day starts; NaN where impossible.

    A day has `per_day` parts, such as 24 hours. Parts that run up to `per_day` and never are 0
    count from 1. The 25th hour of the day of a clock change repeats the 24th.
    """
    from_one = np.nanmin(counts) >= 1 and np.nanmax(counts) >= per_day
    first_count = 1 if from_one else 0
    seconds = (counts - first_count) * (SECONDS_PER_DAY / per_day)
    if from_one:
        in_25th_hour = (seconds >= SECONDS_PER_DAY) & (seconds < SECONDS_PER_DAY + SECONDS_PER_HOUR)
        seconds[in_25th_hour] -= SECONDS_PER_HOUR
    possible = (counts % 1 == 0) & (seconds >= 0) & (seconds <= SECONDS_PER_DAY)
    return np.where(possible, seconds, np.nan)


def add_seconds(dates: pd.Index, seconds: Numbers) -> pd.DatetimeIndex:
    """Return each date plus its seconds, to the microsecond; NaT where those are NaN."""
    return dates + np.round(1e6 * seconds).astype("timedelta64[us]")


def are_same_dates(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes are equal. pandas 2 denies that of the same times in different units."""
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        comparable = len(first) == len(second) and first.tz == second.tz
        return comparable and bool((first == second).all())
    return first.equals(second)


def is_monotonic(dates: pd.Index) -> bool:
    """Whether the dates are complete, and run forwards or backwards."""
    return not dates.hasnans and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def oldest_first(dates: pd.Index) -> slice | Ints:
    """Return the rows' order in time, in which two passes through a repeated hour stay apart."""
    if dates.is_monotonic_increasing:
        return slice(None)
    mostly_backwards = np.sign(np.diff(dates.asi8)).sum() < 0
    direction = slice(None, None, -1 if mostly_backwards else 1)
    forwards = dates[direction]
    if forwards.is_monotonic_increasing or clock_goes_back(forwards):
        return direction
    rows = np.arange(len(dates))[direction]
    return rows[np.argsort(forwards.asi8, kind="stable")]


def separate_repeated_times(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the times, each moved if necessary to a microsecond after the one before it."""
    times = dates.as_unit("ns").to_numpy()
    # Times rise by at least a microsecond a row exactly when, less this ramp, they never fall.
    ramp = np.arange(len(dates)) * np.timedelta64(1, "us")
    return pd.DatetimeIndex(np.maximum.accumulate(times - ramp) + ramp, name=dates.name)
