"""The two paths share no solving code, so their agreement is the evidence for both."""

from dataclasses import replace

import numpy as np
import pytest

import cvxquant as cq
from cvxquant.kfs._methods import optimise
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.filtering._smoother import accumulate
from cvxquant.kfs.optimiser._finish import finish
from cvxquant.kfs.optimiser._interior_point import interior_point
from cvxquant.kfs.program._optimum import TOLERANCE, Guess
from cvxquant.kfs.regression._rows import RegressionRows
from cvxquant.kfs.walk import _polyline, _window
from cvxquant.problem._problem import Regressors
from tests.cases import PENALTIES, SMOOTHERS, STATE_SPACE, random_case, wandering
from tests.kfs.problems import LOSSES, problem


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", PENALTIES)
def test_the_paths_agree_on_random_problems(name, smoother):
    for seed in range(4):
        case = random_case(name, seed)
        convex, exact = (case.fit(smoother, solver=solver) for solver in ("clarabel", "kfs"))
        assert (convex.report.solver, exact.report.solver) == ("CLARABEL", "KFS")
        assert exact.objective == pytest.approx(convex.objective, rel=1e-8)
        if name in STATE_SPACE:  # a level drawn at random leaves one minimiser
            np.testing.assert_allclose(exact.curves, convex.curves, atol=1e-6, rtol=0)


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", ["random_walk", "spline2", "seasonal", "kinks"])
def test_the_paths_agree_where_non_crossing_binds(name, smoother):
    case = random_case(name, seed=1)
    case = replace(case, penalty=_one_stiff_level(case.penalty))
    levels = [0.53, 0.47, 0.51]
    separate = case.fit(smoother, levels, solver="kfs", non_crossing=False)
    joint = case.fit(smoother, levels, solver="kfs")
    assert (separate.curves.sort_index(axis=1).diff(axis=1) < -1e-3).any(axis=None)
    # `curves` is rearranged into order, so only the solver's own estimates can show a crossing.
    pairs = zip(joint._spec.problems, joint._solution.estimates, strict=True)
    raw = {each.loss.level: estimate.fitted(each) for each, estimate in pairs}
    assert np.diff([raw[level] for level in sorted(levels)], axis=0).min() > -1e-9
    assert joint.objective > separate.objective * (1 + 1e-6)
    convex = case.fit(smoother, levels, solver="clarabel")
    assert joint.objective == pytest.approx(convex.objective, rel=1e-8)


def _one_stiff_level(penalty):
    first, *rest = penalty.components
    field, factor = ("lam", 30) if isinstance(first, cq.TrendFilter) else ("q", 1 / 300)
    value = getattr(first, field)
    return sum(rest, replace(first, **{field: [value, value, value * factor]}))


@pytest.mark.parametrize("q", [0, 1e-9, 1e-4, 1, 1e5])
@pytest.mark.parametrize("trend", [0, 1])
def test_the_polyline_filter_equals_the_interior_point(q, trend):
    y = wandering(3001) + trend * np.arange(3001)
    fit = cq.QuantileSmoother(0.3, cq.RandomWalk(q), solver="kfs").fit(y)
    assert fit.report.iterations == 0  # the filter's own answer passed
    rows = ChainRows.of(fit._spec.problems)
    np.testing.assert_allclose(optimise(rows)[0].signal, interior_point(rows)[0].signal, atol=1e-8)


def test_the_check_of_optimality_notices_each_kind_of_error():
    fit = random_case("spline2", seed=0).fit(cq.QuantileSmoother, solver="kfs")
    rows = ChainRows.of(fit._spec.problems)
    best = optimise(rows).optimum
    costates = accumulate(rows.chain, best.dual.copy())
    nudge = 1e-5 * (np.arange(len(rows)) == np.flatnonzero(best.side)[20])
    assert rows.measure(best, best.states, costates).error < 1e-10
    assert rows.measure(best, best.states + nudge[:, None], costates).error > 1e-6
    assert rows.measure(best, best.states, costates + nudge[:, None]).error > 1e-7
    other_level = replace(rows, costs=rows.costs._replace(high=rows.costs.high + 1e-3))
    assert other_level.measure(best, best.states, costates).error > 1e-4
    assert (
        finish(rows, Guess(np.ones_like(best.side), best.dual, best.signal, best.free), 1) is None
    )


