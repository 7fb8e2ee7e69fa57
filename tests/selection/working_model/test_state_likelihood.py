"""The likelihood of a state in serial noise, and the grid's systems, against dense algebra."""

import numpy as np
import pytest
from scipy import stats

import cvxquant as cq
from cvxquant.problem import Design
from cvxquant.sample import Sample
from cvxquant.selection.working_model import StateParameters, WeightedRows
from cvxquant.selection.working_model._state_grid import ParameterGrid
from cvxquant.selection.working_model._state_likelihood import (
    _COST_OF_FOLLOWING,
    TermInflation,
    UnknownNoise,
)
from cvxquant.terms import ExpectileLoss

LOSS = ExpectileLoss(0.5)


def test_a_walk_in_serial_noise_has_the_dense_likelihood_despite_ties_and_missing_rows():
    rng = np.random.default_rng(0)
    x = np.sort(rng.integers(0, 30, 40)).astype(float)
    y = rng.normal(size=40)
    precision = rng.uniform(1, 3, 40)
    precision[[7, 8, 20]] = 0
    design = Design.of(cq.RandomWalk(), Sample.of(y, x))
    first = design.problem(LOSS, {"q": 0.0}).system
    likelihood = UnknownNoise(TermInflation(design, 0), first, precision, y, 1e-9, 0.0)

    seen = np.flatnonzero(precision)
    differences = np.diff(np.eye(len(seen)), axis=0)
    changes = differences @ y[seen]
    deviations = precision[seen] ** -0.5
    gaps = []
    for q, correlation in [(0.0, 0.0), (0.3, 0.0), (0.0, 0.5), (0.05, 0.8), (2.0, 0.3)]:
        noise = np.outer(deviations, deviations) * correlation ** np.abs(seen - seen[:, None])
        walk = q * (1 + correlation) / (1 - correlation) * np.minimum.outer(x, x)[seen][:, seen]
        total = noise + walk - q * (1 + correlation) / (1 - correlation) * x[0]
        covariance = differences @ total @ differences.T
        variance = changes @ np.linalg.solve(covariance, changes) / len(changes)
        dense = -2 * stats.multivariate_normal(cov=variance * covariance).logpdf(changes)
        dense += _COST_OF_FOLLOWING * (np.linalg.slogdet(total)[1] - np.linalg.slogdet(noise)[1])
        gaps.append(likelihood.score(design.problem(LOSS, {"q": q}).system, correlation) - dense)
    assert np.ptp(gaps) < 1e-3


@pytest.mark.parametrize(
    "penalty", [cq.LocalLinearTrend() + cq.Seasonal(4), cq.AR1(), cq.AR1(phi=0.5), cq.TrendFilter()]
)
def test_the_system_at_a_point_of_the_grid_is_the_one_that_its_parameters_give(penalty):
    design = Design.of(penalty, Sample.of(np.random.default_rng(1).normal(size=30)))
    given = {p.label: p.setting for p in design.parameters if p.setting is not None}
    start = StateParameters.stiffest(design, LOSS, given)
    grid = ParameterGrid(start, 0, WeightedRows(design, np.ones(30)), given)
    point = (41, 13, 27)[: len(grid.axes)]
    exact = grid.at(point).systems[0]
    assert exact.noises.any()
    for field in ("moves", "noises", "cov"):
        np.testing.assert_allclose(getattr(grid.system(point), field), getattr(exact, field))
