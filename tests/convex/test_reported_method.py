"""`report.method` says what ran on the cvxpy path."""

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq
from cvxquant.convex import Attempt, solve_separately
from cvxquant.convex.verifying import _verify
from tests.cases import wandering

Y = wandering(16)


@pytest.mark.parametrize(
    ("smoother", "constraint", "method"),
    [
        (cq.QuantileSmoother, cq.Increasing(), "cvxpy, polished"),
        (cq.QuantileSmoother, lambda p: cp.norm2(p.curves[:, 0]) <= 0.5, "cvxpy"),
        (cq.QuantileSmoother, cq.MaxKinks(1), "branch and bound"),
        (cq.ExpectileSmoother, cq.MaxKinks(1), "branch and bound with outer approximation"),
    ],
)
def test_the_method_follows_the_kind_of_program(smoother, constraint, method):
    model = smoother(0.3, cq.TrendFilter(lam=0.5), constraints=[constraint])
    assert model.program(Y).solve().report.method == method


def test_a_second_run_in_an_outliers_units_is_reported(monkeypatch):
    real = _verify.attempt
    failures = [Attempt(cp.SOLVER_ERROR, None, 0)]
    monkeypatch.setattr(
        _verify, "attempt", lambda *args: failures.pop() if failures else real(*args)
    )
    model = cq.ExpectileSmoother(0.3, cq.RandomWalk(0.5), solver="clarabel")
    assert model.fit(np.r_[Y, 1e5]).report.method == "cvxpy, rescaled, polished"


def test_a_sweep_says_where_no_solver_ran():
    cap = cp.Parameter(name="cap")
    model = cq.ExpectileSmoother(
        0.5, cq.RandomWalk(0.5), solver="clarabel", constraints=[cq.Bounds(upper=cap)]
    )
    first, second = (fit.report for fit in cq.sweep(model, Y, over={cap: [50, 51]}).fits)
    assert first.method == "cvxpy, polished"
    assert second.method == "cvxpy, polished from the previous optimum"
    assert first.iterations > second.iterations == 0


def test_levels_that_were_solved_apart_are_reported():
    program = cq.QuantileSmoother([0.2, 0.8], cq.RandomWalk(0.5)).program(Y)
    _, report = solve_separately(program._spec.problems, "auto", {})
    assert report.method == "cvxpy, polished, level by level"
