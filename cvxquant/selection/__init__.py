"""The choice of smoothing, and estimates of rows that were held out.

Choosing a penalty's parameters by a criterion:
- `_choose`: the search at each level, and the `Choice` that it returns.
- `_criteria`: the scores that it minimises.
- `_search`: the minimiser over a grid, which knows nothing of models.
- `_ranges`: the values that the grid stands for.
- `_ratio`: the unit of a parameter that is given as a scale-free ratio.
- `_rescaling`: a second look under constraints, for a choice that could not see them.

Held-out estimates, for those criteria and for the results:
- `_held_out`: leave-one-out, one-step and folds. Other packages use it as `held_out`.
- `_level_rows`: the constraints that each level's fits can impose alone.

Other choices:
- `working_model`: smoothing by the restricted likelihood of a Gaussian model.
- `_bandwidth` and `_bandwidth_scores`: a kernel's bandwidth.
- `_thresholds`: the thresholds and delays of a threshold autoregression.
- `_transform`: the transformation of y. In `working_model`, a `transform` is a change of basis.
- `_regression` and `_least_losses`: the quick linear fits that such searches make.

Words:
- A parameter is *open* if the user gave None or a `Grid`, so that a search must choose it.
- A *point* of the grid has a whole number for each open parameter.
- A *place* is the same on a scale from 0, the stiffest value in the range, to 1.
- A search ends on an *edge* if an end of the range scores as well as the best point.
- A *free* curve is one that the penalty does not charge for, so only the rows can determine it.
"""

from cvxquant.selection import _held_out as held_out
from cvxquant.selection._bandwidth import RULE, BandwidthSearch, smoothings
from cvxquant.selection._choose import Choice, choose, score_table
from cvxquant.selection._criteria import KFold, as_criterion, schwarz
from cvxquant.selection._held_out import DEFAULT_FOLDS
from cvxquant.selection._least_losses import least_losses
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._ratio import ratio_unit
from cvxquant.selection._regression import exact_coef, linear_design, separate_levels
from cvxquant.selection._rescaling import rescaled
from cvxquant.selection._search import GridAxis, Search
from cvxquant.selection._thresholds import ThresholdSearch
from cvxquant.selection._transform import choose_transform
from cvxquant.selection.working_model import (
    RandomEffects,
    Role,
    SerialCorrelation,
    StateParameters,
    WeightedRows,
    WorkingModel,
    gram_of,
    inverse,
    warn_of_roughness,
)

__all__ = [
    "DEFAULT_FOLDS",
    "RULE",
    "BandwidthSearch",
    "Choice",
    "GridAxis",
    "KFold",
    "RandomEffects",
    "Ranges",
    "Role",
    "Search",
    "SerialCorrelation",
    "StateParameters",
    "ThresholdSearch",
    "WeightedRows",
    "WorkingModel",
    "as_criterion",
    "choose",
    "choose_transform",
    "exact_coef",
    "gram_of",
    "held_out",
    "inverse",
    "least_losses",
    "linear_design",
    "ratio_unit",
    "rescaled",
    "schwarz",
    "score_table",
    "separate_levels",
    "smoothings",
    "warn_of_roughness",
]
