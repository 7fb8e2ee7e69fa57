"""Read a column of dates, all in one way, and only when no other way is as good."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cvxquant.errors import InputError
from cvxquant.files._advice import Setting, needs_option
from cvxquant.files._cells import MONTHS, ZONE_NOTE, as_text, date_form, interval_divider
from cvxquant.files._clock import clock_times, is_monotonic, later
from cvxquant.files._column import POOL, TEXT, Column
from cvxquant.files._numbered import numbered_dates
from cvxquant.sample import as_dates

FREQUENCIES = ("year", "quarter", "month", "week", "day")
_LOCAL_MIDNIGHT = r"\S{10} 00:00(?::00(?:\.0+)?)? ?(?:Z|[-+][\d:]+)"
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(\.\d+)?)?(Z|[-+][\d:]+)?)?")
_DIGITS = {
    "year": r"[12]\d{3}",
    "month": r"[12]\d{3}(0[1-9]|1[012])",
    "day": r"[12]\d{3}[01]\d[0-3]\d",
}


@dataclass(frozen=True)
class DateOptions:
    """The options of `read_table` that say how to read a column of dates."""

    dayfirst: bool | None = None
    date_format: str | None = None
    frequency: str | None = None


def read_dates(column: Column, options: DateOptions) -> pd.Index:
    """A DatetimeIndex, or a PeriodIndex for months, quarters and years. Intervals give starts."""
    if (dates := typed_dates(column)) is not None:
        return _complete(column, dates)
    if options.date_format is not None:
        return _complete(column, _formatted(column.texts, options.date_format))
    first = [as_text(cell) for cell in column.rows(slice(20)).sample]
    if not any(date_form(text) or interval_divider(text) for text in first):
        dates = numbered_dates(column)
        return _complete(column, _no_dates(len(column.cells)) if dates is None else dates)
    texts = _starts(column.texts, first)
    if (dates := _iso(texts)) is None:
        dates = _days_and_times(column, texts, options.dayfirst)
    return _complete(column, dates)


def typed_dates(column: Column) -> pd.Index | None:
    """The dates of a file that has a type for them."""
    return None if column.cells.dtype in (TEXT, object) else as_dates(column.cells)


def frequencies(texts: pd.Series) -> pd.Series:
    """Which of `FREQUENCIES` each text is one of; null if it is no date."""

    def frequency(text: str) -> str | None:
        if (form := date_form(text)) is None:
            return next((v for v, digits in _DIGITS.items() if re.fullmatch(digits, text)), None)
        parts = form.groupindex
        return next((v for v in ("quarter", "week") if v in parts), None) or (
            "day" if "time" in parts else "month"
        )

    return texts.astype(object).map({text: frequency(text) for text in texts.dropna().unique()})


def _starts(texts: pd.Series, first: list[str]) -> pd.Series:
    """The start of each interval, if the `first` texts show that they are intervals."""
    if divider := next(filter(None, map(interval_divider, first)), None):
        starts = pc.list_element(pc.split_pattern(pa.array(texts), divider, max_splits=1), 0)
        return pd.Series(starts, dtype=TEXT).str.replace(ZONE_NOTE, "", regex=True)
    # In "10:00-11:00" the end looks like an offset from UTC, but an offset has few values.
    ends = {end[1] for text in first if (end := re.search(r" \d\d?:\d\d-(\d\d:\d\d)$", text))}
    return texts.str.replace(r"-\d\d:\d\d$", "", regex=True) if len(ends) > 2 else texts


def _iso(texts: pd.Series) -> pd.DatetimeIndex | None:
    """The dates, if all are in the ISO form that Arrow reads in one pass."""
    first = [str(text) for text in texts.iloc[:2]]
    form = _ISO.fullmatch(first[0])
    if form and not all(re.fullmatch(_LOCAL_MIDNIGHT, text) for text in first):
        stamp = pa.timestamp("ns" if len(form[1] or "") > 7 else "us", "UTC" if form[2] else None)
        with suppress(pa.ArrowInvalid):
            return pd.DatetimeIndex(
                pc.cast(pa.array(texts), stamp, memory_pool=POOL).to_pandas(POOL)
            )
    return None


def _days_and_times(column: Column, texts: pd.Series, dayfirst: bool | None) -> pd.Index:
    """Read days and times of day apart if possible, since a long file has few distinct ones."""
    with suppress(pa.ArrowInvalid):  # a cell without a time
        for days, times in _halves(texts):
            seconds = clock_times(times, intervals=False)
            if not np.isnan(seconds).any():
                dates = _written(column, days, dayfirst)
                if isinstance(dates, pd.DatetimeIndex):
                    return later(dates, seconds)
    return _written(column, texts, dayfirst)


def _halves(texts: pd.Series) -> Iterator[list[pd.Series]]:
    """The ways to cut off a time, quickest first: at the first cell's width, and at a blank."""
    if time := re.search(r" \d\d?:[\d:.]+( ?[ap]m)?$", str(texts.iloc[0]), re.IGNORECASE):
        cells, cut = pa.array(texts), -len(time[0])
        if pc.all(pc.string_is_ascii(cells)).as_py():
            yield [_slices(cells, 0, cut), _slices(cells, cut)]
        parts = pc.split_pattern(cells, " ", max_splits=1, reverse=" " not in time[0][1:])
        yield [pd.Series(pc.list_element(parts, j), dtype=TEXT) for j in (0, 1)]


def _slices(cells: pa.Array | pa.ChunkedArray, *span: int) -> pd.Series:
    """The same part of each ASCII cell, as categories, which take little memory."""
    parts = pc.binary_slice(cells.cast(pa.large_binary()), *span, memory_pool=POOL)
    coded = pc.dictionary_encode(parts, memory_pool=POOL).to_pandas(POOL)
    return coded.cat.rename_categories(bytes.decode)


