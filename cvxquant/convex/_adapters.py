"""Hand a standard form to a solver, and take back what it claims. Nothing is verified here.

The common solvers get the matrices through cvxpy's interface to each. For any other, the matrices
are stated as a new cvxpy problem, which costs a second conversion.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from cvxquant.convex._form import Point, StandardForm
from cvxquant.errors import InputError, SolveError

Solver = str | Callable[..., Any]
Workspace = dict[str, Any] | None


class UnsuitedError(SolveError):
    """The solver does not take this kind of program."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """What a solver claims. `point` is None if it gave no values."""

    status: str
    point: Point | None
    iterations: int


def attempt(
    form: StandardForm, solver: Solver, options: Mapping[str, Any], workspace: Workspace = None
) -> Attempt:
    """Run `solver` with exactly these options.

    Calls that share a `workspace`, at first empty, let the solver reuse what it can.
    """
    if callable(solver):
        return _run_function(form, solver, options)
    settings = dict(options)
    verbose = bool(settings.pop("verbose", False))
    run = _DIRECT.get(solver, _run_restated)
    if solver != "CLARABEL" and not form.is_quadratic_program:
        run = _run_restated
    try:
        return run(form, solver, settings, verbose, workspace)
    except cp.SolverError as error:
        if "cannot solve this problem" in str(error):
            kind = "cones" if not form.is_quadratic_program else "a quadratic objective"
            raise UnsuitedError(f"{solver} cannot solve a program with {kind}") from error
        if "settings" in str(error).lower():  # OSQP's complaint, as cvxpy passes it on
            raise InputError(f"solver_options do not suit {solver}: {error}") from error
        raise SolveError(f"{solver} failed on this program: {error}") from error
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"solver_options do not suit {solver}: {error}") from error


def _run_function(
    form: StandardForm, solver: Callable[..., Any], options: Mapping[str, Any]
) -> Attempt:
    answer = solver(form, **options)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise InputError("solver must return a pair (x, z) of primal and dual values")
    if answer[0] is None:
        return Attempt(cp.SOLVER_ERROR, None, 0)
    x, z = (np.array(values, dtype=float).ravel() for values in answer)
    if (len(x), len(z)) != form.A.shape[::-1]:
        raise InputError(
            f"solver must return {len(form.c)} primal and {len(form.b)} dual values, "
            f"not {len(x)} and {len(z)}"
        )
    return Attempt(cp.OPTIMAL, Point(x, z), 0)


def _run_clarabel(
    form: StandardForm, name: str, options: dict[str, Any], verbose: bool, workspace: Workspace
) -> Attempt:
    interface = SOLVER_MAP_CONIC[name]
    answer = interface.solve_via_data(_conic_data(form), True, verbose, options, workspace)
    status = interface.STATUS_MAP.get(str(answer.status), cp.SOLVER_ERROR)
    if str(answer.status) == interface.INSUFFICIENT_PROGRESS:
        status = cp.OPTIMAL_INACCURATE  # short of the tolerances; verification decides
    return Attempt(status, Point(np.array(answer.x), np.array(answer.z)), answer.iterations)


def _run_scs(
    form: StandardForm, name: str, options: dict[str, Any], verbose: bool, workspace: Workspace
) -> Attempt:
    interface = SOLVER_MAP_CONIC[name]
    answer = interface.solve_via_data(_conic_data(form), True, verbose, options, workspace)
    info = answer["info"]
    status = cp.USER_LIMIT if "reached" in info["status"] else None
    status = status or interface.STATUS_MAP[info["status_val"]]
    return Attempt(status, Point(answer["x"], answer["y"]), info["iter"])


def _run_osqp(
    form: StandardForm, name: str, options: dict[str, Any], verbose: bool, workspace: Workspace
) -> Attempt:
    interface = SOLVER_MAP_QP[name]
    data = _quadratic_data(form, np.arange(form.cones.zero, len(form.b)))
    answer = interface.solve_via_data(data, True, verbose, options, workspace)
    status = interface.STATUS_MAP.get(answer.info.status_val, cp.SOLVER_ERROR)
    return Attempt(status, Point(np.array(answer.x), np.array(answer.y)), answer.info.iter)


def _run_piqp(
    form: StandardForm, name: str, options: dict[str, Any], verbose: bool, workspace: Workspace
) -> Attempt:
    interface = SOLVER_MAP_QP[name]
    data, rows, floors, floored = _bounded_data(form)
    answer = interface.solve_via_data(data, True, verbose, options, workspace)
    z = np.empty(len(form.b))
    z[: form.cones.zero], z[rows], z[floors] = answer.y, answer.z_u, answer.z_bl[floored]
    status = interface.STATUS_MAP.get(answer.info.status.name, cp.SOLVER_ERROR)
    return Attempt(status, Point(np.array(answer.x), z), answer.info.iter)


def _run_highs(
    form: StandardForm, name: str, options: dict[str, Any], verbose: bool, workspace: Workspace
) -> Attempt:
    interface = SOLVER_MAP_QP[name]
    data, rows, floors, floored = _bounded_data(form)
    answer = interface.solve_via_data(data, True, verbose, options, workspace)
    status = interface.STATUS_MAP.get(answer["model_status"], cp.SOLVER_ERROR)
    values, methods = answer["solution"], ("ipm", "crossover", "pdlp", "qp", "simplex")
    iterations = sum(max(getattr(answer["info"], f"{m}_iteration_count"), 0) for m in methods)
    if not (values.value_valid and values.dual_valid):
        return Attempt(status, None, iterations)
    z = np.empty(len(form.b))
    z[np.r_[: form.cones.zero, rows]] = -np.array(values.row_dual)
    z[floors] = np.array(values.col_dual)[floored]
    return Attempt(status, Point(np.array(values.col_value), z), iterations)


def _conic_data(form: StandardForm) -> dict[str, Any]:
    return {"P": form.P, "c": form.c, "A": sp.csc_array(form.A), "b": form.b, "dims": form.cones}


def _quadratic_data(form: StandardForm, rows: Any) -> dict[str, Any]:
    """The equalities, and these `rows` of the inequalities, under cvxpy's names for a QP."""
    zero = form.cones.zero
    data = {"P": form.P, "q": form.c, "A": sp.csc_array(form.A[:zero]), "b": form.b[:zero]}
    data |= {"F": sp.csc_array(form.A[rows]), "G": form.b[rows]}
    data |= {"n_var": len(form.c), "n_eq": zero, "n_ineq": len(rows)}
    return data | {cp.settings.LOWER_BOUNDS: None, cp.settings.UPPER_BOUNDS: None}


