"""Private: what a fit returns, written once for all estimators."""

from cvxquant.results._autoregression._fit import AutoregressionFit
from cvxquant.results._autoregression._linear import QARFit
from cvxquant.results._autoregression._nonparametric import NonparametricQARFit
from cvxquant.results._autoregression._threshold import Given, ThresholdQARFit
from cvxquant.results._caviar import CAViaRFit
from cvxquant.results._cross_check import CrossCheck, refuse_edited
from cvxquant.results._fit import Fit
from cvxquant.results._kernel import KernelFit
from cvxquant.results._pooled import PooledFit
from cvxquant.results._recursive import RecursiveFit, in_time
from cvxquant.results._regression import RegressionFit
from cvxquant.results._smoother import SmootherFit
from cvxquant.results._solved import SolvedFit
from cvxquant.results._summary import Summary
from cvxquant.results._value_at_risk import ValueAtRiskFit

__all__ = [
    "AutoregressionFit",
    "CAViaRFit",
    "CrossCheck",
    "Fit",
    "Given",
    "KernelFit",
    "NonparametricQARFit",
    "PooledFit",
    "QARFit",
    "RecursiveFit",
    "RegressionFit",
    "SmootherFit",
    "SolvedFit",
    "Summary",
    "ThresholdQARFit",
    "ValueAtRiskFit",
    "in_time",
    "refuse_edited",
]
