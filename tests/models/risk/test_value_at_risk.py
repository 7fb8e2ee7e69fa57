"""ValueAtRisk against processes whose quantiles and shortfalls are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq
from cvxquant.forecasting.risk._tails import SplitT

LEVELS = np.array([0.01, 0.05, 0.95, 0.99])
SHOCK = stats.t(7, scale=np.sqrt(5 / 7))


def losses(y, forecasts):
    u = np.asarray(y)[:, None] - np.asarray(forecasts)
    return (u * (LEVELS - (u < 0))).mean(axis=0)


@pytest.fixture(scope="module")
def case(garch):
    y, sigma = garch(12_000)
    return cq.ValueAtRisk(LEVELS).fit(y.iloc[:3000]), y.iloc[3000:], sigma.iloc[3000:]


def test_the_loss_is_near_that_of_the_true_quantiles(case):
    fit, y, sigma = case
    forecasts = fit.one_step(y)
    assert (losses(y, forecasts) / losses(y, np.outer(sigma, SHOCK.ppf(LEVELS)))).max() < 1.025
    for level in LEVELS:
        assert cq.backtest(y, forecasts, level).kupiec.pvalue > 0.01


def test_volatility_and_shortfall_are_near_the_true_ones(case):
    fit, y, sigma = case
    assert np.abs(np.log(fit.volatility(y) / sigma)).mean() < 0.08
    tails = [SHOCK.expect(ub=SHOCK.ppf(level), conditional=True) for level in LEVELS[:2]]
    ratios = fit.expected_shortfall(y) / np.outer(sigma, [*tails, -tails[1], -tails[0]])
    np.testing.assert_allclose(ratios.mean(), 1, atol=0.07)


def test_leverage_follows_the_data(case, garch):
    reverse = cq.ValueAtRisk(0.05).fit(garch(3000, leverage=-0.15)[0])
    assert reverse.filters["leverage"].max() < 0 < case[0].filters["leverage"].min()


def test_a_lasting_change_of_scale_is_learnt():
    y = np.random.default_rng(0).normal(size=3000) * np.repeat([1, 8], [1000, 2000])
    forecasts = cq.ValueAtRisk(0.05).fit(y[:1000]).one_step(y)[0.05]
    assert forecasts[1200:].mean() == pytest.approx(-1.645 * 8, rel=0.1)


def test_skewness_and_autocorrelation_are_learnt():
    shocks, y = 1 - np.random.default_rng(0).gamma(4, 0.25, 4000), np.zeros(4000)
    for t in range(1, len(y)):
        y[t] = 0.3 * y[t - 1] + shocks[t]
    forecasts = cq.ValueAtRisk(LEVELS).fit(y[:2000]).one_step(y).iloc[2000:]
    truth = (y - shocks)[2000:, None] + 1 - stats.gamma(4, scale=0.25).isf(LEVELS)
    assert (losses(y[2000:], forecasts) / losses(y[2000:], truth)).mean() < 1.06


def test_short_series_give_sensible_far_tails():
    rng, model = np.random.default_rng(0), cq.ValueAtRisk([0.01, 0.05])
    ahead = [model.fit(SHOCK.rvs(40, random_state=rng)).forecast().iloc[0] for _ in range(20)]
    assert SHOCK.cdf(ahead).mean(axis=0) == pytest.approx([0.01, 0.05], rel=0.7)


def test_levels_and_shortfalls_are_ordered(returns):
    levels = [0.0001, 0.01, 0.011, 0.3, 0.5, 0.51, 0.99, 0.9999]
    fit = cq.ValueAtRisk(levels[::-1]).fit(returns)
    pairs = [(fit.curves, fit.expected_shortfall()), (fit.forecast(4), fit.forecast_shortfall(4))]
    for quantiles, shortfalls in pairs:
        for table in (quantiles, shortfalls):
            assert (np.diff(table[levels]) >= 0).all()
        assert (np.sign(shortfalls - quantiles)[levels] == [-1] * 5 + [1] * 3).all(axis=None)


def test_a_level_does_not_depend_on_the_others(returns):
    alone, among = (cq.ValueAtRisk(levels).fit(returns) for levels in (0.01, [0.9, 0.01]))
    pd.testing.assert_series_equal(alone.curves[0.01], among.curves[0.01])


def test_the_effect_of_an_outlier_is_bounded(case):
    fit = case[0]
    with pytest.warns(cq.CvxquantWarning, match="far outside the earlier rows"):
        large, absurd = (fit.update(-size).forecast().iloc[0, 0] for size in (1e3, 1e9))
    assert absurd == pytest.approx(large, rel=1e-3)
    assert 1 < absurd / fit.forecast().iloc[0, 0] < 5


def test_stale_prices_do_not_wear_the_volatility_away(returns):
    y = np.r_[returns, np.zeros(300)]
    sigma = cq.ValueAtRisk(0.01).fit(y).volatility()
    assert sigma.iloc[-1] == sigma.iloc[400]


def test_sums_of_independent_returns_grow_with_the_root_of_the_horizon():
    fit = cq.ValueAtRisk([0.05, 0.95]).fit(np.random.default_rng(0).normal(0.1, 1, 5000))
    mean, reach = 0.1 * np.array([1, 10]), np.sqrt([1, 10])
    for table, z in [(fit.forecast, 1.645), (fit.forecast_shortfall, 2.063)]:
        expected = mean[:, None] + np.outer(reach, [-z, z])
        np.testing.assert_allclose(table(10, cumulative=True).iloc[[0, 9]], expected, rtol=0.15)


def test_after_a_crash_the_forecasts_calm_down(case):
    ahead = case[0].update([-8.0, -6.0]).forecast(60, paths=5000)[0.05]
    assert ahead.iloc[0] < ahead.iloc[20] < ahead.iloc[59] < 0


def test_the_split_t_has_students_quantiles_and_shortfall():
    law = SplitT(np.array([0.5, 0.5]), np.array([2.0, 1.0]), np.array([3.0, 9.0]))
    lower, upper = stats.t(3, scale=2), stats.t(9)
    np.testing.assert_allclose(
        law.quantile(LEVELS), [*lower.ppf(LEVELS[:2]), *upper.ppf(LEVELS[2:])]
    )
    below = lower.expect(ub=lower.ppf(0.01), conditional=True) - lower.ppf(0.01)
    above = upper.expect(lb=upper.ppf(0.9), conditional=True) - upper.ppf(0.9)
    assert [law.excess(0.01), law.excess(0.9)] == pytest.approx([below, above], rel=1e-4)


def test_prices_draw_a_warning(returns):
    with pytest.warns(cq.CvxquantWarning, match="like a price"):
        cq.ValueAtRisk(0.05).fit(100 + returns.cumsum())


def test_a_tail_that_widens_after_a_slide_is_learnt():
    y, fast, slow, scales = np.random.default_rng(0).standard_t(7, 9000) * 0.85, 0.0, 0.0, []
    for t in range(len(y)):
        scales.append(np.exp(0.6 * (slow - fast)))
        y[t] *= scales[-1] if y[t] < 0 else 1.0
        step = np.clip(y[t], -3, 3)
        fast, slow = fast + 0.2 * (step - fast), slow + 0.02 * (step - slow)
    fits = [cq.ValueAtRisk(LEVELS, trend=trend).fit(y[:4000]) for trend in (True, False)]
    ours, plain = (losses(y[4000:], fit.one_step(y)[4000:]) for fit in fits)
    assert (ours / plain)[:2].max() < 0.995


@pytest.fixture(scope="module")
def informed():
    """Returns whose volatility follows a noisy index, and doubles on every tenth row."""
    rng = np.random.default_rng(0)
    exog = pd.DataFrame({"index": 20 * np.exp(rng.normal(0, 0.4, 4000))})
    exog["event"] = exog.index % 10 == 0
    sigma = (exog["index"] / 20 * (1 + exog["event"])).to_numpy()
    y = pd.Series(sigma * SHOCK.rvs(4000, random_state=rng))
    return (
        cq.ValueAtRisk(LEVELS).fit(y[:2000], exog=exog[:2000]),
        y[2000:],
        exog[2000:],
        sigma[2000:],
    )


def test_regressors_of_the_volatility_are_learnt(informed):
    fit, y, exog, sigma = informed
    best = losses(y, np.outer(sigma, SHOCK.ppf(LEVELS)))
    assert (losses(y, fit.one_step(y, exog=exog)) / best).max() < 1.06
    assert fit.regressors["same row"].tolist() == pytest.approx([1, np.log(2)], abs=0.15)
    assert "event" in fit.summary()


def test_forecasts_use_the_regressors_of_each_row_ahead(informed):
    fit, y, exog, sigma = informed
    ahead = fit.forecast(12, exog=exog[:12], paths=4000)
    np.testing.assert_allclose(ahead.iloc[0], fit.one_step(y, exog=exog).iloc[0])
    np.testing.assert_allclose(ahead[0.05], sigma[:12] * SHOCK.ppf(0.05), rtol=0.25)
    later = fit.update(y[:5], exog=exog[:5]).forecast_shortfall(exog=exog[5:6])
    np.testing.assert_allclose(later, fit.expected_shortfall(y, exog=exog)[5:6])
    with pytest.raises(cq.InputError, match="exog is needed"):
        fit.forecast()
