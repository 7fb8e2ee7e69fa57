"""Private modules of the functions that judge and compare fits; import those from `cvxquant`."""

from cvxquant.evaluation._contrasts import asymmetry, dispersion, symmetric_quantiles, tail_ratio
from cvxquant.evaluation._crossing import rearrange
from cvxquant.evaluation._expectiles import expectile_level, implied_levels, quantile_level
from cvxquant.evaluation._forecasts import (
    Backtest,
    Statistic,
    backtest,
    calibrate,
    compare_forecasts,
    diebold_mariano,
    rolling_forecast,
)
from cvxquant.evaluation._forecasts._compare import ranking
from cvxquant.evaluation._forecasts._mistakes import warn_of_mistakes
from cvxquant.evaluation._forecasts._record import records
from cvxquant.evaluation._forecasts._rolling import REFIT, START

__all__ = [
    "REFIT",
    "START",
    "Backtest",
    "Statistic",
    "asymmetry",
    "backtest",
    "calibrate",
    "compare_forecasts",
    "diebold_mariano",
    "dispersion",
    "expectile_level",
    "implied_levels",
    "quantile_level",
    "ranking",
    "rearrange",
    "records",
    "rolling_forecast",
    "symmetric_quantiles",
    "tail_ratio",
    "warn_of_mistakes",
]
