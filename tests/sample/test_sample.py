"""Input as people hold it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cvxquant as cq
from tests.cases import wandering

MODEL = cq.QuantileSmoother([0.2137, 0.7137], cq.Spline(0.01), solver="kfs", non_crossing=False)
Y = wandering(40)
Y[[0, 17, 39]] = np.nan
DATES = pd.date_range("2021-03-01", periods=40)


@pytest.fixture(scope="module")
def expected():
    return MODEL.fit(Y).curves.to_numpy()


@pytest.mark.parametrize(
    "y",
    [
        list(Y),
        [None if np.isnan(v) else v for v in Y],
        Y[:, None],
        np.ma.masked_greater(np.nan_to_num(Y, nan=99), 98),
        pd.DataFrame({"y": Y}),
        pd.Series(Y).astype("Float64"),
        pd.Series(Y, [f"row {i}" for i in range(40)]),
        pl.Series("y", Y, nan_to_null=True),
        pl.DataFrame({"y": Y}),
    ],
    ids=lambda y: type(y).__name__,
)
def test_any_container_gives_the_same_curves(y, expected):
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(MODEL.fit(y).curves, expected)


@pytest.mark.parametrize(
    "index",
    [DATES, DATES.tz_localize("America/New_York"), DATES.to_period(), pd.Index(DATES.date)],
    ids=["naive", "zoned", "periods", "date objects"],
)
@pytest.mark.parametrize("order", [np.arange(40)[::-1], np.random.default_rng(0).permutation(40)])
def test_dates_are_fitted_in_time_order_and_returned_as_given(index, order, expected):
    y = pd.Series(Y, index).iloc[order]
    fit = MODEL.fit(y)
    assert fit.curves.index.equals(y.index)
    np.testing.assert_array_equal(fit.curves, expected[order])
    np.testing.assert_array_equal(fit.one_step(y), MODEL.fit(Y).one_step().to_numpy()[order])
    assert str(fit.forecast(1).index[0]).startswith("2021-04-10")
    np.testing.assert_allclose(fit.predict("2021-03-04"), expected[3:4], atol=1e-10)


def test_dates_as_x_count_in_days():
    days = np.cumsum(np.arange(40) % 3 + 0.5)
    by_date = MODEL.fit(Y, DATES[0] + pd.to_timedelta(days, unit="D"))
    np.testing.assert_allclose(by_date.curves, MODEL.fit(Y, days).curves, atol=1e-9)
    with pytest.raises(cq.InputError, match="x must hold dates"):
        by_date.predict([1.0])


def test_forecasts_are_labelled_by_horizon_when_dates_follow_no_rule():
    assert MODEL.fit(Y).forecast(2).index.tolist() == [40, 41]
    irregular = DATES[0] + pd.to_timedelta(np.arange(40) ** 1.5, unit="D")
    assert MODEL.fit(pd.Series(Y, irregular)).forecast(2).index.tolist() == [1, 2]


def test_series_are_aligned_by_label():
    y, x, weights = pd.Series(Y), pd.Series(np.arange(40) ** 1.5), pd.Series(np.linspace(1, 2, 40))
    shuffled = MODEL.fit(y, x[::-1], weights=weights.sample(frac=1, random_state=0))
    assert shuffled.curves.equals(MODEL.fit(y, x, weights=weights).curves)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"y": pd.Series(np.r_[Y[:5], np.inf, Y[6:]], DATES)},
            r"y is infinite at row 5 \(2021-03-06",
        ),
        ({"y": []}, "y is empty"),
        ({"y": 3.0}, "y must hold a value for each row"),
        ({"y": [np.nan] * 5}, "y has no value"),
        ({"y": ["1", "2", "3"]}, "y must hold real numbers"),
        ({"y": np.ones((5, 2))}, "y must be one column"),
        ({"y": [1j, 2, 3]}, "y must hold real numbers"),
        ({"y": pd.Series(Y, DATES.where(DATES.day != 3))}, r"date is missing \(NaT\) at row 2"),
        ({"x": np.arange(39)}, "x has 39 rows, but y has 40"),
        ({"x": Y}, r"x is missing \(NaN\) at row 0 and 2 more"),
        ({"y": pd.Series(Y), "x": pd.Series(range(40), range(1, 41))}, "x cannot be aligned"),
        ({"y": pd.Series(Y, DATES), "x": pd.Series(range(40))}, "x cannot be aligned"),
        ({"weights": -np.ones(40)}, "weights is negative"),
        ({"weights": np.zeros(40)}, "no value with a positive weight"),
        ({"exog": {"a": Y}}, "exog column 'a' is missing"),
    ],
)
def test_bad_data_are_named(arguments, message):
    with pytest.raises(cq.InputError, match=message):
        MODEL.fit(**{"y": Y, **arguments})


@pytest.mark.parametrize(
    ("end", "zone", "frequency"),
    [
        ("2024-09-06", "America/Santiago", "D"),
        ("2024-11-01", "America/Havana", "D"),
        ("2024-03-24 02:30", "Europe/Berlin", "W"),
        ("2024-10-25 02:30", "Europe/Berlin", "D"),
    ],
)
def test_forecasts_cross_local_times_that_are_skipped_or_repeated(end, zone, frequency):
    clock = pd.date_range(end=end, periods=12, freq=frequency)
    y = pd.Series(np.arange(12.0), clock.tz_localize(zone))
    fit = cq.QuantileSmoother(0.5, cq.Spline(1.0), solver="kfs").fit(y)
    expected = pd.date_range(end, periods=5, freq=frequency)[1:]
    ahead = fit.forecast(4)
    assert list(ahead.index.date) == list(expected.date)
    assert fit.predict(expected).equals(ahead)
    assert np.allclose(fit.update(12.0).update(13.0).update(14.0).forecast(), 15)
