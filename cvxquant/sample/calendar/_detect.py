"""Find the schedule that some distinct rising times follow.

Rules are tried from the strictest on, and the first that explains the times is taken. A *hole* is
a slot without a row. A *stray* is a row on no slot, such as a market's one Saturday session. An
hour or a weekday is *closed* if it is empty too regularly for those to be holes. The shares and
tolerances here were chosen by trial.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Bools, Ints
from cvxquant.sample.calendar._clock import SECONDS_A_DAY
from cvxquant.sample.calendar._schedules import (
    Even,
    Monthly,
    Schedule,
    Timetable,
    first_days,
    months_of,
    weekdays_of,
)

# With fewer rows one step apart than this share, the dates are those of irregular events.
_LEAST_ADJACENT = 1 / 3
# The largest share of the rows that may be strays.
_MOST_STRAYS = 0.05
# An hour or a weekday may be closed if it has at most this share of the rows of a busy one.
_RARE = 0.05
# The largest probability that holes alone would leave some hour or weekday so empty.
_BY_CHANCE = 0.05

# How far a row may be from its slot. Within a day, as a share of the step: a logger's delay.
_JITTER = 0.1
# In days, for daily rows: an early close, or daylight saving seen from another zone.
_DAILY_TOLERANCE = 0.25
# In days, for weekly rows: a holiday moves the row to a neighbouring day.
_WEEKLY_TOLERANCE = 2.25
# In days, for monthly rows: a run of holidays, or stamps that are only roughly mid-month.
_MONTHLY_TOLERANCE = 7

# In days: February, less a long weekend.
_SHORTEST_MONTH = 24
# The steps that a logger with jitter may be set to, in seconds.
_ROUND_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
)
# If this share of the days have equally many rows, that is the length of a full day.
_MOST_DAYS = 0.8


def is_within_days(gaps: Ints, day: int) -> bool:
    """Whether times with these gaps often come several to a day."""
    is_short = gaps < (1 - _DAILY_TOLERANCE) * day
    return bool(is_short.mean() > _MOST_STRAYS * 2)


def in_days(ticks: Ints, day: int, has_months: bool) -> Schedule | None:
    """The schedule of local times that are a day or more apart, or None if they have none."""
    monthly = _monthly(ticks, day) if has_months else None
    if monthly is not None and _is_exact(monthly, ticks):
        return monthly
    time = _most_common(ticks % day)
    daily = Even(day, int(_DAILY_TOLERANCE * day), origin=time, step=day)
    days = daily.nearest(ticks)
    for schedule in (_every_few_days(daily, days), monthly):
        if schedule is not None and _explains(schedule, ticks):
            return schedule
    is_open = _open_weekdays(days)
    if is_open.all():
        return daily if _explains(daily, ticks) else None
    timetable = Timetable(day, daily.tolerance, slots=np.flatnonzero(is_open) * day + time)
    return timetable if _explains(timetable, ticks) else None


def within_days(elapsed: Ints, local: Ints, day: int) -> tuple[Schedule | None, bool]:
    """The schedule of times that come several to a day, and whether it is on the local clock.

    `elapsed` and `local` are the same times on the two clocks. Rows all round the clock count
    elapsed time if they can, so that a change to daylight saving is neither a hole nor a tie.
    """
    step = _usual_step(np.diff(elapsed), day)
    on_elapsed = _even(elapsed, step, day)
    on_local = _even(local, step, day)
    if _is_exact(on_elapsed, elapsed) and not _is_exact(on_local, local):
        return (on_elapsed if _explains(on_elapsed, elapsed) else None), False
    timetable = _opening_hours(local, on_local)
    if timetable is not None:
        is_sound = _explains(timetable, local) and not _hours_shift(timetable, local)
        return (timetable if is_sound else None), True
    is_hourly_or_finer = 24 * step <= day
    if not is_hourly_or_finer and _explains(on_local, local):
        return on_local, True
    return (on_elapsed if _explains(on_elapsed, elapsed) else None), False


def _explains(schedule: Schedule, ticks: Ints) -> bool:
    """Whether nearly every time has a slot to itself, and enough of them are neighbours."""
    numbers = schedule.nearest(ticks)
    is_held = schedule.holds(ticks, numbers)
    if is_held.mean() < 1 - _MOST_STRAYS:
        return False
    steps = np.diff(numbers[is_held])
    return bool((steps < 1).mean() <= _MOST_STRAYS and (steps == 1).mean() >= _LEAST_ADJACENT)


def _is_exact(schedule: Schedule, ticks: Ints) -> bool:
    """Whether every time is precisely on a slot."""
    return bool((schedule.ticks(schedule.nearest(ticks)) == ticks).all())


def _most_common(values: Ints) -> int:
    """The most frequent value; the least of those that tie."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _even(ticks: Ints, step: int, day: int) -> Even:
    """Slots `step` apart, in phase with the most times."""
    return Even(day, int(_JITTER * step), origin=_most_common(ticks % step), step=step)


