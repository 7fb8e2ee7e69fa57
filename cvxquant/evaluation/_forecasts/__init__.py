"""Judge forecasts of quantiles: backtests, rolling evaluation, calibration, and comparisons."""

from cvxquant.evaluation._forecasts._backtest import Backtest, backtest
from cvxquant.evaluation._forecasts._calibrate import calibrate
from cvxquant.evaluation._forecasts._compare import compare_forecasts, diebold_mariano
from cvxquant.evaluation._forecasts._rolling import rolling_forecast
from cvxquant.evaluation._forecasts._statistics import Statistic

__all__ = [
    "Backtest",
    "Statistic",
    "backtest",
    "calibrate",
    "compare_forecasts",
    "diebold_mariano",
    "rolling_forecast",
]
