"""The objects that a file may name. No other class is ever made from one.

These tables are the format. If a class or a private attribute is renamed, its stored name stays,
and if a field is added, a file without it must still open.
"""

from inspect import signature

from cvxquant import constraints
from cvxquant.constraints import Pinned
from cvxquant.forecasting import (
    Forecaster,
    IndirectGarch,
    RegressorFactor,
    SplitT,
    Tail,
    Tracker,
    TrendFactor,
    Volatility,
    VolatilityFilter,
)
from cvxquant.formula import Categorical
from cvxquant.models import (
    QAR,
    CAViaR,
    ExpectileSmoother,
    KernelQuantile,
    NonparametricQAR,
    QuantileRegression,
    QuantileSmoother,
    ThresholdQAR,
    ValueAtRisk,
)
from cvxquant.pooling import Contrast, LevelGrid, Pilot, PilotCurve, Scores
from cvxquant.problem import DualPart, Estimate, Places, Report
from cvxquant.sample import Scaling
from cvxquant.selection import Choice
from cvxquant.terms import (
    AR1,
    Constant,
    Custom,
    Factor,
    Grid,
    HuberLoss,
    Linear,
    LocalLinearTrend,
    RandomWalk,
    Seasonal,
    SmoothLoss,
    Spline,
    StateSpace,
    Sum,
    Surface,
    TrendFilter,
)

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
    "pilot": (Pilot, "location log_scale level_variance mean covariance bounds ranks"),
    "pilot_curve": (PilotCurve, "coef x rest limits"),
    "level_grid": (LevelGrid, "levels=grid tilts weights phi=table width deviation weight"),
    "contrast": (Contrast, "directions=transform ridge l1 edf widened jumps starts guess"),
    "guess": (Estimate, "states coef penalty"),
    "scores": (Scores, "information covariance correlation"),
    "indirect_garch": (IndirectGarch, "level start coef sign"),
    "tracker": (Tracker, "level start coef G=sharpness scale"),
    "forecaster": (Forecaster, "volatility=dynamics regressors trend law tails"),
    "volatility": (Volatility, "centre scale filters autocorrelation"),
    "filter": (VolatilityFilter, "name weights rates leverage"),
    "regressors": (RegressorFactor, "is_size floor centre spread coef"),
    "trend": (TrendFactor, "slopes"),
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
