"""What the automatic model forecasts for series that are not plain trend, season and noise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import macrodata

import cvxquant as cq

rng = np.random.default_rng
# The true mean of `seasonal()` one row past its end.
NEXT_MEAN = 119.2


def dated(values, frequency="MS"):
    return pd.Series(values, pd.date_range("2010", periods=len(values), freq=frequency))


def seasonal(rows=96, period=12):
    t = np.arange(rows)
    return 100 + 0.2 * t + 10 * np.sin(2 * np.pi * t / period) + rng(0).normal(size=rows)


def mean_width(table):
    return (table[0.95] - table[0.05]).mean()


def quarterly(name):
    return (
        macrodata.load_pandas().data[name].set_axis(pd.period_range("1959Q1", "2009Q3", freq="Q"))
    )


def test_forecasts_keep_to_bounds():
    y = dated(seasonal())
    assert cq.fit(y).forecast(4)[0.95].max() > 125
    fit = cq.fit(y, constraints=[cq.Bounds(upper=122)])
    assert fit.predictive(4).paths.max(axis=None) <= 122
    assert fit.one_step().max(axis=None) <= 122


def test_the_paths_of_a_walk_keep_to_bounds():
    model = cq.QuantileSmoother(
        [0.05, 0.5, 0.95], cq.RandomWalk(1.0), pool=True, constraints=[cq.Bounds(upper=122)]
    )
    assert model.fit(dated(seasonal())).predictive(4).paths.max(axis=None) == 122


@pytest.mark.parametrize("size", [30, 100, 1e7])
def test_an_outlier_in_the_last_row_does_not_carry_the_median(size):
    y = seasonal()
    y[-1] += size
    true_median = 116.4
    assert cq.fit(dated(y)).forecast(12)[0.5].iloc[-1] < true_median + 9


def test_a_rate_near_zero_heaps_up_nowhere():
    paths = cq.fit(quarterly("tbilrate")).predictive(8).paths.to_numpy()
    assert paths.min() > 0
    assert np.unique(paths, return_counts=True)[1].max() < 0.01 * paths.size


def test_steady_growth_is_forecast_on_the_log_scale():
    y = 1.03 ** np.arange(96) * np.exp(rng(1).normal(0, 0.01, 96))
    last = cq.fit(dated(y)).forecast(12).iloc[-1]
    assert last[0.05] < 1.03**107 < last[0.95]


def test_a_share_is_forecast_on_the_logit_scale():
    y = dated(1 / (1 + np.exp(-np.linspace(-2, 5, 96) - rng(0).normal(0, 0.2, 96))))
    given = cq.fit(y, transform="logit")
    assert mean_width(cq.fit(y).forecast(12)) < 2 * mean_width(given.forecast(12))


def test_lognormal_noise_has_its_lower_tail():
    lower = cq.fit(dated(np.exp(rng(0).normal(0, 2, 96)))).forecast(1)[0.05].item()
    assert abs(np.log(lower / stats.lognorm(2).ppf(0.05))) < np.log(3)


def test_small_weights_count_for_little():
    y = dated(seasonal())
    y.iloc[-6:] += 50
    weights = np.r_[np.ones(90), np.full(6, 1e-6)]
    assert cq.fit(y, weights=weights).forecast(1)[0.5].item() == pytest.approx(NEXT_MEAN, abs=3)


def test_dates_as_text_are_put_in_order():
    y = pd.Series(seasonal(), dated(seasonal()).index.strftime("%Y-%m-%d")).iloc[::-1]
    assert cq.fit(y).forecast(1)[0.5].item() == pytest.approx(NEXT_MEAN, abs=3)


def test_years_out_of_order_are_pointed_out():
    with pytest.warns(cq.CvxquantWarning, match="looks like years"):
        cq.fit(pd.Series(seasonal(), range(1920, 2016)).iloc[::-1])


@pytest.mark.parametrize(("frequency", "period", "rows"), [("min", 60, 600), ("YS", 11, 96)])
def test_dates_without_a_season_of_their_own_do_not_hide_a_cycle(frequency, period, rows):
    future = np.arange(rows, rows + period)
    truth = 100 + 0.2 * future + 10 * np.sin(2 * np.pi * future / period)
    ahead = cq.fit(dated(seasonal(rows, period), frequency)).forecast(period)
    np.testing.assert_allclose(ahead[0.5], truth, atol=2)


@pytest.mark.parametrize(
    "y", [quarterly("tbilrate"), quarterly("unemp"), dated(rng(0).normal(size=200).cumsum())]
)
def test_the_fan_of_a_persistent_series_holds_its_rows(y):
    curves = cq.fit(y).curves
    assert ((y < curves[0.05]) | (y > curves[0.95])).mean() < 0.16


@pytest.mark.parametrize("rows", [[50], [20, 70]])
def test_a_rare_sale_can_happen_again(rows):
    paths = cq.fit(dated(7.0 * np.isin(np.arange(96), rows))).predictive(12).paths
    assert set(np.unique(paths)) == {0, 7}
    assert (paths > 0).mean(axis=None) == pytest.approx(len(rows) / 96, rel=0.2)


def test_times_as_text_may_mix_utc_with_offsets():
    hours = pd.date_range("2024-03-29", periods=96, freq="h", tz="Europe/London")
    texts = [hour.isoformat().replace("+00:00", "Z") for hour in hours]
    ahead = cq.fit(pd.Series(seasonal(), texts)).forecast(1)
    assert ahead.index[0] == hours[-1] + pd.Timedelta(hours=1)


def test_white_noise_is_forecast_almost_as_well_as_by_its_true_quantiles():
    def expected_loss(quantiles, levels):
        return np.mean(stats.norm.pdf(quantiles) + quantiles * (stats.norm.cdf(quantiles) - levels))

    tables = [cq.fit(dated(y)).forecast(8) for y in rng(0).normal(size=(12, 96))]
    levels = tables[0].columns.to_numpy(float)
    least = expected_loss(stats.norm.ppf(levels), levels)
    assert expected_loss(np.array(tables), levels) < 1.06 * least


@pytest.mark.parametrize("years", [3, 6, 12])
def test_a_sharp_peak_that_recurs_is_a_season(years):
    t = np.arange(12 * years)
    is_december = t % 12 == 11
    log_median = 8 + 0.02 * t + 1.6 * is_december + 0.6 * (t % 12 == 10)
    fit = cq.fit(dated(np.exp(log_median + rng(1).normal(0, 0.15, len(t)))))
    errors = np.log(fit.curves[0.5]) - log_median
    assert errors[is_december].mean() == pytest.approx(0, abs=0.2)


def test_one_sharp_peak_is_an_outlier():
    y = seasonal(48)
    median = cq.fit(dated(y)).curves[0.5]
    y[23] += 100
    np.testing.assert_allclose(cq.fit(dated(y)).curves[0.5], median, atol=1.5)


def test_slow_swings_in_a_short_series_are_a_trend():
    swings = np.sin(np.arange(90) / 7 + np.arange(90) ** 2 / 3000)
    median = cq.fit(dated(swings + rng(0).normal(0, 0.02, 90), "YS")).curves[0.5]
    np.testing.assert_allclose(median, swings, atol=0.25)
