"""What the penalties accept, and how they treat gaps."""

import numpy as np
import pandas as pd
import pytest

import cvxquant as cq
from tests.cases import STATE_SPACE, wandering


@pytest.mark.parametrize("name", STATE_SPACE)
def test_a_gap_in_x_is_the_same_as_missing_rows(name):
    y, rows = wandering(50), np.arange(50)
    kept = ~np.isin(rows, [0, 1, 7, 20, 21, 22, 23, 40, 49])
    kept[:2] |= name == "own"  # its prior belongs to the first x
    model = cq.QuantileSmoother(0.4137, STATE_SPACE[name](1.0), solver="kfs")
    missing, absent = model.fit(np.where(kept, y, np.nan)), model.fit(y[kept], rows[kept])
    assert absent.objective == pytest.approx(missing.objective, rel=1e-9)
    np.testing.assert_allclose(absent.predict(rows), missing.curves, atol=1e-7)


@pytest.mark.parametrize(
    "name", ["random_walk", "ar1", "local_linear_trend", "spline3", "two_levels"]
)
def test_derivatives_equal_differences_of_predictions(name):
    fit = cq.ExpectileSmoother(0.3, STATE_SPACE[name](1.0)).fit(wandering(30), np.arange(30) ** 1.2)
    x = np.array([-4.0, 0.4, 7.7, 33.3, 70])
    for order in (0, 1):
        ahead, behind = (fit.predict(x + h, derivative=order).to_numpy() for h in (1e-5, -1e-5))
        np.testing.assert_allclose(
            fit.predict(x, derivative=order + 1), (ahead - behind) / 2e-5, atol=1e-7
        )


def test_calendar_months_are_one_step_each():
    months = pd.date_range("2001-01-01", periods=72, freq="MS")
    y = wandering(72) + 3 * (months.month == 12)
    model = cq.ExpectileSmoother(0.6, cq.RandomWalk(0) + cq.Seasonal(12, 0.1))
    by_date, by_row = model.fit(y, months), model.fit(y)
    np.testing.assert_allclose(by_date.curves, by_row.curves, atol=1e-8)
    np.testing.assert_allclose(by_date.forecast(13), by_row.forecast(13), atol=1e-8)


def test_a_random_walk_can_be_written_as_a_state_space():
    y = wandering(60)
    own = cq.QuantileSmoother(0.3, cq.StateSpace(2, 1, 0.25, q=None)).fit(y + 1e6)
    built_in = cq.QuantileSmoother(0.3, cq.RandomWalk()).fit(y + 1e6)
    np.testing.assert_allclose(own.curves, built_in.curves, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cq.RandomWalk(-1), "q must be at least 0"),
        (lambda: cq.RandomWalk(np.inf), "q must be finite"),
        (lambda: cq.RandomWalk("auto"), "q must be finite numbers"),
        (lambda: cq.RandomWalk(cq.Grid([])), "Grid values is empty"),
        (lambda: cq.RandomWalk(1, relative="yes"), "relative must be True or False"),
        (lambda: cq.TrendFilter(cq.Grid([-1, 1])), "lam must be at least 0"),
        (lambda: cq.Spline(order=4), "order must be 1, 2 or 3"),
        (lambda: cq.AR1(phi=1), "use RandomWalk"),
        (lambda: cq.Seasonal(1), "period must be a whole number, at least 2"),
        (lambda: cq.StateSpace([1, 0], np.eye(3), np.eye(2)), r"T must have shape \(2, 2\)"),
        (lambda: cq.StateSpace([1, 0], np.eye(2), [[1, 2], [2, 1]]), "Q must be positive semi"),
        (lambda: cq.StateSpace([1, 0], np.eye(2), [[1, 0.5], [0, 1]]), "Q must be symmetric"),
        (lambda: cq.StateSpace([0], 1, 1), "z is all zeros"),
        (lambda: cq.StateSpace(1, np.nan, 1), "T must be finite"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(cq.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("penalty", "x", "message"),
    [
        (cq.RandomWalk([1, 2, 3]), None, "q has 3 values for 1 level; .*Grid"),
        (cq.AR1(1, -0.5), np.arange(400) / 3, "gaps in x must be whole"),
        (cq.AR1(), np.arange(400) * 1e-6, "rescale x"),
        (cq.Seasonal(4, 1), np.random.default_rng(0).random(400), "x spans only"),
        (cq.StateSpace(1, 3, 1), None, "T is explosive"),
    ],
)
def test_a_penalty_that_does_not_suit_the_data_says_why(penalty, x, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileSmoother(0.5, penalty).fit(wandering(400), x)


def test_an_integrated_walk_between_its_steps_does_not_depend_on_rounding():
    rng = np.random.default_rng(5)
    x, y = np.cumsum(rng.integers(1, 4, 24)), rng.normal(size=24)
    points, penalty = np.linspace(x[0], x[-1], 200), cq.LocalLinearTrend(0, 0.37)
    curves = [
        cq.ExpectileSmoother(0.3, penalty, solver=solver).fit(y, x).predict(points)
        for solver in ("kfs", "clarabel", "osqp")
    ]
    np.testing.assert_allclose(curves[1], curves[0], atol=1e-7)
    np.testing.assert_allclose(curves[2], curves[0], atol=1e-7)
