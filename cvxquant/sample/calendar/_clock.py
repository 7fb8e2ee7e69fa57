"""Dates of any kind as whole numbers of ticks since the start of 1970, and back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries.offsets import Micro, Milli, Nano

from cvxquant._arrays import Ints
from cvxquant.sample._dates import Dates, localised

_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FINER_THAN_SECONDS = {Milli: "ms", Micro: "us", Nano: "ns"}
SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Clock:
    """Reads dates of the same kind as the empty index `kind`. A period is read at its start.

    In a time zone, a `local` clock shows the time on the wall, which skips and repeats an hour
    with daylight saving. Any other shows elapsed time.
    """

    kind: Dates
    local: bool

    @property
    def unit(self) -> str:
        """The length of a tick, as numpy names it."""
        if not isinstance(self.kind, pd.PeriodIndex):
            return str(self.kind.unit)
        return _FINER_THAN_SECONDS.get(type(self.kind.freq), "s")

    @property
    def day(self) -> int:
        """The ticks in a day."""
        return SECONDS_A_DAY * _TICKS_A_SECOND[self.unit]

    def ticks(self, dates: Dates) -> Ints:
        if isinstance(dates, pd.PeriodIndex):
            return np.asarray(dates.asfreq(self.unit, "start").asi8)
        if self.local and getattr(dates, "tz", None) is not None:
            dates = dates.tz_localize(None)
        if dates.unit != self.unit:
            dates = dates.as_unit(self.unit)
        return np.asarray(dates.asi8)

    def dates(self, ticks: Ints) -> Dates:
        kind = self.kind
        if isinstance(kind, pd.PeriodIndex):
            instants = pd.PeriodIndex.from_ordinals(ticks, freq=self.unit, name=kind.name)
            return instants.asfreq(kind.freq, "start")
        if isinstance(kind, pd.TimedeltaIndex):
            return pd.TimedeltaIndex(ticks.astype(f"m8[{self.unit}]"), name=kind.name)
        dates = pd.DatetimeIndex(ticks.astype(f"M8[{self.unit}]"), name=kind.name)
        if kind.tz is None:
            return dates
        if self.local:
            return localised(dates, kind.tz)
        return dates.tz_localize("UTC").tz_convert(kind.tz)
