"""What looks ahead of a fit: predictive distributions, simulated paths and online filters.

`_predictive`
    `Predictive`, the distribution of the next rows, held as values that any model may simulate.
`_walk`
    `WalkFilter`, by which `update` carries a random-walk quantile on at constant cost.
`averaging`
    `AveragedForecaster`, which gives a smoother its predictive distribution.
`autoregression`
    The paths of a quantile autoregression, and Cai's auxiliary method.
`caviar`
    The CAViaR recursions, and their estimation.
`risk`
    `RiskForecaster`, which is behind `ValueAtRisk`.

All of it but `Predictive` and `AuxiliaryProcess` works on arrays in time order. The results add the
user's labels.
"""

from cvxquant.forecasting._predictive import Predictive
from cvxquant.forecasting._walk import WalkFilter
from cvxquant.forecasting.autoregression._auxiliary import auxiliary_forecasts
from cvxquant.forecasting.autoregression._origin import ForecastOrigin
from cvxquant.forecasting.autoregression._other_levels import parameters_at_levels, solve_at_levels
from cvxquant.forecasting.autoregression._process import AuxiliaryProcess, laplace_std
from cvxquant.forecasting.autoregression._simulation import simulate_paths
from cvxquant.forecasting.autoregression._transition import (
    BlendedTransition,
    CurveTransition,
    LinearTransition,
    Transition,
    fine_grid,
)
from cvxquant.forecasting.averaging import (
    AveragedForecaster,
    RareEventForecaster,
    SeriesRows,
    has_rare_events,
    moves_in_time,
)
from cvxquant.forecasting.caviar._convex import CAViaRRegressions
from cvxquant.forecasting.caviar._estimate import CAViaREstimate
from cvxquant.forecasting.caviar._nonconvex import fit_indirect_garch, fit_tracker
from cvxquant.forecasting.caviar._paths import caviar_paths
from cvxquant.forecasting.caviar._persistence import choose_persistences
from cvxquant.forecasting.caviar._rules import (
    IndirectGarch,
    LinearRecursion,
    QuantileTracker,
    Recursion,
    RecursionState,
    absolute_news,
    signed_news,
)
from cvxquant.forecasting.risk._factors import RegressorFactor, TrendFactor
from cvxquant.forecasting.risk._forecaster import RiskForecaster, RiskForecasts, RiskState
from cvxquant.forecasting.risk._tails import SplitT, TailQuantile
from cvxquant.forecasting.risk._volatility import VolatilityFilter, VolatilityModel

__all__ = [
    "AuxiliaryProcess",
    "AveragedForecaster",
    "BlendedTransition",
    "CAViaREstimate",
    "CAViaRRegressions",
    "CurveTransition",
    "ForecastOrigin",
    "IndirectGarch",
    "LinearRecursion",
    "LinearTransition",
    "Predictive",
    "QuantileTracker",
    "RareEventForecaster",
    "Recursion",
    "RecursionState",
    "RegressorFactor",
    "RiskForecaster",
    "RiskForecasts",
    "RiskState",
    "SeriesRows",
    "SplitT",
    "TailQuantile",
    "Transition",
    "TrendFactor",
    "VolatilityFilter",
    "VolatilityModel",
    "WalkFilter",
    "absolute_news",
    "auxiliary_forecasts",
    "caviar_paths",
    "choose_persistences",
    "fine_grid",
    "fit_indirect_garch",
    "fit_tracker",
    "has_rare_events",
    "laplace_std",
    "moves_in_time",
    "parameters_at_levels",
    "signed_news",
    "simulate_paths",
    "solve_at_levels",
]