def _bounded_data(form: StandardForm) -> tuple[dict[str, Any], Any, Any, Any]:
    """A QP whose rows -xⱼ ≤ b are bounds instead; the other rows; those rows; and their j."""
    floors, floored = form._floors
    is_general = np.arange(len(form.b)) >= form.cones.zero
    is_general[floors] = False
    rows, lower = np.flatnonzero(is_general), np.full(len(form.c), -np.inf)
    lower[floored] = -form.b[floors]
    return _quadratic_data(form, rows) | {cp.settings.LOWER_BOUNDS: lower}, rows, floors, floored


def _run_restated(
    form: StandardForm, solver: str, options: dict[str, Any], verbose: bool, _: Workspace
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
        rows = slice(cones.zero, form._linear_rows)
        blocks.append((form.A[rows] @ x <= form.b[rows], rows))
    start = form._linear_rows
    for size in cones.soc:
        head, tail = slice(start, start + 1), slice(start + 1, start + size)
        blocks.append((cp.SOC(slack(head)[0], slack(tail)), [head, tail]))
        start += size
    if cones.exp:
        parts = [slice(start + i, start + 3 * cones.exp, 3) for i in range(3)]
        blocks.append((cp.ExpCone(*map(slack, parts)), parts))
        start += 3 * cones.exp
    if start < len(form.b):
        raise UnsuitedError(
            f"solver {solver!r} cannot be used with semidefinite or power cones; use 'clarabel'"
        )
    return blocks


_DIRECT: dict[str, Callable[..., Attempt]] = {
    "CLARABEL": _run_clarabel,
    "HIGHS": _run_highs,
    "OSQP": _run_osqp,
    "PIQP": _run_piqp,
    "SCS": _run_scs,
}
