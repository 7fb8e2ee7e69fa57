"""Each penalty against its formula, written out plainly, and against peers."""

import cvxpy as cp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy.integrate import simpson
from scipy.interpolate import make_smoothing_spline

import cvxquant as cq
from tests.cases import wandering

N = 40
EVEN, UNEVEN = np.arange(N, dtype=float), np.cumsum(np.random.default_rng(1).uniform(0.3, 2, N))


def walk(f, x):
    return cp.sum(cp.square(cp.diff(f)) / (2 * 0.2 * np.diff(x)))


def ar1(f, x, q=0.3, phi=0.8):
    deviation, kept = f - cp.Variable(), phi ** np.diff(x)
    steps = cp.square(deviation[1:] - cp.multiply(kept, deviation[:-1]))
    return (1 - phi**2) * (cp.square(deviation[0]) + cp.sum(steps / (1 - kept**2))) / (2 * q)


def local_linear(f, x):
    slope = cp.Variable(N)
    return cp.sum_squares(cp.diff(f) - slope[:-1]) / 0.2 + cp.sum_squares(cp.diff(slope)) / 0.02


def seasonal(f, x):
    season = cp.Variable(N + 2)  # the first state holds two earlier seasons
    sums = season[3:] + season[2:-1] + season[1:-2] + season[:-3]
    return walk(f - season[2:], x) + cp.sum_squares(sums) / (2 * 0.05)


def with_prior(f, x):
    return cp.square(f[0] / 2 - 1) / (2 * 3) + cp.sum_squares(f[1:] / 2 - 0.7 * f[:-1] / 2) / 0.2


def slopes(f, x):
    return cp.diff(f) / np.diff(x)


FORMULAS = [
    (cq.RandomWalk(0.2), UNEVEN, walk),
    (cq.Spline(0.2, order=1), UNEVEN, walk),
    (cq.AR1(0.3, 0.8), UNEVEN, ar1),
    (cq.AR1(0.3, -0.5), EVEN, lambda f, x: ar1(f, x, phi=-0.5)),
    (cq.LocalLinearTrend(0.1, 0.01), EVEN, local_linear),
    (cq.LocalLinearTrend(0, 0.01), EVEN, lambda f, x: cp.sum_squares(cp.diff(f, 2)) / 0.02),
    (cq.RandomWalk(0.2) + cq.Seasonal(4, 0.05), EVEN, seasonal),
    (cq.StateSpace(2, 0.7, 0.1, prior_mean=1, prior_cov=3), EVEN, with_prior),
    (cq.TrendFilter(1.5, order=1), UNEVEN, lambda f, x: 1.5 * cp.norm1(cp.diff(f))),
    (cq.TrendFilter(2.5), UNEVEN, lambda f, x: 2.5 * cp.norm1(cp.diff(slopes(f, x)))),
    (cq.TrendFilter(4.0, order=3), EVEN, lambda f, x: 4 * cp.norm1(cp.diff(f, 3))),
    (
        cq.TrendFilter(4.0, order=3),
        np.delete(np.arange(N + 4.0), [3, 10, 11, 30]),
        lambda f, x: 4 * cp.norm1(cp.diff(2 * cp.diff(slopes(f, x)) / (x[2:] - x[:-2]))),
    ),
]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("penalty", "x", "formula"), FORMULAS, ids=[repr(f[0]) for f in FORMULAS])
def test_the_objective_is_the_stated_formula(penalty, x, formula, power):
    rng = np.random.default_rng(2)
    y, weights, exog = 3 * wandering(N) + 7, rng.uniform(0.5, 3, N), rng.normal(2, 1, N)
    f, delta = cp.Variable(N), cp.Variable()
    u = y - f - delta * exog
    loss = weights @ (0.3 * cp.pos(u) ** power + 0.7 * cp.neg(u) ** power)
    plain = cp.Problem(cp.Minimize(loss + formula(f, x)))
    plain.solve(solver="CLARABEL")
    smoother = cq.QuantileSmoother if power == 1 else cq.ExpectileSmoother
    for solver in ("clarabel", "kfs"):
        fit = smoother(0.3, penalty, solver=solver).fit(y, x, exog=exog, weights=weights)
        assert fit.objective == pytest.approx(plain.value, rel=1e-7)
        assert fit.coef.iloc[0, 0] == pytest.approx(delta.value, abs=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_splines_penalty_is_the_integral_of_its_predicted_derivative(order):
    y = wandering(N)
    fit = cq.QuantileSmoother(0.4, cq.Spline(0.05, order)).fit(y, UNEVEN)
    inside = UNEVEN[:-1, None] + np.diff(UNEVEN)[:, None] * np.linspace(1e-9, 1 - 1e-9, 41)
    squares = fit.predict(inside.ravel(), derivative=order).to_numpy().reshape(inside.shape) ** 2
    u = y - fit.curves[0.4]
    total = (u * (0.4 - (u < 0))).sum() + simpson(squares, x=inside).sum() / (2 * 0.05)
    assert fit.objective == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "kfs"])
def test_expectile_half_is_scipys_smoothing_spline(solver):
    y, weights = wandering(N), np.linspace(0.5, 2, N)
    fit = cq.ExpectileSmoother(0.5, cq.Spline(0.04), solver=solver).fit(y, UNEVEN, weights=weights)
    peer, x = (
        make_smoothing_spline(UNEVEN, y, weights, lam=1 / 0.04),
        np.linspace(*UNEVEN[[0, -1]], 97),
    )
    for derivative in range(4):
        np.testing.assert_allclose(
            fit.predict(x, derivative=derivative)[0.5], peer(x, derivative), atol=1e-8
        )
    for end, step in [(UNEVEN[0], -5), (UNEVEN[-1], 5)]:  # a natural spline goes on straight
        assert fit.predict(end + step).iloc[0, 0] == pytest.approx(peer(end) + step * peer(end, 1))


@pytest.mark.parametrize("solver", ["clarabel", "kfs"])
@pytest.mark.parametrize(
    ("penalty", "options", "variances"),
    [
        (cq.RandomWalk(0.1), {"level": "llevel"}, [0.1]),
        (cq.LocalLinearTrend(0.1, 0.01), {"level": "lltrend"}, [0.1, 0.01]),
        (
            cq.RandomWalk(0.1) + cq.Seasonal(4, 0.02),
            {"level": "llevel", "seasonal": 4},
            [0.1, 0.02],
        ),
    ],
)
def test_expectile_half_is_statsmodels_smoother_and_filter(penalty, options, variances, solver):
    y = wandering(80)
    y[[20, 21, 50]] = np.nan
    peer = sm.tsa.UnobservedComponents(y, use_exact_diffuse=True, **options).smooth([1, *variances])
    fit = cq.ExpectileSmoother(0.5, penalty, solver=solver).fit(y)
    smoothed = peer.model["design"] @ peer.smoothed_state
    np.testing.assert_allclose(fit.curves[0.5], smoothed[0], atol=1e-8)
    np.testing.assert_allclose(fit.states["level"][0.5], peer.smoothed_state[0], atol=1e-8)
    np.testing.assert_allclose(fit.one_step()[0.5][5:], peer.fittedvalues[5:], atol=1e-7)
    np.testing.assert_allclose(fit.forecast(6)[0.5], peer.forecast(6), atol=1e-8)
