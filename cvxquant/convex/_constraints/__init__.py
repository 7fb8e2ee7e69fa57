"""The built-in constraints. Each is a callable on the program, and none loads cvxpy until then."""

from cvxquant.convex._constraints._across import MinGap, Symmetric
from cvxquant.convex._constraints._shape import (
    Concave,
    Convex,
    Decreasing,
    Increasing,
    SlopeBounds,
)
from cvxquant.convex._constraints._soft import Soft
from cvxquant.convex._constraints._values import Bounds, CoefBounds, PassThrough, Periodic

__all__ = [
    "Bounds",
    "CoefBounds",
    "Concave",
    "Convex",
    "Decreasing",
    "Increasing",
    "MinGap",
    "PassThrough",
    "Periodic",
    "SlopeBounds",
    "Soft",
    "Symmetric",
]
