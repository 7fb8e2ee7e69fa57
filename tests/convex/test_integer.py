"""Integer variables give the optimum that enumeration finds."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq
from tests.cases import SMOOTHERS, wandering

Y = wandering(25)
CHOICES = [-2.0, 0.7]


def fit(*constraints, smoother=cq.QuantileSmoother, penalty=None, **options):
    return smoother(0.3, penalty or cq.RandomWalk(0.3), constraints=constraints, **options).fit(Y)


def chosen(program):
    return cp.FiniteSet(program.curves[[3, 20], 0], CHOICES)


@pytest.mark.parametrize(
    "options", [{}, {"smoother": SMOOTHERS[1]}, {"penalty": cq.TrendFilter(2)}], ids=str
)
def test_a_finite_set_gives_the_best_of_its_members(options):
    each = [fit(cq.PassThrough([3, 20], y), **options) for y in product(CHOICES, repeat=2)]
    result = fit(chosen, **options)
    assert result.objective == pytest.approx(min(f.objective for f in each), rel=1e-9)
    assert (result.report.solver, result.report.status) == ("HIGHS", "optimal")
    assert 0 <= result.report.gap <= 1e-6


def test_the_users_integer_variable_keeps_its_value_and_other_constraints_their_duals():
    steps = cp.Variable(integer=True)
    result = fit(lambda p: p.curves[0, 0] == 0.9 * steps + 5, cq.Bounds(lower=1))
    assert steps.value == round(float(steps.value))
    assert result.curves.iloc[0, 0] == pytest.approx(0.9 * steps.value + 5)
    same = fit(cq.PassThrough(0, result.curves.iloc[0, 0]), cq.Bounds(lower=1))
    assert result.duals["Bounds"].sum().item() == pytest.approx(same.duals["Bounds"].sum().item())


def test_another_mixed_integer_solver_can_be_named():
    own, other = (fit(chosen, penalty=cq.TrendFilter(2), solver=s) for s in ("auto", "scipy"))
    assert other.objective == pytest.approx(own.objective, rel=1e-4)
    assert np.isnan(other.report.gap)


def test_integers_are_never_relaxed():
    with pytest.raises(cq.InputError, match="integer variables"):
        fit(chosen, solver="clarabel")
    with pytest.raises(cq.InfeasibleError) as caught:
        fit(chosen, cq.Convex(), cq.Bounds(1, 2))
    assert caught.value.conflict == ("chosen", "Bounds")
