"""Every kind of problem that the KFS takes, against cvxpy."""

from dataclasses import replace

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs import _methods, _ordered
from cvxquant.kfs.program._task import Task
from cvxquant.kfs.regression import _simplex
from cvxquant.problem import needs_cvxpy
from cvxquant.problem._problem import Regressors
from tests.kfs.problems import LOSSES, STATES, by_cvxpy, levels, objective, pooled, problem, solve


@pytest.mark.parametrize("l1", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", STATES)
def test_one_level_with_penalised_regressors_is_optimal(kind, loss, l1):
    problems = [problem(kind, LOSSES[loss](0.23), seed=l1, l1=l1)]
    estimates, _ = solve(problems, ordered=False)
    assert objective(problems, estimates) == pytest.approx(by_cvxpy(problems), rel=1e-7)


@pytest.mark.parametrize("loss", ["check", "expectile", "rounded"])
@pytest.mark.parametrize("kind", ["constant", "loadings"])
def test_levels_that_cross_are_ordered_at_least_cost(kind, loss):
    problems = levels(problem(kind, LOSSES[loss](0.5), seed=2, rows=150), [0.45, 0.5, 0.52, 0.9])
    problems[1] = replace(problems[1], ridge=1e3 * problems[1].ridge + 1e3)
    estimates = solve(problems[::-1], ordered=True)[0][::-1]
    curves = [estimate.fitted(p) for estimate, p in zip(estimates, problems, strict=True)]
    assert np.diff(curves, axis=0).min() > -1e-9
    best = by_cvxpy(problems, ordered=True)
    assert objective(problems, estimates) == pytest.approx(best, rel=1e-7)
    assert best > objective(problems, solve(problems, ordered=False)[0]) + 1e-3


@pytest.mark.parametrize(
    ("loss", "width", "l1"),
    [("check", 0.2, False), ("check", 0.2, True), ("check", 0, False), ("expectile", 0, False)],
)
@pytest.mark.parametrize("kind", STATES)
def test_pooled_levels_are_optimal(kind, loss, width, l1):
    problems, pooling = pooled(problem(kind, LOSSES[loss](0.5), seed=3, rows=40, l1=l1), width)
    estimates, _ = solve(problems, ordered=False, pooling=pooling)
    best = by_cvxpy(problems, pooling=pooling)
    assert objective(problems, estimates, pooling) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("width", [0.2, 1e-9, 0])
@pytest.mark.parametrize("ridge", [1e20, np.inf])
def test_an_enormous_ridge_removes_a_contrast(ridge, width):
    first = problem("constant", LOSSES["check"](0.5), seed=4, rows=200, l1=False)
    problems, pooling = pooled(first, width)
    last = replace(problems[-1], ridge=np.full(len(first.ridge), ridge))
    estimates, _ = solve([*problems[:-1], last], ordered=False, pooling=pooling)
    assert np.abs(estimates[-1].coef).max() < 1e-12
    transform = first.regressors.transform[:, :0]
    problems[-1] = replace(
        last, regressors=replace(last.regressors, transform=transform), ridge=None
    )
    without, _ = solve(problems, ordered=False, pooling=pooling)
    assert estimates[0].fitted(first) == pytest.approx(without[0].fitted(first), abs=1e-7)


@pytest.mark.parametrize("is_pooled", [False, True])
@pytest.mark.parametrize("kind", ["constant", "walk"])
def test_raw_powers_fit_as_well_as_their_orthonormal_basis(kind, is_pooled):
    first = problem(kind, LOSSES["check"](0.3), seed=6, rows=200, terms=0)
    powers = np.vander(np.random.default_rng(0).uniform(10, 12, 200), 6)[:, :-1]
    centred = powers - powers.mean(axis=0)
    whitening = np.sqrt(200) * np.linalg.inv(np.linalg.qr(centred, mode="r"))
    values = []
    for regressors in Regressors(centred, whitening), Regressors(centred @ whitening):
        problems, pooling = [replace(first, regressors=regressors)], None
        if is_pooled:
            problems, pooling = pooled(problems[0], 0.1)
        estimates, _ = solve(problems, ordered=False, pooling=pooling)
        values.append(objective(problems, estimates, pooling))
    assert values[0] == pytest.approx(values[1], rel=1e-10)


def regression(rows, taus, kind="smooth", columns=3):
    rng = np.random.default_rng(rows)
    x = (
        rng.normal(size=(rows, columns))
        if kind == "smooth"
        else rng.integers(0, 2, (rows, columns))
    )
    y = x[:, 0] + (1 + 0.3 * np.abs(x[:, 1])) * rng.standard_t(3, rows)
    first = problem("constant", LOSSES["check"](0.5), seed=0, rows=rows, terms=0)
    y = y if kind == "smooth" else np.round(y).clip(0)
    return levels(replace(first, y=y, regressors=Regressors(x.astype(float))), taus)


@pytest.mark.parametrize("kind", ["smooth", "tied"])
@pytest.mark.parametrize("rows", [9, 300, 12_000])
def test_the_simplex_method_equals_the_interior_point(rows, kind):
    problems = regression(rows, [0.01, 0.3, 0.35, 0.4, 0.5, 0.97], kind)
    for each, (estimate, *_) in zip(problems, _simplex.solve(problems), strict=True):
        other = _methods.solve(Task([each])).estimates
        assert objective([each], [estimate]) == pytest.approx(objective([each], other), rel=1e-10)


@pytest.mark.parametrize("level", [0.25, 0.5])
def test_of_many_minimisers_both_paths_take_one_well_inside(level):
    y, group = np.random.default_rng(0).normal(size=16), np.arange(16) % 2
    ranked = np.sort(y.reshape(8, 2), axis=0)[int(8 * level) - 1 :]
    for solver in ("kfs", "clarabel"):
        fitted = cq.QuantileRegression(level, solver=solver).fit(y, group).curves[level][:2]
        assert (np.abs((fitted - ranked[0]) / (ranked[1] - ranked[0]) - 0.5) < 0.45).all()


@pytest.mark.parametrize("kind", ["smooth", "tied"])
def test_screening_rows_around_a_poor_start_changes_nothing(kind):
    problems = regression(3000, [0.3], kind)
    cold = _methods.solve(Task(problems))
    start = [replace(cold.estimates[0], coef=cold.estimates[0].coef + np.array([2.0, -1.0, 1.0]))]
    warm = _methods.solve(Task(problems, start=start))
    assert warm.iterations > cold.iterations
    assert objective(problems, warm.estimates) == pytest.approx(
        objective(problems, cold.estimates), rel=1e-11
    )


def test_a_long_penalised_regression_equals_its_fit_to_all_rows_at_once():
    problems = [problem("constant", LOSSES["check"](0.2), seed=0, rows=30_000)]
    screened, whole = (
        solve(problems, ordered=False)[0],
        _methods.as_one_program(Task(problems)).estimates,
    )
    assert objective(problems, screened) == pytest.approx(objective(problems, whole), rel=1e-11)


def test_a_constant_alone_is_the_sample_quantile_from_any_start():
    first = problem("constant", LOSSES["check"](0.3), seed=0, rows=3001, terms=0)
    problems = [replace(first, weights=np.ones(3001))]
    cold, _ = solve(problems, ordered=False)
    warm, _ = solve(problems, ordered=False, start=[replace(cold[0], states=cold[0].states + 1)])
    assert [cold[0].states.item(), warm[0].states.item()] == pytest.approx(
        [np.sort(first.y)[900]] * 2
    )


def test_many_close_levels_are_ordered_at_least_cost():
    problems = regression(400, np.linspace(0.3, 0.5, 21), columns=2)
    estimates, _ = solve(problems, ordered=True)
    best = by_cvxpy(problems, ordered=True)
    assert objective(problems, estimates) == pytest.approx(best, rel=1e-8)
    assert best > objective(problems, solve(problems, ordered=False)[0]) + 1e-3


@pytest.mark.parametrize("start", ["separate", "far"])
@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("kind", ["smooth", "tied"])
def test_orderings_and_rows_that_were_left_out_are_brought_in(kind, constant, start):
    rng = np.random.default_rng(3)
    first = regression(300, [0.5], kind, columns=3)[0]
    system = first.system if constant else replace(first.system, diffuse=np.empty((1, 0)))
    weights = rng.integers(0, 3, 300).astype(float)
    regressors = Regressors(first.dense_regressors + 4.0 * (not constant))
    first = replace(first, weights=weights, regressors=regressors, systems=(system,))
    problems = levels(first, np.linspace(0.4, 0.6, 9))
    guess = solve(problems, ordered=False)[0]
    if start == "far":
        guess = [replace(each, coef=rng.normal(size=3)) for each in guess]
    estimates = _ordered.solve(problems, guess).estimates
    curves = [each.fitted(problem) for each, problem in zip(estimates, problems, strict=True)]
    assert np.diff(curves, axis=0).min() > -1e-9
    best = by_cvxpy(problems, ordered=True)
    assert objective(problems, estimates) == pytest.approx(best, rel=1e-8)


def test_a_start_changes_only_the_iterations():
    first = problem("constant", LOSSES["check"](0.5), seed=5, rows=500, l1=False)
    problems, pooling = pooled(first, 0.2)
    cold, slow = solve(problems, ordered=False, pooling=pooling)
    start = [replace(estimate, coef=1.001 * estimate.coef) for estimate in cold]
    warm, quick = solve(problems, ordered=False, pooling=pooling, start=start)
    assert quick.iterations < slow.iterations
    assert warm[1].coef == pytest.approx(cold[1].coef, abs=1e-9)


def test_what_the_kfs_cannot_take_is_refused_by_name():
    plain = problem("walk", LOSSES["check"](0.5), seed=0)
    assert needs_cvxpy([plain]) is None
    with pytest.raises(cq.InputError, match="several axes"):
        solve([replace(plain, systems=plain.systems * 2)], ordered=False)
    with pytest.raises(cq.InputError, match="Custom"):
        solve(
            [replace(plain, systems=(replace(plain.system, penalties=[(0, sum)]),))], ordered=False
        )
