import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import cvxquant as cq

Y = np.random.default_rng(0).normal(size=200_000)


@pytest.mark.parametrize(
    ("model", "work"),
    [
        (cq.QuantileSmoother(0.5, solver="clarabel"), "the cvxpy program of 200,000 rows"),
        (cq.QuantileSmoother(0.5, constraints=[cq.Increasing()]), "the cvxpy program"),
        (cq.QuantileSmoother(0.5, cq.Spline() + cq.Seasonal(52)), "a state of size 53"),
        (cq.QuantileSmoother(np.linspace(0.4, 0.6, 9), cq.RandomWalk([0, 1, 0] * 3)), "that cross"),
    ],
)
def test_work_that_exceeds_the_limit_is_refused_with_both_named(model, work, monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "0.2")
    with pytest.raises(cq.TooLargeError, match=r"needs about .* GB.* limit is 0.2 GB") as seen:
        model.fit(Y)
    assert work in str(seen.value)
    assert isinstance(seen.value, MemoryError)
    assert isinstance(seen.value, ValueError)


def test_work_within_the_limit_runs(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "0.2")
    assert cq.QuantileSmoother(0.5, cq.RandomWalk(0.01)).fit(Y).report.solver == "KFS"


def test_the_default_limit_is_the_machines():
    uneven = np.cumsum(np.random.default_rng(0).uniform(size=len(Y)))
    with pytest.raises(cq.TooLargeError, match=r"limit is .* GB \(this "):
        cq.QuantileSmoother(0.5, cq.Seasonal(2000)).fit(Y, uneven)


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "plenty")
    with pytest.raises(cq.InputError, match="CVXQUANT_MEMORY_GB must be a positive number"):
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), solver="osqp").fit(Y)


def test_memory_that_is_in_use_is_not_counted_as_free(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e8))
    with pytest.raises(cq.TooLargeError, match=r"limit is 0.1 GB \(this machine's free memory"):
        cq.QuantileSmoother(0.5, solver="clarabel").fit(Y)


AWKWARD = {
    "rainfall": lambda z: np.maximum(z, 0).round(1),
    "rare_events": lambda z: 1.0 * (z > 2.5),
    "constant": np.ones_like,
    "trend": lambda z: np.arange(len(z), dtype=float),
    "steps": lambda z: np.arange(len(z)) // 50 * 1.0,
}


@pytest.mark.parametrize("name", AWKWARD)
def test_leave_one_out_takes_linear_memory_for_any_y(name):
    y = AWKWARD[name](Y[:30_000])
    for level, q in [(0.05, 0.0), (0.05, 1e-4), (0.5, 1.0)]:
        model = cq.QuantileSmoother(level, cq.RandomWalk(q), solver="kfs")
        model.fit(y[:50]).leave_one_out()  # to compile
        tracemalloc.start()
        found = model.fit(y).leave_one_out()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 600 * len(y)
        assert found.notna().all(axis=None)
