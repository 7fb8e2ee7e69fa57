"""The calendar of a series: each date's place, the dates that follow, and the seasons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset, Hour, Micro, Milli, Minute, Nano, Second

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.sample._dates import Dates, localised, stated_frequency
from cvxquant.sample.calendar import _detect
from cvxquant.sample.calendar._clock import Clock
from cvxquant.sample.calendar._schedules import Even, Schedule

# The most days between two rows that holidays explain: a market shut for the lunar new year.
HOLIDAY_DAYS = 14.0
# Frequencies that count elapsed time; all others follow the local clock.
_ELAPSED = (Hour, Minute, Second, Milli, Micro, Nano)
# Two dates have a gap, but show no rule.
_LEAST_DATES = 3
# So many dates of a stated frequency show its rule, however many the series has.
_EXAMPLES = 64
# A cycle of fewer steps has no shape.
_SHORTEST_SEASON = 2


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates on which a series could have a row. Neighbouring ones are one *step* apart."""

    clock: Clock
    schedule: Schedule

    @property
    def periods(self) -> dict[str, float]:
        """The steps in a "day", a "week" and a "year", for those that are seasons, shortest first.

        Hourly dates have 24, 168 and 8766, Monday to Friday 5 and 260.9, and yearly dates none.
        """
        periods = self.schedule.periods()
        return {name: steps for name, steps in periods.items() if steps >= _SHORTEST_SEASON}

    @property
    def has_closures(self) -> bool:
        """Whether it passes over some hours of the day or days of the week, as a market does."""
        return self.schedule.has_closures

    def numbers(self, dates: Dates) -> Ints:
        """The number of the step nearest to each date. Only their differences have a meaning."""
        return self.schedule.nearest(self.clock.ticks(dates))

    def strays(self, dates: Dates) -> Bools:
        """Which of these rising dates are off the calendar, or on the step of the one before."""
        if self._is_filled_by(dates):
            return np.zeros(len(dates), bool)
        ticks = self.clock.ticks(dates)
        numbers = self.schedule.nearest(ticks)
        is_stray = ~self.schedule.holds(ticks, numbers)
        is_stray[1:] |= (numbers[1:] <= numbers[:-1]) & ~is_stray[:-1]
        return is_stray

    def places(self, dates: Dates) -> Ints:
        """The steps from the first of these rising dates to each. None may be a stray."""
        if self._is_filled_by(dates):
            return np.arange(len(dates))
        numbers = self.numbers(dates)
        return numbers - numbers[0]

    def positions(self, dates: Dates) -> Floats:
        """As `numbers`, but a date between two steps gets a fraction."""
        ticks = self.clock.ticks(dates)
        numbers = self.schedule.nearest(ticks)
        nearest = self.schedule.ticks(numbers)
        other = self.schedule.ticks(np.where(ticks < nearest, numbers - 1, numbers + 1))
        fractions = (ticks - nearest) / np.abs(other - nearest)
        return np.where(self.schedule.holds(ticks, numbers), 0.0, fractions) + numbers.astype(float)
        return np.asarray(numbers + fractions, float)

    def after(self, dates: Dates, count: int) -> Dates:
        """The `count` dates of the calendar that follow the last of `dates`."""
        last = self.clock.ticks(dates[-1:])
        number = self.schedule.nearest(last)
        is_still_due = self.schedule.ticks(number) > last + self.schedule.tolerance
        first = number[0] if is_still_due[0] else number[0] + 1
        return self.clock.dates(self.schedule.ticks(first + np.arange(count))).rename(dates.name)

    def _is_filled_by(self, dates: Dates) -> bool:
        """Whether many dates state a frequency that is the calendar's, which a few of them show."""
        frequency = stated_frequency(dates)
        if frequency is None or _has_holidays(frequency) or len(dates) <= _EXAMPLES:
            return False
        ticks = self.clock.ticks(dates[[*range(_EXAMPLES), -1]])
        numbers = self.schedule.nearest(ticks)
        is_even = (numbers - numbers[0] == [*range(_EXAMPLES), len(dates) - 1]).all()
        return bool(is_even and self.schedule.holds(ticks, numbers).all())


