"""Complete dates whose parts stand in columns of their own: year, month, day, hour and so on."""

import re

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.files._cells import MONTHS, as_cell, as_text
from cvxquant.files._clock import clock_times, counted_times, is_monotonic, later, seconds_of_day
from cvxquant.files._column import Column
from cvxquant.files._numbered import day_within, period_unit, periods, week_within

YEAR = "year|yyyy|yy|yr|fy|jahr|année|annee|año|ano|anno|jaar"
_NAMES = {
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


def completed(dates: pd.Index, others: list[Column]) -> tuple[pd.Index, list[Column]]:
    """Dates that repeat, made finer by the other columns; and the columns that are left.

    Columns without names are tried in the order of a calendar, until the dates are distinct. They
    count only if the dates then run one way.
    """
    if dates.is_unique:
        return dates, others
    parts = _Parts(others)
    finer = parts.times(parts.days(dates))
    if parts.guessed and not (is_monotonic(finer) and finer.nunique() > 0.99 * len(finer)):
        return dates, others
    return finer, parts.left


def holds_times(column: Column) -> bool:
    """Whether most cells are times of day, such as 09:30."""
    times = [seconds_of_day(as_text(cell)) for cell in column.sample]
    return 2 * np.isfinite(times).sum() > len(times)


def named_as_times(column: Column) -> bool:
    return any(re.fullmatch(_NAMES[part], column.plain_name) for part in ("hour", "time"))


class _Parts:
    """The columns that have not been used yet, and whether one was used without a name."""

    def __init__(self, columns: list[Column]) -> None:
        self.left, self.guessed = list(columns), False

    def days(self, dates: pd.Index) -> pd.Index:
        """From years to quarters, months or days; and from months to days."""
        if period_unit(dates) == "Y":
            years, several = dates.asi8 + 1970, dates.nunique() > 1
            if column := self._take("month", dates, range(12 if several else 1, 13)):
                dates = _checked(column, "month", periods(years, _counts(column), 12))
            elif column := self._take("quarter", dates, range(4, 5)):
                return _checked(column, "quarter", periods(years, _counts(column), 4))
            elif column := self._take("day of the year", dates, range(54, 367)):
                return _checked(column, "day of the year", day_within(dates, _counts(column)))
            elif column := self._take("week", dates):
                return _checked(column, "week", week_within(dates, _counts(column)))
        if period_unit(dates) == "M" and (column := self._take("day", dates, range(13, 32))):
            return _checked(column, "day of its month", day_within(dates, _counts(column)))
        return dates

    def times(self, dates: pd.Index) -> pd.Index:
        """From days to times of day."""
        if not isinstance(dates, pd.DatetimeIndex) or dates.is_unique or not dates.is_normalized:
            return dates
        before = tuple(self.left)
        if column := next(filter(holds_times, self.left), None):
            self.left.remove(column)
            return _checked(column, "time", later(dates, clock_times(column.texts)))
        if column := self._take("hour", dates, range(23, 26), only_if=range(1, 26)):
            dates = _checked(column, "hour", later(dates, counted_times(_counts(column))))
            for part, length in [("minute", 60), ("second", 1)]:
                if column := self._take(part, dates, range(30, 60), only_if=range(30, 60)):
                    dates = _checked(column, part, later(dates, length * _counts(column)))
        elif column := self._take("period", dates, only_if={24, 25, 48, 50, 96, 100, 288, 300}):
            per_day = _largest(column) // 24 * 24
            seconds = counted_times(_counts(column), 288 if per_day > 96 else per_day)
            return _checked(column, "period", later(dates, seconds))
        elif column := self._take("time", dates, only_if=range(1, 240001)):
            if not (times := later(dates, _packed_times(column))).hasnans:
                return times
            self.left = list(before)  # a duration, perhaps
        return dates

    def _take(
        self,
        part: str,
        dates: pd.Index,
        if_nameless: range = range(0),
        only_if: range | set[int] | None = None,
    ) -> Column | None:
        """Use up the column that holds a part of the dates, if there is one.

        The next column without a name will do if its largest number is in `if_nameless`. With
        `only_if`, the dates must still repeat, and the largest number must be one of those.
        """
        named = (v for v in self.left if re.fullmatch(_NAMES[part], v.plain_name))
        column = next(named, None)
        if column is None and len(self.left) > 1 and self.left[0].nameless and not dates.is_unique:
            column = self.left[0] if _largest(self.left[0]) in if_nameless else None
        if column is None or (only_if and (dates.is_unique or _largest(column) not in only_if)):
            return None
        self.left.remove(column)
        self.guessed |= column.nameless
        return column


def _largest(column: Column) -> int:
    """The largest count; -1 unless the column holds counts."""
    if not column.sample or np.isnan([_count(as_text(cell)) for cell in column.sample]).any():
        return -1
    return int(np.nanmax(_counts(column)))


def _counts(column: Column) -> Floats:
    codes, distinct = column.cells.factorize()
    return np.array([*(_count(as_text(as_cell(cell))) for cell in distinct), np.nan])[codes]


def _count(text: str) -> float:
    """3 from 03, Q3, M03, H3, March or 3 - 4; NaN from anything else."""
    if number := re.fullmatch(r"(?:[qmwh]|he) ?(\d+)|(\d+)(?: ?[-–] ?\d+|h|[.,]0+)?", text.lower()):
        return int(number[1] or number[2])
    return MONTHS.get(text.lower().rstrip("."), np.nan)


def _packed_times(column: Column) -> Floats:
    """The seconds of the day from hours, or from numbers such as 930 or 93000 for 09:30."""
    largest = _largest(column)
    if largest <= 25:
        return counted_times(_counts(column))
    hour, rest = np.divmod(_counts(column) * (100.0 if largest <= 2400 else 1.0), 10_000)
    minute, second = np.divmod(rest, 100)
    return np.where((minute < 60) & (second < 60), 3600 * hour + 60 * minute + second, np.nan)


def _checked(column: Column, part: str, dates: pd.Index) -> pd.Index:
    if dates.hasnans:
        place = column.describe(int(dates.isna().argmax()))
        raise InputError(f"{place}, which is no {part}; correct it")
    return dates
