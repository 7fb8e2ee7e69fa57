"""Recognise dates, count them in days, and continue them."""

from datetime import tzinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset, Hour, Micro, Milli, Minute, Nano, Second

from cvxquant._arrays import Floats
from cvxquant.errors import InputError

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex

# Steps that count elapsed time; all others follow the local clock and calendar.
_ELAPSED = (Hour, Minute, Second, Milli, Micro, Nano)
_HOUR = pd.Timedelta(hours=1)


def as_dates(values: pd.Index | pd.Series) -> Dates | None:
    """`values` as an index of dates, periods or durations; None if they are something else."""
    if values.dtype.kind in "fiub":
        return None
    index = pd.Index(values)
    if isinstance(index, Dates):
        return index
    if index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    return None


def parse_like(values: pd.Series, known: Dates, name: str) -> Dates:
    """Read `values` as dates of the same kind, and in the same time zone, as `known`."""
    try:
        if isinstance(known, pd.PeriodIndex):
            return pd.PeriodIndex(values, freq=known.freq)
        if isinstance(known, pd.TimedeltaIndex):
            return pd.TimedeltaIndex(values)
        dates = pd.DatetimeIndex(values)
        return _localised(dates, known.tz) if dates.tz is None else dates.tz_convert(known.tz)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold dates like {known[0]}: {error}") from error


def _localised(clock: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """A time that the clock skips becomes the next there is, and one that it repeats, the first."""
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def clock_goes_back(index: pd.Index) -> bool:
    """Whether these are local times in order, but for an hour that one night a year repeats."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.is_unique:
        return False
    steps = index[1:] - index[:-1]
    back = steps <= 0 * _HOUR
    nights = index[1:][back]
    return bool(
        0 * _HOUR < steps.median() <= _HOUR
        and (steps[back] > -_HOUR).all()
        and ((nights.hour + 2) % 24 <= 6).all()
        and (np.diff(nights) > 100 * 24 * _HOUR).all()
    )


def days_since(origin: Any, dates: Dates) -> Floats:
    """Days from `origin`; periods count as one each. NaN for a missing date."""
    if isinstance(dates, pd.PeriodIndex):
        return np.where(dates.isna(), np.nan, dates.asi8.astype(float) - origin.ordinal)
    return np.asarray((dates - origin) / pd.Timedelta(days=1), dtype=float)


def following(labels: pd.Index, count: int) -> pd.Index | None:
    """The `count` labels after these sorted distinct ones, or None if they follow no rule."""
    if isinstance(labels, pd.PeriodIndex):
        ordinals = following(pd.Index(labels.asi8), count)
        if ordinals is None:
            return None
        return pd.PeriodIndex.from_ordinals(ordinals, freq=labels.freq, name=labels.name)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        frequency = labels.freq or type(labels)(labels, freq="infer").freq
        if getattr(labels, "tz", None) is not None and not isinstance(frequency, _ELAPSED):
            return _following_on_the_clock(labels, frequency, count)
        if frequency is None:
            return None
        make = pd.date_range if isinstance(labels, pd.DatetimeIndex) else pd.timedelta_range
        return make(labels[-1], periods=count + 1, freq=frequency, name=labels.name)[1:]
    if labels.dtype.kind not in "iu":
        return None
    steps = np.unique(np.diff(labels.to_numpy(np.int64))) if len(labels) > 1 else np.array([1])
    if len(steps) > 1 or steps[0] <= 0:
        return None
    last, step = int(labels[-1]), int(steps[0])
    return pd.RangeIndex(last + step, last + step * (count + 1), step, name=labels.name)


def _following_on_the_clock(
    labels: pd.DatetimeIndex, frequency: BaseOffset | None, count: int
) -> pd.Index | None:
    """A skipped time among the labels hides their frequency, so the first few may show it."""
    clock = labels.tz_localize(None)
    frequency = frequency or pd.DatetimeIndex(clock[:7], freq="infer").freq
    if frequency is None:
        return None
    whole = pd.date_range(clock[0], periods=len(labels) + count, freq=frequency, name=labels.name)
    whole = _localised(whole, labels.tz)
    return whole[len(labels) :] if whole[: len(labels)].tz_localize(None).equals(clock) else None


def concatenated(first: pd.Index, *others: pd.Index) -> pd.Index:
    """`first.append(others)`, which fails if a step between them is to a skipped time."""
    try:
        return first.append(list(others))
    except ValueError:
        return pd.DatetimeIndex(first, freq=None).append(list(others))
