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
from cvxquant.experiments._fits import compare_fits, plot_fits
from cvxquant.experiments._solvers import compare_solvers, plot_solvers
from cvxquant.experiments._sweep import Sweep, sweep
from cvxquant.files import read_table
from cvxquant.formula import fit
from cvxquant.inference._slopes import SlopeTest
from cvxquant.models._caviar import CAViaR
from cvxquant.models._kernel import KernelQuantile
from cvxquant.models._nonparametric import NonparametricQAR
from cvxquant.models._qar import QAR
from cvxquant.models._regression import QuantileRegression
from cvxquant.models._risk import ValueAtRisk, ValueAtRiskFit
from cvxquant.models._smoother import ExpectileSmoother, QuantileSmoother
from cvxquant.models._threshold import ThresholdQAR
from cvxquant.panel import Fits, fit_many
from cvxquant.results._autoregression._fit import AutoregressionFit
from cvxquant.results._autoregression._linear import QARFit
from cvxquant.results._autoregression._nonparametric import NonparametricQARFit
from cvxquant.results._autoregression._predictive import Predictive
from cvxquant.results._autoregression._process import AuxiliaryProcess
from cvxquant.results._autoregression._threshold import ThresholdQARFit
from cvxquant.results._caviar import CAViaRFit
from cvxquant.results._cross_check import CrossCheck
from cvxquant.results._fit import Fit
from cvxquant.results._kernel import KernelFit
from cvxquant.results._pooled import PooledFit
from cvxquant.results._regression import RegressionFit
from cvxquant.results._smoother import SmootherFit
from cvxquant.storage import load
from cvxquant.terms._ar1 import AR1
from cvxquant.terms._component import Component, State
from cvxquant.terms._custom import Custom
from cvxquant.terms._linear import Factor, Linear
from cvxquant.terms._losses import HuberLoss, SmoothLoss
from cvxquant.terms._penalty import Penalty
from cvxquant.terms._problem import Report
from cvxquant.terms._settings import Grid
from cvxquant.terms._state_space import Seasonal, StateSpace
from cvxquant.terms._surface import Surface
from cvxquant.terms._trend_filter import TrendFilter
from cvxquant.terms._trends import LocalLinearTrend, RandomWalk, Spline

if TYPE_CHECKING:
    from cvxquant.convex._form import StandardForm
    from cvxquant.convex._program import Program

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
