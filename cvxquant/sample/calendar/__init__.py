"""Calendars: the dates on which a series could have a row, numbered by whole steps.

`calendar_of` finds one from some dates, of which any may be absent. The `Calendar` then gives each
date's place, the dates that follow, and the lengths of its natural seasons.

- `_clock` turns dates, periods and durations into whole numbers of ticks, and back.
- `_schedules` has the two kinds of rule: a timetable that repeats, and a day in the month.
- `_detect` finds the rule that some ticks follow.
- `_calendar` joins a clock and a rule, and is what the rest of the package uses.
"""

from cvxquant.sample.calendar._calendar import (
    HOLIDAY_DAYS,
    Calendar,
    calendar_of,
    following,
    gaps_in_days,
)

__all__ = ["HOLIDAY_DAYS", "Calendar", "calendar_of", "following", "gaps_in_days"]
