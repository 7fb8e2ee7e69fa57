from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxquant as cq
from cvxquant.selection._held_out import folds

rng = np.random.default_rng(0)
X = np.sort(rng.uniform(size=60))
Y = 2 / (1 + np.exp(-30 * (X - 0.5))) + 0.5 * rng.normal(size=60)
LEVELS = [0.73, 0.29]


def smoother(penalty, *constraints, **options):
    settings = {"non_crossing": False, "solver": "kfs"} | options
    return cq.QuantileSmoother(LEVELS, penalty, constraints=constraints, **settings)


def loss(estimates):
    residuals = Y[:, None] - np.asarray(estimates)
    return (residuals * (LEVELS - (residuals < 0))).sum(axis=0)


@pytest.mark.parametrize(
    "model",
    [
        smoother(cq.Spline(3000.0), cq.Increasing()),
        smoother(cq.Spline(3000.0, knots=[0.2, 0.4, 0.6, 0.8]), cq.Soft(cq.Decreasing(), 0.5)),
        smoother(cq.RandomWalk(5.0), cq.Bounds(0, 1.8)),
        smoother(cq.RandomWalk(5.0), cq.MinGap(1.0)),
    ],
    ids=lambda model: repr(model.constraints[0]),
)
def test_leave_one_out_is_that_of_constrained_refits_by_cvxpy(model):
    found = model.fit(Y, X).leave_one_out()
    assert (
        found - replace(model, constraints=()).fit(Y, X).leave_one_out()
    ).abs().max().max() > 0.05
    for row in (3, 31, 50):
        refit = replace(model, solver="clarabel").fit(Y, X, weights=np.arange(60) != row)
        assert_allclose(found.iloc[row], refit.curves.iloc[row], atol=1e-5)


@pytest.mark.parametrize("cv", ["leave_one_out", 3])
def test_the_criterion_is_the_held_out_loss_under_the_constraints(cv):
    model = smoother(cq.Spline(cq.Grid([10, 1e5])), cq.Increasing(), cv=cv)
    rough, fold = replace(model, penalty=cq.Spline(1e5)), folds(np.ones(60), 3)[:, None]
    held = sum(rough.fit(Y, X, weights=fold != k).curves * (fold == k) for k in range(3))
    expected = loss(held if cv == 3 else rough.fit(Y, X).leave_one_out())
    assert_allclose(model.fit(Y, X).selection.loc[1e5], expected)


def test_only_a_constraint_that_binds_changes_the_default_smoothing():
    free = smoother(cq.Spline()).fit(Y, X)
    assert smoother(cq.Spline(), cq.Bounds(-9, 9)).fit(Y, X).params.equals(free.params)
    held = smoother(cq.Spline(), cq.Increasing()).fit(Y, X)
    chosen = [held.selection.loc[q, level] for level, q in held.params.q.items()]
    assert_allclose(chosen, loss(held.leave_one_out()))
    before = smoother(cq.Spline(list(free.params.q)), cq.Increasing()).fit(Y, X)
    assert (chosen / loss(before.leave_one_out())).sum() <= 2


def test_a_search_passes_over_values_at_which_the_constraints_cannot_hold():
    ends = cq.PassThrough(X[[0, -1]], [0.0, 2.0])
    assert (smoother(cq.RandomWalk(cq.Grid([0, 1])), ends).fit(Y, X).params.q == 1).all()
    with pytest.raises(cq.InfeasibleError, match="Bounds"):
        smoother(cq.RandomWalk(cq.Grid([0, 1])), ends, cq.Bounds(5, 6)).fit(Y, X)
