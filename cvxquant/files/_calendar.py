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
from cvxquant.files._advice import SuggestedOption, needs_option
from cvxquant.files._cells import MONTHS, ZONE_NOTE, as_text, date_form, interval_divider
from cvxquant.files._clock import add_seconds, are_same_dates, clock_times, is_monotonic
from cvxquant.files._column import MEMORY_POOL, TEXT, Column
from cvxquant.files._numbered import numbered_dates
from cvxquant.sample import as_dates

DATE_FREQUENCIES = ("year", "quarter", "month", "week", "day")
_LEADING_ROWS = 20  # that show how a column writes its dates; chosen by trial
_MOST_CLASSIFIED = 10_000  # distinct dates whose frequency is found, to explain a failure
_SHORT_YEARS_END = 2050  # years of two digits lie before this one
_DAY_LENGTH = len("2024-01-31")
_LOCAL_MIDNIGHT = r"\S{10} 00:00(?::00(?:\.0+)?)? ?(?:Z|[-+][\d:]+)"
_ENDS_IN_OFFSET = r"(?i):\d\d(?:\.\d+)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)$"
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.(?P<decimals>\d+))?)?(?P<offset>Z|[-+][\d:]+)?)?"
)
# The frequency of a date that is only digits.
_DIGIT_FORMS = {
    "year": r"[12]\d{3}",
    "month": r"[12]\d{3}(0[1-9]|1[012])",
    "day": r"[12]\d{3}[01]\d[0-3]\d",
}
# The frequency of a written date, by a group that only such forms have. Otherwise it is a month.
_FREQUENCY_OF_GROUP = {"quarter": "quarter", "week": "week", "time": "day"}


@dataclass(frozen=True)
class DateOptions:
    """The options of `read_table` that say how to read a column of dates."""

    dayfirst: bool | None = None
    date_format: str | None = None
    frequency: str | None = None


def read_dates(column: Column, options: DateOptions) -> pd.Index:
    """Return a DatetimeIndex, or a PeriodIndex for months, quarters and years.

    An interval gives its start. A cell that is no date is an error.
    """
    dates = _dates_or_nat(column, options)
    if dates.hasnans:
        raise _unreadable(column, dates)
    return dates


def typed_dates(column: Column) -> pd.Index | None:
    """Return the column's dates if the file has a type for them, and otherwise None."""
    return None if column.cells.dtype in (TEXT, object) else as_dates(column.cells)


def frequencies(texts: pd.Series) -> pd.Series:
    """Return the one of `DATE_FREQUENCIES` that each text has; null if it is no date."""
    by_text = {text: _frequency(text) for text in texts.dropna().unique()}
    return texts.astype(object).map(by_text)


def _frequency(text: str) -> str | None:
    form = date_form(text)
    if form is None:
        matching = (name for name, digits in _DIGIT_FORMS.items() if re.fullmatch(digits, text))
        return next(matching, None)
    for group, frequency in _FREQUENCY_OF_GROUP.items():
        if group in form.groupindex:
            return frequency
    return "month"


def _dates_or_nat(column: Column, options: DateOptions) -> pd.Index:
    """Read the column in the first way that applies, with NaT for the cells that do not fit it."""
    dates = typed_dates(column)
    if dates is not None:
        return dates
    if options.date_format is not None:
        return _with_format(column.texts, options.date_format)
    leading = [as_text(cell) for cell in column.rows(slice(_LEADING_ROWS)).sample]
    if not any(date_form(text) or interval_divider(text) for text in leading):
        dates = numbered_dates(column)
        return _no_dates(len(column.cells)) if dates is None else dates
    texts = _interval_starts(column.texts, leading)
    dates = _iso_dates(texts)
    if dates is None:
        dates = _days_and_times(column, texts, options.dayfirst)
    return dates


def _with_format(texts: pd.Series, date_format: str) -> pd.DatetimeIndex:
    """Read the texts with the user's `strptime` format."""
    codes, distinct = texts.fillna("").factorize()
    try:
        return _timestamps(pd.Series(distinct, dtype=object), date_format).take(codes)
    except ValueError as error:
        raise InputError(f"date_format {date_format!r} cannot be used: {error}") from error


