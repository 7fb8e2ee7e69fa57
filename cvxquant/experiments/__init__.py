"""Private: experiments that solve one model many times, or set several fits side by side.

- `_sweep`: a fit for each value of some parameters.
- `_fits`: the losses of several fits, on their own rows and on held-out ones.
- `_solvers`: one program on several solvers, timed and measured by one rule.
- `_program`: the convex program of a model, which a sweep and a comparison of solvers start from.
"""

from cvxquant.experiments._fits import compare_fits, plot_fits
from cvxquant.experiments._solvers import compare_solvers, plot_solvers
from cvxquant.experiments._sweep import Sweep, sweep

__all__ = ["Sweep", "compare_fits", "compare_solvers", "plot_fits", "plot_solvers", "sweep"]
