"""Seasons, forecasts and updates of dated series, in every kind of model."""

from datetime import datetime
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cvxquant as cq

N = 280
DAYS = pd.date_range("2024-01-01", periods=N + 30)
ABSENT = [30, 31, 100, 200, 260, 276, 283, 290]
NOISE = np.random.default_rng(0).normal(size=N + 30)
FULL = pd.Series(20 + 10 * (DAYS.day_of_week == 5) + NOISE / 2, DAYS)
HOLED = FULL.drop(DAYS[ABSENT])
MASKED = HOLED.reindex(DAYS)
LAST = DAYS[N - 1]


def smoother(penalty):
    return cq.QuantileSmoother(0.437, penalty, solver="kfs")


SEASON = smoother(cq.RandomWalk(1e-3) + cq.Seasonal(7, 1e-4))
SEASONAL = {
    "seasonal": SEASON,
    "periodic spline": smoother(cq.Spline(100.0, period=7)),
    "listed lags": cq.QAR(0.437, [1, 7], solver="kfs"),
    "order": cq.QAR(0.437, 7, solver="kfs"),
    "threshold": cq.ThresholdQAR(0.437, [7], thresholds=20.0, delay=1, solver="kfs"),
    "curve": cq.NonparametricQAR(0.437, 7, cq.Spline(0.1), solver="kfs"),
}
COUNTING = {
    "walk": smoother(cq.RandomWalk(0.01)),
    "spline": smoother(cq.Spline(0.01)),
    "regression": cq.QuantileRegression(0.437, solver="kfs"),
    "kernel": cq.KernelQuantile(0.437, bandwidth=20.0),
    "order": cq.QAR(0.437, 5, solver="kfs"),
    "threshold": cq.ThresholdQAR(0.437, 1, thresholds=0.0, delay=2, solver="kfs"),
    "curve": cq.NonparametricQAR(0.437, 1, cq.Spline(0.1), solver="kfs"),
    "caviar": cq.CAViaR(0.2, persistence=0.8, solver="kfs"),
    "value at risk": cq.ValueAtRisk(0.05),
}


def assert_same(found, expected):
    assert_frame_equal(found, expected, atol=1e-5, check_freq=False)


@pytest.mark.parametrize("name", SEASONAL)
def test_an_absent_date_is_a_missing_value(name):
    model = SEASONAL[name]
    fit = model.fit(HOLED[:LAST][::-1])
    expected = model.fit(MASKED[:LAST])
    assert_same(fit.curves, expected.curves.loc[HOLED[:LAST].index[::-1]])
    assert_same(fit.forecast(7), expected.forecast(7))
    assert fit.forecast(7)[0.437].idxmax().day_name() == "Saturday"
    later = HOLED[DAYS[N] :]
    assert_same(fit.one_step(later), expected.one_step(MASKED[N:]).loc[later.index])
    assert_same(fit.one_step(HOLED)[-20:], expected.one_step(MASKED).loc[HOLED.index[-20:]])
    assert_same(fit.update(later).forecast(3), expected.update(MASKED[N:]).forecast(3))


@pytest.mark.parametrize("name", ["seasonal", "listed lags"])
def test_a_fit_to_complete_dates_places_the_rows_of_an_update(name):
    fit = SEASONAL[name].fit(FULL[:N])
    assert_same(fit.update(HOLED[DAYS[N] :]).forecast(), fit.update(MASKED[N:]).forecast())


def test_predict_reads_a_season_at_absent_and_later_dates():
    dates = DAYS[[30, 100, N + 5, N + 20]]
    assert_same(SEASON.fit(HOLED[:LAST]).predict(dates), SEASON.fit(MASKED[:LAST]).predict(dates))


def test_a_stated_holiday_is_passed_over_with_the_season_in_phase():
    days = pd.bdate_range("2024-01-01", periods=N, freq="C", holidays=["2024-05-01", "2025-01-29"])
    y = pd.Series(10 * (days.day_of_week == 4) + NOISE[:N] / 2, days)
    for model in smoother(cq.RandomWalk(1e-4) + cq.Seasonal(5, 0)), cq.QAR(0.437, [5]):
        ahead = model.fit(y).forecast(8)[0.437]
        assert ahead.index[0] < pd.Timestamp("2025-01-29") not in ahead.index
        np.testing.assert_array_equal(ahead > 5, ahead.index.day_of_week == 4)


def test_a_long_hole_in_an_x_of_months_keeps_the_season():
    months = pd.date_range("2000", periods=120, freq="MS").delete(range(49, 56))
    months = months.delete(range(70, 95))
    y = 10 * (months.month == 12) + NOISE[: len(months)] / 2
    ahead = smoother(cq.RandomWalk(1e-6) + cq.Seasonal(12, 0)).fit(y, months).forecast(12)
    np.testing.assert_allclose(ahead[0.437], 10 * (ahead.index.month == 12), atol=1)


def test_a_lag_at_an_absent_date_is_not_drawn_without_its_regressors():
    exog = pd.Series(NOISE[::-1], DAYS, name="z")
    fit = SEASONAL["listed lags"].fit(HOLED[:LAST], exog=exog)
    assert np.isfinite(fit.forecast(1, exog=exog)).all(axis=None)
    with pytest.raises(cq.InputError, match="absent date"):
        fit.forecast(7, exog=exog)


