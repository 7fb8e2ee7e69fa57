"""Complete dates whose parts stand in columns of their own: year, month, day, hour and so on.

A count is the number of a part within the next larger one, such as 3 for March.
"""

import re
from collections.abc import Container

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.files._cells import MONTHS, as_cell, as_text
from cvxquant.files._clock import (
    SECONDS_PER_HOUR,
    add_seconds,
    clock_times,
    counted_times,
    is_monotonic,
    seconds_of_day,
)
from cvxquant.files._column import Column
from cvxquant.files._numbered import EPOCH_YEAR, day_within, period_unit, periods, week_within

YEAR_NAMES = "year|yyyy|yy|yr|fy|jahr|année|annee|año|ano|anno|jaar"
# The names under which a column holds each part.
_PART_NAMES = {
    "month": "month|mon|mo|mm|mn|mth|monat|mois|mes|mês|mese|maand",
    "quarter": "quarter|qtr|qu?|quartal|trimestre|kwartaal",
    "day of the year": "doy|yday|ddd|day of year|julian day|jday",
    "week": "week|wk|woche|kw|semaine|semana",
    "day": "day|dd|dy|da|day of month|tag|jour|día|dia|giorno|dag",
    "hour": r"hours|(\w+ )?(hour|hr|hh|he|stunde|heure|hora|ora|uur)( \w+){0,2}",
    "time": "time|hhmm|hhmmss|zeit|uhrzeit",
    "period": r"(\w+ )?(period|periodo|interval|half hour|quarter hour|isp)",
    "minute": "minute|min|mi|mm|mn|minuto",
    "second": "second|sec|ss|sekunde",
}
# The largest count that a column of each part may have. Those for columns without names exceed the
# counts of the coarser parts, with which they could be confused.
_LAST_QUARTER = (4,)
_LAST_DAY_OF_YEAR = range(54, 367)
_LAST_DAY_OF_MONTH = range(13, 32)
_LAST_HOUR = range(1, 26)  # the day of a clock change has 25
_LAST_NAMELESS_HOUR = range(23, 26)
_LAST_MINUTE = range(30, 60)  # or second
_LAST_PACKED_TIME = range(1, 240_001)  # as hhmmss
# For periods of 60, 30, 15 and 5 minutes: those of a day, by those of a usual or a 25-hour day.
_PERIODS_PER_DAY = {24: 24, 25: 24, 48: 48, 50: 48, 96: 96, 100: 96, 288: 288, 300: 288}
_LEAST_DISTINCT = 0.99  # the share of dates, below 1 since a clock change repeats some


def complete_dates(dates: pd.Index, others: list[Column]) -> tuple[pd.Index, list[Column]]:
    """Make dates that repeat finer with the `others`, and return them with the unused columns.

    Columns without names are tried in the order of a calendar, until the dates are distinct. They
    count only if the dates then run one way.
    """
    if dates.is_unique:
        return dates, others
    parts = _DateParts(others)
    finer = parts.with_times(parts.with_days(dates))
    if parts.used_nameless:
        is_series = is_monotonic(finer) and finer.nunique() > _LEAST_DISTINCT * len(finer)
        if not is_series:
            return dates, others
    return finer, parts.unused


def holds_times(column: Column) -> bool:
    """Whether most cells are times of day, such as 09:30."""
    times = [seconds_of_day(as_text(cell)) for cell in column.sample]
    return 2 * np.isfinite(times).sum() > len(times)


def named_as_times(column: Column) -> bool:
    """Whether the column has a name for hours or times of day."""
    return _is_named(column, "hour") or _is_named(column, "time")


