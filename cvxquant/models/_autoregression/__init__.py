"""Quantile autoregressions, and their predictive distributions."""

from cvxquant.inference._slopes import SlopeTest
from cvxquant.models._autoregression._fit import AutoregressionFit
from cvxquant.models._autoregression._nonparametric import NonparametricQAR, NonparametricQARFit
from cvxquant.models._autoregression._predictive import Predictive
from cvxquant.models._autoregression._process import AuxiliaryProcess
from cvxquant.models._autoregression._qar import QAR, QARFit
from cvxquant.models._autoregression._threshold import ThresholdQAR
from cvxquant.models._autoregression._threshold_fit import ThresholdQARFit

__all__ = [
    "QAR",
    "AutoregressionFit",
    "AuxiliaryProcess",
    "NonparametricQAR",
    "NonparametricQARFit",
    "Predictive",
    "QARFit",
    "SlopeTest",
    "ThresholdQAR",
    "ThresholdQARFit",
]
