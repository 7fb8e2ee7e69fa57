"""Labels, dates and pandas tables as plain fields, and back.

`described` gives a value's kind and fields, and `MAKERS` has the function that takes those fields.
The annotations of these functions are checked when a file is read.
"""

import datetime as dt
from collections.abc import Callable, Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.tseries.offsets import BaseOffset

from cvxquant import _memory
from cvxquant.storage._schema import Shape, misfit

_NUMBER_KINDS = "biuf"
_Numbers = Annotated[np.ndarray, Shape(None, kinds=_NUMBER_KINDS)]
_Integers = Annotated[np.ndarray, Shape(None, kinds="iu")]
_Instants = Annotated[np.ndarray, Shape(None, kinds="M")]
_Durations = Annotated[np.ndarray, Shape(None, kinds="m")]

# pandas opens whatever path follows this in the name of a zone. No saved zone has it.
_ZONE_FROM_PATH = "dateutil/"
# pandas applies some calendar offsets one step at a time. This many business hours make a century.
_MOST_CALENDAR_STEPS = 200_000
# The most that UTF-8 takes.
_BYTES_PER_CHARACTER = 4


class Described(NamedTuple):
    kind: str
    fields: dict[str, object]


def described(value: object) -> Described | None:
    """The stored kind and fields of a pandas object, a date or a decimal; None for other values."""
    match value:
        case pd.DataFrame():
            columns = [_values_of(column) for _, column in value.items()]
            fields = {"index": value.index, "names": value.columns, "columns": columns}
            return Described("table", fields)
        case pd.Series():
            fields = {"index": value.index, "name": value.name, "values": _values_of(value)}
            return Described("series", fields)
        case pd.MultiIndex():
            levels = [value.get_level_values(i) for i in range(value.nlevels)]
            return Described("levels", {"levels": levels})
        case pd.Index():
            kind, fields = _described_index(value)
            return Described(kind, fields | {"name": value.name})
        case _ if value is pd.NaT or value is pd.NA:
            return Described("missing", {"date": value is pd.NaT})
        case BaseOffset():
            # pandas makes the calendar again from the week's mask and the holidays.
            options = {name: option for name, option in value.kwds.items() if name != "calendar"}
            arguments = {"n": value.n, "normalize": value.normalize, **options}
            return Described("frequency", {"offset": type(value).__name__, "arguments": arguments})
        case np.datetime64() | np.timedelta64():
            return Described("entry", {"of": np.array([value])})
        case dt.datetime() | dt.timedelta() | pd.Period() | pd.Interval():
            return Described("entry", {"of": pd.Index([value])})
        case dt.date():
            return Described("day", {"iso": value.isoformat()})
        case dt.time():
            return Described("time", {"iso": value.isoformat()})
        case Decimal():
            return Described("decimal", {"text": str(value)})
    return None


def _holds_plain_numbers(values: pd.Series | pd.Index) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in _NUMBER_KINDS


def _values_of(column: pd.Series) -> pd.Index | np.ndarray:
    """A column without its labels or name. An index carries any type that an array cannot."""
    if _holds_plain_numbers(column):
        return column.to_numpy()
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)


def _described_index(index: pd.Index) -> Described:
    """An index of one level, without its name."""
    fields: dict[str, object]
    match index:
        case pd.RangeIndex():
            fields = {"start": index.start, "stop": index.stop, "step": index.step}
            return Described("range", fields)
        case pd.CategoricalIndex():
            fields = {"codes": index.codes, "categories": index.categories}
            return Described("categories", fields | {"ordered": index.ordered})
        case pd.DatetimeIndex():
            in_utc = index.to_numpy(f"datetime64[{index.unit}]")
            zone = pa.timestamp("s", index.tz).tz  # Arrow names the zones of every library
            return Described("dates", {"values": in_utc, "zone": zone, "frequency": index.freq})
        case pd.TimedeltaIndex():
            return Described("durations", {"values": index.to_numpy(), "frequency": index.freq})
        case pd.PeriodIndex():
            return Described("periods", {"ordinals": index.asi8, "frequency": index.freq})
        case pd.IntervalIndex():
            fields = {"left": index.left, "right": index.right, "closed": index.closed}
            return Described("intervals", fields)
    if _holds_plain_numbers(index):
        return Described("numbers", {"values": index.to_numpy()})
    codes, distinct = pd.factorize(index.to_numpy(object), use_na_sentinel=False)
    narrow_codes = codes.astype(np.min_scalar_type(len(distinct)))
    fields = {"codes": narrow_codes, "distinct": list(distinct), "dtype": str(index.dtype)}
    return Described("labels", fields)


def _table(
    index: pd.Index, names: pd.Index, columns: Sequence[pd.Index | _Numbers]
) -> pd.DataFrame:
    # pandas would pad short columns, so many empty ones could claim any amount of memory.
    if len(names) != len(columns) or any(len(column) != len(index) for column in columns):
        raise misfit("a table's labels do not match its columns")
    if not columns:
        return pd.DataFrame(index=index).set_axis(names, axis=1)
    by_position = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    return pd.DataFrame(by_position).set_axis(index).set_axis(names, axis=1)


