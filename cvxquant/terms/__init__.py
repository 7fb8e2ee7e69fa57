"""What a user writes: terms and losses, as plain descriptions."""

from cvxquant.terms._ar1 import AR1
from cvxquant.terms._basis import Basis, Coefficients
from cvxquant.terms._component import (
    CONSTANT,
    Component,
    Constant,
    SearchScales,
    State,
    correlation,
)
from cvxquant.terms._custom import Custom
from cvxquant.terms._linear import (
    Categories,
    Exog,
    Factor,
    FactorBasis,
    Linear,
    LinearBasis,
    standardised,
)
from cvxquant.terms._losses import (
    ConvexLoss,
    ExpectileLoss,
    HuberLoss,
    Loss,
    LossFunction,
    QuantileLoss,
    RoundedLoss,
    SmoothLoss,
    check_losses,
    huber,
    loss_at,
    loss_curvatures,
    loss_slopes,
)
from cvxquant.terms._missing import Missing
from cvxquant.terms._penalty import Penalty, Sum, Term
from cvxquant.terms._pinned import (
    PinnedFunction,
    all_with_values,
    is_parameter,
    is_symbolic,
    parameters_in,
    pinned_function,
    present_values,
    require_values,
    value_of,
)
from cvxquant.terms._settings import Grid, Setting, as_setting, for_level, stated_values
from cvxquant.terms._splines import BSplines, SplineBasis, row_products
from cvxquant.terms._state_space import Seasonal, StateSpace
from cvxquant.terms._surface import Surface
from cvxquant.terms._trend_filter import TrendFilter
from cvxquant.terms._trends import LocalLinearTrend, RandomWalk, Spline
from cvxquant.terms.structural import Season, Structural, Trend

__all__ = [
    "AR1",
    "CONSTANT",
    "BSplines",
    "Basis",
    "Categories",
    "Coefficients",
    "Component",
    "Constant",
    "ConvexLoss",
    "Custom",
    "Exog",
    "ExpectileLoss",
    "Factor",
    "FactorBasis",
    "Grid",
    "HuberLoss",
    "Linear",
    "LinearBasis",
    "LocalLinearTrend",
    "Loss",
    "LossFunction",
    "Missing",
    "Penalty",
    "PinnedFunction",
    "QuantileLoss",
    "RandomWalk",
    "RoundedLoss",
    "SearchScales",
    "Season",
    "Seasonal",
    "Setting",
    "SmoothLoss",
    "Spline",
    "SplineBasis",
    "State",
    "StateSpace",
    "Structural",
    "Sum",
    "Surface",
    "Term",
    "Trend",
    "TrendFilter",
    "all_with_values",
    "as_setting",
    "check_losses",
    "correlation",
    "for_level",
    "huber",
    "is_parameter",
    "is_symbolic",
    "loss_at",
    "loss_curvatures",
    "loss_slopes",
    "parameters_in",
    "pinned_function",
    "present_values",
    "require_values",
    "row_products",
    "standardised",
    "stated_values",
    "value_of",
]
