"""Programs with integer variables.

A mixed-integer solver proposes the integers by branch and bound, and proves a lower bound on the
objective. With the integers fixed the program is convex, and is solved and verified like any other.
The gap is the share by which the objective of the best such point exceeds the bound.

HiGHS takes integers only with a linear objective, so a quadratic one needs outer approximation.
Each diagonal block of ½ x′Px is replaced by a variable that must lie above the block's tangents at
the points found so far. That underestimates it, so the bound holds. Each new point adds its
tangents, until the gap closes.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cvxquant._arrays import Floats
from cvxquant.convex._cvxpy import unpack
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex.solvers import DEFAULT_SOLVER, Options, Solver, highs, installed, restated
from cvxquant.convex.verifying import VerifiedPoint, verified
from cvxquant.errors import InfeasibleError, InputError, SolveError, _warn

# The relative gap at which a fit counts as optimal.
_GAP = 1e-6
# An objective near zero cannot measure a gap, so it counts as at least this large.
_LEAST_OBJECTIVE = 1e-3
# The first tangents are at the optimum without integers, and this far to either side of it.
_TANGENT_DISTANCES = (0.3, 1.0, 3.0)
# HiGHS is asked for a tenth of the gap, which leaves room for the error of the tangents.
_HIGHS_OPTIONS = {"mip_rel_gap": _GAP / 10, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-8}
_CONIC_SOLVERS = ("GUROBI", "MOSEK", "CPLEX", "XPRESS", "COPT", "SCIP")

_BRANCH_AND_BOUND = "branch and bound"
_OUTER_APPROXIMATION = "branch and bound with outer approximation"


class _IntegerSearch(NamedTuple):
    """How a search ended: its best point, the lower bound proved, and the solver's last status."""

    best: VerifiedPoint | None
    bound: float
    status: str
    method: str


def default_integer_solver(form: StandardForm) -> str:
    """HiGHS, or for a program with cones the first installed solver that takes them."""
    if form.is_quadratic_program:
        return "HIGHS"
    for name in _CONIC_SOLVERS:
        if name in installed():
            return name
    raise InputError(
        "a program with both integer variables and cones needs a solver such as SCIP "
        "(pip install pyscipopt), Gurobi or MOSEK"
    )


def solve_mixed(form: StandardForm, solver: Solver, options: Options) -> VerifiedPoint:
    """The best point found, with the gap that was proved. It warns if that is not the optimum."""
    if callable(solver):
        raise InputError("a function of your own cannot solve a program with integer variables")
    if solver == "HIGHS" and form.is_quadratic_program:
        search = _search_by_highs(form, options)
    else:
        search = _search_by_cvxpy(form, solver, options)
    best = search.best or _fallback(form, solver, search.status)
    gap = _gap(form, best, search.bound)
    best = replace(best, gap=gap, method=search.method)
    # Where the gap is not known, the solver's word is taken.
    is_closed = np.isnan(gap) or gap <= _accepted_gap(options)
    if search.status == cp.OPTIMAL and is_closed:
        return best
    is_at_limit = search.status == cp.USER_LIMIT
    cause = "stopped at its limit" if is_at_limit else "could not prove the optimum"
    message = f"{solver} {cause}; this is the best fit found"
    if np.isfinite(gap):
        message += f", and the least objective may be {100 * gap:.3g}% lower"
    _warn(message)
    return replace(best, status="best found")


def _fallback(form: StandardForm, solver: str, status: str) -> VerifiedPoint:
    """A point for a search that reached its limit without one, or else the error that says why."""
    if status == cp.USER_LIMIT:
        with suppress(SolveError):  # taking no choice at all, such as no kink, often holds
            return _with_integers(form, np.zeros(len(form.c)))
    if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError(f"the constraints contradict each other ({solver}: {status})")
    raise SolveError(
        f"{solver} stopped with status {status!r} before it found any fit; "
        "change its solver_options, or try another solver"
    )