@pytest.mark.parametrize("name", COUNTING)
def test_other_models_count_trading_days_and_date_their_forecasts(name):
    days = pd.bdate_range("2024-01-01", periods=N + 8)
    held = days[:N].delete([30, 100, 101, 270])
    y = pd.Series(NOISE[: len(held)], held)
    fit = COUNTING[name].fit(y)
    np.testing.assert_array_equal(fit.curves, COUNTING[name].fit(y.to_numpy()).curves)
    assert list(fit.forecast(1).index) == [days[N]]
    assert list(fit.update(NOISE[-7:]).forecast(1).index) == [days[-1]]


def test_future_regressors_show_the_holidays_to_come():
    days = pd.bdate_range("2024-01-01", periods=N + 6).delete([30, 100, N + 2])
    exog = pd.Series(NOISE[::-1][: len(days)], days, name="z")
    y = (exog + NOISE[: len(days)])[:-5]
    for name in "walk", "order":
        fit = COUNTING[name].fit(y, exog=exog)
        ahead = fit.forecast(5, exog=exog[-5:])
        assert ahead.index.equals(days[-5:])
        np.testing.assert_array_equal(ahead, fit.forecast(5, exog=exog.to_numpy()[-5:]))


def test_a_season_that_cannot_be_placed_is_pointed_out():
    weekdays = FULL[DAYS.day_of_week < 5]
    week = smoother(cq.RandomWalk(1e-3) + cq.Seasonal(5, 0))
    with pytest.warns(cq.CvxquantWarning, match="a week is 5 steps, not 7"):
        SEASON.fit(weekdays)
    with pytest.warns(cq.CvxquantWarning, match="row at 2024-01-06"):
        week.fit(pd.concat([weekdays, FULL[5:6]]))
    with pytest.warns(cq.CvxquantWarning, match="follow no calendar"):
        week.fit(FULL.set_axis(DAYS[0] + pd.to_timedelta(np.arange(N + 30) ** 1.5, "D")))
    with pytest.raises(cq.InputError, match="off the calendar"):
        week.fit(weekdays[:LAST]).update(FULL[N:])


PANEL = pd.Series(NOISE[:300], pd.MultiIndex.from_product([DAYS[:150], ["a", "b"]]))


@pytest.mark.parametrize("y", [PANEL, PANEL.swaplevel().sort_index()])
@pytest.mark.parametrize("name", ["order", "threshold", "curve", "caviar", "value at risk"])
def test_a_model_of_its_own_past_refuses_several_series(name, y):
    with pytest.raises(cq.InputError, match="several series, such as 'a' and 'b'"):
        COUNTING[name].fit(y)


def test_a_smoother_warns_of_several_series_only_along_the_rows():
    with pytest.warns(cq.CvxquantWarning, match="several series"):
        COUNTING["walk"].fit(PANEL)
    x = NOISE[10:]
    for name in "spline", "regression":
        assert COUNTING[name].fit(PANEL, x).curves.index.equals(PANEL.index)
    assert len(COUNTING["order"].fit(PANEL.loc[:, ["a"]]).curves) == 150


UPDATED = ["walk", "order", "value at risk"]
RETURNS = pd.Series(
    np.random.default_rng(1).standard_t(5, 600), pd.bdate_range("2020", periods=600)
)


@pytest.mark.parametrize("name", UPDATED)
def test_update_warns_of_a_long_gap_but_not_of_holidays(name):
    fit = COUNTING[name].fit(RETURNS[:500])
    fit = fit.update(RETURNS[507:520])
    with pytest.warns(cq.CvxquantWarning, match="skip 85 days"):
        fit.update(RETURNS[580:])
    with pytest.warns(cq.CvxquantWarning, match="skip 85 days"):
        fit.one_step(RETURNS[580:])


@pytest.mark.parametrize("batch", [1, 10])
@pytest.mark.parametrize("name", UPDATED)
def test_update_warns_of_fractions_among_percentages(name, batch):
    fit = COUNTING[name].fit(RETURNS[:500])
    batches = [RETURNS[row : row + batch] / 100 for row in range(500, 510, batch)]
    with pytest.warns(cq.CvxquantWarning, match="far smaller"):
        reduce(type(fit).update, batches, fit)


def test_instants_with_different_offsets_are_read_in_the_fitted_zone():
    hours = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris")
    fit = COUNTING["spline"].fit(pd.Series(NOISE[:60], hours))
    instants = [datetime.fromisoformat(hour.isoformat()) for hour in hours[[3, 50]]]
    np.testing.assert_allclose(fit.predict(instants), fit.curves.iloc[[3, 50]], atol=1e-8)


@pytest.mark.parametrize("name", ["seasonal", "listed lags", "curve"])
def test_a_saved_fit_keeps_its_places_and_places_later_rows(name, tmp_path):
    fit = SEASONAL[name].fit(HOLED[:LAST])
    fit.save(tmp_path / "fit.cvxq")
    loaded = cq.load(tmp_path / "fit.cvxq")
    later = HOLED[DAYS[N] :]
    assert_same(loaded.forecast(7), fit.forecast(7))
    assert_same(loaded.update(later).forecast(), fit.update(later).forecast())
