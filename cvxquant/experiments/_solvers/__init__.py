"""Compare solvers on one program. cvxpy and matplotlib load only when they are used."""

from cvxquant.experiments._solvers._compare import compare_solvers
from cvxquant.experiments._solvers._plots import plot_solvers

__all__ = ["compare_solvers", "plot_solvers"]
