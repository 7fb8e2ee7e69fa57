"""The objects that a file may name. No other class is ever made from one.

These tables are the format. If a class or a private attribute is renamed, its stored name stays,
and if a field is added, a file without it must still open.
"""

from inspect import signature

from cvxquant import constraints
from cvxquant.constraints._imposed import Pinned
from cvxquant.formula._columns import Categorical
from cvxquant.models._caviar import CAViaR
from cvxquant.models._kernel import KernelQuantile
from cvxquant.models._nonparametric import NonparametricQAR
from cvxquant.models._qar import QAR
from cvxquant.models._regression import QuantileRegression
from cvxquant.models._risk import ValueAtRisk
from cvxquant.models._risk._factors import Regressors, Trend
from cvxquant.models._risk._forecaster import Dynamics, Forecaster
from cvxquant.models._risk._tails import SplitT, Tail
from cvxquant.models._risk._volatility import Filter
from cvxquant.models._smoother import ExpectileSmoother, QuantileSmoother
from cvxquant.models._threshold import ThresholdQAR
from cvxquant.recursions._rules import IndirectGarch, Tracker
from cvxquant.sample._scaling import Scaling
from cvxquant.selection._choose import Choice
from cvxquant.terms import _pilot, _pooled
from cvxquant.terms._ar1 import AR1
from cvxquant.terms._component import Constant
from cvxquant.terms._custom import Custom
from cvxquant.terms._duals import DualPart, Places
from cvxquant.terms._linear import Factor, Linear
from cvxquant.terms._losses import HuberLoss, SmoothLoss
from cvxquant.terms._penalty import Sum
from cvxquant.terms._problem import Estimate, Report
from cvxquant.terms._settings import Grid
from cvxquant.terms._state_space import Seasonal, StateSpace
from cvxquant.terms._surface import Surface
from cvxquant.terms._trend_filter import TrendFilter
from cvxquant.terms._trends import LocalLinearTrend, RandomWalk, Spline

# Public classes go by their names, with every argument of their constructors.
_PUBLIC: tuple[type, ...] = (
    *(QuantileSmoother, ExpectileSmoother, QuantileRegression, KernelQuantile),
    *(QAR, ThresholdQAR, NonparametricQAR, CAViaR, ValueAtRisk),
    *(RandomWalk, Spline, LocalLinearTrend, AR1, Seasonal, StateSpace, TrendFilter),
    *(Linear, Factor, Surface, Custom, Grid, HuberLoss, SmoothLoss, Report),
    *(constraints.Increasing, constraints.Decreasing, constraints.Convex, constraints.Concave),
    *(constraints.Bounds, constraints.SlopeBounds, constraints.CoefBounds, constraints.MinGap),
    *(constraints.PassThrough, constraints.Periodic, constraints.Symmetric, constraints.Soft),
    *(constraints.MaxKinks, constraints.NonCrossingBox),
)

# The rest have these fields, as "stored=attribute" where the two differ.
_RECORDS: dict[str, tuple[type, str]] = {
    "sum": (Sum, "terms=parts"),
    "constant": (Constant, "free"),
    "as_categories": (Categorical, "column"),
    "with_parameters": (Pinned, "constraint values name"),
    "choice": (Choice, "values selection=table criterion"),
    "scaling": (Scaling, "centre scale noise weight"),
    "dual": (DualPart, "constraint=name places values binds"),
    "places": (Places, "labels levels part ends connected category"),
    "pilot": (_pilot.Pilot, "location log_scale level_variance mean covariance bounds ranks"),
    "pilot_curve": (_pilot.Curve, "coef x rest limits"),
    "level_grid": (_pooled.Levels, "levels=grid tilts weights phi=table width deviation weight"),
    "contrast": (_pooled.Contrast, "directions=transform ridge l1 edf widened jumps starts guess"),
    "guess": (Estimate, "states coef penalty"),
    "scores": (_pooled.Scores, "information covariance correlation"),
    "indirect_garch": (IndirectGarch, "level start coef sign"),
    "tracker": (Tracker, "level start coef G=sharpness scale"),
    "forecaster": (Forecaster, "volatility=dynamics regressors trend law tails"),
    "volatility": (Dynamics, "centre scale filters autocorrelation"),
    "filter": (Filter, "name weights rates leverage"),
    "regressors": (Regressors, "is_size floor centre spread coef"),
    "trend": (Trend, "slopes"),
    "split_t": (SplitT, "shares scales freedoms"),
    "tail": (Tail, "level smooth q excess"),
}

# By stored name: the class, and the attribute behind each stored field.
OBJECTS: dict[str, tuple[type, dict[str, str]]] = {
    **{kind.__name__: (kind, {v: v for v in signature(kind).parameters}) for kind in _PUBLIC},
    **{
        name: (kind, {v.partition("=")[0]: v.rpartition("=")[2] for v in fields.split()})
        for name, (kind, fields) in _RECORDS.items()
    },
}
NAMES = {kind: name for name, (kind, _) in OBJECTS.items()}
