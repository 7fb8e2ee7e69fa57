"""Solve a cvxpy problem, make the answer exact, and refuse it unless it is verified."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import cvxpy as cp

from cvxquant.convex._adapters import Solver, attempt
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._polish import EXACT, polish
from cvxquant.convex._solvers import option_sets, solver_name
from cvxquant.errors import InfeasibleError, SolveError
from cvxquant.terms._problem import Report

# The largest optimality error that a fit may have.
TOLERANCE = 1e-7


def solve(
    problem: cp.Problem,
    unit: float,
    solver: Solver,
    options: Mapping[str, Any] | None,
    build_seconds: float = 0.0,
) -> Report:
    """Leave a verified optimum in the problem's variables and constraints.

    `unit` is the size of one row's share of the objective. The variables should be of size 1.
    """
    solver, started = solver if callable(solver) else solver_name(solver), perf_counter()
    form = StandardForm.of(problem, unit)
    built = perf_counter()
    point, error, iterations = verified(form, solver, options)
    form.store(point)
    return Report(
        solver=label(solver),
        status=cp.OPTIMAL,
        build_seconds=build_seconds + built - started,
        solve_seconds=perf_counter() - built,
        optimality_error=error,
        iterations=iterations,
    )


def verified(
    form: StandardForm, solver: Solver, options: Mapping[str, Any] | None
) -> tuple[Point, float, int]:
    """The optimum, its optimality error and the solver's iterations, or `SolveError`."""
    name = label(solver)
    limited = any("max_it" in option or "limit" in option for option in options or {})
    iterations = 0
    for settings in option_sets(name, options):
        claim = attempt(form, solver, settings)
        iterations += claim.iterations
        if claim.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError(f"the constraints contradict each other ({name}: {claim.status})")
        # An answer at our own iteration limit is worth polishing; the user's limit means stop.
        stopped = claim.status == cp.USER_LIMIT and limited
        if claim.point is None or claim.status not in cp.settings.SOLUTION_PRESENT or stopped:
            raise SolveError(
                f"{name} stopped with status {claim.status!r} after {iterations} iterations; "
                "change its solver_options, or try another solver"
            )
        if form.is_quadratic_program:
            point, error = polish(form, claim.point)
        else:
            point, error = claim.point, form.error(claim.point)
        if error <= EXACT:
            break
    if error > TOLERANCE:
        raise SolveError(
            f"{name} reported {claim.status!r}, but its answer misses the optimality conditions by "
            f"{error:.1e} (the limit is {TOLERANCE:g}); change its solver_options, or try another "
            "solver"
        )
    return point, error, iterations


def label(solver: Solver) -> str:
    return solver if isinstance(solver, str) else getattr(solver, "__name__", type(solver).__name__)
