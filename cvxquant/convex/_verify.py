"""Have a solver solve a standard form, make the answer exact, and refuse it unless verified."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter

import cvxpy as cp
import numpy as np

from cvxquant.convex._adapters import Solver, attempt
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._polish import EXACT, polish
from cvxquant.convex._rescale import rescalings
from cvxquant.convex._solvers import Options, option_sets
from cvxquant.errors import InfeasibleError, SolveError

# The largest optimality error that a fit may have.
TOLERANCE = 1e-7
_ADVICE = "change its solver_options, or try another solver"
WITH_VALUES = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A verified point, and the fields of its `Report`."""

    point: Point
    error: float
    iterations: int
    gap: float = 0.0
    status: str = cp.OPTIMAL


def verified(form: StandardForm, solver: Solver, options: Options) -> Optimum:
    """The optimum, or `SolveError`."""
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
    options: Options,
    posed: StandardForm,
    restore: Callable[[Point], Point],
) -> Optimum:
    """The solver is given `posed`, and `restore` turns its answer into one for `form`."""
    name, iterations, found = label(solver), 0, list[tuple[float, Point, str]]()
    is_conic = not form.is_quadratic_program
    for settings in option_sets(name, options, is_conic) if isinstance(solver, str) else [options]:
        started = perf_counter()
        claim = attempt(posed, solver, settings)
        status, point, iterations = claim.status, claim.point, iterations + claim.iterations
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE) and not found:
            raise InfeasibleError(f"the constraints contradict each other ({name}: {status})")
        failure = f"{name} stopped with status {status!r} after {iterations} iterations; {_ADVICE}"
        # An answer at our own iteration limit is worth polishing; the user's limit means stop.
        if status == cp.USER_LIMIT and _meets_limit(options, perf_counter() - started):
            raise SolveError(failure)
        if point is None or status not in WITH_VALUES:
            continue
        if not (np.isfinite(point.x).all() and np.isfinite(point.z).all()):
            failure = f"{name} reported {status!r}, but its answer is not finite"
            continue
        if is_conic:
            point, error = restore(point), form._error(restore(point))
        else:
            point, error = polish(
                form, restore(point if posed is form else polish(posed, point)[0])
            )
        found.append((error, point, status))
        if error <= (TOLERANCE / 10 if is_conic else EXACT):
            break
    if not found:
        raise SolveError(failure)
    error, point, status = min(found, key=lambda each: each[0])
    if error > TOLERANCE:
        raise SolveError(
            f"{name} reported {status!r}, but its answer misses the optimality conditions by "
            f"{error:.1e} (the limit is {TOLERANCE:g}); {_ADVICE}"
        )
    return Optimum(point, error, iterations)


def _meets_limit(options: Options, seconds: float) -> bool:
    """Whether a limit that stopped the solver after `seconds` may have been the user's."""
    return any(
        seconds >= value if "time" in name else True
        for name, value in ((name.lower(), value) for name, value in options.items())
        if "max_it" in name or "limit" in name
    )


def label(solver: Solver) -> str:
    return solver if isinstance(solver, str) else getattr(solver, "__name__", type(solver).__name__)
