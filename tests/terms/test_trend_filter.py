"""The l1 trend filter's limits, knots and predictions."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.optimize import linprog

import cvxquant as cq

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0, 10, 80))
Y = np.abs(X - 4) + 0.3 * RNG.laplace(size=80)
SOLVERS = pytest.mark.parametrize("solver", ["clarabel", "kfs"])
ORDERS = pytest.mark.parametrize("order", [1, 2, 3])


@SOLVERS
@ORDERS
def test_lam_zero_interpolates(order, solver):
    fit = cq.QuantileSmoother(0.2, cq.TrendFilter(0, order), solver=solver).fit(Y, X)
    np.testing.assert_array_equal(fit.curves[0.2], Y)
    assert fit.objective == 0


@SOLVERS
@ORDERS
@pytest.mark.parametrize("lam", [1e4, 1e9])
def test_a_large_lam_gives_the_polynomial_quantile_regression(lam, order, solver):
    design, identity = np.vander(X, order), np.eye(80)
    costs = np.r_[np.zeros(order), np.full(80, 0.21), np.full(80, 0.79)]
    bounds = [(None, None)] * order + [(0, None)] * 160
    peer = linprog(costs, A_eq=np.hstack([design, identity, -identity]), b_eq=Y, bounds=bounds)
    fit = cq.QuantileSmoother(0.21, cq.TrendFilter(lam, order), solver=solver).fit(Y, X)
    assert fit.objective == pytest.approx(peer.fun, rel=1e-8)
    np.testing.assert_allclose(
        fit.predict([-3, 20])[0.21], np.polyval(peer.x[:order], [-3, 20]), atol=1e-6
    )
    assert fit.knots[0.21].empty


@ORDERS
@pytest.mark.parametrize("smoother", [cq.QuantileSmoother, cq.ExpectileSmoother])
def test_the_search_starts_at_the_least_lam_that_gives_a_polynomial(smoother, order):
    top = smoother(0.21, cq.TrendFilter(order=order), cv="sic").fit(Y, X).selection.index.max()
    at, below = (smoother(0.21, cq.TrendFilter(v, order)).fit(Y, X) for v in (top, 0.99 * top))
    assert at.knots[0.21].empty
    assert not below.knots[0.21].empty


@pytest.mark.parametrize("cv", [None, "sic"])
def test_the_chosen_fit_finds_the_kink(cv):
    fit = cq.QuantileSmoother(0.5, cq.TrendFilter(), cv=cv).fit(Y, X)
    assert np.abs(fit.curves[0.5] - np.abs(X - 4)).mean() < 0.15
    assert fit.knots[0.5].loc[3:5].sum() == pytest.approx(2, abs=0.4)


def test_sic_is_the_stated_criterion():
    fit = cq.QuantileSmoother(0.31, cq.TrendFilter(cq.Grid([0.7])), cv="sic").fit(Y, X)
    u = Y - fit.curves[0.31]
    expected = np.log((u * (0.31 - (u < 0))).mean()) + (u == 0).sum() * np.log(80) / 160
    assert fit.selection.iloc[0, 0] == pytest.approx(expected)
    with pytest.raises(cq.InputError, match="suits a TrendFilter"):
        cq.QuantileSmoother(0.3, cq.Spline(), cv="sic").fit(Y, X)


@SOLVERS
def test_knots_are_the_changes_of_slope(solver):
    fit = cq.QuantileSmoother(0.4, cq.TrendFilter(0.6), solver=solver).fit(Y, X)
    changes = np.diff(np.diff(fit.curves[0.4]) / np.diff(X))
    real = np.abs(changes) > 1e-7
    np.testing.assert_array_equal(fit.knots[0.4].index, X[1:-1][real])
    np.testing.assert_allclose(fit.knots[0.4], changes[real], atol=1e-8)


def test_predictions_are_piecewise_polynomial_or_a_b_spline():
    fits = [cq.QuantileSmoother(0.4, cq.TrendFilter(0.6, k)).fit(Y, X) for k in (1, 2, 3)]
    steps, lines, quadratics = (fit.curves[0.4].to_numpy() for fit in fits)
    x = (X[:-2] + X[1:-1]) / 2
    local = [np.polyfit(X[i : i + 3] - x[i], quadratics[i : i + 3], 2)[-1] for i in range(78)]
    for fit, expected in zip(fits, [steps[:-2], np.interp(x, X, lines), local], strict=True):
        np.testing.assert_allclose(fit.predict(x)[0.4], expected, atol=1e-8)
    smooth = fits[1].predict(x, interpolation="bspline")[0.4]
    np.testing.assert_allclose(smooth, make_interp_spline(X, lines)(x), atol=1e-8)


@pytest.mark.parametrize("interpolation", ["exact", "bspline"])
def test_separate_fits_cross_and_the_joint_fit_never_does(interpolation):
    y, x = (11 - X) * np.random.default_rng(4).normal(size=80), np.linspace(-20, 40, 2001)
    for non_crossing in (False, True):
        model = cq.QuantileSmoother([0.4, 0.5, 0.6], cq.TrendFilter(0.1), non_crossing=non_crossing)
        fit = model.fit(y, X)
        predicted = fit.predict(x, interpolation=interpolation)
        for table in (fit.curves, predicted.loc[X[0] : X[-1]], predicted.loc[X[-1] :]):
            assert (table.diff(axis=1) < 0).any(axis=None) != non_crossing


def test_a_b_spline_that_swings_between_nearly_tied_x_warns():
    model = cq.QuantileSmoother(0.5, cq.TrendFilter(0), solver="kfs")
    fit = model.fit([1, 2, 3, 5, 4], [0, 1, 1.001, 2, 3])
    with pytest.warns(cq.CvxquantWarning, match="swings far outside"):
        fit.predict([0.5, 1.5], interpolation="bspline")


def test_the_search_verifies_a_fit_just_above_the_lam_that_holds_it_constant():
    rng = np.random.default_rng(np.random.SeedSequence(0).spawn(20)[7])
    x = rng.uniform(size=300)
    y = 1.5 * ((x > 0.3) & (x < 0.7)) + (0.2 + 0.6 * x) * rng.normal(size=350)[50:]
    fit = cq.QuantileSmoother(0.1, cq.TrendFilter(order=1), solver="kfs").fit(y, x)
    assert np.isfinite(fit.selection).all(axis=None)
