"""What a model that runs along time needs of its rows: one series, and a season's phase.

Rows are usually counted, so that a weekend or a holiday is no gap. A season would lose its phase
at every absent date, so for a model that has one, each row is *placed* on its date's step of the
calendar instead.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Ints
from cvxquant.errors import InputError, _warn
from cvxquant.sample._axis import Axis
from cvxquant.sample._dates import as_dates, stated_frequency
from cvxquant.sample._knots import Knots

_DAYS_A_MONTH = 365.25 / 12
_SHORTEST_MONTH = 28  # days
# What a user would take for a week or a day if no date were closed: in days, hours and half-hours.
_ROUND_THE_CLOCK = {7: "week", 24: "day", 48: "day", 168: "week", 336: "week"}


def check_one_series(index: pd.Index, *, refuse: bool = False) -> None:
    """Warn if the levels of `index` show several series, or dates that would go unread.

    With `refuse`, dates beside several names are an error. Other cases may be one series after
    all, as (date, hour) is.
    """
    if not isinstance(index, pd.MultiIndex):
        return
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    dated = [level for level in levels if as_dates(level) is not None]
    varying = [level for level in levels if as_dates(level) is None and level.nunique() > 1]
    named = [level for level in varying if level.dtype.kind not in "fiu"]
    numbered = [level for level in varying if level.dtype.kind in "fiu"]
    remedy = "fit each series alone, as in y.unstack(), or index one series by its dates alone"
    if dated and named:
        first, second = named[0].unique()[:2]
        cause = f"y's index holds several series, such as {first!r} and {second!r}"
        if refuse:
            raise InputError(f"{cause}, but a model of y's own past takes one; {remedy}")
        _warn(f"{cause}, and their rows are taken as one series in the order given; {remedy}")
    elif any(not level.is_unique for level in dated + (numbered if named else [])):
        _warn(
            "y's index repeats its times, so it may hold several series, but the rows are taken "
            f"as one in the order given; {remedy}"
        )
    elif dated and not dated[0].is_monotonic_increasing:
        _warn(
            "y's dates are out of order, but they are one level of its index, so the rows are "
            "taken in the order given; index y by its dates alone"
        )


def placed(axis: Axis, periods: Sequence[float] = ()) -> Axis:
    """The axis for a model with seasons of these `periods`, in steps.

    Dates that follow no calendar cannot be placed. Their rows stay counted, with a warning.
    """
    if not axis.positional:
        return _stepped_by_month(axis)
    if axis.is_placed:
        return axis
    if axis.dates is None:
        _check_dates_in_a_level(axis.labels)
        return axis
    if axis.calendar is None:
        if stated_frequency(axis.dates) is None and len(axis.dates) > 2:
            _warn(
                "y's dates follow no calendar, so its season counts rows, and loses its phase "
                "wherever one is absent; put y on regular dates in its own time zone, or drop the "
                "dates if counting rows is meant"
            )
        return axis
    stray = axis.first_stray()
    if stray is not None:
        _warn(
            f"y has a row at {stray}, off the calendar of its other dates, so its season counts "
            "rows and loses its phase there; drop or move such rows"
        )
        return axis
    if axis.calendar.has_closures:
        _check_periods(axis.calendar.periods, periods)
    return axis.at_places(axis.calendar.places(axis.dates))


def placed_like(axis: Axis, fitted: Axis) -> Axis:
    """The axis of another series, placed if `fitted` is: on its calendar, if the dates allow."""
    if not fitted.is_placed:
        return axis
    if fitted.calendar is not None and axis.labels.dtype == fitted.labels.dtype:
        on_calendar = axis.with_calendar(fitted.calendar)
        if on_calendar.first_stray() is None:
            return placed(on_calendar)
    return placed(axis)


def placed_after(axis: Axis, fitted: Axis) -> Axis:
    """An axis that goes on from `fitted`, placed if that is. The old labels keep their places."""
    if not fitted.is_placed:
        return axis
    labels = axis.labels[len(fitted.labels) - 1 :]  # the last fitted one, and the new ones
    if fitted.calendar is None:
        steps = _steps_of_labels(labels, fitted.label_step())
    else:
        strays = labels[fitted.calendar.strays(labels)]
        if len(strays):
            raise InputError(
                f"y_new has a row at {strays[0]}, off the calendar of the fitted dates, so it has "
                "no place in the season; drop or move it, or fit all the rows afresh"
            )
        steps = fitted.calendar.places(labels)[1:]
        axis = axis.with_calendar(fitted.calendar)
    return axis.at_places(np.r_[fitted.knots.x, fitted.knots.x[-1] + steps])


def _steps_of_labels(labels: pd.Index, step: int | None) -> Ints:
    """The steps from the first label to each other: by value if they rise by whole `step`s."""
    if step is not None and labels.dtype.kind in "iu":
        rises = np.diff(labels.to_numpy(np.int64))
        if (rises > 0).all() and not (rises % step).any():
            return np.cumsum(rises // step)
    return np.arange(1, len(labels))


def _check_dates_in_a_level(index: pd.Index) -> None:
    """Warn if the dates of one series are a level of its index, and some are absent."""
    if not isinstance(index, pd.MultiIndex):
        return
    for level in range(index.nlevels):
        dates = as_dates(index.get_level_values(level))
        if dates is None or not (dates.is_unique and dates.is_monotonic_increasing):
            continue
        rows = Knots(np.arange(len(dates), dtype=float), 1.0)
        if Axis(rows, dates, positional=True).unbroken_places() is None:
            _warn(
                "some of y's dates are absent, but they are one level of its index, so its season "
                "counts rows and loses its phase; index y by its dates alone"
            )


def _check_periods(natural: dict[str, float], periods: Sequence[float]) -> None:
    """Warn of a period that counts the closed days or hours too, as 7 does on Monday to Friday."""
    for period in periods:
        cycle = _ROUND_THE_CLOCK.get(int(period)) if period == int(period) else None
        is_natural = any(period % steps == 0 for steps in natural.values())
        if cycle in natural and not is_natural:
            _warn(
                f"y's dates pass over some days or hours, so a {cycle} is {natural[cycle]:g} "
                f"steps, not {period:g}; give that as the period if a {cycle} is meant"
            )


def _stepped_by_month(axis: Axis) -> Axis:
    """An x of monthly dates with the mean month as its step, where a long hole hid the step."""
    knots = axis.knots
    if not isinstance(axis.dates, pd.DatetimeIndex) or len(knots) < 2:
        return axis
    if knots.gaps.min() < _SHORTEST_MONTH - 1 or axis.calendar is None:
        return axis
    places = axis.calendar.places(axis.dates)
    if knots.step and np.array_equal(knots.ticks(knots.x), places):
        return axis
    step = _DAYS_A_MONTH * round(knots.span / places[-1] / _DAYS_A_MONTH)
    by_month = Knots(knots.x, step)
    return replace(axis, knots=by_month) if (by_month.ticks(knots.x) == places).all() else axis
