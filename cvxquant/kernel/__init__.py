"""Private: local fits, each from the rows near one point."""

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
