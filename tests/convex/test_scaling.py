"""Numbers of extreme size give the same optimum as numbers near 1."""

import numpy as np
import pytest

import cvxquant as cq
from tests.cases import SMOOTHERS, wandering

Y = wandering(101)
PENALTIES = [cq.RandomWalk(0.01), cq.Spline(1e-3), cq.TrendFilter(5.1)]


def fit(penalty, y=Y, x=None, level=0.31, smoother=cq.QuantileSmoother, solver="clarabel", **data):
    return smoother(level, penalty, solver=solver).fit(y, x, **data)


def spoiled(value):
    return np.where(np.arange(len(Y)) == 70, value, Y)


@pytest.mark.parametrize("solver", ["clarabel", "osqp"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e9, 0), (1, 1e6)])
def test_the_units_of_y_and_x_do_not_matter(factor, shift, solver):
    seconds = 1.7e9 + 86400.0 * np.arange(len(Y))
    other = fit(cq.Spline(1e-3 * factor / 86400**3), factor * Y + shift, seconds, solver=solver)
    expected = fit(cq.Spline(1e-3), solver="kfs").curves
    np.testing.assert_allclose((other.curves - shift) / factor, expected, atol=1e-7)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("lam", [1e9, 1e15])
def test_a_prohibitive_price_gives_the_objective_of_one_polynomial(lam, order):
    polynomial = fit(cq.Spline(0, order), solver="kfs").objective
    assert fit(cq.TrendFilter(lam, order)).objective == pytest.approx(polynomial, rel=1e-10)


def test_a_prohibitive_l1_gives_the_objective_of_a_constant():
    x = np.random.default_rng(0).normal(size=(len(Y), 3))
    lasso = cq.QuantileRegression(0.31, l1=1e12, solver="clarabel").fit(Y, x)
    assert lasso.objective == pytest.approx(fit(cq.RandomWalk(0)).objective, rel=1e-10)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize("outlier", [1e9, -1e9, 1e15])
def test_a_quantile_feels_only_the_side_of_an_outlier(outlier, penalty):
    expected = fit(penalty, spoiled(np.sign(outlier) * 50), solver="kfs").curves
    np.testing.assert_allclose(fit(penalty, spoiled(outlier)).curves, expected, atol=1e-7)


@pytest.mark.parametrize(("smoother", "level"), [(SMOOTHERS[0], 0.999), (SMOOTHERS[1], 0.31)])
def test_a_curve_may_follow_an_outlier(smoother, level):
    ours, exact = (
        fit(cq.RandomWalk(0.01), spoiled(1e9), level=level, smoother=smoother, solver=solver)
        for solver in ("clarabel", "kfs")
    )
    assert exact.curves.max(axis=None) > 1e7
    np.testing.assert_allclose(ours.curves, exact.curves, rtol=1e-8)


def test_a_bound_that_is_far_away_changes_nothing():
    model = cq.QuantileSmoother(0.31, PENALTIES[0], constraints=[lambda p: [p.curves <= 1e14]])
    np.testing.assert_allclose(model.fit(Y).curves, fit(PENALTIES[0]).curves, atol=1e-9)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_one_huge_weight_does_not_hide_the_other_rows(penalty):
    weights = np.where(np.arange(len(Y)) == 70, 1e9, 1.0)
    ours, exact = (fit(penalty, weights=weights, solver=s) for s in ("clarabel", "kfs"))
    assert ours.objective == pytest.approx(exact.objective, rel=1e-8)


def test_a_spline_that_interpolates_is_right_between_its_knots():
    from scipy.interpolate import CubicSpline

    between = np.arange(len(Y) - 1) + 0.5
    expected = CubicSpline(np.arange(len(Y)), Y, bc_type="natural")(between)
    np.testing.assert_allclose(fit(cq.Spline(1e9)).predict(between)[0.31], expected, atol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
@pytest.mark.parametrize(
    "y", [np.round(Y).clip(0), np.full(50, 3.0), 2.0 * np.arange(50), np.arange(1.0, 5)]
)
def test_the_counts_hold_on_degenerate_data(y, penalty):
    ours = fit(penalty, y, level=0.5)
    assert max((y < ours.curves[0.5]).sum(), (y > ours.curves[0.5]).sum()) <= len(y) / 2
    assert ours.objective == pytest.approx(fit(penalty, y, None, 0.5, solver="kfs").objective, 1e-8)


@pytest.mark.parametrize("penalty", [cq.Spline(100.0), cq.TrendFilter(0.1)], ids=repr)
def test_nearly_tied_x_leave_the_right_share_below(penalty):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.uniform(size=500), 2) + rng.uniform(0, 1e-8, 1000)
    y = np.sin(6 * x) + rng.normal(size=1000)
    curve = fit(penalty, y, x, level=0.05).curves[0.05]
    assert (y < curve).sum() <= 50 <= (y <= curve).sum()