class _DateParts:
    """The columns beside the dates, which are used up one by one as parts of them."""

    def __init__(self, columns: list[Column]) -> None:
        self.unused = list(columns)
        self.used_nameless = False

    def with_days(self, dates: pd.Index) -> pd.Index:
        """Refine years to quarters, months or days; and months to days."""
        if period_unit(dates) == "Y":
            dates = self._within_years(dates)
        if period_unit(dates) == "M":
            column = self._take("day", dates, if_nameless=_LAST_DAY_OF_MONTH)
            if column:
                return _checked(column, "day of its month", day_within(dates, _counts(column)))
        return dates

    def with_times(self, dates: pd.Index) -> pd.Index:
        """Refine days that repeat to times of day."""
        if not isinstance(dates, pd.DatetimeIndex) or dates.is_unique or not dates.is_normalized:
            return dates
        if column := next(filter(holds_times, self.unused), None):
            self.unused.remove(column)
            return _checked(column, "time", add_seconds(dates, clock_times(column.texts)))
        if column := self._take("hour", dates, _LAST_NAMELESS_HOUR, only_if=_LAST_HOUR):
            hours = _checked(column, "hour", add_seconds(dates, counted_times(_counts(column))))
            return self._within_hours(hours)
        if column := self._take("period", dates, only_if=_PERIODS_PER_DAY):
            seconds = counted_times(_counts(column), _PERIODS_PER_DAY[_largest_count(column)])
            return _checked(column, "period", add_seconds(dates, seconds))
        unused_before = list(self.unused)
        if column := self._take("time", dates, only_if=_LAST_PACKED_TIME):
            times = add_seconds(dates, _packed_times(column))
            if not times.hasnans:
                return times
            self.unused = unused_before  # the "time" is a duration, perhaps
        return dates

    def _within_years(self, dates: pd.PeriodIndex) -> pd.Index:
        years = dates.asi8 + EPOCH_YEAR
        # Months that run into another year pass through December.
        last_month = range(12 if dates.nunique() > 1 else 1, 13)
        if column := self._take("month", dates, if_nameless=last_month):
            return _checked(column, "month", periods(years, _counts(column), 12))
        if column := self._take("quarter", dates, if_nameless=_LAST_QUARTER):
            return _checked(column, "quarter", periods(years, _counts(column), 4))
        if column := self._take("day of the year", dates, if_nameless=_LAST_DAY_OF_YEAR):
            return _checked(column, "day of the year", day_within(dates, _counts(column)))
        if column := self._take("week", dates):
            return _checked(column, "week", week_within(dates, _counts(column)))
        return dates

    def _within_hours(self, dates: pd.Index) -> pd.Index:
        for part, seconds in [("minute", 60), ("second", 1)]:
            if column := self._take(part, dates, _LAST_MINUTE, only_if=_LAST_MINUTE):
                dates = _checked(column, part, add_seconds(dates, seconds * _counts(column)))
        return dates

    def _take(
        self,
        part: str,
        dates: pd.Index,
        if_nameless: Container[int] = (),
        only_if: Container[int] | None = None,
    ) -> Column | None:
        """Use up and return the column that holds a part of the dates, if there is one.

        If none has the part's name, the next one without a name will do, provided that its largest
        count is in `if_nameless`. With `only_if`, the dates must still repeat, and the largest
        count must be one of those.
        """
        column = next((column for column in self.unused if _is_named(column, part)), None)
        if column is None and not dates.is_unique:
            column = self._next_nameless(if_nameless)
        if column is None:
            return None
        if only_if is not None and (dates.is_unique or _largest_count(column) not in only_if):
            return None
        self.unused.remove(column)
        if column.nameless:
            self.used_nameless = True
        return column

    def _next_nameless(self, largest_counts: Container[int]) -> Column | None:
        if len(self.unused) < 2:  # the last column is the data
            return None
        column = self.unused[0]
        return column if column.nameless and _largest_count(column) in largest_counts else None


def _is_named(column: Column, part: str) -> bool:
    return re.fullmatch(_PART_NAMES[part], column.plain_name) is not None


def _largest_count(column: Column) -> int:
    """Return the column's largest count, or -1 if it does not hold counts."""
    sampled = [_count(as_text(cell)) for cell in column.sample]
    if not sampled or np.isnan(sampled).any():
        return -1
    return int(np.nanmax(_counts(column)))


def _counts(column: Column) -> Floats:
    """Return `_count` of each cell. Each distinct one is read once."""
    codes, distinct = column.cells.factorize()
    counts = [_count(as_text(as_cell(cell))) for cell in distinct]
    return np.array([*counts, np.nan])[codes]  # a missing cell has the code -1


def _count(text: str) -> float:
    """Return 3 for 03, Q3, M03, H3, March or 3 - 4, and so on; NaN for anything else."""
    text = text.lower()
    if number := re.fullmatch(r"(?:[qmwh]|he) ?(\d+)|(\d+)(?: ?[-–] ?\d+|h|[.,]0+)?", text):
        return int(number[1] or number[2])
    return MONTHS.get(text.rstrip("."), np.nan)


def _packed_times(column: Column) -> Floats:
    """Return the seconds of the day from hours, or from numbers such as 930 or 93000 for 09:30."""
    largest = _largest_count(column)
    counts = _counts(column)
    if largest <= max(_LAST_HOUR):
        return counted_times(counts)
    lacks_seconds = largest <= 2400
    hhmmss = 100.0 * counts if lacks_seconds else counts
    hour, mmss = np.divmod(hhmmss, 10_000)
    minute, second = np.divmod(mmss, 100)
    possible = (minute < 60) & (second < 60)
    return np.where(possible, SECONDS_PER_HOUR * hour + 60 * minute + second, np.nan)


def _checked(column: Column, part: str, dates: pd.Index) -> pd.Index:
    """Return the dates, or raise an error for the first cell of `column` that made one NaT."""
    if dates.hasnans:
        place = column.describe(int(dates.isna().argmax()))
        raise InputError(f"{place}, which is no {part}; correct it")
    return dates
