"""Each of many series is rolled as it would be alone."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq

LEVELS = [0.1, 0.9]
WALK = cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.01))
KEYS = {"time": "date", "groups": "name"}


@pytest.fixture
def wide():
    values = np.random.default_rng(0).normal(size=(40, 2)) + np.array([0, 10])
    dates = pd.date_range("2024-01-01", periods=40, name="date")
    return pd.DataFrame(values, dates, pd.Index(["a", "b"], name="name"))


@pytest.fixture
def long(wide):
    table = wide.stack().reset_index(name="y").drop([0, 2, 4])
    table["z"] = np.random.default_rng(1).normal(size=len(table))
    return table.sample(frac=1, random_state=0)


def test_a_wide_table_gives_each_series_its_own_forecasts(wide):
    settings = {"horizon": 2, "start": 34, "options": {"method": "curves"}}
    with pytest.warns(cq.CvxquantWarning, match="1 of 3 series failed.*'empty'"):
        found = cq.rolling_forecast(WALK, wide.assign(empty=np.nan), **settings)
    assert found.attrs["horizon"] == 2
    assert found.columns.tolist() == [(name, level) for name in "ab" for level in LEVELS]
    for name, y in wide.items():
        assert_frame_equal(found[name], cq.rolling_forecast(WALK, y, **settings))


@pytest.mark.parametrize(
    ("model", "reads_z"),
    [
        (WALK, False),
        (cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.01) + cq.Linear("z")), True),
        (cq.QAR(LEVELS), True),
    ],
)
def test_a_long_table_gives_long_forecasts_that_never_see_y_as_a_covariate(long, model, reads_z):
    found = cq.rolling_forecast(model, long.y.to_numpy(), long.rename(columns={"y": "v"}), **KEYS)
    assert list(found.columns) == ["name", "date", *LEVELS]
    for name, rows in found.groupby("name"):
        alone = long[long.name == name].set_index("date").sort_index()
        expected = cq.rolling_forecast(model, alone.y, alone[["z"]] if reads_z else None)
        assert rows.date.tolist() == expected.index.tolist()
        assert np.array_equal(rows[LEVELS], expected)


def test_y_may_hold_the_keys_itself(long):
    expected = cq.rolling_forecast(WALK, long.y, long, **KEYS)
    assert expected.attrs["horizon"] == 1
    assert_frame_equal(cq.rolling_forecast(WALK, long.drop(columns="z"), **KEYS), expected)
    stacked = long.set_index(["name", "date"]).y
    assert_frame_equal(cq.rolling_forecast(WALK, stacked, groups="name"), expected)
    with pytest.raises(cq.InputError, match="y must be one column, but it has 2 beside"):
        cq.rolling_forecast(WALK, long, **KEYS)


def test_time_alone_dates_one_series(wide):
    table = wide.a.reset_index()[::-1]
    found = cq.rolling_forecast(WALK, table.a, table, time="date")
    assert_frame_equal(found, cq.rolling_forecast(WALK, wide.a), check_freq=False)


@pytest.mark.filterwarnings("ignore:.*shortfall will be too mild")
def test_shortfalls_of_many_series_are_a_second_table(wide):
    _, shortfalls = cq.rolling_forecast(WALK, wide, shortfall=True)
    assert_frame_equal(shortfalls["b"], cq.rolling_forecast(WALK, wide.b, shortfall=True)[1])


def test_whole_number_times_with_gaps_are_not_counted_as_rows(long):
    table = long.assign(date=long.date.dt.day_of_year)
    with pytest.raises(cq.InputError, match="repeat or have gaps"):
        cq.rolling_forecast(WALK, table.y[table.date != 9], table[table.date != 9], **KEYS)


def test_auto_stands_for_the_model_that_fit_gives_a_series():
    dates = pd.date_range("2024-01-01", periods=140)
    noise = np.random.default_rng(0).normal(size=140)
    y = pd.Series(30 + 10 * (dates.day_of_week == 5) + noise, dates)
    expected = cq.fit(y[:84]).one_step(y)[84:]
    assert_frame_equal(cq.rolling_forecast("auto", y), expected, check_freq=False)
    ranks = cq.compare_forecasts([WALK, "auto"], y)
    assert ranks.index.tolist() == [
        (level, name) for level in LEVELS for name in ("auto", "QuantileSmoother")
    ]
    assert len(cq.compare_forecasts(["auto"], y)) == 5


def test_the_automatic_model_takes_x_as_regressors(wide):
    y = 20 + 5 * wide.a + 0.1 * wide.b
    found = cq.rolling_forecast("auto", y, wide[["a"]], start=34)
    assert np.abs(found[0.5] - y[34:]).max() < 0.5
