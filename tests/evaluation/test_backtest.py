import pickle
from math import log, sqrt

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import cvxquant as cq


def of_hits(hits, level, **options):
    return cq.backtest(np.where(hits, -2.0, 0.5), -1.0, level, **options)


def test_a_case_worked_on_paper():
    # 4 hits in 20 rows; moves 0→0 13 times, 0→1 3, 1→0 2, 1→1 once.
    result = of_hits(np.isin(np.arange(20), [3, 4, 10, 19]), 0.1)
    coverage = 2 * (4 * log(0.2) + 16 * log(0.8) - 4 * log(0.1) - 16 * log(0.9))
    chain = 13 * log(13 / 16) + 3 * log(3 / 16) + 2 * log(2 / 3) + log(1 / 3)
    clustering = 2 * (chain - 15 * log(15 / 19) - 4 * log(4 / 19))
    expected = [
        (-2 / sqrt(1.8), 2 * stats.norm.sf(2 / sqrt(1.8))),
        (coverage, stats.chi2.sf(coverage, 1)),
        (clustering, stats.chi2.sf(clustering, 1)),
        (coverage + clustering, stats.chi2.sf(coverage + clustering, 2)),
    ]
    found = [result.post_sample, result.kupiec, result.independence, result.christoffersen]
    np.testing.assert_allclose([(each.statistic, each.pvalue) for each in found], expected)
    assert result.loss == pytest.approx((4 * 0.9 * 1 + 16 * 0.1 * 1.5) / 20)
    assert result.hit_rate == 0.2


@pytest.mark.parametrize("lags", [0, 1, 4])
def test_dq_is_the_explained_sum_of_squares_of_a_regression(garch, lags):
    y, forecast = garch(800)
    h = (y < forecast) - 0.05
    design = pd.concat([forecast, *(h.shift(k + 1) for k in range(lags))], axis=1).dropna()
    fitted = sm.OLS(h[design.index], sm.add_constant(design.to_numpy())).fit().fittedvalues
    value = (fitted**2).sum() / (0.05 * 0.95)
    dq = cq.backtest(y, forecast, 0.05, lags=lags).dq
    assert (dq.statistic, dq.pvalue) == pytest.approx((value, stats.chi2.sf(value, lags + 2)))


def test_a_constant_forecast_costs_dq_no_degree_of_freedom(garch):
    dq = cq.backtest(garch(800)[0], -1.7, 0.05).dq
    assert dq.pvalue == pytest.approx(stats.chi2.sf(dq.statistic, 5))