def _series(index: pd.Index, name: Hashable, values: pd.Index | _Numbers) -> pd.Series:
    if len(values) != len(index):
        raise misfit(f"a series has {len(values):,} values for {len(index):,} labels")
    return pd.Series(values, index=index, dtype=values.dtype, name=name)


def _levels(levels: Sequence[pd.Index]) -> pd.Index:
    return pd.MultiIndex.from_arrays(levels)


def _range(start: int, stop: int, step: int, name: Hashable) -> pd.Index:
    return pd.RangeIndex(start, stop, step, name=name)


def _numbers(values: _Numbers, name: Hashable) -> pd.Index:
    return pd.Index(values, name=name)


def _labels(codes: _Integers, distinct: Sequence[object], dtype: str, name: Hashable) -> pd.Index:
    """The index whose entry i is `distinct[codes[i]]`."""
    _refuse_zone_from_path(dtype)
    parsed = pd.api.types.pandas_dtype(dtype)
    if dtype == "str" and isinstance(parsed, np.dtype):  # before pandas 3, text is held as objects
        parsed = np.dtype(object)
    # numpy's text and structured types state a width, which could be any size.
    if isinstance(parsed, np.dtype) and parsed.kind not in "Oc":
        raise misfit(f"labels cannot have the type {dtype!r:.50}")
    if pd.api.types.is_string_dtype(parsed) and parsed != np.dtype(object):
        # Arrow's strings are copied for each row that has them.
        lengths = np.array([len(str(label)) for label in distinct], np.int64)
        size = _BYTES_PER_CHARACTER * int(lengths[codes].sum())
        _memory.require(size, "reading its labels", "the file is too large for it")
    return pd.Index(list(distinct), dtype=parsed, name=name, tupleize_cols=False).take(codes)


def _categories(
    codes: _Integers, categories: pd.Index, ordered: bool | None, name: Hashable
) -> pd.Index:
    values = pd.Categorical.from_codes(codes, categories=categories, ordered=ordered)
    return pd.Index(values, name=name)


def _intervals(
    left: pd.Index,
    right: pd.Index,
    closed: Literal["left", "right", "both", "neither"],
    name: Hashable,
) -> pd.Index:
    return pd.IntervalIndex.from_arrays(left, right, closed=closed, name=name)


def _dates(
    values: _Instants, zone: str | None, frequency: BaseOffset | None, name: Hashable
) -> pd.Index:
    dates = pd.DatetimeIndex(values, name=name)
    if zone is not None:
        _refuse_zone_from_path(zone)
        dates = dates.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(dates, freq=frequency)


def _refuse_zone_from_path(text: str) -> None:
    if _ZONE_FROM_PATH in text:
        raise misfit(f"{text!r:.50} names a file for a time zone")


def _durations(values: _Durations, frequency: BaseOffset | None, name: Hashable) -> pd.Index:
    return pd.TimedeltaIndex(values, freq=frequency, name=name)


def _periods(ordinals: _Integers, frequency: BaseOffset, name: Hashable) -> pd.Index:
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name=name)


def _frequency(offset: str, arguments: Mapping[str, object]) -> BaseOffset:
    """The class `offset` of `pandas.offsets`, called with these arguments."""
    kind = getattr(pd.offsets, offset, None)
    if not (isinstance(kind, type) and issubclass(kind, BaseOffset)):
        raise misfit(f"{offset!r:.50} is no frequency")
    frequency = kind(**arguments)
    is_fixed_length = isinstance(frequency, pd.offsets.Tick | pd.offsets.Day)
    if not is_fixed_length and abs(frequency.n) > _MOST_CALENDAR_STEPS:
        raise misfit(f"a frequency cannot be {frequency.n:,} times {offset}")
    return frequency


def _entry(of: pd.Index | _Instants | _Durations) -> object:
    """A single label, which is stored as an index that has only it."""
    if len(of) != 1:
        raise misfit(f"a single label has {len(of):,} values")
    return of[0]


def _missing(date: bool) -> object:
    return pd.NaT if date else pd.NA


def _day(iso: str) -> dt.date:
    return dt.date.fromisoformat(iso)


def _time(iso: str) -> dt.time:
    return dt.time.fromisoformat(iso)


def _decimal(text: str) -> Decimal:
    return Decimal(text)


MAKERS: dict[str, Callable[..., object]] = {
    "table": _table,
    "series": _series,
    "levels": _levels,
    "range": _range,
    "numbers": _numbers,
    "labels": _labels,
    "categories": _categories,
    "intervals": _intervals,
    "dates": _dates,
    "durations": _durations,
    "periods": _periods,
    "frequency": _frequency,
    "entry": _entry,
    "missing": _missing,
    "day": _day,
    "time": _time,
    "decimal": _decimal,
}
