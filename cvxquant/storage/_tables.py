"""Labels, dates and pandas tables as plain fields. `KINDS` makes each from its fields again."""

import datetime as dt
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

Fields = dict[str, object]


def described(value: object) -> tuple[str, Fields] | None:
    """The stored kind and fields of a pandas object, a date or a decimal; None for other values."""
    match value:
        case pd.DataFrame():
            columns = [_unnamed(column) for _, column in value.items()]
            return "table", {"index": value.index, "names": value.columns, "columns": columns}
        case pd.Series():
            return "series", {"index": value.index, "name": value.name, "values": _unnamed(value)}
        case pd.MultiIndex():
            return "levels", {"levels": [value.get_level_values(i) for i in range(value.nlevels)]}
        case pd.Index():
            kind, fields = _labels(value)
            return kind, fields | {"name": value.name}
        case _ if value is pd.NaT or value is pd.NA:
            return "missing", {"date": value is pd.NaT}
        case pd.offsets.BaseOffset():
            options = {name: each for name, each in value.kwds.items() if name != "calendar"}
            step = {"n": value.n, "normalize": value.normalize, **options}
            return "frequency", {"offset": type(value).__name__, "arguments": step}
        case np.datetime64() | np.timedelta64():
            return "entry", {"of": np.array([value])}
        case dt.datetime() | dt.timedelta() | pd.Period() | pd.Interval():
            return "entry", {"of": pd.Index([value])}
        case dt.date() | dt.time():
            return "day" if isinstance(value, dt.date) else "time", {"iso": value.isoformat()}
        case Decimal():
            return "decimal", {"text": str(value)}
    return None


def _unnamed(column: pd.Series) -> pd.Index | np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)


def _labels(index: pd.Index) -> tuple[str, Fields]:
    match index:
        case pd.RangeIndex():
            return "range", {"start": index.start, "stop": index.stop, "step": index.step}
        case pd.CategoricalIndex():
            known = {"categories": index.categories, "ordered": index.ordered}
            return "categories", {"codes": index.codes, **known}
        case pd.DatetimeIndex():
            zone, utc = pa.timestamp("s", index.tz).tz, index.to_numpy(f"datetime64[{index.unit}]")
            return "dates", {"values": utc, "zone": zone, "frequency": index.freq}
        case pd.TimedeltaIndex():
            return "durations", {"values": index.to_numpy(), "frequency": index.freq}
        case pd.PeriodIndex():
            return "periods", {"ordinals": index.asi8, "frequency": index.freq}
        case pd.IntervalIndex():
            return "intervals", {"left": index.left, "right": index.right, "closed": index.closed}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return "numbers", {"values": index.to_numpy()}
    codes, distinct = pd.factorize(index.to_numpy(object), use_na_sentinel=False)
    small = codes.astype(np.min_scalar_type(len(distinct)))
    return "labels", {"codes": small, "distinct": list(distinct), "dtype": str(index.dtype)}


def _table(index: pd.Index, names: pd.Index, columns: Sequence[pd.Index]) -> pd.DataFrame:
    each = {i: pd.Series(column, dtype=column.dtype) for i, column in enumerate(columns)}
    table = pd.DataFrame(each) if each else pd.DataFrame(index=index)
    return table.set_axis(index).set_axis(names, axis=1)


def _dates(
    values: np.ndarray, zone: str | None, frequency: pd.offsets.BaseOffset | None, name: Hashable
) -> pd.Index:
    dates = pd.DatetimeIndex(values, name=name)
    dates = dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(dates, freq=frequency)


def _coded(codes: np.ndarray, distinct: Sequence[Hashable], dtype: str, name: Hashable) -> pd.Index:
    return pd.Index(list(distinct), dtype=dtype, name=name, tupleize_cols=False).take(codes)


def _frequency(offset: str, arguments: Fields) -> pd.offsets.BaseOffset:
    if not issubclass(kind := getattr(pd.offsets, offset), pd.offsets.BaseOffset):
        raise TypeError(f"{offset} is no frequency")
    return kind(**arguments)


KINDS: dict[str, Callable[..., object]] = {
    "table": _table,
    "series": lambda index, name, values: pd.Series(values, index, values.dtype, name),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range": pd.RangeIndex,
    "categories": lambda name, **coded: pd.Index(pd.Categorical.from_codes(**coded), name=name),
    "dates": _dates,
    "durations": lambda values, frequency, name: pd.TimedeltaIndex(
        values, freq=frequency, name=name
    ),
    "periods": lambda ordinals, frequency, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=frequency, name=name
    ),
    "intervals": pd.IntervalIndex.from_arrays,
    "numbers": lambda values, name: pd.Index(values, name=name),
    "labels": _coded,
    "missing": lambda date: pd.NaT if date else pd.NA,
    "frequency": _frequency,
    "entry": lambda of: of[0],
    "day": lambda iso: dt.date.fromisoformat(iso),
    "time": lambda iso: dt.time.fromisoformat(iso),
    "decimal": lambda text: Decimal(text),
}