def test_the_basel_zones_of_250_days_at_one_percent():
    zones = [of_hits(np.arange(250) < count, 0.01).traffic_light for count in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert of_hits([False] * 3, 0.01).traffic_light == "green"


def test_every_test_has_about_its_nominal_size(garch):
    scale = -garch(2500)[1].to_numpy()
    noise = np.random.default_rng(1).standard_normal((400, 2500))
    results = [cq.backtest(scale * e, scale * stats.norm.ppf(0.05), 0.05) for e in noise]
    sizes = pd.concat([each.tests["pvalue"] < 0.05 for each in results], axis=1).mean(axis=1)
    assert sizes.between(0.025, 0.08).all(), sizes


def test_a_constant_forecast_of_clustered_returns_is_rejected(garch):
    y = garch(5000)[0]
    result = cq.backtest(y, y.quantile(0.05), 0.05)
    assert result.kupiec.pvalue > 0.9
    assert max(result.dq.pvalue, result.duration.pvalue) < 1e-3


def test_simulated_pvalues_are_the_exact_binomial_ones():
    counts = np.arange(251)
    kupiec = stats.power_divergence([counts, 250 - counts], [[2.5], [247.5]], lambda_=0).statistic
    exact = stats.binom.pmf(counts, 250, 0.01)[kupiec >= kupiec[0]].sum()
    first, second = (of_hits([False] * 250, 0.01, draws=999) for _ in range(2))
    assert first.kupiec.pvalue == pytest.approx(exact, abs=0.02)
    assert of_hits([False] * 250, 0.01).kupiec.pvalue < exact / 3
    pd.testing.assert_frame_equal(first.tests, second.tests)


def test_the_general_motors_post_sample_figures(paper_data):
    y = paper_data("caviar_returns.csv")["GM"][:2500]
    fit = cq.QuantileSmoother(0.25, cq.RandomWalk(q=0.06**2), solver="kfs").fit(y[:2000])
    result = cq.backtest(y, fit.one_step(y)[2000:], 0.25)
    assert result.hit_rate == 0.264
    assert result.post_sample.statistic == pytest.approx(-0.72, abs=0.005)


@pytest.mark.parametrize("n", [250, 10_000])
@pytest.mark.parametrize("rows", [[], [100], [0], [-1], [0, -1], slice(None), slice(0, None, 20)])
def test_extreme_sequences_have_finite_statistics(n, rows):
    hits = np.zeros(n, bool)
    hits[rows] = True
    result = of_hits(hits, 0.01)
    assert np.isfinite(result.tests[["statistic", "pvalue"]]).all(axis=None)
    assert result.tests["pvalue"].between(0, 1).all()
    assert result.hits.tolist() == hits.tolist()


def test_no_hit_and_all_hits_have_their_closed_forms():
    none, every = of_hits([False] * 10_000, 0.01), of_hits([True] * 10_000, 0.01)
    assert none.kupiec.statistic == pytest.approx(-20_000 * log(0.99))
    assert every.kupiec.statistic == pytest.approx(-20_000 * log(0.01))
    assert none.dq.statistic == pytest.approx(9996 / 99)
    assert "too few hits" in none.summary()


def test_a_sample_too_short_for_a_test_gives_the_reason():
    result = of_hits([False], 0.05, draws=9)
    assert (result.dq.note, result.christoffersen.note) == ("needs 11 rows", "needs 2 rows")
    assert np.isnan(result.dq.pvalue)


def test_the_upper_tail_mirrors_the_lower(garch):
    y, forecast = garch(600)
    lower, upper = cq.backtest(y, forecast, 0.05), cq.backtest(-y, -forecast, 0.95)
    assert upper.hits.equals(lower.hits)
    assert upper.loss == pytest.approx(lower.loss)
    assert upper.post_sample.statistic == pytest.approx(-lower.post_sample.statistic)
    np.testing.assert_allclose(upper.tests["pvalue"], lower.tests["pvalue"])


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s * 1e-8,
        lambda s: s * 1e9,
        lambda s: s + 1e6,
        lambda s: s[::-1],
        lambda s: s.tolist(),
        lambda s: s.to_numpy()[:, None],
        lambda s: s.to_frame(),
        lambda s: s.astype("Float64"),
        lambda s: s.to_period("D"),
        lambda s: s.tz_localize("Asia/Tokyo"),
    ],
)
def test_units_order_and_container_do_not_matter(garch, change):
    y, forecast = garch(400)
    changed = cq.backtest(change(y), change(forecast), 0.05)
    pd.testing.assert_frame_equal(changed.tests, cq.backtest(y, forecast, 0.05).tests)


def test_rows_are_matched_by_date_and_missing_ones_left_out(garch):
    y, forecast = garch(400)
    y.iloc[250] = np.nan
    table = pd.DataFrame({0.01: 2 * forecast, 1 - 0.95: forecast})[200:].sample(200, random_state=0)
    expected = (y < forecast)[200:].drop(y.index[250])
    assert cq.backtest(y, table, 0.05).hits.equals(expected)
    assert cq.backtest(y[200:], forecast, 0.05).hits.equals(expected)


def test_an_opposite_sign_or_level_is_named(garch):
    y, forecast = garch(250)
    with pytest.warns(cq.CvxquantWarning, match="sign may be the opposite"):
        cq.backtest(y, -forecast, 0.05)
    with pytest.warns(cq.CvxquantWarning, match="expected: the level meant may be 0.05"):
        cq.backtest(y + 50, forecast + 50, 0.95)


@pytest.mark.parametrize(("rows", "cause"), [(-1, "one row early"), (1, "one row late")])
def test_shifted_values_are_named(garch, rows, cause):
    y, forecast = garch(500)
    with pytest.warns(cq.CvxquantWarning, match=cause):
        cq.backtest(y, forecast.shift(rows), 0.05)


def test_shifted_dates_are_named_and_aligned(garch):
    y, forecast = garch(60)
    with pytest.warns(cq.CvxquantWarning, match="dates are shifted"):
        result = cq.backtest(y, forecast.shift(1, freq="B"), 0.05)
    assert result.hits.equals((y < forecast.shift(1))[1:])


@pytest.mark.parametrize("seed", range(5))
def test_sound_forecasts_raise_no_warning(garch, seed):
    rng = np.random.default_rng(seed)
    noise, known = rng.standard_normal((2, 300))
    season, walk = 5 * np.sin(np.arange(300)), known.cumsum()
    for mean, scale in [(5 * known, 1), (season, 1), (walk, 0.1), (0, np.exp(known))]:
        assert cq.backtest(mean + scale * noise, mean - 1.645 * scale, 0.05).hit_rate < 0.1
    assert cq.backtest(*garch(100, seed), 0.05).hit_rate < 0.15


