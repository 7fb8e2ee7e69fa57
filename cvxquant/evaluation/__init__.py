"""Judge, compare and correct quantiles that have been fitted or forecast.

Users import these functions from `cvxquant`.

Forecasts
    `_rolling` makes out-of-sample forecasts, with shortfalls from `_tail_mean`, and
    `_rolling_many` takes many series apart for it.
    `_backtest` tests one forecast, with the statistics of `_statistics` and `_shortfall_tests`.
    `_compare` ranks several. `_calibrate` corrects hit rates, minding the ties in `_atoms`.
    `_alignment` and `_record` put observations and forecasts on the same rows, and `_mistakes`
    warns of a wrong sign or shifted dates.
    `_score` scores all the levels of a table, which `_quantile_table` reads and `_matching` pairs
    with the observations of one series or many.

Fitted curves
    `_contrasts` measures spread, skew and tails. `_crossing` sorts levels that cross.
    `_expectiles` converts between the levels of expectiles and of quantiles.
"""

from cvxquant.evaluation._backtest import Backtest, backtest
from cvxquant.evaluation._calibrate import calibrate
from cvxquant.evaluation._compare import compare_forecasts, diebold_mariano, ranking
from cvxquant.evaluation._contrasts import asymmetry, dispersion, symmetric_quantiles, tail_ratio
from cvxquant.evaluation._crossing import rearrange
from cvxquant.evaluation._expectiles import expectile_level, implied_levels, quantile_level
from cvxquant.evaluation._mistakes import warn_of_mistakes
from cvxquant.evaluation._record import records
from cvxquant.evaluation._rolling import REFIT, START, rolling_forecast
from cvxquant.evaluation._score import score
from cvxquant.evaluation._statistics import Statistic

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
    "score",
    "symmetric_quantiles",
    "tail_ratio",
    "warn_of_mistakes",
]