@pytest.mark.parametrize("kind", ["constant", "walk"])
@pytest.mark.parametrize("distance", [1e-3, 1e-8, 1e-12])
def test_the_check_notices_a_gain_along_nearly_collinear_columns(kind, distance):
    first = problem(kind, LOSSES["check"](0.3), seed=0, rows=200, terms=0)
    x = np.random.default_rng(0).normal(size=(200, 1))
    fewer = replace(first, regressors=Regressors(x))
    both = replace(first, regressors=Regressors(np.c_[x, x + distance * first.y[:, None]]))
    best = optimise(ChainRows.of([fewer])).optimum  # both columns could fit y exactly
    guess = Guess(best.side, best.dual, best.signal, np.append(best.free, 0.0))
    if kind == "constant":
        assert RegressionRows.of([fewer]).measure(best).error < TOLERANCE
        assert RegressionRows.of([both]).measure(guess).error > 10 * TOLERANCE
    rows = ChainRows.of([both])
    costates = accumulate(rows.chain, best.dual.copy())
    assert rows.measure(guess, best.states, costates).error > 10 * TOLERANCE


def test_a_problem_on_which_the_full_correction_cycles_is_solved():
    for seed in range(60):  # small, stiff and without a free level: the kind that cycles
        y = wandering(31, seed)
        own = cq.StateSpace(
            [1, 0.5], [[0.9, 0.2], [-0.2, 0.9]], np.ones((2, 2)), prior_cov=np.eye(2), q=0.004
        )
        assert cq.QuantileSmoother(0.05, own, solver="kfs").fit(y).report.iterations < 40


@pytest.mark.parametrize("penalty", [cq.RandomWalk(0.01), cq.Spline(1e-5), cq.TrendFilter(50.0)])
def test_100_000_rows_need_only_linear_memory(penalty):
    import tracemalloc

    y, model = wandering(100_000), cq.QuantileSmoother(0.05, penalty)
    cq.QuantileSmoother(0.05, penalty, solver="kfs").fit(y[:50])  # compile outside the count
    tracemalloc.start()
    fit = model.fit(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.report.solver == "KFS"
    assert peak < 1000 * len(y)
    assert 4000 < (y < fit.curves[0.05]).sum() <= 5000


@pytest.mark.parametrize("kind", ["noise", "ties", "outliers", "trend", "shift"])
def test_a_window_of_the_polyline_smooths_as_the_whole_does(kind):
    rng, n, found = np.random.default_rng(4), 3000, 0
    y = {
        "noise": rng.normal(size=n),
        "ties": rng.integers(0, 3, n).astype(float),
        "outliers": rng.standard_cauchy(n),
        "trend": np.linspace(0, 3, n) + 0.1 * rng.normal(size=n),
        "shift": 3.0 * (np.arange(n) > 0.9 * n) + 0.2 * rng.normal(size=n),
    }[kind]
    for variance in [0.0, *np.geomspace(1e-7, 1, 15)]:
        weights = rng.exponential(size=n) * (rng.random(n) < 0.9)
        rows = y, weights, variance * (rng.random(n) < 0.7), rng.choice([0.05, 0.5, 0.7])
        if (window := _window.forward(*rows)) is not None:
            at_y, zero = _polyline.forward(*rows, False)
            whole = _polyline.smooth_walk(*rows, at_y, zero[-1])[0]
            assert _polyline.smooth_walk(*rows, *window)[0] == pytest.approx(whole, abs=1e-9)
            found += 1
    assert found >= 4