def _usual_step(gaps: Ints, day: int) -> int:
    """The most common gap, or the round step that the gaps scatter about."""
    common = _most_common(gaps)
    if (gaps == common).mean() >= _LEAST_ADJACENT:
        return common
    steps = _ROUND_STEPS * (day // SECONDS_A_DAY)
    nearest = int(steps[np.abs(steps - np.median(gaps)).argmin()])
    is_near = np.abs(gaps - nearest) <= 2 * _JITTER * nearest
    return nearest if is_near.mean() >= _LEAST_ADJACENT else common


def _every_few_days(daily: Even, days: Ints) -> Even | None:
    """Slots as many days apart as the rows on these `days` usually are, if that is several."""
    step = _most_common(np.diff(days))
    if step < 2:
        return None
    origin = daily.origin + _most_common(days % step) * daily.day
    schedule = replace(daily, origin=origin, step=step * daily.day)
    is_in_phase = (days - origin // daily.day) % step == 0
    if step == 7 and is_in_phase.mean() >= _MOST_DAYS:
        return replace(schedule, tolerance=int(_WEEKLY_TOLERANCE * daily.day))
    return schedule if is_in_phase.mean() >= 1 - _MOST_STRAYS else None


def _monthly(ticks: Ints, day: int) -> Monthly | None:
    """The monthly schedule that hits the most times, if they are all about a month or more apart.

    Among schedules that hit equally many, the simplest is taken.
    """
    gaps = np.diff(ticks)
    if gaps.min() < _SHORTEST_MONTH * day:
        return None

    def hits(schedule: Monthly) -> int:
        return int((schedule.ticks(schedule.nearest(ticks)) == ticks).sum())

    best = max(_monthly_candidates(ticks, day), key=hits)
    months = best.nearest(ticks)
    step = max(_most_common(np.diff(months)), 1)
    if _is_exact(best, ticks):
        step = int(np.gcd.reduce(np.diff(months)))
    schedule = replace(best, origin=_most_common(months % step), step=step)
    return schedule if _explains(schedule, ticks) else None


def _monthly_candidates(ticks: Ints, day: int) -> Iterator[Monthly]:
    """A schedule with a slot in every month for each rule, set by the most common of the times."""
    days, times = np.divmod(ticks, day)
    date = _most_common(days - first_days(months_of(days))) + 1
    time = _most_common(times)
    month_end = Monthly(day, _MONTHLY_TOLERANCE * day, 0, 1, time, "date", date=31)
    yield month_end
    yield replace(month_end, date=date)
    yield replace(month_end, rule="first weekday")
    yield replace(month_end, rule="last weekday")
    yield replace(month_end, rule="middle")
    is_every_four_weeks = (np.diff(days) % 28 == 0).all()
    if not is_every_four_weeks:
        week_start = min(date - (date - 1) % 7, 22)
        weekday = _most_common(weekdays_of(days))
        yield replace(month_end, rule="nth weekday", date=week_start, weekday=weekday)


def _opening_hours(ticks: Ints, even: Even) -> Timetable | None:
    """The timetable of local times, or None if no hour and no weekday is closed.

    The week is cut into equal cells, so that each time is at the start of one. Cells are closed by
    weekday and by time of day, and then one by one, which finds a short Saturday.
    """
    day = even.day
    numbers = even.nearest(ticks)
    if day % even.step == 0 and even.holds(ticks, numbers).all():
        ticks = even.ticks(numbers)
        width = even.step
    else:
        width = int(np.gcd(np.gcd.reduce(np.diff(ticks)), day))
    cells_a_day = day // width
    if cells_a_day > SECONDS_A_DAY:
        return None
    cells = ticks // width
    days, cell_of_day = np.divmod(cells, cells_a_day)
    starts_a_day = np.r_[True, days[1:] > days[:-1]]
    # Days without any row say nothing of the hours, so the others are numbered without them.
    on_working_days = np.cumsum(starts_a_day) * cells_a_day + cell_of_day
    open_hours = _open(on_working_days, np.ones(cells_a_day, bool))
    is_open = np.outer(_open_weekdays(days[starts_a_day]), open_hours).ravel()
    is_open = _open(cells, is_open, least_chances=3)
    slots = np.flatnonzero(is_open) * width + int(ticks[0] % width)
    gaps = np.diff(slots, append=slots[0] + 7 * day)
    if is_open.all() or (gaps == even.step).all():
        return None
    return Timetable(day, int(_JITTER * gaps.min()), slots)


def _hours_shift(timetable: Timetable, ticks: Ints) -> bool:
    """Whether the days are full, but none fills the timetable: a market seen from another zone.

    Daylight saving then moves the opening hours, and no one timetable keeps the day's phase.
    """
    rows = np.unique(ticks // timetable.day, return_counts=True)[1]
    slots = np.bincount(timetable.slots // timetable.day)
    is_full = rows == rows.max()
    return bool(is_full.mean() >= _MOST_DAYS and rows.max() < slots.max())


def _open_weekdays(days: Ints) -> Bools:
    """Which of the seven days are open, from Thursday on. One empty weekend closes weekends."""
    is_open = _open(days, np.ones(7, bool))
    is_weekend = weekdays_of(np.arange(7)) >= 5
    spans_a_weekend = (_chances(days, 7)[is_weekend] > 0).all()
    if spans_a_weekend and not is_weekend[days % 7].any():
        return is_open & ~is_weekend
    return is_open


def _open(cells: Ints, candidates: Bools, least_chances: int = 2) -> Bools:
    """Which of the `candidates` in a cycle of cells are open, given the `cells` that have rows.

    A cell is closed if it is rarely filled, has come round at least `least_chances` times, and
    holes as frequent as those in the other cells would hardly have emptied it.
    """
    length = len(candidates)
    seen = np.bincount(cells % length, minlength=length)
    chances = _chances(cells, length)
    is_rare = seen <= _RARE * seen.max()
    # A cell that was filled in both of the last two cycles has opened lately.
    lately = cells[cells > cells[-1] - 2 * length]
    is_rare &= np.bincount(lately % length, minlength=length) < 2
    is_usual = candidates & ~is_rare
    if not is_usual.any():
        return candidates
    hole_rate = max(1 - seen[is_usual].sum() / chances[is_usual].sum(), 0.0)
    by_chance = is_usual.sum() * hole_rate ** np.maximum(chances - seen, 0)
    is_closed = is_rare & (chances >= least_chances) & (by_chance < _BY_CHANCE)
    return candidates & ~is_closed


def _chances(cells: Ints, length: int) -> Ints:
    """How often each cell of a cycle comes round, from the first of `cells` to the last."""
    phases = np.arange(length)
    return (cells[-1] - phases) // length - (cells[0] - 1 - phases) // length
