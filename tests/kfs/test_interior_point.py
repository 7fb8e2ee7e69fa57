import tracemalloc

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs import _interior_point, _rows
from tests.cases import wandering

Y = wandering(30_000)


def fit(penalty, rows, levels=0.05):
    return cq.QuantileSmoother(levels, penalty, solver="kfs").fit(Y[:rows])


@pytest.mark.parametrize("penalty", [cq.Spline(1e-5), cq.TrendFilter(50.0)], ids=repr)
def test_the_textbook_method_takes_over_when_bold_steps_give_up(penalty, monkeypatch):
    bold = fit(penalty, 5000)
    monkeypatch.setattr(_interior_point, "_MAX_BOLD_ITERATIONS", 1)
    textbook = fit(penalty, 5000)
    assert textbook.objective == pytest.approx(bold.objective, rel=1e-11)
    assert textbook.report.iterations > bold.report.iterations


def test_kernels_for_one_size_of_state_equal_those_for_any(monkeypatch):
    specialised = fit(cq.Spline(1e-3), 500)
    monkeypatch.setattr(_rows, "_SMALL", 0)
    np.testing.assert_allclose(fit(cq.Spline(1e-3), 500).curves, specialised.curves, atol=1e-10)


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