class _LinearRelaxation:
    """The form in HiGHS, with a further variable in place of each block of ½ x′Px."""

    def __init__(self, form: StandardForm, options: Options) -> None:
        self._form = form
        self._blocks = _quadratic_blocks(form.P)
        count = self._blocks.shape[0]
        self.is_exact = count == 0
        linear = replace(form, P=sp.csc_array(form.P.shape))
        self.model = highs.model(linear, {**_HIGHS_OPTIONS, **options})
        costs = np.ones(count)
        lower = np.zeros(count)
        upper = np.full(count, np.inf)
        nothing = np.zeros(0, int)
        self.model.addCols(count, costs, lower, upper, 0, nothing, nothing, [])
        if not self.is_exact:
            continuous = replace(form, integers=nothing, booleans=nothing)
            for x in _around(verified(continuous, DEFAULT_SOLVER, {}).point.x):
                self.add_tangents(x)

    def add_tangents(self, at: Floats) -> None:
        """Keep each block's variable t above its tangent at a: (Pa)′x - t ≤ ½ a′Pa."""
        count = self._blocks.shape[0]
        slopes = self._blocks @ sp.diags_array(self._form.P @ at)
        rows = sp.hstack([slopes, -sp.eye_array(count)], format="csr")
        lower = np.full(count, -np.inf)
        upper = slopes @ at / 2
        self.model.addRows(count, lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _search_by_highs(form: StandardForm, options: Options) -> _IntegerSearch:
    """Solve the linear relaxation and tighten it, until the gap closes or nothing new is found."""
    deadline = perf_counter() + options.get("time_limit", np.inf)
    relaxation = _LinearRelaxation(form, options)
    model = relaxation.model
    method = _BRANCH_AND_BOUND if relaxation.is_exact else _OUTER_APPROXIMATION
    best = None
    bound = -np.inf
    tried: set[tuple[float, ...]] = set()
    while True:
        model.setOptionValue("time_limit", float(max(deadline - perf_counter(), 0.0)))
        status = highs.run(model, interruptible=True)
        bound = max(bound, model.getInfo().mip_dual_bound - form.offset / form.unit)
        values = model.getSolution()
        if not values.value_valid or status not in (cp.OPTIMAL, cp.USER_LIMIT):
            break
        proposed = np.array(values.col_value)[: len(form.c)]
        found = _with_integers(form, proposed)
        if best is None or form.objective(found.point.x) < form.objective(best.point.x):
            best = found
        integers = tuple(found.point.x[form._discrete])
        is_closed = _gap(form, best, bound) <= _accepted_gap(options)
        if is_closed or status != cp.OPTIMAL or integers in tried or relaxation.is_exact:
            break
        tried.add(integers)
        relaxation.add_tangents(found.point.x)
        relaxation.add_tangents(proposed)
    return _IntegerSearch(best, bound, status, method)


def _search_by_cvxpy(form: StandardForm, solver: str, options: Options) -> _IntegerSearch:
    """Leave the whole search to the solver. cvxpy passes on no lower bound, so that is NaN."""
    problem, x, _ = restated(form, solver)
    settings = dict(options)
    verbose = bool(settings.pop("verbose", False))
    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=settings)
        answer = chain.solve_via_data(problem, data, False, verbose, settings)
        unpack(problem, answer, chain, inverse)
    except cp.SolverError as error:
        raise InputError(
            f"solver {solver!r} cannot solve this program, which has integer variables; "
            "use solver='auto'"
        ) from error
    best = None if x.value is None else _with_integers(form, x.value)
    return _IntegerSearch(best, np.nan, problem.status, _BRANCH_AND_BOUND)


def _with_integers(form: StandardForm, proposed: Floats) -> VerifiedPoint:
    """The verified optimum among the points that have the integers of `proposed`."""
    free = np.setdiff1d(np.arange(len(proposed)), form._discrete)
    x = np.rint(proposed)
    x[free] = 0.0
    in_free_variables = StandardForm(
        P=form.P[:, free][free],
        c=(form.c + form.P @ x)[free],
        A=form.A[:, free],
        b=form.b - form.A @ x,
        cones=form.cones,
        unit=form.unit,
        offset=form.offset + form.unit * form.objective(x),
    )
    try:
        optimum = verified(in_free_variables, DEFAULT_SOLVER, {})
    except InfeasibleError as error:
        raise SolveError(
            "the solver's integers meet the constraints only within its tolerance; "
            "make any large constant that multiplies them smaller"
        ) from error
    x[free] = optimum.point.x
    return replace(optimum, point=Point(x, optimum.point.z))


def _accepted_gap(options: Options) -> float:
    """Ours, or the wider one that the user asked HiGHS for."""
    return max(_GAP, options.get("mip_rel_gap", 0.0))


def _gap(form: StandardForm, best: VerifiedPoint, bound: float) -> float:
    """The share by which the objective at `best` exceeds `bound`; NaN if the bound is."""
    value = form.objective(best.point.x)
    size = max(abs(value + form.offset / form.unit), _LEAST_OBJECTIVE)
    return float(np.maximum(value - bound, 0.0) / size)


def _quadratic_blocks(P: sp.csc_array) -> sp.csr_array:
    """A row for each diagonal block of P that is not zero, with ones at its variables."""
    squared = np.flatnonzero(P.diagonal())
    _, component_of = connected_components(P)
    components, block_of = np.unique(component_of[squared], return_inverse=True)
    shape = (len(components), P.shape[0])
    return sp.csr_array((np.ones(len(squared)), (block_of, squared)), shape=shape)


def _around(x: Floats) -> Iterator[Floats]:
    """The points of the first tangents."""
    yield x
    for distance in _TANGENT_DISTANCES:
        yield x + distance
        yield x - distance