def calendar_of(dates: Dates) -> Calendar | None:
    """The calendar that these distinct rising dates follow, or None if they are irregular.

    Any of the calendar's dates may be absent, and a few of `dates` may be strays. Dates with a
    stated frequency take the same time however many they are.
    """
    examples = _examples(dates)
    if examples is None:
        return _detected(dates) if len(dates) >= _LEAST_DATES else None
    calendar = _detected(examples)
    if calendar is None or (np.diff(calendar.numbers(examples)) != 1).any():
        return None
    return calendar


def following(dates: Dates, calendar: Calendar | None, count: int) -> Dates | None:
    """The `count` dates after these: by their stated frequency, or else by their `calendar`.

    A stated frequency comes first because it may know the holidays to come.
    """
    frequency = stated_frequency(dates)
    if frequency is not None:
        return _range(dates, frequency, count + 1)[1:]
    return None if calendar is None else calendar.after(dates, count)


def gaps_in_days(dates: Dates) -> Floats:
    """The elapsed days from each date to the next."""
    clock = Clock(dates, local=False)
    return np.diff(clock.ticks(dates)) / clock.day


def _detected(dates: Dates) -> Calendar | None:
    """The calendar that the dates themselves show."""
    elapsed_clock = Clock(dates[:0].copy(deep=True), local=False)
    local_clock = Clock(elapsed_clock.kind, local=True)
    day = elapsed_clock.day
    elapsed = elapsed_clock.ticks(dates)
    gaps = np.diff(elapsed)
    step = int(gaps[0])
    is_even = (gaps == step).all()
    even = Calendar(elapsed_clock, Even(day, 0, origin=int(elapsed[0]), step=step))
    if is_even and step % day:
        return even
    local = local_clock.ticks(dates)
    if is_even and (np.diff(local) != step).any():  # whole days that ignore daylight saving
        return even
    if _detect.is_within_days(gaps, day):
        schedule, is_local = _detect.within_days(elapsed, local, day)
    else:
        schedule = _detect.in_days(local, day, has_months=not isinstance(dates, pd.TimedeltaIndex))
        is_local = True
    if schedule is None:
        return None
    return Calendar(local_clock if is_local else elapsed_clock, schedule)


def _examples(dates: Dates) -> Dates | None:
    """A few dates of the frequency that `dates` state; None if the dates must show their own."""
    if isinstance(dates, pd.PeriodIndex):
        if len(dates) >= _LEAST_DATES:
            return None
        step = int(dates.asi8[-1] - dates.asi8[0]) or 1
        ordinals = dates.asi8[0] + step * np.arange(_LEAST_DATES)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=dates.freq)
    frequency = stated_frequency(dates)
    if frequency is None or _has_holidays(frequency):
        return None
    if len(dates) >= _EXAMPLES:
        return dates[-_EXAMPLES:]
    try:
        return _range(dates, frequency, _EXAMPLES)
    except (OverflowError, ValueError):  # they would run past the last date that pandas holds
        return None


def _has_holidays(frequency: BaseOffset) -> bool:
    """Whether a frequency passes over holidays, which are holes in its calendar."""
    return len(getattr(frequency, "holidays", None) or ()) > 0


def _range(dates: Dates, frequency: BaseOffset, count: int) -> Dates:
    """`count` dates at this frequency, starting with the last of `dates`."""
    last = dates[-1]
    if isinstance(dates, pd.TimedeltaIndex):
        return pd.timedelta_range(last, periods=count, freq=frequency, name=dates.name)
    if dates.tz is None or isinstance(frequency, _ELAPSED):
        return pd.date_range(last, periods=count, freq=frequency, name=dates.name)
    local = pd.date_range(last.tz_localize(None), periods=count, freq=frequency, name=dates.name)
    return localised(local, dates.tz)
