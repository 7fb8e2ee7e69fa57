"""Hand a standard form to a solver, and take back what it claims. Nothing is verified here.

The common solvers get the matrices directly, and take their options as they would through cvxpy.
For any other, the matrices are stated as a new cvxpy problem, which costs a second conversion.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxquant._interrupt import is_interrupt
from cvxquant._parallel import checkpoint, interruptible, is_abandoned
from cvxquant.convex import _highs
from cvxquant.convex._cones import Cones
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._restate import UnsuitedError, restated
from cvxquant.convex._solvers import Options
from cvxquant.errors import InputError, SolveError

Solver = str | Callable[..., tuple[ArrayLike | None, ArrayLike | None]]
# What a solver keeps from one call to the next, on forms that differ only in P and c.
Workspace = dict[str, Any]

_ONLY_FOR_CVXPY = ("use_quad_obj", "accept_unknown")
_ECOS_INTERRUPTED = -4
_LONG = 100_000  # entries of A, from which Clarabel may take long enough to be interrupted


@dataclass(frozen=True, eq=False)
class Attempt:
    """What a solver claims. `point` is None if it gave no values."""

    status: str
    point: Point | None
    iterations: int


def attempt(
    form: StandardForm, solver: Solver, options: Options, workspace: Workspace | None = None
) -> Attempt:
    """Run `solver` with exactly these options.

    Calls that share a `workspace`, at first empty, let the solver reuse what it can.
    """
    if callable(solver):
        return _run_function(form, solver, options)
    try:
        return _run(form, solver, options, {} if workspace is None else workspace)
    except (InputError, SolveError, MemoryError):
        raise
    except Exception as error:  # each solver has its own, and some say nothing but a number
        if is_interrupt(error):
            raise KeyboardInterrupt from None
        refused = [f"{k}={v!r}" for k, v in options.items() if _refuses(solver, k, v)]
        if not refused:
            raise SolveError(f"{solver} failed on this program: {error}") from error
        message = f"solver_options do not suit {solver}: it refuses {', '.join(refused)}"
        raise InputError(message) from error


def _run(form: StandardForm, solver: str, options: Options, workspace: Workspace) -> Attempt:
    if solver not in _DIRECT or not (solver == "CLARABEL" or form.is_quadratic_program):
        return _run_restated(form, solver, dict(options))
    settings = {name: value for name, value in options.items() if name not in _ONLY_FOR_CVXPY}
    return _DIRECT[solver](form, {"verbose": False, **settings}, workspace)


def _refuses(solver: str, name: str, value: object) -> bool:
    """Whether the solver raises an error with this option alone, on the smallest of programs."""
    if "file" in name:  # trying it would overwrite the file
        return False
    one = np.ones(1)
    least = StandardForm(sp.csc_array((1, 1)), one, sp.csr_array(-one[None]), one, Cones(0, 1))
    try:
        _run(least, solver, {name: value}, {})
    except Exception:
        return True
    return False


def _run_function(form: StandardForm, solver: Callable[..., object], options: Options) -> Attempt:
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


def _run_clarabel(form: StandardForm, options: Options, workspace: Workspace) -> Attempt:
    import clarabel

    settings, cones, P = clarabel.DefaultSettings(), form.cones, sp.triu(form.P, format="csc")
    for name, value in options.items():
        setattr(settings, name, value)
    if (solver := workspace.get("solver")) is not None and solver.is_data_update_allowed():
        solver.update(P=P, q=form.c)
    else:
        kinds = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonneg)]
        kinds += map(clarabel.SecondOrderConeT, cones.soc)
        kinds += map(clarabel.PSDTriangleConeT, cones.psd)
        kinds += [clarabel.ExponentialConeT() for _ in range(cones.exp)]
        kinds += map(clarabel.PowerConeT, cones.p3d)
        kinds += [clarabel.GenPowerConeT(exponents, 1) for exponents in cones.pnd]
        solver = clarabel.DefaultSolver(P, form.c, sp.csc_array(form.A), form.b, kinds, settings)
        workspace["solver"] = solver
    if form.A.nnz < _LONG:
        answer = solver.solve()
    else:
        solver.set_termination_callback(lambda _: is_abandoned())
        answer = interruptible(solver.solve)
        checkpoint()
    point = Point(np.array(answer.x), np.array(answer.z))
    return Attempt(_status(str(answer.status)), point, answer.iterations)


def _run_scs(form: StandardForm, options: Options, workspace: Workspace) -> Attempt:
    import scs

    settings = {"eps_abs": 1e-5, "eps_rel": 1e-5, **options}
    if "eps" in settings:
        settings["eps_abs"] = settings["eps_rel"] = settings.pop("eps")
    if "use_indirect" in settings and hasattr(scs, "LinearSolver"):
        settings["linear_solver"] = "cpu_indirect" if settings.pop("use_indirect") else "qdldl"
    data = {"P": form.P, "c": form.c, "A": sp.csc_array(form.A), "b": form.b, **workspace}
    answer = scs.solve(data, {"z": form.cones.zero, "l": form.cones.nonneg}, **settings)
    workspace |= {name: answer[name] for name in "xys"}
    info = answer["info"]
    return Attempt(_status(info["status"]), Point(answer["x"], answer["y"]), info["iter"])


def _run_osqp(form: StandardForm, options: Options, workspace: Workspace) -> Attempt:
    import osqp

    P = sp.csc_matrix(sp.triu(form.P))
    if (solver := workspace.get("solver")) is not None:
        solver.update(q=form.c, **({"Px": P.data} if P.nnz else {}))
    else:
        settings = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 10_000, "polishing": True}
        lower = np.where(np.arange(len(form.b)) < form.cones.zero, form.b, -np.inf)
        solver = workspace["solver"] = osqp.OSQP()
        solver.setup(P, form.c, sp.csc_matrix(form.A), lower, form.b, **{**settings, **options})
    answer = solver.solve(raise_error=False)
    point = Point(np.array(answer.x, float), np.array(answer.y, float))
    return Attempt(_status(answer.info.status), point, answer.info.iter)


def _run_piqp(form: StandardForm, options: Options, workspace: Workspace) -> Attempt:
    import piqp

    settings, zero, (rows, lowest) = dict(options), form.cones.zero, form._general_rows
    kind, matrix = {
        "sparse": (piqp.SparseSolver, sp.csc_array),
        "dense": (piqp.DenseSolver, lambda entries: entries.toarray()),
    }[settings.pop("backend", "sparse")]
    if (solver := workspace.get("solver")) is not None:
        solver.update(P=matrix(form.P), c=form.c)
    else:
        solver = workspace["solver"] = kind()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        A, G = matrix(form.A[:zero]), matrix(form.A[rows[zero:]])
        # From version 0.6 the inequalities have two sides, and the duals other names.
        lower_side = [None] * hasattr(solver.result, "z_u")
        solver.setup(
            matrix(form.P), form.c, A, form.b[:zero], G, *lower_side, form.b[rows[zero:]], lowest
        )
    solver.solve()
    answer, z, (floors, floored) = solver.result, np.empty(len(form.b)), form._floors
    upper, bounds = (answer.z_u, answer.z_bl) if hasattr(answer, "z_u") else (answer.z, answer.z_lb)
    z[rows], z[floors] = np.r_[answer.y, upper], bounds[floored]
    return Attempt(_status(answer.info.status.name), Point(np.array(answer.x), z), answer.info.iter)


def _run_highs(form: StandardForm, options: Options, workspace: Workspace) -> Attempt:
    solver, rows = _highs.model(form, options)
    if "values" in workspace:
        solver.setSolution(workspace["values"])
    status = _highs.run(solver)
    values, methods = solver.getSolution(), ("ipm", "crossover", "pdlp", "qp", "simplex")
    iterations = sum(max(getattr(solver.getInfo(), f"{m}_iteration_count"), 0) for m in methods)
    if not (values.value_valid and values.dual_valid):
        return Attempt(status, None, iterations)
    workspace["values"], z, (floors, floored) = values, np.empty(len(form.b)), form._floors
    z[rows], z[floors] = -np.array(values.row_dual), np.array(values.col_dual)[floored]
    return Attempt(status, Point(np.array(values.col_value), z), iterations)


def _run_restated(form: StandardForm, solver: str, options: dict[str, Any]) -> Attempt:
    problem, x, blocks = restated(form, solver)
    verbose = bool(options.pop("verbose", False))
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    except cp.SolverError as error:
        kind = "cones" if not form.is_quadratic_program else "a quadratic objective"
        raise UnsuitedError(f"{solver} cannot solve a program with {kind}") from error
    answer = chain.solve_via_data(problem, data, False, verbose, options)
    if solver == "SCS":
        _status(answer["info"]["status"])
    if solver == "ECOS" and answer["info"]["exitFlag"] == _ECOS_INTERRUPTED:
        raise KeyboardInterrupt
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # we measure it ourselves
        problem.unpack_results(answer, chain, inverse)
    iterations = int(problem.solver_stats.num_iters or 0)
    if x.value is None or any(constraint.dual_value is None for constraint, _ in blocks):
        return Attempt(problem.status, None, iterations)
    z = np.zeros(len(form.b))
    for constraint, parts in blocks:
        duals = constraint.dual_value if len(parts) > 1 else [constraint.dual_value]
        for values, where in zip(duals, parts, strict=True):
            z[where] = np.ravel(values)
    return Attempt(problem.status, Point(x.value, z), iterations)


def _status(words: str) -> str:
    """cvxpy's name for a solver's own status. OSQP and SCS catch Ctrl-C, and only report it."""
    words = words.lower().replace(" ", "").replace("_", "")

    def says(*parts: str) -> bool:
        return any(part in words for part in parts)

    if says("interrupted"):
        raise KeyboardInterrupt
    if says("reached", "maxiter", "maxtime"):
        return cp.USER_LIMIT
    rough = says("almost", "inaccurate", "insufficientprogress")  # verification decides
    if says("dualinfeasible", "unbounded"):
        return cp.UNBOUNDED_INACCURATE if rough else cp.UNBOUNDED
    if says("infeasible"):
        return cp.INFEASIBLE_INACCURATE if rough else cp.INFEASIBLE
    if says("solved", "insufficientprogress") and not says("unsolved"):
        return cp.OPTIMAL_INACCURATE if rough else cp.OPTIMAL
    return cp.SOLVER_ERROR


_DIRECT: Mapping[str, Callable[[StandardForm, Options, Workspace], Attempt]] = {
    "CLARABEL": _run_clarabel,
    "HIGHS": _run_highs,
    "OSQP": _run_osqp,
    "PIQP": _run_piqp,
    "SCS": _run_scs,
}
