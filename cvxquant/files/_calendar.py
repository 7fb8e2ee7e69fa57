"""Read a column of dates, all in one way, and only when no other way is as good."""

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.files._cells import DATE_FORMS, MONTHS, Column, as_text
from cvxquant.files._unsettled import Unsettled

_LOCAL_MIDNIGHT = r"\S{10} 00:00(?::00(?:\.0+)?)? ?(?:Z|[-+][\d:]+)"


def read_dates(column: Column, dayfirst: bool | None, date_format: str | None) -> pd.Index:
    """A DatetimeIndex, or a PeriodIndex for months, quarters and years."""
    texts = pd.Series([as_text(cell) for cell in column.cells], dtype=object)
    if date_format is not None:
        try:
            return _complete(column, _timestamps(texts, date_format))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"date_format {date_format!r} cannot be used: {error}") from error
    form = next((f for text in texts[:20] for f in DATE_FORMS if f.fullmatch(text)), None)
    if form is None:
        dates = numbered_dates(texts)
        return _complete(
            column, pd.DatetimeIndex([pd.NaT] * len(texts)) if dates is None else dates
        )
    matches = [form.fullmatch(text) for text in texts]
    _complete(column, pd.Index(matches, dtype=object))
    parts = pd.DataFrame([match.groupdict("") for match in matches if match], dtype=object)
    if "name" in parts:
        parts["month"] = [str(MONTHS[name.lower()]) for name in parts["name"]]
    if "first" in parts:
        return _day_and_month(column, parts, dayfirst)
    years = _full_years(parts["year"])
    if "week" in parts:
        return _complete(column, _timestamps(years + parts["week"] + "1", "%G%V%u"))
    if "quarter" in parts:
        return pd.PeriodIndex(years + "Q" + parts["quarter"], freq="Q")
    if "day" not in parts:
        return pd.PeriodIndex(years + "-" + parts["month"].str.zfill(2), freq="M")
    return _complete(column, _assembled(years, parts["month"], parts["day"], parts["time"]))


def numbered_dates(texts: pd.Series) -> pd.Index | None:
    """Dates that are written as numbers, whose size tells how they count; None if none fits."""
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
    if np.isnan(numbers).all():
        return None
    low, high, whole = np.nanmin(numbers), np.nanmax(numbers), not (numbers % 1 > 0).any()
    digits = pd.Series([f"{number:.0f}" for number in numbers], dtype=object)
    months = texts.str.extract(r"^(0?[1-9]|1[012])\.((?:1[89]|20)\d\d)$")
    if months.notna().all(axis=None):  # 03.2024
        return _timestamps(months[1] + months[0].str.zfill(2), "%Y%m").to_period("M")
    hundredths = np.round(100 * numbers, 6)
    if low >= 1000 and high < 2300 and np.isin(hundredths % 100, range(1, 13)).all():  # 2024.03
        return numbered_dates(pd.Series(hundredths).astype(str))
    if whole and low >= 1000 and high < 2300:
        return _timestamps(digits, "%Y").to_period("Y")
    if whole and low >= 100001 and high < 230000:
        return _timestamps(digits, "%Y%m").to_period("M")
    if whole and low >= 10000101 and high < 23000000:
        return _timestamps(digits, "%Y%m%d")
    if low >= 10_000 and high < 80_000:  # a spreadsheet's days
        return pd.to_datetime(np.round(numbers * 86400), unit="s", origin="1899-12-30")
    for unit, per_second in [("s", 1), ("ms", 1e3)]:
        if low >= 3e8 * per_second and high < 5e9 * per_second:
            return pd.to_datetime(numbers, unit=unit)
    return None


