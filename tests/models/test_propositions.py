"""The propositions of De Rossi and Harvey (2009), on both paths."""

from dataclasses import replace

import numpy as np
import pytest

import cvxquant as cq
from tests.cases import random_case

pytestmark = [
    pytest.mark.parametrize("solver", ["clarabel", "kfs"]),
    pytest.mark.parametrize(
        "name", ["random_walk", "ar1", "local_linear_trend", "spline2", "seasonal", "kinks"]
    ),
]
# Seeds 0, 6 and 2 give even x with equal weights, even x with unequal weights, and tied x.


@pytest.mark.parametrize("seed", [0, 6, 2], ids=["proposition 1", "weighted", "proposition 6"])
def test_expectile_residuals_balance(name, solver, seed):
    case = random_case(name, seed)
    u = case.y - case.fit(cq.ExpectileSmoother, solver=solver).curves.iloc[:, 0]
    assert abs((case.weights * np.abs(case.level - (u < 0)) * u).sum()) < 1e-9


@pytest.mark.parametrize("seed", [0, 2], ids=["proposition 2", "proposition 5"])
@pytest.mark.parametrize("rounded", [False, True])
def test_the_counts_below_and_above_hold_literally(name, solver, seed, rounded):
    case = random_case(name, seed)
    case = replace(case, weights=np.ones(60), y=np.round(case.y) if rounded else case.y)
    fit = case.fit(cq.QuantileSmoother, [0.05, 0.5, 0.75], solver=solver, non_crossing=False)
    for level, curve in fit.curves.items():
        assert (case.y < curve).sum() <= 60 * level
        assert (case.y > curve).sum() <= 60 * (1 - level)


def test_proposition_3_the_weighted_counts_hold(name, solver):
    case = random_case(name, seed=6)
    curve = case.fit(cq.QuantileSmoother, solver=solver).curves.iloc[:, 0]
    assert case.weights[case.y < curve].sum() <= case.level * case.weights.sum()
    assert case.weights[case.y > curve].sum() <= (1 - case.level) * case.weights.sum()
