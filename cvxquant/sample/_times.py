"""The column that `time=` names, read as dates or as whole numbers."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from cvxquant._arrays import Ints, Table
from cvxquant.errors import InputError
from cvxquant.sample._columns import as_frame, is_numeric, refuse_rows, without_categories
from cvxquant.sample._dates import as_dates
from cvxquant.sample._kinds import ColumnKind, settled

_QUARTER = r"\d{4}[- ]?Q[1-4]"
# Numbers such as 202412 or 20241231 are taken for dates only within these years.
_FIRST_YEAR = 1800
_LAST_YEAR = 2200
_MONTHS = 12
_MOST_WEEKS = 53


def as_times(column: pd.Series, name: Hashable) -> pd.Index:
    """The column as an index called `name`: of dates, periods, durations or whole numbers.

    Text is read as dates, and is refused if day and month cannot be told apart.
    """
    called = f"time column {name!r}"
    refuse_rows(column.isna().to_numpy(), column.index, f"{called} is missing")
    column = settled(without_categories(column))
    if is_numeric(column):
        return pd.Index(_whole_numbers(column, called), name=name)
    if pd.api.types.infer_dtype(column) == "string":
        codes, distinct = pd.factorize(column)
        return _parsed(distinct.str.strip(), called).take(codes).rename(name)
    if ColumnKind.of(column).holds not in ("dates", "days"):
        raise InputError(f"{called} must hold dates in one time zone, or whole numbers")
    return pd.Index(as_dates(column), name=name)


def reads_as_dates(texts: pd.Series) -> bool:
    """Whether the first of some texts is a date with a day, or a month with its year."""
    first = texts.iloc[0].strip()
    has_separator = not first.isalnum()  # digits alone are more often a code
    return has_separator and any("%Y" in layout for layout in _layouts(first))


def indexed_by_time(x: Table, name: Hashable) -> Table:
    """A table with its column `name` as its index too. Anything else is returned as it is."""
    columns = x if isinstance(x, dict) else getattr(x, "column_names", getattr(x, "columns", ()))
    if name is None or name not in columns:
        return x
    if isinstance(x, dict) and all(np.ndim(value) == 0 for value in x.values()):
        x = {label: [value] for label, value in x.items()}
    table = as_frame(x, "x")
    times = as_times(table[name], name)
    table = table.set_axis(times)
    table[name] = times
    return table


def steps_from_first(times: pd.Index) -> Ints:
    """For rising whole numbers, how many of their common step each one lies after the first."""
    offsets = times.to_numpy(np.int64) - times[0]
    return offsets // max(np.gcd.reduce(offsets), 1)


def _whole_numbers(column: pd.Series, called: str) -> Ints:
    values = column.to_numpy()
    if column.dtype.kind != "i":
        floats = values.astype(float)
        is_whole = np.isfinite(floats) & (floats == floats.round())
        complaint = f"{called} must hold dates or whole numbers, but it has another number"
        refuse_rows(~is_whole, column.index, complaint)
    numbers = values.astype(np.int64)
    conversion = _conversion_of_packed_dates(np.unique(numbers))
    if conversion is not None:
        raise InputError(
            f"{called} seems to hold dates written as numbers, such as {numbers[0]}, whose "
            f"differences are not times; convert it, as in {conversion}"
        )
    return numbers


def _conversion_of_packed_dates(distinct: Ints) -> str | None:
    """The code that makes dates of them, if they all read as YYYYMM, YYYYWW or YYYYMMDD; or None.

    The last two digits are a place in a cycle, which the others number. Within one cycle the
    differences are right, so that gives None too.
    """
    cycles, places = np.divmod(distinct, 100)
    if len(np.unique(cycles)) < 2 or places.min() < 1 or places.max() > _MOST_WEEKS:
        return None
    as_text = "column.astype(int).astype(str)"
    if _are_years(cycles // 100):
        return f"pd.to_datetime({as_text}, format='%Y%m%d')"
    if not _are_years(cycles):
        return None
    if places.max() <= _MONTHS:
        return f"pd.to_datetime({as_text}, format='%Y%m')"
    return f"pd.to_datetime({as_text} + '1', format='%G%V%u')"  # the Monday of each ISO week


def _are_years(numbers: Ints) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)


def _parsed(texts: pd.Index, called: str) -> pd.Index:
    """Distinct texts as dates, which must all have one format."""
    if texts.str.fullmatch(_QUARTER).all():
        return pd.PeriodIndex(texts.str.replace("[- ]", "", regex=True), freq="Q")
    in_iso_format = _read(texts, "ISO8601")
    if in_iso_format is not None:
        return in_iso_format
    readings = [_read(texts, layout) for layout in _layouts(texts[0])]
    found = [dates for dates in readings if dates is not None]
    remedy = "convert it with pd.to_datetime(column, format=...)"
    if not found:
        raise InputError(f"{called} cannot be read as dates, such as {texts[0]!r}; {remedy}")
    if not found[0].equals(found[-1]):
        raise InputError(f"{called} may have the day or the month first; {remedy}")
    return found[0]


def _layouts(text: str) -> list[str]:
    """The formats that a date may have, with the month first and with the day first."""
    from pandas.tseries.api import guess_datetime_format

    is_year_first = text[:4].isdigit()  # nobody writes the day between the year and the month
    layouts = []
    for dayfirst in (False,) if is_year_first else (False, True):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            layouts.append(guess_datetime_format(text, dayfirst=dayfirst))
    return [layout for layout in layouts if layout is not None]


def _read(texts: pd.Index, layout: str) -> pd.DatetimeIndex | None:
    """The texts as dates in this format, or None. Those with offsets from UTC are put in UTC."""
    has_offsets = bool(texts.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$").all())
    try:
        dates = pd.to_datetime(texts, format=layout, utc=has_offsets)
    except ValueError:
        return None
    return dates if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans else None
