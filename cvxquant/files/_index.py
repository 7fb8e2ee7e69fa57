"""Choose the columns that date the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from cvxquant.files._calendar import numbered_dates, read_dates, with_times
from cvxquant.files._cells import CLOCK, MONTHS, Cell, Column, Kind, as_text, find

# Names under which numbers may be dates, and those under which anything must be.
_MAY_BE_DATES = re.compile(
    r"(.*[ _.])?(date|datum|fecha|day|month|year|period|time|timestamp|datetime|yyyymm(dd)?)"
    r"|<date>|data|caldt|jahr|monat|année|mois|año|mes|column 1",
    re.IGNORECASE,
)
_ARE_DATES = re.compile(r"date|datum|fecha|datetime|observation_date", re.IGNORECASE)


def date_index(
    columns: Sequence[Column], date: str | None, dayfirst: bool | None, date_format: str | None
) -> tuple[pd.Index | None, list[Column]]:
    """The rows' dates, if they have any, and the columns that are left."""
    if date is not None:
        column: Column | None = columns[find(date, [each.name for each in columns], "column")]
    else:
        column = _date_column(columns, date_format is not None)
    if column is None:
        return None, list(columns)
    name = "date" if re.fullmatch(r"column \d+", column.name) else column.name
    dates = read_dates(column, dayfirst, date_format).rename(name)
    others = [each for each in columns if each is not column]
    if dates.is_unique:
        return dates, others
    if isinstance(dates, pd.PeriodIndex) and dates.freqstr.startswith("Y"):
        finer, rest = _within_years(column, others)
        if finer is None and date is None:  # years that repeat are a variable like any other
            return None, list(columns)
        return (dates, others) if finer is None else (finer, rest)
    return _within_days(dates, others)


def _date_column(columns: Sequence[Column], has_format: bool) -> Column | None:
    filled = [each for each in columns if any(cell != "" for cell in each.cells)]
    dated = [each for each in filled if each.mostly(Kind.DATE)]
    named = [each for each in filled if _ARE_DATES.fullmatch(each.name)]
    named = [v for v in named if v in dated or not v.mostly(Kind.NUMBER) or _counts_dates(v)]
    numbered = (v for v in filled if _MAY_BE_DATES.fullmatch(v.name) and _counts_dates(v))
    # A lone column of numbers is the data, whatever its name and size.
    found = named or dated or (list(numbered) if len(filled) > 1 else [])
    return next(iter(found or (filled if has_format else [])), None)


def _counts_dates(column: Column) -> bool:
    dates = numbered_dates(pd.Series(list(map(as_text, column.cells)), dtype=object))
    if dates is None or dates.isna().mean() > 0.1:
        return False
    if _ARE_DATES.fullmatch(column.name) or column.name.lower() == "year":
        return True
    if column.name in ("column 1", "data"):  # with so weak a name, only the clearest cases count
        regular = len(dates) > 2 and isinstance(dates, pd.PeriodIndex) and _consecutive(dates)
        return regular or all(re.fullmatch(r"(19|20)\d{6}", as_text(v)) for v in column.cells)
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def _consecutive(periods: pd.PeriodIndex) -> bool:
    return set(pd.Series(periods.asi8).diff().dropna()) in ({1}, {-1})


def _within_years(year: Column, others: list[Column]) -> tuple[pd.Index | None, list[Column]]:
    """Dates from separate columns for the year and the quarter, or the month and perhaps day."""
    by_name = {each.name.lower(): each for each in others}
    for names, template in [
        (["month", "day"], "{}-{}-{}"),
        (["month"], "{}-{}"),
        (["quarter"], "{}Q{}"),
    ]:
        if set(names) <= set(by_name):
            parts = [by_name[name] for name in names]
            rows = zip(year.cells, *(each.cells for each in parts), strict=True)
            cells: list[Cell] = [template.format(*map(_ordinal, row)) for row in rows]
            dates = read_dates(replace(year, name="date", cells=cells), None, None)
            return dates.rename("date"), [each for each in others if each not in parts]
    return None, others


def _ordinal(cell: Cell) -> str:
    text = as_text(cell).lower()
    return str(MONTHS.get(text.rstrip("."), text.lstrip("qm")))


def _within_days(dates: pd.Index, others: list[Column]) -> tuple[pd.Index, list[Column]]:
    """Dates that repeat, with the time of day from a column of its own if there is one."""
    clock = re.compile(CLOCK, re.IGNORECASE)
    for column in others if isinstance(dates, pd.DatetimeIndex) else []:
        if all(clock.fullmatch(as_text(cell)) for cell in column.cells):
            days = pd.Series(dates.strftime("%Y-%m-%d "), dtype=object)
            times = with_times(days + pd.Series(column.cells, dtype=object))
            if not times.hasnans:
                return times.rename(dates.name), [each for each in others if each is not column]
    return dates, others
