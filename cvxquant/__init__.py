"""Quantiles and expectiles that move: over time, along a covariate, or with their own past.

The public interface is what this module exports. Modules and names with a leading underscore are
private.
"""

from typing import TYPE_CHECKING, Any

from cvxquant import datasets
from cvxquant.errors import (
    CvxquantWarning,
    EdgeWarning,
    InfeasibleError,
    InputError,
    SolveError,
    TooLargeError,
)
from cvxquant.evaluation._contrasts import asymmetry, dispersion, symmetric_quantiles, tail_ratio
from cvxquant.evaluation._expectiles import expectile_level, implied_levels, quantile_level
from cvxquant.models._cross_check import CrossCheck
from cvxquant.models._fit import Fit
from cvxquant.models._smoother import ExpectileSmoother, QuantileSmoother
from cvxquant.models._smoother_fit import SmootherFit
from cvxquant.terms._ar1 import AR1
from cvxquant.terms._penalty import Penalty
from cvxquant.terms._problem import Report
from cvxquant.terms._settings import Grid
from cvxquant.terms._state_space import Seasonal, StateSpace
from cvxquant.terms._trend_filter import TrendFilter
from cvxquant.terms._trends import LocalLinearTrend, RandomWalk, Spline

if TYPE_CHECKING:
    from cvxquant.convex._program import Program

__version__ = "0.1.0"

__all__ = [
    "AR1",
    "CrossCheck",
    "CvxquantWarning",
    "EdgeWarning",
    "ExpectileSmoother",
    "Fit",
    "Grid",
    "InfeasibleError",
    "InputError",
    "LocalLinearTrend",
    "Penalty",
    "Program",
    "QuantileSmoother",
    "RandomWalk",
    "Report",
    "Seasonal",
    "SmootherFit",
    "SolveError",
    "Spline",
    "StateSpace",
    "TooLargeError",
    "TrendFilter",
    "asymmetry",
    "datasets",
    "dispersion",
    "expectile_level",
    "implied_levels",
    "quantile_level",
    "symmetric_quantiles",
    "tail_ratio",
]

# Packages whose public names load on first use.
_LAZY = (
    "models._regression",
    "models._kernel",
    "models._autoregression",
    "models._risk",
    "evaluation._forecasts",
    "evaluation._fits",
    "evaluation._solvers",
    "convex._constraints",
    "files",
    "panel",
    "convex._program",
)


def __getattr__(name: str) -> Any:
    from importlib import import_module
    from importlib.util import find_spec

    if not name.startswith("_"):
        if find_spec(f"cvxquant.{name}"):
            return import_module(f"cvxquant.{name}")
        for module in (f"cvxquant.{each}" for each in _LAZY):
            if find_spec(module) and hasattr(import_module(module), name):
                return getattr(import_module(module), name)
    raise AttributeError(f"module 'cvxquant' has no attribute {name!r}")
