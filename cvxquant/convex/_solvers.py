"""Hand a standard form to a solver named by the user, through cvxpy."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant.convex._form import Point, StandardForm
from cvxquant.errors import InputError, SolveError

DEFAULT_SOLVER = "CLARABEL"

# Our options for each solver, tight enough for the polish to tell which constraints are active.
# A first-order solver pays dearly for digits, so it goes on to the next set only when it must.
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [{"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10, "max_iter": 300}],
    "ECOS": [{"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 300}],
    "PIQP": [{"eps_abs": 1e-9, "eps_rel": 1e-10}],
    "OSQP": [
        {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 20_000, "polishing": False},
        {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iter": 200_000, "polishing": False},
    ],
    "SCS": [
        {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 20_000},
        {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 200_000},
    ],
}


@dataclass(frozen=True, eq=False)
class Attempt:
    """What a solver claims. `point` is None if it gave no values."""

    status: str
    point: Point | None
    iterations: int


@cache
def installed() -> list[str]:
    return list(cp.installed_solvers())


def solver_name(solver: str) -> str:
    """cvxpy's name for an installed solver; "auto" is Clarabel."""
    name = DEFAULT_SOLVER if solver.lower() == "auto" else solver.upper()
    if name != DEFAULT_SOLVER and name not in installed():
        hint = ""
        if name == "ECOS":
            hint = " ECOS has no wheel after Python 3.12; `pip install ecos` needs a C compiler."
        raise InputError(
            f"solver {solver!r} is not installed; use 'auto', 'kfs' or one of "
            f"{', '.join(installed())}.{hint}"
        )
    return name


def option_sets(solver: str, options: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    """The distinct sets of options to try in turn, each with the user's over ours."""
    merged = [{**ours, **(options or {})} for ours in _OPTIONS.get(solver, [{}])]
    return [each for i, each in enumerate(merged) if each not in merged[:i]]


def attempt(form: StandardForm, solver: str, options: Mapping[str, Any]) -> Attempt:
    """Run `solver` with exactly these options. Nothing is verified here."""
    settings = dict(options)
    verbose = bool(settings.pop("verbose", False))
    run = _run_clarabel if solver == "CLARABEL" else _run_restated
    try:
        return run(form, solver, settings, verbose)
    except cp.SolverError as error:
        raise SolveError(f"{solver} failed on this program: {error}") from error
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"solver_options do not suit {solver}: {error}") from error


def _run_clarabel(form: StandardForm, _: str, options: dict[str, Any], verbose: bool) -> Attempt:
    interface = form.chain.solver
    data = {"P": form.P, "c": form.c, "A": sp.csc_array(form.A), "b": form.b, "dims": form.cones}
    answer = interface.solve_via_data(data, False, verbose, options)
    status = interface.STATUS_MAP.get(str(answer.status), cp.SOLVER_ERROR)
    if str(answer.status) == interface.INSUFFICIENT_PROGRESS:
        status = cp.OPTIMAL_INACCURATE  # short of our tight tolerances; verification decides
    return Attempt(status, Point(np.array(answer.x), np.array(answer.z)), answer.iterations)


def _run_restated(
    form: StandardForm, solver: str, options: dict[str, Any], verbose: bool
) -> Attempt:
    """State the matrices as a cvxpy problem, which cvxpy then converts for the solver."""
    x = cp.Variable(len(form.c))
    blocks = _cone_blocks(form, x, solver)
    problem = cp.Problem(cp.Minimize(form.c @ x + _quadratic(form, x)), [c for c, _ in blocks])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # we measure it ourselves
        problem.solve(solver=solver, verbose=verbose, **options)
    iterations = int(problem.solver_stats.num_iters or 0)
    if x.value is None or any(constraint.dual_value is None for constraint, _ in blocks):
        return Attempt(problem.status, None, iterations)
    z = np.zeros(len(form.b))
    for constraint, rows in blocks:
        duals = constraint.dual_value if isinstance(rows, list) else [constraint.dual_value]
        for values, where in zip(duals, rows if isinstance(rows, list) else [rows], strict=True):
            z[where] = np.ravel(values)
    return Attempt(problem.status, Point(x.value, z), iterations)


def _quadratic(form: StandardForm, x: cp.Variable) -> Any:
    """½ x′Px, as a sum of squares where it can be: one large cone defeats conic solvers."""
    diagonal = form.P.diagonal()
    if form.P.count_nonzero() > np.count_nonzero(diagonal):
        return cp.quad_form(x, form.P, assume_PSD=True) / 2
    squared = np.flatnonzero(diagonal)
    return diagonal[squared] / 2 @ cp.square(x[squared]) if squared.size else 0


def _cone_blocks(form: StandardForm, x: cp.Variable, solver: str) -> list[tuple[Any, Any]]:
    """Each cone as a constraint, with the rows that its dual values belong to."""

    def slack(rows: slice) -> cp.Expression:
        return form.b[rows] - form.A[rows] @ x

    cones, blocks = form.cones, list[tuple[Any, Any]]()
    if cones.zero:
        rows = slice(0, cones.zero)
        blocks.append((form.A[rows] @ x == form.b[rows], rows))
    if cones.nonneg:
        rows = slice(cones.zero, form.linear_rows)
        blocks.append((form.A[rows] @ x <= form.b[rows], rows))
    start = form.linear_rows
    for size in cones.soc:
        head, tail = slice(start, start + 1), slice(start + 1, start + size)
        blocks.append((cp.SOC(slack(head)[0], slack(tail)), [head, tail]))
        start += size
    if cones.exp:
        parts = [slice(start + i, start + 3 * cones.exp, 3) for i in range(3)]
        blocks.append((cp.ExpCone(*map(slack, parts)), parts))
        start += 3 * cones.exp
    if start < len(form.b):
        raise InputError(
            f"solver {solver!r} cannot be used with semidefinite or power cones; use 'clarabel'"
        )
    return blocks
