"""Private: the built-in constraints, as plain descriptions that lie below both solution paths."""

from cvxquant.constraints._across import MinGap, Symmetric
from cvxquant.constraints._box import NonCrossingBox
from cvxquant.constraints._imposed import Imposed, is_linear, linear_rows
from cvxquant.constraints._kinks import MaxKinks
from cvxquant.constraints._shape import Concave, Convex, Decreasing, Increasing, SlopeBounds
from cvxquant.constraints._soft import Soft
from cvxquant.constraints._values import Bounds, CoefBounds, PassThrough, Periodic

__all__ = [
    "Bounds",
    "CoefBounds",
    "Concave",
    "Convex",
    "Decreasing",
    "Imposed",
    "Increasing",
    "MaxKinks",
    "MinGap",
    "NonCrossingBox",
    "PassThrough",
    "Periodic",
    "SlopeBounds",
    "Soft",
    "Symmetric",
    "is_linear",
    "linear_rows",
]
