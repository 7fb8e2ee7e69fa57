"""Private: the cvxpy path. It states a program, has a solver solve it, and verifies the answer."""

from cvxquant.convex._adapters import Attempt, Solver, Workspace, attempt
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._program import Program
from cvxquant.convex._restate import UnsuitedError
from cvxquant.convex._solve import solve, solve_separately
from cvxquant.convex._solvers import (
    Options,
    installed,
    solver_name,
    tolerance_options,
    with_time_limit,
)
from cvxquant.convex._verify import WITH_VALUES, label, verified

__all__ = [
    "WITH_VALUES",
    "Attempt",
    "Options",
    "Point",
    "Program",
    "Solver",
    "StandardForm",
    "UnsuitedError",
    "Workspace",
    "attempt",
    "installed",
    "label",
    "solve",
    "solve_separately",
    "solver_name",
    "tolerance_options",
    "verified",
    "with_time_limit",
]
