"""Private: the choice of smoothing, and estimates of rows that were held out."""

from cvxquant.selection import _held_out as held_out
from cvxquant.selection._bandwidth import RULE, BandwidthSearch, smoothings
from cvxquant.selection._choose import Choice, choose, score_table
from cvxquant.selection._criteria import KFold, as_criterion, folds, leave_out, schwarz
from cvxquant.selection._least_losses import least_losses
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
    "RULE",
    "BandwidthSearch",
    "Choice",
    "GridAxis",
    "KFold",
    "RandomEffects",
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
    "folds",
    "gram_of",
    "held_out",
    "inverse",
    "least_losses",
    "leave_out",
    "linear_design",
    "ratio_unit",
    "rescaled",
    "schwarz",
    "score_table",
    "separate_levels",
    "smoothings",
    "warn_of_roughness",
]
