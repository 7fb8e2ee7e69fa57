"""The smoothers on data that break other tools, and their arguments."""

import dataclasses

import numpy as np
import pytest

import cvxquant as cq
from tests.cases import SMOOTHERS, wandering

SOLVERS = pytest.mark.parametrize("solver", ["clarabel", "kfs"])
RNG = np.random.default_rng(0)
DEGENERATE = {
    "mostly zeros": RNG.poisson(3, 100) * (RNG.random(100) < 0.4),
    "constant": np.full(100, 7.1),
    "zero": np.zeros(100),
    "linear": 0.3 * np.arange(100) - 2,
}


def assert_counts(y, fit):
    for level, curve in fit.curves.items():
        assert np.isfinite(curve).all()
        assert (y < curve).sum() <= len(y) * level
        assert (y > curve).sum() <= len(y) - len(y) * level


@pytest.mark.filterwarnings("ignore::cvxquant.EdgeWarning")
@pytest.mark.parametrize("penalty", [cq.RandomWalk(), cq.Spline(), cq.TrendFilter(2.0)])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data_give_a_finite_fit_with_the_right_counts(name, penalty):
    y = DEGENERATE[name]
    fit = cq.QuantileSmoother([0.25, 0.9], penalty, non_crossing=False).fit(y)
    assert_counts(y, fit)
    assert fit.cross_check().agrees
    assert np.isfinite(fit.params).all(axis=None)


@SOLVERS
@pytest.mark.parametrize("q", [0, 0.1, None])
def test_a_minimiser_that_is_not_unique_is_compared_by_objective(q, solver):
    fit = cq.QuantileSmoother(0.5, cq.RandomWalk(q), solver=solver).fit([1, 2, 3, 4])
    assert fit.cross_check().agrees
    assert q != 0 or fit.objective == pytest.approx(2)


@SOLVERS
@pytest.mark.parametrize("penalty", [cq.Spline(100.0), cq.TrendFilter(0.5)])
def test_nearly_tied_x_leave_five_percent_below(penalty, solver):
    rng = np.random.default_rng(1)
    x = rng.random(10_000)
    y = np.sin(6 * x) + rng.normal(size=10_000)
    fit = cq.QuantileSmoother(0.05, penalty, solver=solver).fit(y, x)
    assert 480 <= (y < fit.curves[0.05]).sum() <= 500


@SOLVERS
def test_three_distinct_x_give_the_group_quantiles(solver):
    x, y = np.repeat([0, 1, 5], 21), wandering(63)
    fit = cq.QuantileSmoother(0.5, cq.Spline(1e6, order=3), solver=solver).fit(y, x)
    np.testing.assert_array_equal(fit.curves[0.5][::21], np.median(y.reshape(3, 21), axis=1))
    with pytest.raises(cq.InputError, match=r"x has 2 distinct values .* needs at least 3"):
        fit.model.fit(y, x > 0)


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("penalty", [cq.RandomWalk(), cq.AR1(), cq.Spline(), cq.TrendFilter()])
def test_three_observations_give_a_fit(smoother, penalty):
    fit = smoother([0.1, 0.5], penalty).fit([1.0, 3.0, 2.0])
    assert np.isfinite(fit.forecast(2)).all(axis=None)
    assert fit.cross_check().agrees


@SOLVERS
def test_too_few_observations_give_the_number_needed(solver):
    assert (
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), solver=solver).fit([4]).forecast(1).iloc[0, 0]
        == 4
    )
    with pytest.raises(cq.InputError, match=r"2 usable observations.* needs at least 3"):
        cq.QuantileSmoother(0.5, cq.Spline(1, order=3), solver=solver).fit([1, np.nan, 2])
    with pytest.raises(cq.InputError, match="leave-one-out needs at least 3"):
        cq.QuantileSmoother(0.5, cq.Spline(), solver=solver, cv="leave_one_out").fit([1, 2])
    line = cq.QuantileSmoother(0.5, cq.Spline(), solver=solver).fit([1, 2])
    assert line.forecast().iloc[0, 0] == pytest.approx(3)


