"""Private: sweeps of a parameter, and comparisons of fits and of solvers."""

from cvxquant.experiments._fits import compare_fits, plot_fits
from cvxquant.experiments._solvers import compare_solvers, plot_solvers
from cvxquant.experiments._sweep import Sweep, sweep

__all__ = ["Sweep", "compare_fits", "compare_solvers", "plot_fits", "plot_solvers", "sweep"]
