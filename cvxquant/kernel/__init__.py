"""Kernel estimators of quantiles: a local fit at each point, from the rows near it.

- `_estimator` is the way in. It turns a level, bandwidths and points into estimates.
- `_kernels` defines the kernels, and `_window` the weights that they give the rows near a point.
- `_polynomials` solves the local polynomial fits by the simplex method, and `_dense` shares that
  work between close points. `_double_kernel` inverts a smoothed distribution function instead.
- `_program` states the same local fits in cvxpy, for users and for the cross-check.
- `_rules` has the rules of thumb for bandwidths. Their cross-validation is in `selection`.
"""

from typing import TYPE_CHECKING

from cvxquant.kernel._estimator import Estimates, Estimator, Smoothing, Targets, covariates
from cvxquant.kernel._kernels import KERNELS
from cvxquant.kernel._rules import BlockedQuartics, level_factor

if TYPE_CHECKING:
    from cvxquant.kernel._program import LocalProgram, compare

__all__ = [
    "KERNELS",
    "BlockedQuartics",
    "Estimates",
    "Estimator",
    "LocalProgram",
    "Smoothing",
    "Targets",
    "compare",
    "covariates",
    "level_factor",
]


def __getattr__(name: str) -> object:
    """The local programs need cvxpy, which is slow to import, so they load on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvxquant.kernel import _program

    return getattr(_program, name)
