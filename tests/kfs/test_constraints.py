"""Linear constraints on the KFS, against cvxpy and against the definition of a dual value."""

from dataclasses import replace

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs import solve_constrained
from tests.kfs.problems import (
    LOSSES,
    by_cvxpy,
    constraint,
    levels,
    objective,
    pooled,
    problem,
    solve,
)

CHECK = LOSSES["check"](0.37)


def least(problems, constraints, pooling=None, ordered=False):
    estimates, _, duals = solve_constrained(problems, constraints, ordered=ordered, pooling=pooling)
    return objective(problems, estimates, pooling, constraints), duals


@pytest.mark.parametrize("weight", [np.inf, 0.4])
@pytest.mark.parametrize(
    "names", ["increasing", "convex bounded", "pinned", "mean increasing convex", "rises_later"]
)
@pytest.mark.parametrize("kind", ["constant", "walk", "kinks"])
def test_a_constrained_level_is_optimal(kind, names, weight):
    problems = [problem(kind, CHECK, seed=1)]
    constraints = [constraint(problems[0], name, [1], weight) for name in names.split()]
    best = by_cvxpy(problems, constraints=constraints)
    assert least(problems, constraints)[0] == pytest.approx(best, rel=1e-7)
    assert best > objective(problems, solve(problems, ordered=False)[0]) + 1e-5


@pytest.mark.parametrize("kind", ["constant", "walk"])
def test_constraints_may_link_levels_given_in_any_order(kind):
    problems = levels(problem(kind, CHECK, seed=2), [0.5, 0.2, 0.9])
    gap = constraint(problems[0], "bounded", [1, -1, 0])
    constraints = [gap, constraint(problems[0], "increasing", [0, 0, 1])]
    best = by_cvxpy(problems, constraints=constraints)
    assert least(problems, constraints)[0] == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("kind", ["constant", "walk"])
def test_pooled_levels_take_constraints(kind):
    problems, pooling = pooled(problem(kind, CHECK, seed=3, rows=40), 0.1)
    mix = np.linspace(pooling.level_mix[0], pooling.level_mix[1], 5)
    constraints = [constraint(problems[0], "increasing", mix)]
    best = by_cvxpy(problems, pooling=pooling, constraints=constraints)
    assert least(problems, constraints, pooling)[0] == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("room", [-0.1, 0.1])
def test_a_start_that_meets_the_constraints_changes_nothing(room):
    problems = [problem("walk", CHECK, seed=7, terms=0)]
    [free], _ = solve(problems, ordered=False)
    rows = constraint(problems[0], "bounded", [1])
    constraints = [replace(rows, bound=np.full(len(rows.bound), -free.states.max() - room))]
    start = [replace(free, states=free.states - 1)]
    estimates, _, [dual] = solve_constrained(problems, constraints, ordered=False, start=start)
    value = objective(problems, estimates, constraints=constraints)
    assert value == pytest.approx(least(problems, constraints)[0], rel=1e-10)
    assert dual.any() == (room < 0)


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("name", ["increasing", "pinned"])
@pytest.mark.parametrize("kind", ["constant", "spline"])
def test_a_dual_value_is_the_objectives_derivative_in_the_bound(kind, name, size):
    problems = [problem(kind, LOSSES["expectile"](0.3), seed=4, l1=False)]
    rows = constraint(problems[0], name, [size])
    change = 1e-7 * size * np.random.default_rng(0).random(len(rows.bound))
    (before, [dual]), (after, _) = (
        least(problems, [replace(rows, bound=rows.bound + step)]) for step in (0, change)
    )
    assert abs(after - before) > 1e-9
    assert dual @ change == pytest.approx(after - before, rel=1e-3)


@pytest.mark.parametrize("kind", ["constant", "walk", "kinks"])
def test_a_contradiction_comes_with_its_proof(kind):
    problems = [problem(kind, CHECK, seed=5)]
    rising, pinned = (constraint(problems[0], name, [1]) for name in ("increasing", "pinned"))
    soft = constraint(problems[0], "convex", [1], weight=1.0)
    constraints = [soft, rising, replace(pinned, bound=np.array([0.1, 0.099]))]
    with pytest.raises(cq.InfeasibleError) as caught:
        least(problems, constraints)
    pairs = list(zip(constraints, caught.value.multipliers, strict=True))
    assert not pairs[0][1].any()
    assert pairs[1][1].min() >= 0
    assert sum(rows.bound @ multiplier for rows, multiplier in pairs) > 1e-4
    if kind == "walk":  # any curve is allowed, so the rows alone must cancel
        assert np.abs(sum(multiplier @ rows.matrix for rows, multiplier in pairs)).max() < 1e-12


def test_a_contradiction_may_need_the_state_equation_or_the_order():
    rigid = problem("walk", CHECK, seed=6, terms=0, q=0)
    pinned = replace(constraint(rigid, "pinned", [1]), bound=np.array([0.0, 0.1]))
    with pytest.raises(cq.InfeasibleError):
        least([rigid], [pinned])
    problems = levels(problem("walk", CHECK, seed=6, terms=0), [0.2, 0.8])
    swapped = [constraint(rigid, "pinned", [1, -1])]
    assert np.isfinite(least(problems, swapped)[0])
    with pytest.raises(cq.InfeasibleError) as caught:
        least(problems, swapped, ordered=True)
    assert caught.value.needs_order
