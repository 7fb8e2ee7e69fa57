"""The local estimates against independent answers."""

from math import factorial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.optimize import linprog

import cvxquant as cq
from cvxquant.kernel._kernels import KERNELS

FIXTURES = Path(__file__).parents[1] / "fixtures"
SHAPES = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "exponential": lambda u: np.exp(-abs(u)),
    "uniform": lambda u: 1.0 * (abs(u) < 1),
    "triangular": lambda u: np.maximum(1 - abs(u), 0),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "biweight": lambda u: np.maximum(1 - u**2, 0) ** 2,
    "triweight": lambda u: np.maximum(1 - u**2, 0) ** 3,
    "tricube": lambda u: np.maximum(1 - abs(u) ** 3, 0) ** 3,
}


def wave(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 6, rows)
    return np.sin(x) + 0.4 * rng.standard_t(5, rows), x


def dual_program(y, design, weights, level):
    """The least check loss, and the coefficients, by HiGHS."""
    bounds = np.column_stack([(level - 1) * weights, level * weights])
    result = linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=bounds)
    return -result.fun, -result.eqlin.marginals


def coefficients(fit, point):
    orders = range(fit.model.degree + 1)
    return np.array([fit.predict(point, derivative=j).iloc[0, 0] / factorial(j) for j in orders])


def test_values_and_slopes_are_those_of_lprq():
    data = pd.read_csv(FIXTURES / "kernel_data.csv")
    for (level, width), r in pd.read_csv(FIXTURES / "kernel_lprq.csv").groupby(
        ["level", "bandwidth"]
    ):
        fit = cq.KernelQuantile(level, bandwidth=width).fit(data.y, data.x)
        assert_allclose(fit.predict(r.x)[level], r.value, atol=1e-9, rtol=0)
        assert_allclose(fit.predict(r.x, derivative=1)[level], r.slope, atol=1e-9, rtol=0)


