"""Every solver by name: it is used, its options are the user's, and its failure is an error."""

import operator
import os
import signal
import subprocess
import threading
import time
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import cvxquant as cq
from cvxquant import _parallel
from cvxquant.convex.solvers import _adapters, _options
from tests.cases import SMOOTHERS, random_case, wandering

SOLVERS = ["CLARABEL", "OSQP", "ECOS", "HIGHS", "SCS", "PIQP"]
Y = wandering(61)


def installed(name):
    if name not in _options.installed():
        pytest.skip(f"{name} is not installed")
    return name


def fit(solver, options=None, constraints=()):
    model = cq.QuantileSmoother(
        0.3, cq.RandomWalk(0.05), solver=solver, solver_options=options, constraints=constraints
    )
    return model.fit(Y)


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("name", ["random_walk", "spline2", "kinks"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_reaches_the_optimum_of_the_kfs(solver, name, smoother):
    case = random_case(name, seed=2 if name == "kinks" else 1, n=40)
    ours, exact = (case.fit(smoother, solver=each) for each in (installed(solver), "kfs"))
    assert ours.report.solver == solver
    assert ours.objective == pytest.approx(exact.objective, rel=1e-8)
    np.testing.assert_allclose(ours.curves, exact.curves, atol=1e-6, rtol=0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_name_may_be_in_either_case_and_two_runs_are_identical(solver):
    upper, lower = fit(installed(solver)), fit(solver.lower())
    assert lower.report.solver == solver
    assert upper.curves.equals(lower.curves)


@pytest.mark.parametrize("relation", [operator.le, operator.eq])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_dual_is_the_slope_of_the_objective_in_its_bound(solver, relation):
    def floored(floor):
        program = cq.QuantileSmoother(0.3, cq.RandomWalk(0.05)).program(Y)
        held = relation(floor - program.curves[30, 0], 0)
        program.problem = cp.Problem(
            program.problem.objective, [*program.problem.constraints, held]
        )
        return program.solve(installed(solver)).objective, float(held.dual_value)

    (objective, dual), (higher, _) = floored(1.0), floored(1.0 + 1e-6)
    assert dual == pytest.approx((higher - objective) / 1e-6, rel=1e-4)
    assert dual > 1


def test_the_users_options_are_merged_over_ours_and_do_not_linger(monkeypatch):
    seen, run = [], _adapters._DIRECT["CLARABEL"]

    def spy(form, options, *rest):
        seen.append(dict(options))
        return run(form, options, *rest)

    monkeypatch.setitem(_adapters._DIRECT, "CLARABEL", spy)
    options = {"tol_feas": 1e-9, "max_step_fraction": 0.9}
    fit("clarabel", options)
    fit("clarabel")
    assert seen[0] == seen[1] | options != seen[1]
    assert seen[1]["tol_gap_rel"] < 1e-8
    assert options == {"tol_feas": 1e-9, "max_step_fraction": 0.9}


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("CLARABEL", "max_iter"),
        ("OSQP", "max_iter"),
        ("ECOS", "max_iters"),
        ("HIGHS", "qp_iteration_limit"),
        ("SCS", "max_iters"),
        ("PIQP", "max_iter"),
    ],
)
def test_an_iteration_limit_is_an_error(solver, option):
    with pytest.raises(cq.SolveError, match=f"{solver} stopped with status 'user_limit'"):
        fit(installed(solver), {option: 2})


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(cq.InputError, match=f"solver_options do not suit {solver}"):
        fit(installed(solver), {"no_such_option": 1})


@pytest.mark.parametrize("solver", SOLVERS)
def test_contradictory_constraints_are_infeasible_even_beside_a_far_bound(solver):
    def contradiction(program):
        return [program.curves >= 1, program.curves <= 0, program.curves >= -1e9]

    with pytest.raises(cq.InfeasibleError):
        fit(installed(solver), constraints=[contradiction])


def test_a_missing_solver_is_named_and_ecos_is_explained(monkeypatch):
    monkeypatch.setattr(_options, "installed", lambda: ["CLARABEL", "OSQP"])
    with pytest.raises(cq.InputError, match=r"'ecos' is not installed.*CLARABEL, OSQP.*no wheel"):
        fit("ecos")
    with pytest.raises(cq.InputError, match=r"'simplex' is not installed.*OSQP\.$"):
        fit("simplex")


def ball(program):
    return [cp.norm2(program.curves[:, 0]) <= 2]


@pytest.mark.parametrize("solver", ["ECOS", "SCS"])
def test_conic_solvers_agree_on_a_norm_constraint(solver):
    ours = fit(installed(solver), constraints=[ball])
    assert np.linalg.norm(ours.curves) == pytest.approx(2, rel=1e-6)
    assert ours.objective == pytest.approx(fit("clarabel", constraints=[ball]).objective, rel=1e-7)


def test_a_solver_that_cannot_take_the_program_is_not_swapped():
    with pytest.raises(cq.SolveError, match="OSQP cannot solve a program with cones"):
        fit("osqp", constraints=[ball])
    with pytest.raises(cq.SolveError, match="SCIPY cannot solve a program with a quadratic"):
        fit("scipy")


@pytest.mark.parametrize(
    ("solver", "option", "value"),
    [
        ("CLARABEL", "max_iter", -1),
        ("CLARABEL", "direct_solve_method", "none"),
        ("OSQP", "rho", -1.0),
        ("SCS", "alpha", 7.0),
        ("PIQP", "backend", "none"),
        ("HIGHS", "presolve", 3),
    ],
)
def test_a_bad_value_of_an_option_is_named(solver, option, value):
    with pytest.raises(cq.InputError, match=f"it refuses {option}={value!r}$"):
        fit(installed(solver), {option: value})


def test_options_that_cvxpy_interprets_reach_the_solver(tmp_path):
    fit("highs", {"write_model_file": str(tmp_path / "p.mps"), "highs_options": {"presolve": "on"}})
    assert "QUADOBJ" in (tmp_path / "p.mps").read_text()
    with pytest.raises(cq.SolveError, match="user_limit"):
        fit("scs", {"eps": 1e-300, "max_iters": 500, "use_indirect": True})


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infinite_bound_is_idle_or_cannot_hold(solver):
    idle = fit(installed(solver), constraints=[lambda p: p.curves <= np.inf])
    assert idle.objective == pytest.approx(fit("kfs").objective)
    with pytest.raises(cq.InfeasibleError):
        fit(solver, constraints=[lambda p: p.curves <= -np.inf])


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("OSQP", {"max_iter": 10**9, "check_termination": 0, "time_limit": 20}),
        ("SCS", {"max_iters": 10**9, "eps": 0.0, "time_limit_secs": 20}),
    ],
)
def test_ctrl_c_inside_a_solver_is_a_keyboard_interrupt(solver, options):
    program = cq.QuantileSmoother(0.3, cq.RandomWalk(0.05)).program(Y)
    program.solve(solver)
    send = ["sh", "-c", f"sleep 0.3; kill -INT {os.getpid()}"]
    with subprocess.Popen(send), pytest.raises(KeyboardInterrupt):
        program.solve(solver, options)


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_stops_clarabel_at_its_next_iteration(monkeypatch, request):
    asked = []

    def interrupt_and_wait():
        asked.append(True)
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        return _parallel._worker.abandoned.wait(5)

    program = cq.QuantileSmoother(0.3, cq.RandomWalk(0.05)).program(Y)
    monkeypatch.setattr(_adapters, "_INTERRUPTIBLE_ENTRIES", 0)
    assert program.solve("clarabel").report.iterations > 3
    monkeypatch.setattr(_adapters, "is_abandoned", interrupt_and_wait)
    # A process in the background ignores SIGINT itself.
    request.addfinalizer(partial(signal.signal, signal.SIGUSR1, signal.getsignal(signal.SIGUSR1)))
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        program.solve("clarabel")
    assert len(asked) == 1


