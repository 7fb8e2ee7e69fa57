"""Recognise dates, read new ones like them, and count them in days."""

from datetime import tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset

from cvxquant._arrays import Floats
from cvxquant.errors import InputError

Dates: TypeAlias = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex

_NO_TIME = pd.Timedelta(0)
_HOUR = pd.Timedelta(hours=1)
# Clocks go back in the night, and once a year.
_NIGHT_HOURS = (22, 23, 0, 1, 2, 3, 4)
_LEAST_BETWEEN_CHANGES = pd.Timedelta(days=100)


def as_dates(values: pd.Index | pd.Series) -> Dates | None:
    """`values` as an index of dates, periods or durations; None if they are something else."""
    if values.dtype.kind in "fiub":
        return None
    index = pd.Index(values, dtype=values.dtype)
    if isinstance(index, Dates):
        return index
    if index.inferred_type in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index)
    return None


def parse_like(values: pd.Series | pd.Index, known: Dates, name: str) -> Dates:
    """Read `values` as dates of the same kind, and in the same time zone, as `known`."""
    try:
        if isinstance(known, pd.PeriodIndex):
            return pd.PeriodIndex(values, freq=known.freq)
        if isinstance(known, pd.TimedeltaIndex):
            return pd.TimedeltaIndex(values)
        dates = _as_datetimes(values)
        return localised(dates, known.tz) if dates.tz is None else dates.tz_convert(known.tz)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold dates like {known[0]}: {error}") from error


def _as_datetimes(values: pd.Series | pd.Index) -> pd.DatetimeIndex:
    """Objects that each have a zone become UTC, since their zones may differ."""
    if values.dtype == object and all(getattr(value, "tzinfo", None) for value in values):
        return pd.DatetimeIndex(pd.to_datetime(values, utc=True))
    return pd.DatetimeIndex(values)


def localised(clock: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Times on the wall as instants in `zone`.

    A time that the clock skips becomes the next there is, and one that it repeats, the first.
    """
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def stated_frequency(labels: pd.Index) -> BaseOffset | None:
    """The `freq` of dates or durations. That of periods is their length, and not their spacing."""
    return labels.freq if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex) else None


def clock_goes_back(index: pd.Index) -> bool:
    """Whether these are local times in order, but for an hour that one night a year repeats."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.is_unique:
        return False
    steps = index[1:] - index[:-1]
    goes_back = steps <= _NO_TIME
    changes = index[1:][goes_back]
    return bool(
        _NO_TIME < steps.median() <= _HOUR
        and (steps[goes_back] > -_HOUR).all()
        and changes.hour.isin(_NIGHT_HOURS).all()
        and (np.diff(changes) > _LEAST_BETWEEN_CHANGES).all()
    )


def days_since(origin: pd.Timestamp | pd.Period | pd.Timedelta, dates: Dates) -> Floats:
    """Days from `origin`; periods count as one each. NaN for a missing date."""
    if isinstance(dates, pd.PeriodIndex):
        return np.where(dates.isna(), np.nan, dates.asi8.astype(float) - origin.ordinal)
    return np.asarray((dates - origin) / pd.Timedelta(days=1), dtype=float)


def concatenated(first: pd.Index, *others: pd.Index) -> pd.Index:
    """The labels one after another.

    `Index.append` alone fails when it tests whether a frequency goes on, if the next date at that
    frequency is a time that the clock skips.
    """
    try:
        return first.append(list(others))
    except ValueError:
        return pd.DatetimeIndex(first, freq=None).append(list(others))
