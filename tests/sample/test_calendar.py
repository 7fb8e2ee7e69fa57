"""Calendars found from dates with holes, against the complete ranges that pandas makes."""

import numpy as np
import pandas as pd
import pytest

from cvxquant.sample import calendar_of

YORK = "America/New_York"
AHEAD = 40


def every(step, rows=600, start="2023-01-02", **options):
    return pd.date_range(start, periods=rows, freq=step, **options)


def market(step, zone=None, lunch=False):
    times = pd.date_range("2023-02-06 09:30", "2023-04-20", freq=step)
    minute = 60 * times.hour + times.minute
    is_open = (times.day_of_week < 5) & (minute >= 570) & (minute < 960)
    return times[is_open & ~(lunch & (times.hour == 12))].tz_localize(zone)


def shop():
    hours = every("h", 24 * 7 * 30)
    closes = np.where(hours.day_of_week == 5, 13, 18)
    return hours[(hours.day_of_week < 6) & (hours.hour >= 9) & (hours.hour < closes)]


def weekly(slots):
    return {"week": slots, "year": slots * 365.25 / 7}


def round_the_clock(slots):
    return {"day": slots} | weekly(7 * slots)


MONTHS = every("MS", 200)
DAYS = every("D")
COMPLETE = {
    "seconds": (every("s"), round_the_clock(86400)),
    "half-hours": (every("30min", 3000), round_the_clock(48)),
    "hours": (every("h", 2000), round_the_clock(24)),
    "hours across daylight saving": (every("h", 8000, tz=YORK), round_the_clock(24)),
    "six hours on the wall": (every("6h", 1300).tz_localize(YORK), round_the_clock(4)),
    "six elapsed hours": (every("6h", 1300, tz=YORK), round_the_clock(4)),
    "opening hours": (market("h"), {"day": 7} | weekly(35)),
    "opening hours in a zone": (market("30min", YORK), {"day": 13} | weekly(65)),
    "a lunch break": (market("30min", lunch=True), {"day": 11} | weekly(55)),
    "a short Saturday": (shop(), weekly(49)),
    "days": (DAYS, weekly(7)),
    "days in a zone": (every("D", tz=YORK), weekly(7)),
    "Monday to Friday": (every("B"), weekly(5)),
    "Monday to Saturday": (DAYS[DAYS.day_of_week < 6], weekly(6)),
    "Sunday to Thursday": (DAYS[~DAYS.day_of_week.isin([4, 5])], weekly(5)),
    "Tuesday and Thursday": (DAYS[DAYS.day_of_week.isin([1, 3])], weekly(2)),
    "weeks": (every("W-FRI"), {"year": 365.25 / 7}),
    "four weeks": (every("4W", 200), {"year": 365.25 / 28}),
    "thirty days": (every("30D", 200), {"year": 365.25 / 30}),
    "month starts": (MONTHS, {"year": 12}),
    "month ends": (every("ME", 200), {"year": 12}),
    "fifteenths": (MONTHS + pd.Timedelta(days=14), {"year": 12}),
    "mid-months": (MONTHS + pd.to_timedelta(MONTHS.days_in_month * 12, "h"), {"year": 12}),
    "first weekdays": (every("BMS", 200), {"year": 12}),
    "last weekdays": (every("BME", 200), {"year": 12}),
    "third Fridays": (every("WOM-3FRI", 200), {"year": 12}),
    "quarters": (every("QE-NOV", 200), {"year": 4}),
    "years": (every("YS", 200, "1800"), {}),
    "monthly periods": (MONTHS.to_period(), {"year": 12}),
    "quarterly periods": (pd.period_range("1950", periods=200, freq="Q-MAR"), {"year": 4}),
    "yearly periods": (pd.period_range("1000", periods=200, freq="Y"), {}),
    "weekly periods": (pd.period_range("2020", periods=200, freq="W"), {"year": 365.25 / 7}),
    "weekday periods": (every("B").to_period("D"), weekly(5)),
    "durations": (pd.timedelta_range(0, periods=600, freq="15min"), round_the_clock(96)),
}


@pytest.mark.parametrize("absent", [0, 0.03, 0.25])
@pytest.mark.parametrize("name", COMPLETE)
def test_places_later_dates_and_seasons_are_those_of_the_complete_range(name, absent):
    complete, periods = COMPLETE[name]
    count = len(complete) - AHEAD
    is_kept = np.random.default_rng(len(name)).random(count) >= absent
    is_kept[[0, -1]] = True
    rows = np.flatnonzero(is_kept)
    dates = complete[rows] if absent else complete[:count]
    calendar = calendar_of(dates)
    assert not calendar.strays(dates).any()
    np.testing.assert_array_equal(calendar.places(dates), rows)
    assert list(calendar.after(dates, AHEAD)) == list(complete[count:])
    assert calendar.periods == pytest.approx(periods)


@pytest.mark.parametrize("name", ["hours", "Monday to Friday", "month ends", "opening hours"])
def test_one_long_hole_keeps_the_calendar(name):
    complete = COMPLETE[name][0]
    rows = np.r_[:50, len(complete) - 70 : len(complete)]
    np.testing.assert_array_equal(calendar_of(complete[rows]).places(complete[rows]), rows)


@pytest.mark.parametrize(
    ("step", "late", "unit"), [("h", 90, "s"), ("B", 3, "h"), ("W-FRI", -1, "D"), ("BME", -1, "D")]
)
def test_rows_that_are_a_little_off_keep_their_places(step, late, unit):
    complete = every(step, 300)
    rng = np.random.default_rng(0)
    offsets = rng.integers(0, late, 300) if step == "h" else late * (rng.random(300) < 0.06)
    rows = np.delete(np.arange(300), [40, 41, 200])
    dates = (complete + pd.to_timedelta(offsets, unit))[rows]
    calendar = calendar_of(dates)
    assert not calendar.strays(dates).any()
    np.testing.assert_array_equal(calendar.places(dates), rows)


def test_one_saturday_among_trading_days_is_a_stray():
    saturday = pd.DatetimeIndex(["2023-06-10"])
    dates = every("B").union(saturday)
    calendar = calendar_of(dates)
    assert dates[calendar.strays(dates)].equals(saturday)
    assert calendar.periods["week"] == 5


@pytest.mark.parametrize("unit", ["s", "h", "D"])
def test_irregular_events_have_no_calendar(unit):
    gaps = 1 + np.random.default_rng(0).exponential(4000 if unit == "s" else 9, 300).round()
    assert calendar_of(DAYS[0] + pd.to_timedelta(gaps.cumsum(), unit)) is None


def test_opening_hours_that_daylight_saving_moves_have_no_calendar():
    assert calendar_of(market("h", YORK).tz_convert("UTC")) is None


@pytest.mark.parametrize("step", ["36h", "24h", "5h"])
def test_any_even_step_of_elapsed_time_goes_on(step):
    complete = every(step, tz=YORK)
    dates = pd.DatetimeIndex(complete[:200], freq=None)
    assert calendar_of(dates).after(dates, 400).equals(complete[200:])
