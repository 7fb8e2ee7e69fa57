"""The paths of the recursions, against their own forecasts and against known processes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cvxquant as cq
from cvxquant.models._caviar import SPECS

LEVELS = [0.95, 0.01, 0.05]
CHECKED = [0.01, 0.05, 0.25, 0.75, 0.95, 0.99]
CONVEX = {"persistence": 0.9, "solver": "kfs"}
MODELS = {spec: cq.CAViaR(LEVELS, spec, **(CONVEX if spec in SPECS[:2] else {})) for spec in SPECS}
MODELS["value_at_risk"] = cq.ValueAtRisk(LEVELS)
WITH_REGRESSORS = ["symmetric_absolute", "value_at_risk"]


def true_paths(sigma, h, count=20_000):
    """Rows by paths of the `garch` fixture's process, from a first row of this volatility."""
    shocks = np.random.default_rng(1).standard_t(7, (h, count)) * np.sqrt(5 / 7)
    variance = np.full(count, sigma**2)
    rows = []
    for z in shocks:
        rows.append(np.sqrt(variance) * z)
        variance = 0.02 + variance * (0.89 + (0.09 + 0.1 * ((z < 0) - 0.5)) * z**2)
    return np.array(rows)


@pytest.fixture(scope="module", params=MODELS)
def fit(request, returns):
    return MODELS[request.param].fit(returns[:300])


def test_the_first_row_has_the_quantiles_of_the_forecast(fit):
    ahead = fit.predictive(3)
    assert isinstance(ahead, cq.Predictive)
    assert ahead.paths.index.equals(fit.forecast(3).index)
    pd.testing.assert_frame_equal(ahead.quantiles()[:1], fit.forecast(1), rtol=0.003)


def test_a_seed_fixes_the_paths(fit):
    first, again, other = (fit.predictive(3, paths=7, seed=seed).paths for seed in (1, 1, 2))
    assert first.shape == (3, 7)
    assert first.equals(again)
    assert not first.equals(other)


def test_an_update_gives_the_paths_of_the_whole_fit_without_building_it(fit, returns):
    updated = fit.update(returns[300:350]).update(returns[350:])
    ahead = updated.predictive(4, paths=100)
    assert "_pending" in vars(updated)
    whole = fit._frozen_on(updated._sample).predictive(4, paths=100)
    pd.testing.assert_frame_equal(ahead.paths, whole.paths, atol=1e-8)
    np.testing.assert_array_equal(ahead.plot().lines[0].get_ydata(), returns[-20:])


@pytest.mark.parametrize("levels", [[0.01, 0.05], [0.05, 0.5, 0.95]])
def test_value_at_risk_agrees_with_its_forecasts(garch, levels):
    y, _ = garch(2000)
    fit = cq.ValueAtRisk(levels).fit(y)
    ahead = fit.predictive(10)
    for distribution, cumulative in [(ahead, False), (ahead.cumulative(), True)]:
        difference = distribution.quantiles() - fit.forecast(10, cumulative=cumulative)
        assert difference.div(distribution.std(), axis=0).abs().max(axis=None) < 0.06


def test_a_long_sum_allows_for_error_in_the_centre():
    """Over as many rows as were fitted, that error is as large as the noise."""
    fit = cq.ValueAtRisk([0.1, 0.9], trend=False).fit(np.random.default_rng(0).normal(size=100))
    with_error = fit.predictive(100, paths=10_000).cumulative().quantiles().iloc[-1]
    without = fit.forecast(100, cumulative=True, paths=10_000).iloc[-1]
    assert np.ptp(with_error) / np.ptp(without) == pytest.approx(np.sqrt(2), rel=0.15)


@pytest.mark.parametrize(
    "model",
    [
        cq.ValueAtRisk([0.01, 0.05], trend=False),
        cq.CAViaR(0.05, "asymmetric_slope", **CONVEX),
        cq.CAViaR([0.05, 0.95], "asymmetric_slope", **CONVEX),
        cq.CAViaR([0.9, 0.95], "indirect_garch"),
    ],
    ids=repr,
)
def test_rows_and_sums_are_calibrated_on_garch_at_any_level(garch, model):
    y, sigma = garch(6000)
    fit = model.fit(y[:5000])
    shares = []
    for origin in range(5050, 6000, 100):
        ahead = fit.update(y[5000:origin]).predictive(10, paths=10_000)
        truth = true_paths(sigma.iloc[origin], 10)
        last = ahead.quantiles(CHECKED).to_numpy()[-1]
        total = ahead.cumulative().quantiles(CHECKED).to_numpy()[-1]
        shares.append([truth[-1, :, None] < last, truth.sum(axis=0)[:, None] < total])
    scores = stats.norm.ppf(np.mean(shares, axis=(0, 2)))
    np.testing.assert_allclose(scores, [stats.norm.ppf(CHECKED)] * 2, atol=0.2)


@pytest.mark.parametrize("spec", SPECS)
def test_each_caviar_path_follows_the_recursion(returns, spec):
    """Whatever a path's past, its next row falls below `one_step` at the level's rate."""
    options = CONVEX if spec in SPECS[:2] else {}
    fit = cq.CAViaR(0.25, spec, **options).fit(returns)
    paths = fit.predictive(200, paths=30).paths
    hits = [path < fit.one_step(path)[0.25] for _, path in paths.items()]
    assert np.mean(hits) == pytest.approx(0.25, abs=0.02)


def test_caviar_paths_of_a_persistent_level_spread_as_an_autoregression():
    noise = np.random.default_rng(0).normal(size=3000)
    y = 50 + pd.Series(noise).ewm(alpha=0.2, adjust=False).mean() / 0.2
    fit = cq.CAViaR(0.25, persistence=0.0, solver="kfs").fit(y[100:])
    variances = np.cumsum(0.64 ** np.arange(8))
    np.testing.assert_allclose(fit.predictive(8).std(), np.sqrt(variances), rtol=0.08)


@pytest.mark.parametrize("name", MODELS)
def test_a_constant_series_stays_near_its_value(name):
    ahead = MODELS[name].fit(np.full(40, 3.0)).predictive(3, paths=200)
    np.testing.assert_allclose(ahead.paths, 3.0, atol=1e-4)


@pytest.mark.parametrize("name", WITH_REGRESSORS)
def test_regressors_move_and_date_the_rows_ahead(returns, name):
    returns = returns.drop(returns.index[[30, 101, 222, 303]])  # holidays
    event = pd.Series(np.arange(396) % 4 == 0, returns.index, float, name="event")
    fit = MODELS[name].fit(returns * (1 + 3 * event), exog=event)
    dates = pd.bdate_range(returns.index[-1], periods=5)[[1, 3, 4]]  # one day is a holiday
    future = pd.Series([0.0, 1.0, 0.0], dates, name="event")
    ahead = fit.predictive(3, future)
    assert ahead.paths.index.tolist() == dates.tolist()
    assert fit.forecast(3, exog=future).index.tolist() == dates.tolist()
    assert ahead.std().iloc[1] > 2 * ahead.std().iloc[0]
    assert ahead.paths.equals(fit.predictive(3, exog=future[::-1]).paths)
    with pytest.raises(cq.InputError, match="exog is needed"):
        fit.predictive(3)
    with pytest.raises(cq.InputError, match="give one"):
        fit.predictive(3, future, exog=future)


def test_a_kernel_fit_names_what_has_a_predictive_distribution(returns):
    with pytest.raises(cq.InputError, match=r"cq\.fit\(y\)"):
        cq.KernelQuantile(0.5, bandwidth=20).fit(returns).predictive(3)