@pytest.mark.parametrize("kernel", SHAPES)
@pytest.mark.parametrize("degree", range(4))
def test_every_derivative_is_that_of_the_linear_program(kernel, degree):
    y, x = wave()
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    model = cq.KernelQuantile(0.3, degree=degree, kernel=kernel, bandwidth=1.1)
    design = np.vander(x - 2.2, degree + 1, increasing=True)
    _, expected = dual_program(y, design, weights * SHAPES[kernel]((x - 2.2) / 1.1), 0.3)
    assert_allclose(coefficients(model.fit(y, x, weights=weights), 2.2), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_ties_in_x_and_y_still_give_the_least_loss(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 9, 80).astype(float), rng.poisson(0.6, 80).astype(float)
    level, degree = rng.choice([0.1, 0.5, 0.75]), seed % 4
    fit = cq.KernelQuantile(level, degree=degree, kernel="uniform", bandwidth=4).fit(y, x)
    design, weights = np.vander(x - 4, degree + 1, increasing=True), 1.0 * (abs(x - 4) < 4)
    residuals = y - design @ coefficients(fit, 4)
    least, _ = dual_program(y, design, weights, level)
    assert weights @ (residuals * (level - (residuals < 0))) == pytest.approx(least, abs=1e-9)
    # Of several minimisers, a warm start must find the same one as a cold start.
    alone = [fit.predict(point).iloc[0, 0] for point in range(9)]
    assert_allclose(fit.predict(range(9)).iloc[:, 0], alone, atol=1e-12)


@pytest.mark.parametrize("kernel", SHAPES)
def test_kernel_constants_are_their_integrals(kernel):
    def integral(f):
        return 2 * quad(f, 0, 40, points=[1])[0]

    shape = SHAPES[kernel]
    mass = integral(shape)
    assert KERNELS[kernel].roughness == pytest.approx(integral(lambda u: shape(u) ** 2) / mass**2)
    variance = integral(lambda u: u**2 * shape(u)) / mass
    assert KERNELS[kernel].deviation == pytest.approx(variance**0.5)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_cdf_of_several_covariates_is_the_weighted_order_statistic(kernel):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a": rng.normal(size=200), "b": 50 * rng.normal(size=200)})
    y = x.a + rng.normal(size=200)
    model = cq.KernelQuantile(0.8, method="cdf", kernel=kernel, bandwidth={"b": 90, "a": 1.2})
    fit = model.fit(y, x)

    def expected(row, kept):
        weights = SHAPES[kernel]((x - x.iloc[row]).to_numpy() / [1.2, 90]).prod(axis=1)
        return np.quantile(y, 0.8, weights=weights * kept, method="inverted_cdf")

    rows = np.arange(200)
    assert fit.curves.iloc[150, 0] == expected(150, 1)
    assert fit.predict(x.iloc[[150], ::-1]).loc[150, 0.8] == expected(150, 1)
    assert fit.leave_one_out().iloc[150, 0] == expected(150, rows != 150)
    assert fit.one_step().iloc[150, 0] == expected(150, rows < 150)
    early = model.fit(y[:120], x[:120])
    assert early.update(y[120:], x[120:]).curves.equals(fit.curves)
    assert early.one_step(y[120:], x[120:]).equals(fit.one_step()[120:])
    assert fit.cross_check(at=x[:2]).same_curves


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("point", ["edge", "inside"])
def test_double_kernel_inverts_the_rearranged_local_least_squares_cdf(degree, point):
    y, x = wave()
    point, levels = x.min() if point == "edge" else 3.0, [0.05, 0.5, 0.9]
    model = cq.KernelQuantile(
        levels, method="double_kernel", degree=degree, bandwidth=0.5, y_bandwidth=0.2
    )
    grid, step = np.linspace(y.min() - 0.2, y.max() + 0.2, 20_001, retstep=True)
    root = np.exp(-(((x - point) / 0.5) ** 2) / 4)
    weights = np.linalg.pinv(root[:, None] * np.vander(x - point, degree + 1))[-1] * root
    cdf = np.clip((grid[:, None] - y) / 0.4 + 0.5, 0, 1) @ weights
    expected = [grid[0] + step * (cdf < level).sum() for level in levels]
    assert_allclose(model.fit(y, x).predict(point).iloc[0], expected, atol=3 * step)


def test_a_polynomial_of_the_fitted_degree_is_reproduced_inside_and_beyond():
    x, new = np.linspace(-2, 2, 41), np.array([-3, 0.05, 2.5])
    cubic = np.polynomial.Polynomial([1, -2, 0.5, 0.25])
    fit = cq.KernelQuantile(0.2, degree=3, bandwidth=0.4).fit(cubic(x), x)
    assert_array_equal(fit.curves[0.2], cubic(x))
    for order in range(4):
        assert_allclose(fit.predict(new, derivative=order)[0.2], cubic.deriv(order)(new), atol=1e-8)


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
def test_a_window_too_narrow_for_the_degree_widens_to_the_nearest_rows(kernel):
    fit = cq.KernelQuantile(0.5, kernel=kernel, bandwidth=1e-3).fit([0, 1, 5, 3], [0, 1, 5, 7])
    assert_allclose(fit.predict([0.5, 3.1, 6.5])[0.5], [0.5, 3.1, 3.5])


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_cvxpy_agrees_with_the_compiled_routine(degree):
    fit = cq.KernelQuantile([0.1, 0.6], degree=degree, bandwidth=0.8).fit(*wave(60))
    check = fit.cross_check(at=[-1, 2.5])
    assert check.agrees
    assert check.same_curves


def test_cross_check_notices_a_wrong_compiled_answer(monkeypatch):
    from cvxquant.kernel._estimator import Estimator

    right = Estimator.estimate
    monkeypatch.setattr(Estimator, "estimate", lambda e, s, t: right(e, s._replace(level=0.6), t))
    assert not cq.KernelQuantile(0.5, bandwidth=1).fit(*wave(60)).cross_check()


def test_the_program_gives_the_fit_and_takes_further_constraints():
    import cvxpy as cp

    (y, x), at = wave(60), [1.0, 2.5, 4.0]
    model = cq.KernelQuantile([0.7, 0.3], bandwidth=0.8)
    program, fit = model.program(y, x, at=at), model.fit(y, x)
    pd.testing.assert_frame_equal(program.solve(), fit.predict(at), atol=1e-8)
    assert_allclose(program.coef[1].value, fit.predict(at, derivative=1), atol=1e-8)
    program.problem = cp.Problem(program.problem.objective, [program.curves >= 0])
    assert fit.predict(at).min(axis=None) < -0.3
    assert program.solve().min(axis=None) == pytest.approx(0, abs=1e-8)
