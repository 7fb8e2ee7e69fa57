"""Private: the built-in constraints, as plain descriptions that lie below both solution paths."""

from cvxquant.constraints._across import MinGap, Symmetric
from cvxquant.constraints._base import Builtin, Description, LinearBuiltin
from cvxquant.constraints._box import NonCrossingBox
from cvxquant.constraints._conflict import MODEL, ORDER, explain
from cvxquant.constraints._domain import Domain, Labelled, domain_of, domains_of
from cvxquant.constraints._duals import Note, dual_table
from cvxquant.constraints._imposed import (
    Imposed,
    Pinned,
    hard,
    is_linear,
    linear_rows,
    pinned,
    shares_kinks,
    unused,
)
from cvxquant.constraints._kinks import MaxKinks
from cvxquant.constraints._numbers import EmptyRangeError, Number, is_parameter, is_symbolic
from cvxquant.constraints._shape import Concave, Convex, Decreasing, Increasing, SlopeBounds
from cvxquant.constraints._soft import Soft
from cvxquant.constraints._table import AffineTable, Restriction
from cvxquant.constraints._values import Bounds, CoefBounds, PassThrough, Periodic

__all__ = [
    "MODEL",
    "ORDER",
    "AffineTable",
    "Bounds",
    "Builtin",
    "CoefBounds",
    "Concave",
    "Convex",
    "Decreasing",
    "Description",
    "Domain",
    "EmptyRangeError",
    "Imposed",
    "Increasing",
    "Labelled",
    "LinearBuiltin",
    "MaxKinks",
    "MinGap",
    "NonCrossingBox",
    "Note",
    "Number",
    "PassThrough",
    "Periodic",
    "Pinned",
    "Restriction",
    "SlopeBounds",
    "Soft",
    "Symmetric",
    "domain_of",
    "domains_of",
    "dual_table",
    "explain",
    "hard",
    "is_linear",
    "is_parameter",
    "is_symbolic",
    "linear_rows",
    "pinned",
    "shares_kinks",
    "unused",
]
