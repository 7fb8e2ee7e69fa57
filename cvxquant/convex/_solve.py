"""Solve a cvxpy problem, make the answer exact, and refuse it unless it is verified."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from cvxquant.convex._adapters import Solver, attempt
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._polish import EXACT, polish
from cvxquant.convex._rescale import rescalings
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
    form = StandardForm._of(problem, unit)
    built = perf_counter()
    point, error, iterations = verified(form, solver, options)
    form._store(point)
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
    started = perf_counter()
    try:
        return _verified(form, solver, options, form, lambda point: point)
    except SolveError:
        if callable(solver) or _meets_limit(options, perf_counter() - started):
            raise
        for posed, restore in rescalings(form):
            with suppress(SolveError):
                return _verified(form, solver, options, posed, restore)
        raise


def _verified(
    form: StandardForm,
    solver: Solver,
    options: Mapping[str, Any] | None,
    posed: StandardForm,
    restore: Callable[[Point], Point],
) -> tuple[Point, float, int]:
    """The solver is given `posed`, and `restore` turns its answer into one for `form`."""
    name, iterations = label(solver), 0
    for settings in option_sets(name, options) if isinstance(solver, str) else [options or {}]:
        started = perf_counter()
        claim = attempt(posed, solver, settings)
        iterations += claim.iterations
        if claim.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError(f"the constraints contradict each other ({name}: {claim.status})")
        # An answer at our own iteration limit is worth polishing; the user's limit means stop.
        stopped = claim.status == cp.USER_LIMIT and _meets_limit(options, perf_counter() - started)
        if claim.point is None or claim.status not in cp.settings.SOLUTION_PRESENT or stopped:
            raise SolveError(
                f"{name} stopped with status {claim.status!r} after {iterations} iterations; "
                "change its solver_options, or try another solver"
            )
        point = claim.point
        if not (np.isfinite(point.x).all() and np.isfinite(point.z).all()):
            raise SolveError(f"{name} reported {claim.status!r}, but its answer is not finite")
        if form.is_quadratic_program:
            point, error = polish(
                form, restore(point if posed is form else polish(posed, point)[0])
            )
        else:
            point, error = restore(point), form._error(restore(point))
        if error <= EXACT:
            break
    if error > TOLERANCE:
        raise SolveError(
            f"{name} reported {claim.status!r}, but its answer misses the optimality conditions by "
            f"{error:.1e} (the limit is {TOLERANCE:g}); change its solver_options, or try another "
            "solver"
        )
    return point, error, iterations


def _meets_limit(options: Mapping[str, Any] | None, seconds: float) -> bool:
    """Whether a limit that stopped the solver after `seconds` may have been the user's."""
    return any(
        seconds >= value if "time" in name else True
        for name, value in ((name.lower(), value) for name, value in (options or {}).items())
        if "max_it" in name or "limit" in name
    )


def label(solver: Solver) -> str:
    return solver if isinstance(solver, str) else getattr(solver, "__name__", type(solver).__name__)
