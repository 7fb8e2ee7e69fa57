"""Linear quantile regression."""

from cvxquant.models._regression._crossing import rearrange
from cvxquant.models._regression._model import QuantileRegression
from cvxquant.results._regression import RegressionFit

__all__ = ["QuantileRegression", "RegressionFit", "rearrange"]
