"""Against R's quantreg 5.94 (tests/fixtures/regression.R), and against theory."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import cvxquant as cq

FIXTURES = Path(__file__).parents[2] / "fixtures"
LEVELS = [0.02, 0.5, 0.9]


def fit_and_r(case, solver="kfs", levels=LEVELS):
    """Our fit of one of R's cases, and R's tables."""
    data = pd.read_csv(FIXTURES / "regression_data.csv")
    y, x = data.y, data[["a", "b", "c"]]
    if case == "engel":
        y, x = (cq.datasets.load("engel")[name] for name in ("food", "income"))
    model = cq.QuantileRegression(
        levels, non_crossing=False, solver=solver, constant=case != "no_constant"
    )
    fit = model.fit(y, x, weights=data.w if case == "weighted" else None)
    r = pd.read_csv(FIXTURES / "regression_rq.csv", index_col="case").loc[case]
    return fit, r.pivot(index="name", columns="level").loc[fit.coef.index]


@pytest.mark.parametrize("solver", ["auto", "kfs"])
@pytest.mark.parametrize("case", ["engel", "plain", "weighted", "no_constant"])
def test_fit_and_sandwiches_equal_those_of_rq(case, solver):
    fit, r = fit_and_r(case, solver)
    assert fit.objective == pytest.approx(r["objective"].iloc[0].sum(), rel=1e-11)
    assert_allclose(fit.coef, r["coef"], rtol=1e-8)
    assert_allclose(fit.standard_errors(), r["nid"], rtol=1e-4)
    assert_allclose(fit.standard_errors("kernel"), r["ker"], rtol=1e-8)


def test_bootstrap_is_near_that_of_rq():
    fit, r = fit_and_r("plain", levels=[0.5])
    assert_allclose(fit.standard_errors("bootstrap", draws=200), r["pairs"][[0.5]], rtol=0.2)


def test_covariance_across_levels_is_that_of_theory():
    rng, levels = np.random.default_rng(0), np.array([0.7, 0.25])
    x = rng.choice([-2.0, 2.0], size=20_000)
    fit = cq.QuantileRegression(levels, solver="kfs").fit(x + rng.normal(size=len(x)), x)
    densities = norm.pdf(norm.ppf(levels))
    shared = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / np.outer(
        *[densities] * 2
    )
    covariance = fit.covariance()
    assert covariance.index[1] == (0.7, "x")
    assert_allclose(len(x) * covariance, np.kron(shared, np.diag([1, 0.25])), rtol=0.15, atol=0.1)


def test_blocks_see_serial_dependence():
    rng = np.random.default_rng(0)
    x, noise = np.repeat(rng.normal(size=(2, 100)), 5, axis=1)  # each row five times over
    fit = cq.QuantileRegression(0.5, solver="kfs").fit(x + noise, x)
    blocks, pairs = (fit.standard_errors("bootstrap", block=b, draws=80) for b in (20, None))
    assert_allclose(blocks / pairs, np.sqrt(5), rtol=0.4)


def test_bootstrap_keeps_the_constraints_and_the_sandwich_refuses_them(data):
    fit = cq.QuantileRegression(0.5, constraints=[lambda p: [p.coef[1] == 1]]).fit(*data)
    errors = fit.standard_errors("bootstrap", draws=5)[0.5]
    assert errors["a"] < 1e-9 < errors["b"]
    with pytest.raises(cq.InputError, match="use 'bootstrap'"):
        fit.standard_errors()


def test_block_is_never_ignored(data):
    with pytest.raises(cq.InputError, match="block needs method='bootstrap'"):
        cq.QuantileRegression(0.5).fit(*data).standard_errors(block=5)


@pytest.mark.parametrize("method", ["sandwich", "kernel"])
def test_tied_y_gives_nan_and_says_why(method):
    x = np.arange(100.0)
    fit = cq.QuantileRegression(0.5).fit(1.0 * (x % 10 == 0), x)
    with pytest.warns(cq.CvxquantWarning, match="ties"):
        assert fit.standard_errors(method).isna().all(axis=None)