def _written(column: Column, texts: pd.Series, dayfirst: bool | None) -> pd.Index:
    """The dates in the form of the first, and NaT for others. Each distinct text is read once."""
    codes, distinct = texts.factorize()
    distinct = [text.rstrip(", ") for text in distinct.tolist()]
    if (form := next(filter(None, map(date_form, distinct[:20])), None)) is None:
        return _no_dates(len(texts))
    matches = {code: m for code, text in enumerate(distinct) if (m := form.fullmatch(text))}
    parts = pd.DataFrame([match.groupdict("") for match in matches.values()], dtype=object)
    positions = np.append(pd.Index(matches).get_indexer(range(len(distinct))), -1)[codes]

    def describe(position: int) -> str:
        return column.describe(int((positions == position).argmax()))

    if "first" in parts:
        dates = _day_and_month(parts, dayfirst, describe, ":" in str(column.sample[0]))
    else:
        dates = _from_parts(parts)
    return dates.take(positions, fill_value=pd.NaT)


def _from_parts(parts: pd.DataFrame) -> pd.Index:
    if "name" in parts:
        parts["month"] = [str(MONTHS[name.lower()]) for name in parts["name"]]
    years = _full_years(parts["year"])
    if "week" in parts:
        return _timestamps(years + parts["week"] + "1", "%G%V%u")
    if "quarter" in parts:
        return pd.PeriodIndex(years + "Q" + parts["quarter"], freq="Q")
    if "day" not in parts:
        return pd.PeriodIndex(years + "-" + parts["month"].str.zfill(2), freq="M")
    return _assembled(years, parts["month"], parts["day"], parts["time"])


def _formatted(texts: pd.Series, date_format: str) -> pd.DatetimeIndex:
    codes, distinct = texts.fillna("").factorize()
    try:
        return _timestamps(pd.Series(distinct, dtype=object), date_format).take(codes)
    except ValueError as error:
        raise InputError(f"date_format {date_format!r} cannot be used: {error}") from error


def _day_and_month(
    parts: pd.DataFrame, dayfirst: bool | None, describe: Callable[[int], str], timed: bool
) -> pd.Index:
    """Dates such as 01/02/2024, in the only order of day and month that makes sense of them."""
    first, second, year, time = (parts[name] for name in ("first", "second", "year", "time"))
    years = _full_years(year)
    readings = {
        True: _assembled(years, second, first, time),
        False: _assembled(years, first, second, time),
    }
    if dayfirst is not None:
        return readings[dayfirst]
    valid = [dates for dates in readings.values() if not dates.hasnans]
    if (year.str.len() == 2).all() and len(parts) > 1:
        year_first = _assembled(_full_years(first), second, year, time)
        # Read the other way, a month of such dates is one day in each of many years.
        yearly = first.nunique() == second.nunique() == 1 and 12 < int(first[0]) < 30
        if is_monotonic(year_first) and (yearly or not any(map(is_monotonic, valid))):
            mark = parts["mark"][0]
            raise needs_option(
                f"{describe(0)}, which may start with the year",
                ("date_format", f"%y{mark}%m{mark}%d" + " %H:%M" * timed),
                ("dayfirst", True),
            )
    if not valid:
        return min(readings.values(), key=lambda dates: dates.isna().sum())
    if len(valid) == 1 or valid[0].equals(valid[1]) or parts["mark"][0] == ".":
        return valid[0]  # no country writes the month first with points
    # Read the other way, the firsts of months over several years are each January's first days.
    regular = [dates for dates in valid if years.nunique() > 1 and _every_few_months(dates)]
    if len(regular) == 1:
        return regular[0]
    row = int(np.flatnonzero(valid[0] != valid[1])[0])
    raise needs_option(
        f"{describe(row)}, which may be {valid[0][row]:%d %B} or {valid[1][row]:%d %B}",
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
    return _with_times(pd.Series(texts, dtype=object))


def _with_times(texts: pd.Series) -> pd.DatetimeIndex:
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


def _no_dates(count: int) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.full(count, "NaT", "datetime64[us]"))


def _complete(column: Column, dates: pd.Index) -> pd.Index:
    """Return the dates, or raise an error that says why one of them could not be read."""
    if not dates.hasnans:
        return dates
    row, known = int(dates.isna().argmax()), dates.dropna()
    counts = frequencies(column.texts.drop_duplicates().iloc[:10_000]).value_counts()
    if len(stacked := [name for name in FREQUENCIES if counts.get(name, 0) > 1]) > 1:
        listed = f"{'s, '.join(stacked[:-1])}s and {stacked[-1]}s"
        cause = f"{listed} are stacked in column {column.name!r}, and are not one series"
        raise needs_option(cause, *(("frequency", name) for name in stacked))
    # Without dates the rows are taken as they stand, which must then be one series, oldest first.
    forwards = known.is_monotonic_increasing and known.is_unique and 2 * len(known) > len(dates)
    undated: list[Setting] = [("date", False)] if forwards else []
    if pd.isna(column.cells.iloc[row]):
        cause = f"line {column.cells.index[row]} has no date in column {column.name!r}; correct it"
        raise needs_option(cause, *undated)
    cause = f"{column.describe(row)}, which is not a date in the column's format; correct it"
    raise needs_option(cause, ("date_format", ...), *undated)


def _every_few_months(dates: pd.Index) -> bool:
    steps = np.diff(np.unique(12 * dates.year + dates.month))
    return len(steps) > 2 and len(steps) + 1 == dates.nunique() and np.ptp(steps) == 0