@SOLVERS
def test_an_extreme_level_on_rounded_values_converges(solver):
    y = np.round(wandering(200))
    assert_counts(y, cq.QuantileSmoother(0.99, cq.Spline(), solver=solver).fit(y))


@SOLVERS
def test_a_huge_outlier_moves_a_quantile_no_more_than_a_large_one(solver):
    model = cq.QuantileSmoother(0.4137, cq.Spline(1e-3), solver=solver)
    large, huge = (np.r_[wandering(50), size, wandering(50, 1)] for size in (100, 1e9))
    np.testing.assert_allclose(model.fit(huge).curves, model.fit(large).curves, atol=1e-6)


@SOLVERS
@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_integer_weights_are_repeated_rows(smoother, solver):
    y, x, counts = wandering(50), np.arange(50), np.random.default_rng(2).integers(0, 4, 50)
    model = smoother([0.2137, 0.7137], cq.Spline(0.01), solver=solver, non_crossing=False)
    weighted, repeated = model.fit(y, weights=counts), model.fit(y.repeat(counts), x.repeat(counts))
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-9)
    np.testing.assert_allclose(weighted.curves, repeated.predict(x), atol=1e-7)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        ({"a": np.arange(30) % 2, "b": 1 - np.arange(30) % 2}, r"\['a', 'b'\] are collinear"),
        ({"a": wandering(30, 1), "one": np.full(30, 0.1)}, "'one' is constant"),
        ({"trend": np.arange(30)}, "'trend' is collinear with the free part of the spline"),
    ],
)
def test_redundant_regressors_are_named(exog, message):
    with pytest.raises(cq.InputError, match=message):
        cq.QuantileSmoother(0.5, cq.Spline(1)).fit(wandering(30), exog=exog)


@pytest.mark.parametrize("solver", ["auto", "kfs"])
def test_two_runs_give_identical_numbers(solver):
    first, second = (
        cq.QuantileSmoother([0.1, 0.5], solver=solver).fit(wandering(1200)) for _ in "12"
    )
    assert first.curves.equals(second.curves)
    assert first.selection.equals(second.selection)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 0}, "strictly between 0 and 1"),
        ({"levels": [0.5, 1]}, "strictly between 0 and 1"),
        ({"levels": 95}, r"did you mean 0\.95"),
        ({"levels": np.nan}, "levels must lie"),
        ({"levels": [0.1, 0.1]}, "repeated"),
        ({"levels": []}, "levels is empty"),
        ({"levels": "0.5"}, "must be a number"),
        ({"penalty": cq.RandomWalk}, "penalty must be one such as"),
        ({"cv": "gcv"}, "cv must be"),
        ({"cv": 1}, "cv must be a whole number, at least 2"),
        ({"solver": "simplex"}, "'simplex' is not installed"),
        ({"solver": "kfs", "constraints": [lambda p: []]}, "KFS cannot impose"),
        ({"solver": "kfs", "solver_options": {"tol": 1}}, "takes no solver_options"),
        ({"constraints": ["increasing"]}, "constraints must hold callables"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cq.QuantileSmoother(**{"levels": 0.5, **arguments})


def test_a_model_is_an_immutable_description():
    model, y = cq.QuantileSmoother([0.9, 0.1], cq.Spline(0.1), cv=3), wandering(30)
    fit = model.fit(y)
    assert repr(model) == "QuantileSmoother([0.9, 0.1], penalty=Spline(q=0.1), cv=3)"
    assert model == cq.QuantileSmoother([0.9, 0.1], cq.Spline(0.1), cv=3)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.cv = 5
    y[:] = 0
    np.testing.assert_array_equal(fit.y, wandering(30))


def test_auto_changes_path_when_one_fails_and_a_named_solver_never_does(monkeypatch):
    def fail(*_):
        raise cq.SolveError("no")

    monkeypatch.setattr("cvxquant.convex._program.Program.solve", fail)
    assert cq.QuantileSmoother(0.5, cq.RandomWalk(1)).fit(wandering(20)).report.solver == "KFS"
    with pytest.raises(cq.SolveError):
        cq.QuantileSmoother(0.5, cq.RandomWalk(1), solver="clarabel").fit(wandering(20))
