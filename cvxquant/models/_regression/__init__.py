"""Linear quantile regression."""

from cvxquant.models._regression._crossing import NonCrossingBox, rearrange
from cvxquant.models._regression._fit import RegressionFit
from cvxquant.models._regression._model import QuantileRegression

__all__ = ["NonCrossingBox", "QuantileRegression", "RegressionFit", "rearrange"]