def _day_and_month(column: Column, parts: pd.DataFrame, dayfirst: bool | None) -> pd.Index:
    first, second, year, time = (parts[name] for name in ("first", "second", "year", "time"))
    years = _full_years(year)
    readings = {
        True: _assembled(years, second, first, time),
        False: _assembled(years, first, second, time),
    }
    if dayfirst is not None:
        return _complete(column, readings[dayfirst])
    valid = [dates for dates in readings.values() if not dates.hasnans]
    if (year.str.len() == 2).all() and len(parts) > 1:
        year_first = _assembled(_full_years(first), second, year, time)
        # Read the other way, a month of such dates is one day in each of many years.
        yearly = first.nunique() == second.nunique() == 1 and 12 < int(first[0]) < 30
        if _in_order(year_first) and (yearly or not any(map(_in_order, valid))):
            mark = parts["mark"][0]
            raise Unsettled(
                f"{column.describe(0)}, which may start with the year",
                ("date_format", f"%y{mark}%m{mark}%d" + " %H:%M" * bool(time[0])),
                ("dayfirst", True),
            )
    if not valid:
        return _complete(column, min(readings.values(), key=lambda dates: dates.isna().sum()))
    if len(valid) == 1 or valid[0].equals(valid[1]) or parts["mark"][0] == ".":
        return valid[0]  # no country writes the month first with points
    # Read the other way, the firsts of months over several years are each January's first days.
    regular = [dates for dates in valid if years.nunique() > 1 and _every_few_months(dates)]
    if len(regular) == 1:
        return regular[0]
    row = int(np.flatnonzero(valid[0] != valid[1])[0])
    raise Unsettled(
        f"{column.describe(row)}, which may be {valid[0][row]:%d %B} or {valid[1][row]:%d %B}",
        ("dayfirst", True),
        ("dayfirst", False),
    )


def _full_years(years: pd.Series) -> pd.Series:
    """Years of two digits as the shortest span that holds them all and ends before 2050."""
    short = np.unique([int(year) for year in years.unique() if len(year) <= 2])
    if len(short) == 0:
        return years
    last = short[np.diff(short, append=short[0] + 100).argmax()]
    end = last + (2000 if last < 50 else 1900)
    return years.map(lambda year: year if len(year) > 2 else str(end - (end - int(year)) % 100))


def _assembled(year: pd.Series, month: pd.Series, day: pd.Series, time: pd.Series) -> pd.Index:
    texts = [
        f"{y}-{m:0>2}-{d:0>2} {t}".strip()
        for y, m, d, t in zip(year, month, day, time, strict=True)
    ]
    return with_times(pd.Series(texts, dtype=object))


def with_times(texts: pd.Series) -> pd.DatetimeIndex:
    """ISO dates, each perhaps followed by a time in any usual form. NaT where impossible."""
    dates = _timestamps(texts, "ISO8601")
    # The general parser would swap an impossible month with the day, so it sees only real days.
    real = _timestamps(texts.str[:10], "%Y-%m-%d").notna() if dates.hasnans else dates.notna()
    return dates if (real == dates.notna()).all() else _timestamps(texts.where(real), "mixed")


def _timestamps(texts: pd.Series, form: str) -> pd.DatetimeIndex:
    """Times with an offset become UTC, as daylight saving gives one column two offsets.

    Local midnights are days, which UTC could move to the day before.
    """
    if form == "ISO8601" and texts.str.fullmatch(_LOCAL_MIDNIGHT).all():
        texts = texts.str[:10]
    zoned = texts.str.contains(r"(?i):\d\d(?:\.\d+)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)$", na=False)
    dates = pd.DatetimeIndex(pd.to_datetime(texts, format=form, errors="coerce", utc=zoned.any()))
    return dates.where(zoned.to_numpy()) if zoned.any() else dates


def _complete(column: Column, dates: pd.Index) -> pd.Index:
    if not dates.hasnans:
        return dates
    row = int(np.flatnonzero(dates.isna())[0])
    if column.cells[row] == "":
        cause = f"line {column.lines[row]} has no date in column {column.name!r}; correct it"
        raise Unsettled(cause, ("date", False))
    cause = f"{column.describe(row)}, which is not a date in the column's format; correct it"
    raise Unsettled(cause, ("date_format", ...), ("date", False))


def _in_order(dates: pd.Index) -> bool:
    return not dates.hasnans and (dates.is_monotonic_increasing or dates.is_monotonic_decreasing)


def _every_few_months(dates: pd.Index) -> bool:
    steps = np.diff(np.unique(12 * dates.year + dates.month))
    return len(steps) > 2 and len(steps) + 1 == dates.nunique() and np.ptp(steps) == 0
