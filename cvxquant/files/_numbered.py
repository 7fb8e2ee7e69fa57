"""Dates that are written as numbers, whose size tells how they count."""

import re

import numpy as np
import pandas as pd

from cvxquant.files._clock import Numbers, counted_times, later
from cvxquant.files._column import Column

_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
EARLIEST_UNIX_TIME = 3e8  # in 1979


def numbered_dates(column: Column) -> pd.Index | None:
    """The dates, NaT where a number is none; or None if no way of counting fits."""
    numbers = known = column.numbers
    if numbers.dtype.kind == "f":
        known = numbers[~np.isnan(numbers)]
    if len(known) == 0 or not np.isfinite(known).all():
        return None
    low, high, whole = known.min(), known.max(), np.array_equal(known, np.floor(known))
    if whole and (dates := _from_digits(numbers, known, column.plain_name)) is not None:
        return dates
    if low >= 1 and high < 13:  # 03.2024
        years = np.round(numbers % 1 * 1e4, 6)
        if np.isin(years, range(1800, 2100)).all():
            return periods(years, numbers // 1, 12)
    if low >= 1000 and high < 2300:  # 2024.03, or 2024.3 for a quarter
        for scale, per_year in [(100, 12), (10, 4)]:
            parts = np.round(numbers % 1 * scale, 6)
            if np.isin(parts, range(1, per_year + 1)).all():
                return periods(numbers // 1, parts, per_year)
    if low >= 10_000 and high < 80_000:  # a spreadsheet's days
        return pd.to_datetime(np.round(numbers * 86400), unit="s", origin="1899-12-30")
    for unit, per_second in _UNIX_UNITS.items():
        if low >= EARLIEST_UNIX_TIME * per_second and high < 5e9 * per_second:
            exact = whole and len(known) == len(numbers)
            return pd.to_datetime(
                numbers.astype(np.int64, copy=False) if exact else numbers, unit=unit
            )
    return None


def periods(years: Numbers, parts: Numbers, per_year: int) -> pd.PeriodIndex:
    """Years, quarters or months, of which `parts` counts from 1. NaT where impossible."""
    real = (parts >= 1) & (parts <= per_year) & (parts % 1 == 0) & ~np.isnan(years)
    ordinals = np.where(real, (years - 1970) * per_year + parts - 1, 0).astype(np.int64)
    frequency = {1: "Y", 4: "Q", 12: "M"}[per_year]
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).where(real)


def period_unit(dates: pd.Index) -> str:
    """The letter of the periods' length, which is Y, Q or M; nothing for other dates."""
    return dates.freqstr[0] if isinstance(dates, pd.PeriodIndex) else ""


def day_within(spans: pd.PeriodIndex, days: Numbers) -> pd.DatetimeIndex:
    """A day of each month or year, counting from 1. NaT where impossible."""
    starts = spans.asi8.view(f"datetime64[{period_unit(spans)}]")
    real = (days >= 1) & (days <= 366) & (days % 1 == 0)
    dates = starts + np.where(real, days - 1, np.nan).astype("timedelta64[D]")
    return pd.DatetimeIndex(dates.astype("datetime64[us]")).where(dates < starts + 1)


def week_within(years: pd.PeriodIndex, weeks: Numbers) -> pd.DatetimeIndex:
    """The Monday of an ISO week of each year. NaT where impossible."""
    texts = [f"{year}-{week:g}-1" for year, week in zip(years.year, weeks, strict=True)]
    return pd.to_datetime(texts, format="%G-%V-%u", errors="coerce")


def _from_digits(numbers: Numbers, known: Numbers, name: str) -> pd.Index | None:
    """A year of four digits, and then a quarter, a month or week, a day, an hour and so on."""
    extra = len(f"{known.max():.0f}") - 4
    earliest = 1800 if extra > 4 else 1000  # with ten digits, they may be Unix seconds instead
    in_range = earliest * 10.0**extra <= known.min() and known.max() < 2300 * 10.0**extra
    if extra not in (0, 1, 2, 3, 4, 6, 8, 10) or not in_range:
        return None
    years, rest = np.divmod(numbers, 10.0**extra)
    whole_years = periods(years, np.ones(len(years)), 1)
    if extra == 0:
        return whole_years
    if extra == 1:  # which may be a spreadsheet's days instead
        quarters = periods(years, rest, 4)
        steps = np.diff(np.unique(quarters.asi8))
        return quarters if "q" in name or (len(steps) > 3 and (steps == 1).all()) else None
    if extra == 2:
        weekly = re.search("week|wk|ww|woche|kw|semaine", name)
        return week_within(whole_years, rest) if weekly else periods(years, rest, 12)
    if extra == 3:
        return day_within(whole_years, rest)
    month, day, *clock = (rest // 10**power % 100 for power in range(extra - 2, -1, -2))
    dates = day_within(periods(years, month, 12), day)
    if not clock:
        return dates
    hour, minute, second = (*clock, 0 * day, 0 * day)[:3]
    seconds = counted_times(hour) if len(clock) == 1 else 3600 * hour + 60 * minute + second
    dates = later(dates, seconds).where((seconds <= 86400) & (minute < 60) & (second < 60))
    return dates if dates.isna().mean() < 0.1 else None
