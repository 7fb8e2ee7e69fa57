"""Programs with many minimisers and redundant corners: little or no penalty on heaped data."""

from math import factorial

import numpy as np
import pytest

import cvxquant as cq


def heaped(seed, rows, grain):
    """Whole x, and y rounded to multiples of `grain`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(280, 14, rows).round()
    y = 120 + 0.45 * (x - 280) + rng.normal(0, 16, rows)
    return grain * (y / grain).round(), x


def pointwise(y, x, level, order):
    """The check loss of the quantile at each x, and the total change of its top derivative."""
    knots, knot = np.unique(x, return_inverse=True)
    curve = np.array([np.quantile(y[x == at], level, method="inverted_cdf") for at in knots])
    residual = y - curve[knot]
    for degree in range(1, order):
        curve = np.diff(curve) / (knots[degree:] - knots[:-degree])
    return residual @ (level - (residual < 0)), factorial(order - 1) * np.abs(np.diff(curve)).sum()


@pytest.mark.parametrize("levels", [[0.5], [0.1], [0.25, 0.5, 0.55]], ids=str)
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("lam", [0, 1e-12, 1e-9, 1e-8, 1e-6])
def test_a_trend_filter_with_next_to_no_penalty_takes_a_quantile_at_each_x(lam, order, levels):
    """Those quantiles do not cross, so they bound the optimum from both sides."""
    for seed, rows, grain in (order, 500, 1), (10 + order, 60, 1), (20 + order, 300, 20):
        y, x = heaped(seed, rows, grain)
        fit = cq.QuantileSmoother(levels, cq.TrendFilter(lam, order), solver="kfs").fit(y, x)
        loss, change = np.sum([pointwise(y, x, level, order) for level in levels], axis=0)
        assert loss * (1 - 1e-10) <= fit.objective <= (loss + lam * change) * (1 + 1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("lam", [0, 1e-9])
def test_an_expectile_with_next_to_no_penalty_takes_the_mean_at_each_x(lam, order):
    y, x = heaped(order, 300, 1)
    fit = cq.ExpectileSmoother(0.5, cq.TrendFilter(lam, order), solver="kfs").fit(y, x)
    means = [y[x == at].mean() for at in x]
    np.testing.assert_allclose(fit.curves[0.5], means, atol=1e-5)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("q", [1e12, 1e15])
def test_a_spline_with_next_to_no_penalty_takes_a_quantile_at_each_x(q, order):
    for seed, rows in enumerate([60, 300, 60, 300]):
        y, x = heaped(seed, rows, 1)
        fit = cq.QuantileSmoother(0.5, cq.Spline(q, order), solver="kfs").fit(y, x)
        assert fit.objective == pytest.approx(pointwise(y, x, 0.5, order)[0], rel=1e-7)


@pytest.mark.parametrize(("seed", "lam", "order"), [(11, 1e-9, 3), (31, 1e-8, 3), (219, 1e-9, 1)])
def test_levels_that_coincide_on_coarse_data_are_ordered_with_next_to_no_penalty(seed, lam, order):
    levels = [0.25, 0.5, 0.55]
    y, x = heaped(seed, 1200, 20)
    fit = cq.QuantileSmoother(levels, cq.TrendFilter(lam, order), solver="kfs").fit(y / 20, x)
    loss, change = np.sum([pointwise(y / 20, x, level, order) for level in levels], axis=0)
    assert loss * (1 - 1e-10) <= fit.objective <= (loss + lam * change) * (1 + 1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_unpenalised_levels_on_few_knots_are_ordered_at_least_cost(order):
    y, x = heaped(order, 100, 1)
    kfs, convex = (
        cq.QuantileSmoother([0.43, 0.47, 0.51], cq.TrendFilter(0, order, knots=6), solver=solver)
        for solver in ("kfs", "clarabel")
    )
    assert kfs.fit(y, x).objective == pytest.approx(convex.fit(y, x).objective, rel=1e-8)