def _interval_starts(texts: pd.Series, leading: list[str]) -> pd.Series:
    """Return each interval's start if the `leading` texts are intervals, or else the texts."""
    divider = next(filter(None, map(interval_divider, leading)), None)
    if divider:
        halves = pc.split_pattern(pa.array(texts), divider, max_splits=1)
        starts = pd.Series(pc.list_element(halves, 0), dtype=TEXT)
        return starts.str.replace(ZONE_NOTE, "", regex=True)
    # In "10:00-11:00" the end looks like an offset from UTC, but a zone has at most two offsets.
    matches = (re.search(r" \d\d?:\d\d-(\d\d:\d\d)$", text) for text in leading)
    ends = {match[1] for match in matches if match}
    if len(ends) > 2:
        return texts.str.replace(r"-\d\d:\d\d$", "", regex=True)
    return texts


def _iso_dates(texts: pd.Series) -> pd.DatetimeIndex | None:
    """Return the dates if all are in the ISO form that Arrow reads in one pass, or else None."""
    first_two = [str(text) for text in texts.iloc[:2]]
    form = _ISO.fullmatch(first_two[0])
    # Arrow would move local midnights to UTC, but they stand for days.
    if form is None or all(re.fullmatch(_LOCAL_MIDNIGHT, text) for text in first_two):
        return None
    unit = "ns" if len(form["decimals"] or "") > 6 else "us"
    zone = "UTC" if form["offset"] else None
    try:
        stamps = pc.cast(pa.array(texts), pa.timestamp(unit, zone), memory_pool=MEMORY_POOL)
        return pd.DatetimeIndex(stamps.to_pandas(MEMORY_POOL))
    except pa.ArrowInvalid:
        return None


def _days_and_times(column: Column, texts: pd.Series, dayfirst: bool | None) -> pd.Index:
    """Read days and times of day apart if possible, since a long file has few distinct ones."""
    with suppress(pa.ArrowInvalid):  # a cell without a time
        for days, times in _splits_into_day_and_time(texts):
            seconds = clock_times(times, intervals=False)
            if not np.isnan(seconds).any():
                dates = _written_dates(column, days, dayfirst)
                if isinstance(dates, pd.DatetimeIndex):
                    return add_seconds(dates, seconds)
    return _written_dates(column, texts, dayfirst)


def _splits_into_day_and_time(texts: pd.Series) -> Iterator[tuple[pd.Series, pd.Series]]:
    """Yield the ways to cut off a time, quickest first: at the first's width, and at a blank."""
    time = re.search(r" \d\d?:[\d:.]+( ?[ap]m)?$", str(texts.iloc[0]), re.IGNORECASE)
    if time is None:
        return
    cells = pa.array(texts)
    if pc.all(pc.string_is_ascii(cells)).as_py():
        cut = -len(time[0])
        yield _slices(cells, 0, cut), _slices(cells, cut)
    # The cut is at the last blank, unless the time has one itself, as "9:30 pm" does.
    time_has_blank = " " in time[0][1:]
    halves = pc.split_pattern(cells, " ", max_splits=1, reverse=not time_has_blank)
    days = pd.Series(pc.list_element(halves, 0), dtype=TEXT)
    times = pd.Series(pc.list_element(halves, 1), dtype=TEXT)
    yield days, times


def _slices(cells: pa.Array | pa.ChunkedArray, start: int, stop: int | None = None) -> pd.Series:
    """Return `cell[start:stop]` of each ASCII cell, as categories, which take little memory."""
    slices = pc.binary_slice(cells.cast(pa.large_binary()), start, stop, memory_pool=MEMORY_POOL)
    coded = pc.dictionary_encode(slices, memory_pool=MEMORY_POOL).to_pandas(MEMORY_POOL)
    return coded.cat.rename_categories(bytes.decode)