def test_the_problem_reports_the_solver_that_ran():
    huge = [lambda p: cp.abs(1e6 * p.curves) <= 1e6]  # so that a rescaled copy is solved
    program = cq.QuantileSmoother(0.3, cq.RandomWalk(0.05), constraints=huge).program(Y)
    result, stats = program.solve("scs"), program.problem.solver_stats
    assert (stats.solver_name, stats.num_iters) == ("SCS", result.report.iterations)
    assert program.problem.status == "optimal"
    assert program.problem.value == pytest.approx(result.objective)


@pytest.mark.parametrize(
    "term",
    [
        lambda p: cp.transforms.indicator([p.curves <= -1]),
        lambda p: 2 * cp.transforms.indicator([cp.abs(1e4 * (p.curves + 9)) <= 8e4]),
        lambda p: [p.curves <= cp.trace(d := cp.Variable((2, 2), diag=True)), cp.trace(d) <= -1],
        lambda p: [p.curves <= cp.sum(d := cp.Variable((2, 2), symmetric=True)), d <= -0.25],
    ],
)
def test_any_term_that_cvxpy_solves_is_accepted(term):
    expected = fit("auto", constraints=[cq.Bounds(upper=-1)]).objective
    assert fit("auto", constraints=[term]).objective == pytest.approx(expected)


def test_a_parameter_without_a_value_is_named():
    with pytest.raises(cq.InputError, match="'cap' has no value"):
        fit("auto", constraints=[lambda p: p.curves <= cp.Parameter(name="cap")])
