"""Linear quantile regression."""

from cvxquant.models._regression._crossing import rearrange
from cvxquant.models._regression._fit import RegressionFit
from cvxquant.models._regression._model import QuantileRegression

__all__ = ["QuantileRegression", "RegressionFit", "rearrange"]