def _written_dates(column: Column, texts: pd.Series, dayfirst: bool | None) -> pd.Index:
    """Read the texts that have the form of the first date, with NaT for the others.

    Each distinct text is read once. `column` is the one that the texts come from, for messages.
    """
    codes, distinct = texts.factorize()
    distinct = [text.rstrip(", ") for text in distinct.tolist()]
    form = next(filter(None, map(date_form, distinct[:_LEADING_ROWS])), None)
    if form is None:
        return _no_dates(len(texts))
    matches = {code: match for code, match in enumerate(map(form.fullmatch, distinct)) if match}
    # A row for each distinct date, and a column for each group of the form.
    parts = pd.DataFrame([match.groupdict("") for match in matches.values()], dtype=object)
    # Each cell's row in `parts`. It is -1 for another form, and for the code -1 of a missing cell.
    row_of_code = pd.Index(matches).get_indexer(range(len(distinct)))
    row_of_cell = np.append(row_of_code, -1)[codes]

    def describe(row: int) -> str:
        return column.describe(int((row_of_cell == row).argmax()))

    if "first" in parts:
        has_times = ":" in str(column.sample[0])
        dates = _in_either_order(parts, dayfirst, describe, has_times)
    else:
        dates = _from_parts(parts)
    return dates.take(row_of_cell, fill_value=pd.NaT)


def _from_parts(parts: pd.DataFrame) -> pd.Index:
    """Return the dates of a form that leaves no doubt which part is which."""
    if "name" in parts:
        parts["month"] = [str(MONTHS[name.lower()]) for name in parts["name"]]
    years = _full_years(parts["year"])
    if "week" in parts:
        monday = "1"
        return _timestamps(years + parts["week"] + monday, "%G%V%u")
    if "quarter" in parts:
        return pd.PeriodIndex(years + "Q" + parts["quarter"], freq="Q")
    if "day" not in parts:
        return pd.PeriodIndex(years + "-" + parts["month"].str.zfill(2), freq="M")
    return _assembled(years, parts["month"], parts["day"], parts["time"])


def _in_either_order(
    parts: pd.DataFrame, dayfirst: bool | None, describe: Callable[[int], str], has_times: bool
) -> pd.Index:
    """Read dates such as 01/02/2024, in the only order of day and month that makes sense of them.

    `describe(row)` names the cell of a row of `parts`, for the error if both orders do.
    """
    years = _full_years(parts["year"])
    day_first = _assembled(years, parts["second"], parts["first"], parts["time"])
    month_first = _assembled(years, parts["first"], parts["second"], parts["time"])
    if dayfirst is not None:
        return day_first if dayfirst else month_first
    valid = [dates for dates in (day_first, month_first) if not dates.hasnans]
    mark = parts["mark"][0]
    if _may_start_with_year(parts, valid):
        time_format = " %H:%M" if has_times else ""
        raise needs_option(
            f"{describe(0)}, which may start with the year",
            ("date_format", f"%y{mark}%m{mark}%d{time_format}"),
            ("dayfirst", True),
        )
    if not valid:  # the better reading shows which cell is at fault
        return min(day_first, month_first, key=lambda dates: dates.isna().sum())
    if len(valid) == 1:
        return valid[0]
    # No country writes the month first with points.
    if mark == "." or are_same_dates(day_first, month_first):
        return day_first
    # Read the other way, the firsts of months over several years are each January's first days.
    regular = [dates for dates in valid if years.nunique() > 1 and _every_few_months(dates)]
    if len(regular) == 1:
        return regular[0]
    row = int(np.flatnonzero(day_first != month_first)[0])
    raise needs_option(
        f"{describe(row)}, which may be {day_first[row]:%d %B} or {month_first[row]:%d %B}",
        ("dayfirst", True),
        ("dayfirst", False),
    )


def _may_start_with_year(parts: pd.DataFrame, valid: list[pd.Index]) -> bool:
    """Whether dates such as 24/01/31 make more sense year first than in the `valid` readings."""
    first = parts["first"]
    second = parts["second"]
    last = parts["year"]
    if len(parts) < 2 or not (last.str.len() == 2).all():
        return False
    year_first = _assembled(_full_years(first), second, last, parts["time"])
    if not is_monotonic(year_first):
        return False
    # Read with the year last, one month of 2013 to 2029 is one day in each of many years.
    is_one_month = first.nunique() == second.nunique() == 1 and 12 < int(first[0]) < 30
    return is_one_month or not any(map(is_monotonic, valid))