def test_bad_input_is_named(garch):
    y, forecast = garch(50)
    fit = cq.QuantileSmoother(0.01, cq.RandomWalk(q=1), solver="kfs").fit(y)
    for arguments, message in [
        ((y, forecast, 95), "did you mean 0.95"),
        ((y, forecast.to_numpy()[1:], 0.05), "forecast has 49 rows, but y has 50"),
        ((y, forecast.reset_index(drop=True), 0.05), "no label in common"),
        ((y, forecast.tz_localize("UTC"), 0.05), "no label in common"),
        ((y, forecast * np.nan, 0.05), "no row has a value"),
        (([], [], 0.05), "no row has a value"),
        ((y, None, 0.05), "forecast must hold"),
        ((y, forecast * np.inf, 0.05), "forecast is infinite at row 0"),
        ((y, fit, 0.01), "pass fit.one_step"),
        ((y, fit.one_step(), 0.05), "no column for level 0.05"),
    ]:
        with pytest.raises(cq.InputError, match=message):
            cq.backtest(*arguments)


def test_the_result_pickles_shows_and_plots_its_hits(garch):
    y, forecast = garch(400)
    result = pickle.loads(pickle.dumps(cq.backtest(y.rename("<b>"), forecast, 0.05)))
    assert f"{(y < forecast).sum()} (" in result.summary()
    assert "&lt;b&gt;" in result._repr_html_()
    ax = result.plot()
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), y[y < forecast])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("date", "<b>")


def test_duration_is_a_likelihood_ratio_of_the_hazard(garch):
    y = garch(900)[0].to_numpy()
    hits = y < np.quantile(y, 0.05)
    rows = np.arange(np.argmax(hits) + 1, 900)
    since = np.array([t - np.flatnonzero(hits[:t])[-1] for t in rows])

    def cost(coef):
        chance = stats.logistic.cdf(coef[0] + coef[1] * np.log(since))
        return coef[1] ** 2 / 2 - stats.bernoulli.logpmf(hits[rows], chance).sum()

    null = cost([stats.logistic.ppf(hits[rows].mean()), 0])
    value = 2 * (null - optimize.minimize(cost, [-3, 0]).fun)
    assert of_hits(hits, 0.05).duration.statistic == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("level", [0.05, 0.95])
def test_a_column_of_hits_is_tested_like_the_forecasts_behind_it(garch, level):
    y = garch(500)[0] * np.sign(0.5 - level)
    whole = cq.backtest(y, 1.5 * np.sign(level - 0.5), level)
    for column in (whole.hits, whole.hits.astype(int).tolist()):
        alone = cq.backtest(column, level=level)
        pd.testing.assert_frame_equal(alone.tests, whole.tests)
    assert np.isnan(alone.loss)
    assert "loss" not in alone.summary()
    assert alone.plot().lines[-1].get_ydata()[-1] == whole.hits.sum()


def test_ties_do_not_reject_the_true_quantile():
    rng = np.random.default_rng(0)
    sun = np.sin(np.arange(2400) * np.pi / 12).clip(0).round(9)
    solar, counts = sun * rng.uniform(size=2400), rng.poisson(3, 2400)
    for y, forecast, level in [
        (solar, 0.1 * sun, 0.1),
        (solar, 0.1 * sun + 1e-13, 0.1),  # as a solver would give it
        (counts, stats.poisson.ppf(0.9, 3), 0.9),
    ]:
        result = cq.backtest(y, forecast, level)
        assert result.hit_rate < 0.09
        assert result.tests["pvalue"].min() > 0.01
        assert "ties with the forecast" in result.kupiec.note
    for wrong in (4.0, 7.0):
        assert cq.backtest(counts, wrong, 0.9).kupiec.pvalue < 1e-6


def test_the_overlapping_hits_of_a_longer_horizon_are_allowed_for():
    y = np.convolve(np.random.default_rng(0).normal(size=3004), np.ones(5) / sqrt(5), "valid")
    result = cq.backtest(y, -1.645, 0.05, horizon=5)
    parts = [cq.backtest(y[k::5], -1.645, 0.05).kupiec.pvalue for k in range(5)]
    assert result.kupiec.pvalue == pytest.approx(min(5 * min(parts), 1))
    assert cq.backtest(y, -1.645, 0.05).dq.pvalue < 1e-9 < 0.01 < result.tests["pvalue"].min()
