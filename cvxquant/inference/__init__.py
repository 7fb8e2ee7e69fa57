"""Private: standard errors and confidence bands."""

from cvxquant.inference import _bands as bands
from cvxquant.inference._bands import Limits
from cvxquant.inference._bootstrap import bootstrap
from cvxquant.inference._resampling import Plan, band_emphasis, time_order
from cvxquant.inference._sandwich import (
    Linearised,
    inverse_hessian,
    kernel_density,
    linearised,
    sandwich,
)
from cvxquant.inference._slopes import SlopeTest, equal_slopes

__all__ = [
    "Limits",
    "Linearised",
    "Plan",
    "SlopeTest",
    "band_emphasis",
    "bands",
    "bootstrap",
    "equal_slopes",
    "inverse_hessian",
    "kernel_density",
    "linearised",
    "sandwich",
    "time_order",
]