def _every_few_months(dates: pd.Index) -> bool:
    """Whether there are four dates or more, each in a month of its own, evenly spaced."""
    months = np.unique(12 * dates.year + dates.month)
    return len(months) > 3 and len(months) == dates.nunique() and np.ptp(np.diff(months)) == 0


def _full_years(years: pd.Series) -> pd.Series:
    """Complete years of two digits, as the shortest span that holds them and ends before 2050."""
    short = np.unique([int(year) for year in years.unique() if len(year) <= 2])
    if len(short) == 0:
        return years
    # On a circle of a hundred years, the span ends where the widest gap starts.
    gaps = np.diff(short, append=short[0] + 100)
    last_year = 2000 + short[gaps.argmax()]
    if last_year >= _SHORT_YEARS_END:
        last_year -= 100

    def completed(year: str) -> str:
        if len(year) > 2:
            return year
        years_before_last = (last_year - int(year)) % 100
        return str(last_year - years_before_last)

    return years.map(completed)


def _assembled(years: pd.Series, months: pd.Series, days: pd.Series, times: pd.Series) -> pd.Index:
    """Return the dates that these texts make up, with NaT where impossible. A time may be empty."""
    joined = [
        f"{year}-{month:0>2}-{day:0>2} {time}".strip()
        for year, month, day, time in zip(years, months, days, times, strict=True)
    ]
    texts = pd.Series(joined, dtype=object)
    dates = _timestamps(texts, "ISO8601")
    if not dates.hasnans:
        return dates
    # Times such as 9:30 pm need the general parser. It would swap an impossible month with the
    # day, so it is given only days that exist.
    day_exists = _timestamps(texts.str[:_DAY_LENGTH], "%Y-%m-%d").notna()
    if (day_exists == dates.notna()).all():
        return dates
    return _timestamps(texts.where(day_exists), "mixed")


def _timestamps(texts: pd.Series, date_format: str) -> pd.DatetimeIndex:
    """Parse the texts with pandas, with NaT for those that do not fit the format.

    Times with an offset become UTC, as daylight saving gives one column two offsets. A time
    without an offset among them is NaT. Local midnights are days, which UTC could move to the day
    before, so they lose their time.
    """
    if date_format == "ISO8601" and texts.str.fullmatch(_LOCAL_MIDNIGHT).all():
        texts = texts.str[:_DAY_LENGTH]
    has_offset = texts.str.contains(_ENDS_IN_OFFSET, na=False)
    in_utc = has_offset.any()
    dates = pd.DatetimeIndex(pd.to_datetime(texts, format=date_format, errors="coerce", utc=in_utc))
    return dates.where(has_offset.to_numpy()) if in_utc else dates


def _no_dates(count: int) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.full(count, "NaT", "datetime64[us]"))


def _unreadable(column: Column, dates: pd.Index) -> InputError:
    """Return the error that says why some of the column's `dates` are NaT."""
    counts = frequencies(column.texts.drop_duplicates().iloc[:_MOST_CLASSIFIED]).value_counts()
    stacked = [name for name in DATE_FREQUENCIES if counts.get(name, 0) > 1]
    if len(stacked) > 1:
        listed = f"{'s, '.join(stacked[:-1])}s and {stacked[-1]}s"
        cause = f"{listed} are stacked in column {column.name!r}, and are not one series"
        return needs_option(cause, *(("frequency", name) for name in stacked))
    # Without dates the rows are taken as they stand, which must then be one series, oldest first.
    known = dates.dropna()
    in_order = known.is_monotonic_increasing and known.is_unique and 2 * len(known) > len(dates)
    without_dates: list[SuggestedOption] = [("date", False)] if in_order else []
    row = int(dates.isna().argmax())
    if pd.isna(column.cells.iloc[row]):
        cause = f"line {column.cells.index[row]} has no date in column {column.name!r}; correct it"
        return needs_option(cause, *without_dates)
    cause = f"{column.describe(row)}, which is not a date in the column's format; correct it"
    return needs_option(cause, ("date_format", ...), *without_dates)
