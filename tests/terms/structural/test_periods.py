"""Which seasons a structural term takes."""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from cvxquant.sample import Sample


def periods(y, term=None):
    term = term or cq.Structural()
    parts = term._resolved(term._placed(Sample.of(y)))
    return {part.name: round(part.period, 1) for part in parts if part._seasons}


@pytest.mark.parametrize(
    ("frequency", "rows", "expected"),
    [
        ("YS", 60, {}),
        ("QS", 24, {"year": 4}),
        ("MS", 17, {}),
        ("MS", 18, {"year": 12}),
        ("W", 160, {"year": 52.2}),
        ("D", 100, {"week": 7}),
        ("B", 600, {"week": 5, "year": 260.9}),
        ("h", 400, {"day": 24, "week": 168}),
    ],
)
def test_dates_give_the_seasons_that_they_cover(frequency, rows, expected):
    dates = pd.date_range("1960", periods=rows, freq=frequency)
    assert periods(pd.Series(np.arange(rows), dates)) == expected


@pytest.mark.parametrize(("period", "rows"), [(12, 60), (7, 70), (17, 200), (9.4, 300), (24, 500)])
def test_a_season_is_found_without_dates(period, rows):
    rng = np.random.default_rng(0)
    t = np.arange(rows)
    y = 3 * np.cos(2 * np.pi * t / period) + rng.normal(size=rows) + 0.05 * t
    assert list(periods(y).values()) == [period]


def test_a_day_and_its_week_are_found_without_dates():
    t = np.arange(1200)
    y = 2 * (t % 24 > 15) + 2 * (t % 168 >= 120) + np.random.default_rng(0).normal(0, 0.3, 1200)
    assert sorted(periods(y).values()) == [24, 168]


@pytest.mark.parametrize("shape", [lambda noise: noise, np.cumsum])
def test_noise_and_walks_are_seldom_given_a_season(shape):
    rng = np.random.default_rng(0)
    assert sum(bool(periods(shape(rng.normal(size=100)))) for _ in range(40)) <= 2


def test_given_periods_replace_the_calendars():
    y = pd.Series(np.arange(100) % 5, pd.date_range("2020", periods=100))
    assert periods(y, cq.Structural([10.5, 7])) == {"week": 7, "season 10.5": 10.5}
    assert periods(y, cq.Structural([])) == {}


@pytest.mark.parametrize("bad", [1, -12, np.nan, "12", [12, None]])
def test_a_period_that_is_no_length_is_refused(bad):
    with pytest.raises(cq.InputError, match="periods must be numbers of rows"):
        cq.Structural(bad)
