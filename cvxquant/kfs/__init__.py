"""Private: the Kalman filter and smoother path. It shares no solving code with `convex`."""

from cvxquant.kfs import _simplex as simplex
from cvxquant.kfs._conditioning import conditioned
from cvxquant.kfs._gaussian import GaussianSystem
from cvxquant.kfs._gram import gram
from cvxquant.kfs._joint import solve_jointly
from cvxquant.kfs._leave_one_out import leave_one_out, leave_out
from cvxquant.kfs._one_step import filtered, one_step
from cvxquant.kfs._optimal_values import optimal_values
from cvxquant.kfs._polyline import backward
from cvxquant.kfs._regression import with_constant
from cvxquant.kfs._solve import dimension_and_fit, largest_useful_l1, solve_constrained
from cvxquant.kfs._sqp import WarmStarted
from cvxquant.kfs._window import Polyline

__all__ = [
    "GaussianSystem",
    "Polyline",
    "WarmStarted",
    "backward",
    "conditioned",
    "dimension_and_fit",
    "filtered",
    "gram",
    "largest_useful_l1",
    "leave_one_out",
    "leave_out",
    "one_step",
    "optimal_values",
    "simplex",
    "solve_constrained",
    "solve_jointly",
    "with_constant",
]
