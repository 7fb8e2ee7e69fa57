"""Rules that say when rows are due.

A *slot* is a time at which a row is due, in the ticks of a `Clock`. Consecutive slots have
consecutive whole *numbers*. A time counts as on its nearest slot if it is within the schedule's
`tolerance` of it. In every schedule, `day` is the number of ticks in a day.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from cvxquant._arrays import Bools, Ints

DAYS_A_YEAR = 365.25
DAYS_IN = {"day": 1.0, "week": 7.0, "year": DAYS_A_YEAR}

DayRule: TypeAlias = Literal["date", "first weekday", "last weekday", "middle", "nth weekday"]


@dataclass(frozen=True, eq=False)
class Schedule(ABC):
    """Numbered slots, without end in either direction."""

    day: int
    tolerance: int

    @abstractmethod
    def nearest(self, ticks: Ints) -> Ints:
        """The number of the slot that is nearest to each time."""

    @abstractmethod
    def ticks(self, numbers: Ints) -> Ints:
        """The times of the slots with these numbers."""

    @abstractmethod
    def periods(self) -> dict[str, float]:
        """The slots in a "day", a "week" and a "year", as far as these repeat."""

    @property
    def has_closures(self) -> bool:
        """Whether some hours of the day, or days of the week, have no slots."""
        return False

    def holds(self, ticks: Ints, numbers: Ints) -> Bools:
        """Whether each time is on the slot with that number."""
        return np.abs(ticks - self.ticks(numbers)) <= self.tolerance


@dataclass(frozen=True, eq=False)
class Even(Schedule):
    """A slot every `step` ticks, of which number 0 is at `origin`."""

    origin: int
    step: int

    def nearest(self, ticks: Ints) -> Ints:
        return (ticks - self.origin + self.step // 2) // self.step

    def ticks(self, numbers: Ints) -> Ints:
        return self.origin + numbers * self.step

    def periods(self) -> dict[str, float]:
        return {name: days * self.day / self.step for name, days in DAYS_IN.items()}


@dataclass(frozen=True, eq=False)
class Timetable(Schedule):
    """The same `slots` every week, such as Monday to Friday, or a market's opening hours.

    The slots rise, and are in ticks since the start of the week. Weeks start on a Thursday, as
    1970 did.
    """

    slots: Ints

    @property
    def has_closures(self) -> bool:
        return True

    def nearest(self, ticks: Ints) -> Ints:
        week = 7 * self.day
        weeks, within = np.divmod(ticks, week)
        wrapped = np.concatenate([self.slots[-1:] - week, self.slots, self.slots[:1] + week])
        halfway = (wrapped[:-1] + wrapped[1:]) // 2
        return weeks * len(self.slots) + np.searchsorted(halfway, within) - 1

    def ticks(self, numbers: Ints) -> Ints:
        weeks, slot = np.divmod(numbers, len(self.slots))
        return weeks * (7 * self.day) + self.slots[slot]

    def periods(self) -> dict[str, float]:
        a_week = len(self.slots)
        periods = {"week": float(a_week), "year": a_week * DAYS_A_YEAR / 7}
        a_day = int(np.bincount(self.slots // self.day).max())
        if a_week % a_day:  # a short day puts the later days out of phase
            return periods
        return {"day": float(a_day)} | periods


@dataclass(frozen=True, eq=False)
class Monthly(Schedule):
    """A slot every `step` months, of which number 0 is `origin` months after January 1970.

    It is `time` ticks into the day that the `rule` gives:

    - "date": day `date` of the month, or the last day of a shorter month;
    - "first weekday", "last weekday": of those from Monday to Friday;
    - "middle": halfway through the month, as climate records are stamped;
    - "nth weekday": the first `weekday` (0 is Monday) on or after day `date`.
    """

    origin: int
    step: int
    time: int
    rule: DayRule
    date: int = 1
    weekday: int = 0

    def nearest(self, ticks: Ints) -> Ints:
        before = (months_of(ticks // self.day) - self.origin) // self.step
        candidates = before + np.array([[-1], [0], [1]])
        distances = np.abs(self.ticks(candidates) - ticks)
        return before - 1 + distances.argmin(axis=0)

    def ticks(self, numbers: Ints) -> Ints:
        months = self.origin + numbers * self.step
        first = first_days(months)
        last = first_days(months + 1) - 1
        if self.rule == "middle":
            return (first + last + 1) * (self.day // 2)
        if self.rule == "date":
            days = np.minimum(first + self.date - 1, last)
        elif self.rule == "first weekday":
            days = np.busday_offset(first.astype("M8[D]"), 0, "forward").astype(np.int64)
        elif self.rule == "last weekday":
            days = np.busday_offset(last.astype("M8[D]"), 0, "backward").astype(np.int64)
        else:
            earliest = first + self.date - 1
            days = earliest + (self.weekday - weekdays_of(earliest)) % 7
        return days * self.day + self.time

    def periods(self) -> dict[str, float]:
        return {"year": 12 / self.step}


def months_of(days: Ints) -> Ints:
    """The month that each day lies in. Both are counted from the start of 1970."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_days(months: Ints) -> Ints:
    """The first day of each month. Both are counted from the start of 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def weekdays_of(days: Ints) -> Ints:
    """0 for a Monday, up to 6 for a Sunday. Day 0 was a Thursday."""
    return (days + 3) % 7
