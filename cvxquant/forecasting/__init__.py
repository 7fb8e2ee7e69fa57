"""Predictive distributions, simulated paths, and the filters that `update` carries on."""

from cvxquant.forecasting._predictive import Predictive
from cvxquant.forecasting._walk import Walk
from cvxquant.forecasting.autoregression._other_levels import solved_at, values_at
from cvxquant.forecasting.autoregression._process import AuxiliaryProcess, laplace_std
from cvxquant.forecasting.autoregression._simulation import Origin, auxiliary, simulate
from cvxquant.forecasting.autoregression._transition import (
    BlendedTransition,
    CurveTransition,
    LinearTransition,
    Transition,
    fine_grid,
)
from cvxquant.forecasting.caviar import _searched as searched
from cvxquant.forecasting.caviar._convex import Regressions, profile
from cvxquant.forecasting.caviar._estimate import Recursions
from cvxquant.forecasting.caviar._rules import (
    IndirectGarch,
    LinearRecursion,
    Position,
    Recursion,
    Tracker,
    absolute_news,
    signed_news,
)
from cvxquant.forecasting.risk._factors import RegressorFactor, TrendFactor
from cvxquant.forecasting.risk._forecaster import Forecaster, ForecasterState, Forecasts, Volatility
from cvxquant.forecasting.risk._tails import SplitT, Tail
from cvxquant.forecasting.risk._volatility import VolatilityFilter

__all__ = [
    "AuxiliaryProcess",
    "BlendedTransition",
    "CurveTransition",
    "Forecaster",
    "ForecasterState",
    "Forecasts",
    "IndirectGarch",
    "LinearRecursion",
    "LinearTransition",
    "Origin",
    "Position",
    "Predictive",
    "Recursion",
    "Recursions",
    "Regressions",
    "RegressorFactor",
    "SplitT",
    "Tail",
    "Tracker",
    "Transition",
    "TrendFactor",
    "Volatility",
    "VolatilityFilter",
    "Walk",
    "absolute_news",
    "auxiliary",
    "fine_grid",
    "laplace_std",
    "profile",
    "searched",
    "signed_news",
    "simulate",
    "solved_at",
    "values_at",
]
