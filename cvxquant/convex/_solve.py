"""Solve a cvxpy problem or its standard form, by the solver and the method that suit it."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter

import cvxpy as cp

from cvxquant._parallel import threads
from cvxquant.convex._adapters import Solver
from cvxquant.convex._cvxpy import record
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._integer import default_solver, solve_mixed
from cvxquant.convex._level import Level
from cvxquant.convex._polish import EXACT, polish
from cvxquant.convex._solvers import Options, solver_name
from cvxquant.convex._verify import Optimum, label, verified
from cvxquant.problem import Estimate, Problem, Report

# From a neighbouring optimum, so many corrections of the active set cost less than a solver.
_WARM_ROUNDS = 2


def solve(problem: cp.Problem, unit: float, solver: Solver, options: Options | None) -> Report:
    """Leave a verified optimum in the problem's variables and constraints.

    `unit` is the size of one row's share of the objective. The variables should be of size 1.
    """
    started = perf_counter()
    form = StandardForm._of(problem, unit)
    point, report = solve_form(form, solver, options or {}, perf_counter() - started)
    form._store(point, problem)
    record(problem, report)
    return report


def solve_separately(
    problems: Sequence[Problem], solver: str, options: Options
) -> tuple[list[Estimate], Report]:
    """Each problem alone. cvxpy states one while the solver works on those before it."""
    started, levels = perf_counter(), list(map(Level, problems))
    stated = [cp.Problem(cp.Minimize(v.loss + v.penalty), v.constraints) for v in levels]

    def solved(form: StandardForm) -> tuple[StandardForm, Point, Report]:
        return form, *solve_form(form, solver, options)

    with threads(len(problems[0].y) * (len(problems) > 1)) as each:
        found = list(each(solved, (StandardForm._of(problem, 1.0) for problem in stated)))
    for problem, (form, point, _) in zip(stated, found, strict=True):
        form._store(point, problem)
    worst = max((report for *_, report in found), key=lambda report: report.optimality_error)
    return [v.estimate() for v in levels], replace(worst, solve_seconds=perf_counter() - started)


def solve_form(
    form: StandardForm,
    solver: Solver,
    options: Options,
    build_seconds: float = 0.0,
    start: Point | None = None,
) -> tuple[Point, Report]:
    """The verified optimum. `start` is that of a form with nearly the same numbers."""
    started, is_mixed = perf_counter(), form._whole.size > 0
    if isinstance(solver, str):
        solver = (
            default_solver(form) if is_mixed and solver.lower() == "auto" else solver_name(solver)
        )
    if is_mixed:
        found = solve_mixed(form, solver, options)
    else:
        found = _from_start(form, start) or verified(form, solver, options)
    seconds = build_seconds, perf_counter() - started
    report = Report(label(solver), found.status, *seconds, found.error, found.iterations, found.gap)
    return found.point, report


def _from_start(form: StandardForm, start: Point | None) -> Optimum | None:
    if start is None or not form.is_quadratic_program:
        return None
    if (len(start.z), len(start.x)) != form.A.shape:
        return None
    point, error = polish(form, start, _WARM_ROUNDS)
    return Optimum(point, error, 0) if error <= EXACT else None
