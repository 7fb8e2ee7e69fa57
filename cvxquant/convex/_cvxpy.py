"""Everything that rests on cvxpy's internals: from a problem to its matrices, and back.

pyproject.toml bounds cvxpy's version for the sake of this module.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.qp_solvers.osqp_qpif import OSQP

from cvxquant._arrays import Floats
from cvxquant.convex._cones import Cones
from cvxquant.problem import Report

Term = TypeVar("Term", cp.Expression, cp.Constraint)

# With more entries in its parameters, a problem takes too much memory to compile for re-use.
_FEW_PARAMETERS = 10


class _Quadratic(OSQP):
    """OSQP's layout, which cvxpy makes sooner than a conic one, with integer variables allowed."""

    MIP_CAPABLE = True

    def name(self) -> str:
        return "CVXQUANT_QUADRATIC"


class _Conic(CLARABEL):
    """Clarabel's layout, with integer variables allowed."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "CVXQUANT_CONIC"


_QUADRATIC, _CONIC = _Quadratic(), _Conic()


class Compiled:
    """A problem as: minimise ½ x′Px + c′x + offset subject to b - Ax in `cones`.

    `columns` gives each variable's place in x, and `rows` each constraint's place in b by its id.
    With `reusable`, cvxpy keeps what it needs to follow a change of the parameters quickly.
    """

    def __init__(self, problem: cp.Problem, reusable: bool = False) -> None:
        data, self._chain, self._inverse = _problem_data(problem, reusable)
        if "F" in data:
            self.A = sp.vstack([data["A"].tocsr(), data["F"].tocsr()], format="csr")
            self.b, self.c = np.concatenate([data["b"], data["G"]]), data["q"]
        else:
            self.A, self.b, self.c = data["A"].tocsr(copy=True), data["b"].copy(), data["c"]
        self.P = sp.csc_array(data.get("P", (len(self.c), len(self.c))))
        self.offset = float(self._inverse[-1]["offset"])
        dims, stuffed = data["dims"], data["param_prob"]
        longer = [list(exponents) for exponents in dims.pnd]
        self.cones = Cones(dims.zero, dims.nonneg, dims.soc, dims.psd, dims.exp, dims.p3d, longer)
        self.booleans = np.array([index[0] for index in stuffed.x.boolean_idx], int)
        self.integers = np.array([index[0] for index in stuffed.x.integer_idx], int)
        self.columns = [(each, stuffed.var_id_to_col[each.id]) for each in stuffed.variables]
        ends = np.cumsum([0, *(constraint.size for constraint in stuffed.constraints)])
        self.rows = {c.id: slice(*ends[i : i + 2]) for i, c in enumerate(stuffed.constraints)}

    def store(self, problem: cp.Problem, x: Floats, z: Floats) -> None:
        """Give `problem`, which has these variables and constraint ids, its values."""
        # What Clarabel would have returned, and under other names what OSQP would.
        info = SimpleNamespace(status_val=1, obj_val=0.0, run_time=0.0, iter=0)
        answer = SimpleNamespace(status="Solved", x=x, z=z, y=z, info=info, obj_val=0.0)
        answer.solve_time = answer.iterations = 0
        problem.unpack(self._chain.invert(answer, self._inverse))


def _problem_data(problem: cp.Problem, reusable: bool) -> tuple[dict[str, Any], Any, Any]:
    def compiled(reusable: bool) -> tuple[dict[str, Any], Any, Any]:
        with suppress(cp.SolverError):
            return problem.get_problem_data(_QUADRATIC, ignore_dpp=not reusable, solver_opts={})
        return problem.get_problem_data(_CONIC, ignore_dpp=True, solver_opts={})

    if any(isinstance(each, cp.FiniteSet) for each in problem.constraints):
        # cvxpy reads the set's values once and for all, and warns of its own call to `flatten`.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return compiled(False)
    few = sum(parameter.size for parameter in problem.parameters()) <= _FEW_PARAMETERS
    return compiled(reusable and few and problem.is_dpp())


def record(problem: cp.Problem, report: Report) -> None:
    """Let the problem's `status` and `solver_stats` say what the report does."""
    problem._solver_stats = SolverStats(
        report.solver, report.solve_seconds, None, report.iterations
    )
    if report.status != cp.OPTIMAL:
        problem._status = cp.USER_LIMIT


def assign(variable: cp.Variable, value: Floats | None) -> None:
    """Set a value without the checks of its sign or structure."""
    variable.save_value(value)


def with_arguments(term: Term, args: list[cp.Expression]) -> Term:
    """The same atom or constraint on other arguments. A constraint keeps its id."""
    return cp.transforms.indicator(args) if is_indicator(term) else term.copy(args)


def substituted(term: Term, values: Mapping[int, Floats]) -> Term:
    """`term` with constants in place of the parameters that have these ids."""
    if isinstance(term, cp.Parameter):
        return cp.Constant(values[term.id]) if term.id in values else term
    if not term.parameters():
        return term
    term = with_arguments(term, [substituted(arg, values) for arg in term.args])
    for name in ("M", "p"):  # Huber's width and an exponent are not among the arguments
        if isinstance(own := getattr(term, name, None), cp.Parameter):
            setattr(term, name, substituted(own, values))
    return term


def is_indicator(term: object) -> bool:
    return isinstance(term, cp.transforms.indicator)


def kinds(atom: cp.Expression) -> set[str]:
    """The names of the atom's class and its bases, in lower case and without underscores."""
    return {kind.__name__.lower().replace("_", "") for kind in type(atom).__mro__}
