"""The public names, which `cvxquant` hands out."""

from typing import TYPE_CHECKING

from cvxquant import datasets, simulate
from cvxquant.constraints import (
    Bounds,
    CoefBounds,
    Concave,
    Convex,
    Decreasing,
    Increasing,
    MaxKinks,
    MinGap,
    NonCrossingBox,
    PassThrough,
    Periodic,
    SlopeBounds,
    Soft,
    Symmetric,
)
from cvxquant.errors import (
    CvxquantWarning,
    EdgeWarning,
    InfeasibleError,
    InputError,
    SolveError,
    TooLargeError,
)
from cvxquant.evaluation import (
    Backtest,
    Statistic,
    asymmetry,
    backtest,
    calibrate,
    compare_forecasts,
    diebold_mariano,
    dispersion,
    expectile_level,
    implied_levels,
    quantile_level,
    rearrange,
    rolling_forecast,
    score,
    symmetric_quantiles,
    tail_ratio,
)
from cvxquant.experiments import (
    Sweep,
    compare_fits,
    compare_solvers,
    plot_fits,
    plot_solvers,
    sweep,
)
from cvxquant.files import read_table
from cvxquant.forecasting import AuxiliaryProcess, Predictive
from cvxquant.formula import fit
from cvxquant.inference import SlopeTest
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
from cvxquant.panel import Fits, fit_many
from cvxquant.problem import Report
from cvxquant.results import (
    AutoregressionFit,
    CAViaRFit,
    CrossCheck,
    Fit,
    KernelFit,
    NonparametricQARFit,
    PooledFit,
    QARFit,
    RegressionFit,
    SmootherFit,
    ThresholdQARFit,
    ValueAtRiskFit,
)
from cvxquant.storage import load
from cvxquant.terms import (
    AR1,
    Component,
    Custom,
    Factor,
    Grid,
    HuberLoss,
    Linear,
    LocalLinearTrend,
    Penalty,
    RandomWalk,
    Seasonal,
    SmoothLoss,
    Spline,
    State,
    StateSpace,
    Structural,
    Surface,
    TrendFilter,
)

if TYPE_CHECKING:
    from cvxquant.convex import Program, StandardForm

__all__ = [
    "AR1",
    "QAR",
    "AutoregressionFit",
    "AuxiliaryProcess",
    "Backtest",
    "Bounds",
    "CAViaR",
    "CAViaRFit",
    "CoefBounds",
    "Component",
    "Concave",
    "Convex",
    "CrossCheck",
    "Custom",
    "CvxquantWarning",
    "Decreasing",
    "EdgeWarning",
    "ExpectileSmoother",
    "Factor",
    "Fit",
    "Fits",
    "Grid",
    "HuberLoss",
    "Increasing",
    "InfeasibleError",
    "InputError",
    "KernelFit",
    "KernelQuantile",
    "Linear",
    "LocalLinearTrend",
    "MaxKinks",
    "MinGap",
    "NonCrossingBox",
    "NonparametricQAR",
    "NonparametricQARFit",
    "PassThrough",
    "Penalty",
    "Periodic",
    "PooledFit",
    "Predictive",
    "Program",
    "QARFit",
    "QuantileRegression",
    "QuantileSmoother",
    "RandomWalk",
    "RegressionFit",
    "Report",
    "Seasonal",
    "SlopeBounds",
    "SlopeTest",
    "SmoothLoss",
    "SmootherFit",
    "Soft",
    "SolveError",
    "Spline",
    "StandardForm",
    "State",
    "StateSpace",
    "Statistic",
    "Structural",
    "Surface",
    "Sweep",
    "Symmetric",
    "ThresholdQAR",
    "ThresholdQARFit",
    "TooLargeError",
    "TrendFilter",
    "ValueAtRisk",
    "ValueAtRiskFit",
    "asymmetry",
    "backtest",
    "calibrate",
    "compare_fits",
    "compare_forecasts",
    "compare_solvers",
    "datasets",
    "diebold_mariano",
    "dispersion",
    "expectile_level",
    "fit",
    "fit_many",
    "implied_levels",
    "load",
    "plot_fits",
    "plot_solvers",
    "quantile_level",
    "read_table",
    "rearrange",
    "rolling_forecast",
    "score",
    "simulate",
    "sweep",
    "symmetric_quantiles",
    "tail_ratio",
]

# These need cvxpy, which is slow to import, so they load on first use.
_LAZY = {"Program": "convex._program", "StandardForm": "convex._form"}


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name in _LAZY:
        return getattr(import_module(f"cvxquant.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'cvxquant' has no attribute {name!r}")
