import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import cvxquant as cq
from benchmarks import band_coverage
from cvxquant import _routes
from cvxquant.inference import _bootstrap
from cvxquant.inference._resampling import (
    ROUGH_EMPHASIS,
    SMOOTH_EMPHASIS,
    Plan,
    band_emphasis,
    random_weights,
)

LEVELS = [0.73, 0.31]
MODELS = {
    "walk": cq.QuantileSmoother(LEVELS, cq.RandomWalk(2, relative=True), solver="kfs"),
    "expectile": cq.ExpectileSmoother(LEVELS, cq.Spline(100), solver="kfs"),
    "regression": cq.QuantileRegression(LEVELS, solver="kfs"),
    "kernel": cq.KernelQuantile(LEVELS, bandwidth=0.2),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = pd.Series(rng.uniform(size=80), pd.bdate_range("2020-01-01", periods=80), name="x")
    return x + (0.2 + x) * rng.normal(size=80), x


def half_width(fit, **options):
    lower, upper = fit.bands(**options)
    return (upper - lower) / 2


@pytest.mark.parametrize(
    ("title", "samples"),
    [("`RandomWalk`, random walk", 12), ("Regression, line", 12), ("c.d.f.", 8)],
)
def test_ninety_percent_bands_hold_about_that_much_of_the_true_curve(title, samples):
    design = next(each for each in band_coverage.DESIGNS if title in each.title)
    means, _ = band_coverage.coverage(replace(design, samples=samples, rows=300), draws=29)
    assert 0.85 <= means.mean() <= 0.95


def test_the_band_of_a_mean_is_the_textbook_interval():
    y = np.random.default_rng(1).normal(size=200)
    fit = cq.ExpectileSmoother(0.5, cq.RandomWalk(0), solver="kfs").fit(y)
    expected = stats.norm.ppf(0.9) * stats.sem(y)
    assert_allclose(half_width(fit, coverage=0.8, draws=400), expected, rtol=0.12)


def test_bands_widen_with_the_noise():
    y = np.random.default_rng(2).normal(size=400) * np.repeat([1, 5], 200)
    fit = cq.ExpectileSmoother(0.5, cq.RandomWalk(0.01), solver="kfs").fit(y)
    width = half_width(fit, draws=40)[0.5]
    assert 4 < width[230:].mean() / width[:170].mean() < 6


def test_blocks_follow_the_dates_and_see_dependence():
    rng = np.random.default_rng(3)
    y = pd.Series(np.repeat(rng.normal(size=60), 5), pd.date_range("2020", periods=300))
    y = y.sample(frac=1, random_state=0)
    fit = cq.ExpectileSmoother(0.5, cq.RandomWalk(0), solver="kfs").fit(y, rng.uniform(size=300))
    ratio = half_width(fit, block=20, draws=100) / half_width(fit, draws=100)
    assert_allclose(ratio, np.sqrt(5), rtol=0.3)


@pytest.mark.parametrize("name", ["walk", "kernel"])
def test_blocks_longer_than_the_smoothing_window_never_narrow_the_bands(name, data):
    fit = replace(MODELS[name], levels=0.5).fit(data[0], np.linspace(0, 10, 80))
    blocked, plain = half_width(fit, block=40, draws=20), half_width(fit, draws=20)
    assert (blocked >= plain - 1e-12).all(axis=None)
    assert (blocked > 1.05 * plain).any(axis=None)


def test_block_weights_have_unit_moments_and_a_triangular_correlation():
    weights = pd.Series(random_weights(np.random.default_rng(4), 200_000, 4))
    found = [weights.mean(), weights.var(), *map(weights.autocorr, range(1, 6))]
    assert_allclose(found, [1, 1, 0.75, 0.5, 0.25, 0, 0], atol=0.04)


@each_model
def test_bands_follow_the_units_the_labels_and_the_seed(model, data):
    y, x = data
    y = y.mask(y.index == y.index[7])
    fit = model.fit(y, x)
    lower, upper = fit.bands(draws=20)
    width = (upper - lower).to_numpy()
    assert 1.2 < np.median(width[x > 0.7]) / np.median(width[x < 0.3]) < 5  # as the noise grows
    moved = model.fit(1e-6 * y[::-1], x).bands(draws=20)[1]
    assert_frame_equal(1e6 * moved[::-1], upper, rtol=1e-6, check_freq=False)
    assert not fit.bands(draws=20, seed=1)[1].equals(upper)


@pytest.mark.parametrize(
    ("penalty", "emphasis"),
    [
        (cq.RandomWalk(0.1), ROUGH_EMPHASIS),
        (cq.AR1(0.1, 0.8), ROUGH_EMPHASIS),
        (cq.LocalLinearTrend(0.1, 0.001), ROUGH_EMPHASIS),
        (cq.LocalLinearTrend(0, 0.001), SMOOTH_EMPHASIS),
        (cq.Spline(0.001, order=3), SMOOTH_EMPHASIS),
        (cq.TrendFilter(5), SMOOTH_EMPHASIS),
        (cq.Spline(0.001) + cq.Seasonal(4, 0), SMOOTH_EMPHASIS),
    ],
    ids=repr,
)
def test_every_penalty_has_bands_and_rough_ones_are_recognised(data, penalty, emphasis):
    y, x = data
    fit = cq.QuantileSmoother(0.4, penalty, solver="kfs").fit(y, exog=x)
    assert band_emphasis(fit._spec) == emphasis
    assert 0.1 < half_width(fit, draws=20)[0.4].median() < 0.8


def test_the_draws_obey_the_constraints(data):
    y, x = data
    pinned = cq.QuantileSmoother(0.5, cq.RandomWalk(1), constraints=[lambda p: [p.curves[0] == 0]])
    width = half_width(pinned.fit(y[:30], x), coverage=0.5, draws=4)[0.5]
    assert width[x[:30].idxmin()] < 1e-6 < width[x[:30].idxmax()]


@pytest.mark.parametrize("penalty", [cq.RandomWalk(2.0), cq.Spline(500.0)], ids=repr)
def test_bands_keep_a_monotone_shape_and_bounds(data, penalty):
    y, x = data
    constraints = [cq.Increasing(), cq.Bounds(0.1, 0.9)]
    fit = cq.QuantileSmoother(LEVELS, penalty, constraints=constraints, solver="kfs").fit(y, x)
    lower, upper = (band.to_numpy()[np.argsort(x)] for band in fit.bands(draws=20))
    assert min(np.diff(lower, axis=0).min(), np.diff(upper, axis=0).min()) > -1e-7
    assert (lower.min(), upper.max()) == pytest.approx((0.1, 0.9))
    assert np.median(upper - lower) > 0.1


def test_bands_of_a_far_level_cover_where_the_noise_is_large():
    expectile, inside = stats.norm.ppf(cq.quantile_level(0.95, stats.norm())), []
    model = cq.ExpectileSmoother(0.95, cq.Spline(200.0), solver="kfs")
    for rng in map(np.random.default_rng, range(30)):
        x = np.sort(rng.uniform(size=300))
        truth = np.sin(6 * x) + (0.2 + x) * expectile
        fit = model.fit(np.sin(6 * x) + (0.2 + x) * rng.normal(size=300), x)
        lower, upper = (band[0.95] for band in fit.bands(0.9, draws=20))
        inside.append(((lower <= truth) & (truth <= upper))[x > 0.75].mean())
    assert 0.83 < np.mean(inside) < 0.97


def test_one_set_of_draws_serves_bands_effects_plots_and_the_summary(data, monkeypatch):
    y, x = data
    runs, run = [], Plan.run
    monkeypatch.setattr(Plan, "run", lambda plan, *rest: runs.append(plan) or run(plan, *rest))
    fit = cq.ExpectileSmoother(0.5, cq.RandomWalk(0.1), solver="kfs").fit(y, exog=x)
    fit.bands(), fit.effect_bands("x", coverage=0.5), fit.plot_terms(), fit.summary()
    assert len(runs) == 1
    assert len(pickle.dumps(fit)) < 100_000
    fit.bands(draws=20)
    assert len(runs) == 2


def test_the_bands_of_a_lone_term_are_those_of_the_curves(data):
    fit = cq.ExpectileSmoother(0.4, cq.Spline(100), solver="kfs").fit(*data)
    own, whole = fit.effect_bands("spline", at=data[1], draws=20), fit.bands(draws=20)
    assert_allclose(own, whole, atol=1e-9)


@pytest.mark.parametrize("name", ["walk", "regression", "kernel"])
def test_the_plot_shades_the_bands(name, data):
    fit = MODELS[name].fit(*data)
    lower, upper = fit.bands(0.8, draws=10)
    ax = fit.plot_bands(coverage=0.8, draws=10)
    for level, shade in zip(LEVELS, ax.collections, strict=True):
        drawn = {tuple(point) for point in shade.get_paths()[0].vertices}
        assert drawn == {p for t in (lower, upper) for p in zip(data[1], t[level], strict=True)}
    assert ax.get_xlabel() == "x"


@pytest.mark.parametrize(
    "model", [MODELS["regression"], cq.KernelQuantile(0.5, method="cdf", bandwidth=1)]
)
def test_several_covariates_are_drawn_against_the_middle_level(model, data):
    y, x = (each.to_numpy() for each in data)
    fit = model.fit(y, np.c_[x, x**2])
    for ax in (fit.plot(), fit.plot_bands(draws=20)):
        assert ax.get_xlabel().startswith("fitted")


@pytest.mark.parametrize("name", ["walk", "kernel"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 90}, "0.9"),
        ({"coverage": 0.999}, "draws of at least 2000"),
        ({"block": 0}, "block"),
        ({"block": 41}, "at most half of the 80"),
        ({"seed": -1}, "seed"),
        ({"cluster": [1] * 80}, "at least 2 groups"),
        ({"cluster": [1, 2]}, "cluster has 2 rows"),
        ({"cluster": "firm"}, "no term reads"),
        ({"cluster": [1, 2] * 40, "block": 2}, "not both"),
    ],
)
def test_bad_arguments_are_named(name, data, options, message):
    with pytest.raises(cq.InputError, match=message):
        MODELS[name].fit(*data).bands(**options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x, q=50, knots=6) + z", {"pool": False, "non_crossing": False}),
        ("y ~ tf(x, lam=0.1, knots=6)", {"pool": False, "non_crossing": False}),
        ("y ~ s(x, knots=6) + z", {"constraints": [cq.Increasing(), cq.CoefBounds({"z": (1, 2)})]}),
        ("y ~ s(x, knots=6)", {"constraints": [cq.Convex(), cq.MinGap(2)]}),
    ],
)
def test_the_quick_refits_equal_those_that_are_solved_from_the_start(formula, options, data):
    table = pd.DataFrame({"y": data[0], "x": data[1], "z": np.cos(np.arange(80))})
    fit = cq.fit(formula, table, LEVELS, **options)
    spec, factors = fit._spec, list(np.random.default_rng(0).exponential(size=(3, 80)))
    quick = _bootstrap._shortcut(spec, fit._solution)[0](factors)
    plain = [_routes.solve(spec.reweighted(each), "kfs") for each in factors]
    assert_allclose(*([spec.fitted(s) for s in each] for each in (quick, plain)), atol=1e-6)
