"""The automatic model of a series, from one line."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cvxquant as cq

FIVE = [0.05, 0.25, 0.5, 0.75, 0.95]
SEASON = np.array([-9, -11, 2, -1, -1, 11, 21, 20, 6, -7, -21, -10]) / 100


def dated(values, frequency="MS"):
    return pd.Series(values, pd.date_range("1980", periods=len(values), freq=frequency), name="y")


def serial(rng, rows, correlation):
    shocks = np.sqrt(1 - correlation**2) * rng.normal(size=rows + 50)
    return signal.lfilter([1], [1, -correlation], shocks)[50:]


def growing(rows, seed=0):
    """Its median, and the series."""
    median = 100 * np.exp(0.008 * np.arange(rows) + np.resize(SEASON, rows))
    return median, dated(median * np.exp(np.random.default_rng(seed).normal(0, 0.03, rows)))


def daily(rows=420):
    days = pd.date_range("2021-01-04", periods=rows)
    noise = serial(np.random.default_rng(0), rows, 0.5)
    return pd.Series(20 + 10 * (days.day_of_week == 5) + noise, days, name="y")


@pytest.fixture(scope="module")
def fit():
    return cq.fit(growing(144)[1][:120])


def test_a_growing_season_is_described_and_forecast(fit):
    median = growing(144)[0]
    assert fit.transform == "log"
    np.testing.assert_allclose(fit.curves[0.5], median[:120], rtol=0.04)
    np.testing.assert_allclose(fit.forecast(24)[0.5], median[120:], rtol=0.05)
    assert fit.forecast(24).index[0] == pd.Timestamp("1990-01-01")


def test_it_is_a_convex_program_like_any_other():
    fit = cq.fit(growing(48)[1], transform="log")
    assert fit.cross_check()
    np.testing.assert_allclose(fit.program.solve().curves, fit.curves, rtol=1e-5)
    np.testing.assert_allclose(np.exp(sum(fit.components.values())), fit.curves, rtol=1e-6)


def test_the_curves_do_not_follow_serial_noise():
    """Even the constant quantiles of such a sample are about 0.11 from the truth."""
    fits = [cq.fit(dated(serial(np.random.default_rng(seed), 500, 0.6))) for seed in range(5)]
    squares = [((fit.curves - stats.norm.ppf(FIVE)) ** 2).mean(axis=None) for fit in fits]
    assert np.sqrt(np.mean(squares)) < 0.2


def test_a_forecast_uses_the_serial_noise():
    """Theory: the mean decays from the last value, and the variance grows to that of the noise."""
    y = serial(np.random.default_rng(0), 1500, 0.8)
    y[-3:] = 1.5, 2.0, 2.4
    ahead = cq.fit(y).predictive(12)
    decay = 0.8 ** np.arange(1, 13)
    np.testing.assert_allclose(ahead.mean(), y[-1] * decay, atol=0.3)
    np.testing.assert_allclose(ahead.std(), np.sqrt(1 - decay**2), rtol=0.25)
    lags = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    total = np.sqrt(np.sum(0.8**lags - np.outer(decay, decay)))
    assert ahead.cumulative().std().iloc[-1] == pytest.approx(total, rel=0.25)


def test_the_spread_and_the_skew_of_the_noise_reach_the_forecast():
    rng = np.random.default_rng(0)
    sizes = np.resize([1.0, 1, 1, 1, 1, 3, 3], 707)
    fit = cq.fit(dated((sizes * (rng.exponential(size=707) - 1))[:700], "D"))
    truth = np.outer(sizes[700:], stats.expon.ppf(FIVE) - 1)
    assert (np.abs(fit.forecast(7) - truth) / sizes[700:, None]).mean().max() < 0.3


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e9, 0), (1, -1e6)])
def test_the_units_of_y_do_not_matter(factor, shift):
    y = dated(np.random.default_rng(0).normal(size=60).cumsum() - 30)
    plain, moved = cq.fit(y), cq.fit(factor * y + shift)
    np.testing.assert_allclose((moved.curves - shift) / factor, plain.curves, atol=1e-4)
    np.testing.assert_allclose((moved.forecast(3) - shift) / factor, plain.forecast(3), atol=1e-3)


def test_a_forecast_is_the_predictive_distributions_and_repeats(fit):
    pd.testing.assert_frame_equal(fit.forecast(6), fit.predictive(6).quantiles())
    pd.testing.assert_frame_equal(fit.forecast(6), cq.fit(fit.y).forecast(6))
    assert not fit.forecast(6).equals(fit.forecast(6, seed=1))
    assert fit.predictive(2, paths=3).paths.shape == (2, 3)
    continued = fit.forecast(6, method="curves")
    np.testing.assert_allclose(continued, fit.predict(continued.index))


def test_absent_dates_are_missing_values():
    y = daily()
    holes = y.index[[3, 100, 101, 250]]
    with_holes, with_nan = cq.fit(y.drop(holes)), cq.fit(y.mask(y.index.isin(holes)))
    np.testing.assert_allclose(with_holes.forecast(7), with_nan.forecast(7), atol=0.15)
    assert with_holes.forecast(7)[0.5].idxmax().day_name() == "Saturday"


def test_a_covariate_moves_the_forecast_by_its_effect():
    rng = np.random.default_rng(0)
    table = daily().to_frame().assign(z=rng.uniform(-2, 2, 420))
    table["y"] += table["z"] ** 2
    fit = cq.fit("y ~ structural() + s(z)", table[:410])
    low, high = (fit.forecast(2, x={"z": [z, z]})[0.5] for z in (0.0, 1.8))
    np.testing.assert_allclose(high - low, 1.8**2, atol=0.4)
    updated = fit.update(table["y"][410:419], table[410:419])
    expected = fit.one_step(table["y"][410:], table[410:]).iloc[-1:]
    np.testing.assert_allclose(updated.forecast(1, x=table[419:]), expected, atol=0.08)


def test_a_constraint_holds():
    y = dated(np.random.default_rng(0).normal(size=80).cumsum() - 50, "YS")
    assert cq.fit(y, constraints=[cq.Increasing()]).curves.diff().min().min() > -1e-7


@pytest.mark.parametrize("rows", [100, 400])  # the longer one updates at constant cost
@pytest.mark.parametrize("is_dated", [True, False])
def test_update_and_one_step_run_the_same_filter(rows, is_dated):
    y = daily()[: rows + 10]
    y = y.drop(y.index[rows + 3]) if is_dated else y.reset_index(drop=True)
    fit = cq.fit(y.iloc[:rows])
    stepped = fit.one_step(y.iloc[rows:])
    pd.testing.assert_frame_equal(stepped, fit.one_step(y).iloc[rows:], check_freq=False)
    updated = fit.update(y.iloc[rows : rows + 2]).update(y.iloc[rows + 2 : -1])
    np.testing.assert_allclose(updated.forecast(1), stepped.iloc[-1:], atol=0.08)
    assert "_spec" not in vars(updated)
    at_once = fit.update(y.iloc[rows:-1])
    np.testing.assert_allclose(updated.predictive(3).paths, at_once.predictive(3).paths)
    np.testing.assert_allclose(updated.curves, cq.fit(y.iloc[:-1]).curves)
    np.testing.assert_allclose(updated.forecast(3), at_once.forecast(3))


def test_one_step_sees_no_later_row(fit):
    changed = fit.y.copy()
    changed.iloc[70:] = -changed.iloc[70:]
    np.testing.assert_array_equal(fit.one_step(changed)[:71], fit.one_step()[:71])


def test_one_step_keeps_the_phase_of_a_series_that_starts_elsewhere():
    rng = np.random.default_rng(0)
    y = dated(np.resize([1.0, 1, 1, 1, 1, 4, 4], 500) * rng.normal(size=500), "D")
    fit = cq.fit(y)
    np.testing.assert_allclose(fit.one_step(y[3:])[-14:], fit.one_step()[-14:], atol=0.3)


def test_an_update_with_refit_is_a_new_fit(fit):
    y = growing(144)[1]
    pd.testing.assert_frame_equal(
        fit.update(y[120:], refit=True).forecast(3), cq.fit(y).forecast(3)
    )


def test_an_update_goes_on_past_a_value_that_the_chosen_transform_rules_out(fit):
    with pytest.warns(cq.CvxquantWarning, match="unlike|outside|far"):
        updated = fit.update([-5000.0])
    assert np.isfinite(updated.forecast(3)).all(axis=None)
    assert updated.transform is None


@pytest.mark.parametrize("is_updated", [False, True])
def test_saving_and_pickling_keep_the_forecast(fit, is_updated, tmp_path):
    fit = fit.update(growing(144)[1][120:130]) if is_updated else fit
    expected = fit.forecast(5)
    fit.save(tmp_path / "fit.cvxq")
    for again in cq.load(tmp_path / "fit.cvxq"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(again.forecast(5), expected, rtol=1e-8)
        np.testing.assert_allclose(again.curves, fit.curves)
        assert again.formula == fit.formula


def test_five_rows_give_a_wide_forecast():
    low, middle, high = cq.fit([3, 5, 4, 6, 5]).forecast(1)[[0.05, 0.5, 0.95]].iloc[0]
    assert 0 < low < 3.5
    assert 4 < middle < 6.5
    assert 7 < high < 14


def test_one_row_has_no_forecast():
    with pytest.raises(cq.InputError, match="too few observations"):
        cq.fit([3.0]).forecast(1)


def test_a_constant_and_a_line_go_on():
    np.testing.assert_allclose(cq.fit(dated(np.full(30, 7.0))).forecast(3), 7.0)
    np.testing.assert_allclose(cq.fit(np.arange(-9.0, 31)).forecast(3)[0.5], [31, 32, 33], atol=0.1)


def test_a_last_outlier_widens_the_forecast_and_leaves_its_middle():
    y = dated(np.random.default_rng(0).normal(size=100))
    y.iloc[-1] = 30
    ahead = cq.fit(y).forecast(3)
    assert ahead[0.5].abs().max() < 3
    assert ahead[0.95].min() > 15


def test_a_break_moves_the_level_and_starts_no_slope():
    y = dated(np.random.default_rng(0).normal(size=120) + 10 * (np.arange(120) > 105))
    np.testing.assert_allclose(cq.fit(y).forecast(12)[0.5], 10, atol=1.5)


def test_rare_counts_are_forecast_as_counts():
    series = np.random.default_rng(0).poisson(0.4, (12, 400))
    paths = pd.concat(cq.fit(dated(y, "D")).predictive(5, paths=1000).paths for y in series)
    assert (paths == paths.round()).all(axis=None)
    shares = [np.mean(paths == count) for count in (0, 1, 2)]
    np.testing.assert_allclose(shares, stats.poisson.pmf([0, 1, 2], 0.4), atol=0.07)


def test_nights_stay_at_zero():
    sun = np.sin((np.arange(504) % 24 - 6) * np.pi / 12).round(9).clip(0)
    ahead = cq.fit(dated(sun * np.random.default_rng(0).uniform(0.2, 1, 504), "h")).forecast(24)
    assert (ahead[sun[:24] == 0].iloc[:, :4] == 0).all(axis=None)
    np.testing.assert_allclose(ahead[0.5], 0.6 * sun[:24], atol=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_positive_series_and_a_share_keep_their_range(seed):
    walk = np.random.default_rng(seed).normal(-0.05, 0.4, 40).cumsum()
    assert cq.fit(dated(5 * np.exp(walk), "YS")).predictive(30).paths.min(axis=None) > 0
    shares = cq.fit(dated(1 / (1 + np.exp(walk)), "YS")).predictive(30).paths
    assert 0 < shares.min(axis=None) <= shares.max(axis=None) < 1


def test_several_rows_at_one_time_are_refused():
    y = pd.Series(np.arange(40.0), pd.date_range("2020", periods=20).repeat(2))
    with pytest.raises(cq.InputError, match="groups="):
        cq.fit(y)


def test_the_summary_says_what_was_found():
    text = cq.fit(daily()).summary()
    assert "repeats every 7 rows" in text
    assert "highest on Saturday" in text
    assert "flat" in text
    assert "correlated by about 0.4" in text


def test_the_plots_show_the_forecast_and_the_decomposition(fit):
    ends = {line.get_ydata()[-1] for line in fit.plot(h=12).lines if len(line.get_ydata()) == 12}
    assert ends == set(fit.forecast(12).iloc[-1])
    titles = [ax.get_title() for ax in fit.plot_terms(coverage=None)]
    assert titles == ["trend", "year, its last cycle", "noise"]
    plt.close("all")
