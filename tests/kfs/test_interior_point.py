import tracemalloc

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs.filtering import _rows
from cvxquant.kfs.optimiser import _interior_point
from tests.cases import wandering

Y = wandering(30_000)


def fit(penalty, rows, levels=0.05):
    return cq.QuantileSmoother(levels, penalty, solver="kfs").fit(Y[:rows])


@pytest.mark.parametrize("penalty", [cq.Spline(1e-5), cq.TrendFilter(50.0)], ids=repr)
@pytest.mark.parametrize("failing", [["_LONG"], ["_LONG", "_DAMPED"]], ids=str)
def test_the_next_strategy_takes_over_when_one_gives_up(penalty, failing, monkeypatch):
    long = fit(penalty, 5000)
    for name in failing:
        strategy = getattr(_interior_point, name)
        monkeypatch.setattr(_interior_point, name, strategy._replace(iterations=1))
    later = fit(penalty, 5000)
    assert later.objective == pytest.approx(long.objective, rel=1e-11)
    assert later.report.iterations > long.report.iterations


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_joint_fits_that_nearly_interpolate_uneven_counts_are_verified(seed, order):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 300, 300), rng.poisson(2, 300) * (rng.random(300) > 0.6)
    model = cq.QuantileSmoother([0.1, 0.5, 0.55], cq.TrendFilter(0.02, order), solver="kfs")
    assert model.fit(y, x).report.optimality_error < 1e-9


@pytest.mark.parametrize("penalty", [cq.Spline(1e-3), cq.Spline(1e-3) + cq.Seasonal(4, 0.01)])
def test_kernels_for_one_size_of_state_equal_those_for_any(penalty, monkeypatch):
    monkeypatch.setattr(_rows, "sized", lambda m, rows: (0,) * m)
    specialised = fit(penalty, 500)
    monkeypatch.setattr(_rows, "sized", lambda m, rows: np.zeros(m))
    np.testing.assert_allclose(fit(penalty, 500).curves, specialised.curves, atol=1e-9)


@pytest.mark.parametrize(
    "penalty", [cq.RandomWalk(0.01), cq.Spline(1e-5), cq.TrendFilter(50.0)], ids=repr
)
def test_one_level_takes_under_500_bytes_a_row(penalty):
    fit(penalty, 100)
    tracemalloc.start()
    fit(penalty, len(Y))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * len(Y)


@pytest.mark.parametrize("penalty", [cq.Spline(1e-3), cq.TrendFilter(5.1)], ids=repr)
@pytest.mark.parametrize("outlier", [1e9, -1e15])
def test_only_the_side_of_a_far_outlier_matters(penalty, outlier):
    model = cq.QuantileSmoother([0.31, 0.32], penalty, solver="kfs")
    far, near = Y[:201].copy(), Y[:201].copy()
    far[70], near[70] = outlier, 100 * np.sign(outlier)
    np.testing.assert_allclose(model.fit(far).curves, model.fit(near).curves, atol=1e-9)
