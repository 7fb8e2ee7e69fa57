"""Times of day, and the order of rows in time when a clock change repeats an hour."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cvxquant._arrays import Floats, Ints
from cvxquant.files._cells import CLOCK
from cvxquant.sample import clock_goes_back

Numbers = NDArray[np.number]
_TIME = re.compile(
    rf"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d{{1,6}})?))?(?: ?([ap])m)?(?: ?[-–] ?{CLOCK})?",
    re.IGNORECASE,
)


def seconds_of_day(text: str) -> float:
    """The seconds from midnight to a time, or to the start of an interval; NaN for other text."""
    if (time := _TIME.fullmatch(text)) is None:
        return np.nan
    hour = int(time[1])
    if time[4] and hour <= 12:
        hour = hour % 12 + 12 * (time[4].lower() == "p")
    seconds = 3600 * hour + 60 * int(time[2]) + float(time[3] or 0)
    return seconds if seconds <= 86400 else np.nan


def clock_times(texts: pd.Series, *, intervals: bool = True) -> Floats:
    """`seconds_of_day` of each text.

    Pass `intervals=False` for times that followed a date, where 10:00-05:00 has an offset from UTC.
    """
    codes, distinct = texts.factorize()
    seconds = [
        seconds_of_day(v.lstrip()) if intervals or "-" not in v else np.nan
        for v in distinct.tolist()
    ]
    return np.array([*seconds, np.nan])[codes]


def counted_times(counts: Numbers, per_day: int = 24) -> Floats:
    """The second at which each numbered part of a day starts, such as an hour.

    Parts that run up to `per_day` and never are 0 count from 1. The 25th hour of the day of a
    clock change repeats the 24th.
    """
    from_one = np.nanmin(counts) >= 1 and np.nanmax(counts) >= per_day
    seconds = (counts - from_one) * (86400 / per_day)
    if from_one:
        seconds -= 3600 * ((seconds >= 86400) & (seconds < 90000))
    return np.where((counts % 1 == 0) & (seconds >= 0) & (seconds <= 86400), seconds, np.nan)


def later(dates: pd.Index, seconds: Numbers) -> pd.DatetimeIndex:
    return dates + np.round(1e6 * seconds).astype("timedelta64[us]")


def is_monotonic(dates: pd.Index) -> bool:
    """Whether the dates are complete, and run forwards or backwards."""
    return not dates.hasnans and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def oldest_first(dates: pd.Index) -> slice | Ints:
    """The rows' order in time. The two passes through a repeated hour are not interleaved."""
    if dates.is_monotonic_increasing:
        return slice(None)
    backwards = np.sign(np.diff(dates.asi8)).sum() < 0
    direction = slice(None, None, -1 if backwards else 1)
    forwards = dates[direction]
    if forwards.is_monotonic_increasing or clock_goes_back(forwards):
        return direction
    return np.arange(len(dates))[direction][np.argsort(forwards.asi8, kind="stable")]


def strictly_rising(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each time that is not after all those before it, moved to just after them."""
    values, ticks = dates.as_unit("ns").to_numpy(), np.arange(len(dates)) * np.timedelta64(1, "us")
    return pd.DatetimeIndex(np.maximum.accumulate(values - ticks) + ticks, name=dates.name)
