"""Programs with integer variables.

A mixed-integer solver proposes the integers and proves a lower bound. With the integers fixed the
program is convex, and is solved and verified like any other.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxquant._arrays import Floats
from cvxquant.convex import _highs
from cvxquant.convex._adapters import Solver
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._restate import restated
from cvxquant.convex._solvers import DEFAULT_SOLVER, Options, installed
from cvxquant.convex._verify import Optimum, verified
from cvxquant.errors import InfeasibleError, InputError, SolveError, _warn

# The relative gap at which a fit counts as optimal.
_GAP = 1e-6
_HIGHS_OPTIONS = {"mip_rel_gap": _GAP / 10, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-8}
_CONIC_SOLVERS = ("GUROBI", "MOSEK", "CPLEX", "XPRESS", "COPT", "SCIP")


def default_solver(form: StandardForm) -> str:
    """HiGHS, or for a program with cones the first installed solver that takes them."""
    if form.is_quadratic_program:
        return "HIGHS"
    if found := [name for name in _CONIC_SOLVERS if name in installed()]:
        return found[0]
    raise InputError(
        "a program with both integer variables and cones needs a solver such as SCIP "
        "(pip install pyscipopt), Gurobi or MOSEK"
    )


def solve_mixed(form: StandardForm, solver: Solver, options: Options) -> Optimum:
    """The best point found, with the gap that was proved. It warns if that is not the optimum."""
    if callable(solver):
        raise InputError("a function of your own cannot solve a program with integer variables")
    if solver == "HIGHS" and form.is_quadratic_program:
        best, bound, status = _by_highs(form, options)
    else:
        best, bound, status = _by_cvxpy(form, solver, options)
    if best is None and status == cp.USER_LIMIT:
        with suppress(SolveError):  # taking no choice at all, such as no kink, often holds
            best = _with_integers(form, np.zeros(len(form.c)))
    if best is None:
        if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InfeasibleError(f"the constraints contradict each other ({solver}: {status})")
        raise SolveError(
            f"{solver} stopped with status {status!r} before it found any fit; "
            "change its solver_options, or try another solver"
        )
    gap = _gap(form, best, bound)
    if status == cp.OPTIMAL and not gap > max(_GAP, options.get("mip_rel_gap", 0.0)):
        return replace(best, gap=gap)
    cause = "stopped at its limit" if status == cp.USER_LIMIT else "could not prove the optimum"
    within = f", and the least objective may be {100 * gap:.3g}% lower" * bool(np.isfinite(gap))
    _warn(f"{solver} {cause}; this is the best fit found{within}")
    return replace(best, gap=gap, status="best found")


def _by_highs(form: StandardForm, options: Options) -> tuple[Optimum | None, float, str]:
    """The best point, a lower bound on the objective, and the last status.

    HiGHS takes integers only with a linear objective. So each block of ½ x′Px is replaced by its
    tangents at the points found so far, until the bounds meet (outer approximation).
    """
    started, size, limit = perf_counter(), len(form.c), options.get("time_limit", np.inf)
    linear = replace(form, P=sp.csc_array(form.P.shape))
    solver = _highs.model(linear, {**_HIGHS_OPTIONS, **options})[0]
    blocks = _quadratic_blocks(form.P)
    count, none = blocks.shape[0], np.zeros(0, int)
    solver.addCols(
        count, np.ones(count), np.zeros(count), np.full(count, np.inf), 0, none, none, []
    )

    def add_tangents(x: Floats) -> None:
        slopes = blocks @ sp.diags_array(form.P @ x)
        rows = sp.hstack([slopes, -sp.eye_array(count)], format="csr")
        limits = np.full(count, -np.inf), slopes @ x / 2
        solver.addRows(count, *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    if count:
        relaxed = replace(form, integers=none, booleans=none)
        for x in _around(verified(relaxed, DEFAULT_SOLVER, {}).point.x):
            add_tangents(x)
    best, bound, tried = None, -np.inf, set[bytes]()
    while True:
        solver.setOptionValue("time_limit", float(max(limit - (perf_counter() - started), 0.0)))
        status, values = _highs.run(solver, interruptible=True), solver.getSolution()
        bound = max(bound, solver.getInfo().mip_dual_bound - form.offset / form.unit)
        if not values.value_valid or status not in (cp.OPTIMAL, cp.USER_LIMIT):
            return best, bound, status
        proposed = np.array(values.col_value)[:size]
        found = _with_integers(form, proposed)
        if best is None or form.objective(found.point.x) < form.objective(best.point.x):
            best = found
        key = (found.point.x[form._whole] + 0.0).tobytes()
        closed = _gap(form, best, bound) <= max(_GAP, options.get("mip_rel_gap", 0.0))
        if closed or status != cp.OPTIMAL or key in tried or not count:
            return best, bound, status
        tried.add(key)
        add_tangents(found.point.x)
        add_tangents(proposed)


def _by_cvxpy(
    form: StandardForm, solver: str, options: Options
) -> tuple[Optimum | None, float, str]:
    """cvxpy passes on no lower bound, so the gap is not known."""
    problem, x, _ = restated(form, solver)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=solver, **options)
    except cp.SolverError as error:
        raise InputError(
            f"solver {solver!r} cannot solve this program, which has integer variables; "
            "use solver='auto'"
        ) from error
    return None if x.value is None else _with_integers(form, x.value), np.nan, problem.status


def _with_integers(form: StandardForm, x: Floats) -> Optimum:
    """The verified optimum among the points that have the integers of x."""
    free, none = np.setdiff1d(np.arange(len(x)), form._whole), np.zeros(0, int)
    x = np.rint(x)
    x[free] = 0.0
    fixed = StandardForm(
        form.P[:, free][free],
        (form.c + form.P @ x)[free],
        form.A[:, free],
        form.b - form.A @ x,
        form.cones,
        form.unit,
        form.offset + form.unit * form.objective(x),
        none,
    )
    try:
        optimum = verified(fixed, DEFAULT_SOLVER, {})
    except InfeasibleError as error:
        raise SolveError(
            "the solver's integers meet the constraints only within its tolerance; "
            "make any large constant that multiplies them smaller"
        ) from error
    x[free] = optimum.point.x
    return replace(optimum, point=Point(x, optimum.point.z))


def _gap(form: StandardForm, best: Optimum, bound: float) -> float:
    value = form.objective(best.point.x)
    size = max(abs(value + form.offset / form.unit), 1e-3)
    return float(np.maximum(value - bound, 0.0) / size)


def _quadratic_blocks(P: sp.csc_array) -> sp.csr_array:
    """A row for each diagonal block of P that is not zero, with ones at its variables."""
    used = np.flatnonzero(P.diagonal())
    block = np.unique(connected_components(P)[1][used], return_inverse=True)[1]
    shape = block.max(initial=-1) + 1, P.shape[0]
    return sp.csr_array((np.ones(len(used)), (block, used)), shape=shape)


def _around(x: Floats) -> Iterator[Floats]:
    """Points for the first tangents."""
    yield x
    for size in (0.3, 1.0, 3.0):
        yield x + size
        yield x - size
