"""The `forecast` command."""

from argparse import Namespace
from functools import partial

import pandas as pd

import cvxquant as cq
from cvxquant.cli import _figures, _formula, _saved
from cvxquant.cli._result import CommandResult, side_by_side
from cvxquant.cli._several_series import fit_each_series, join_results
from cvxquant.errors import InputError
from cvxquant.results import Summary


def forecast(arguments: Namespace) -> CommandResult:
    """Forecast the quantiles of the next rows, from data or from a saved fit."""
    if _saved.is_saved(arguments.source):
        fitted, future = _saved.fit_and_future(arguments)
        return _result(fitted, future, arguments.horizon)
    if arguments.new is not None:
        raise InputError(f"{arguments.source} is not a saved fit, so it takes no file of new rows")
    if arguments.formula is not None:
        fitted, future = _formula.fit_and_future(arguments)
        return _result(fitted, future, arguments.horizon)
    results = [
        (series, _result(fitted, None, arguments.horizon))
        for series, fitted in fit_each_series(arguments)
    ]
    return join_results(results)


def _result(fitted: cq.Fit, future: pd.DataFrame | None, horizon: int) -> CommandResult:
    """Forecast `horizon` rows, or all those of `future`, which has the columns that a fit reads."""
    inputs = {}
    if future is not None:
        horizon = len(future)
        inputs = _saved.inputs_of(fitted, future)
    ahead = fitted.predict(**inputs) if "x" in inputs else fitted.forecast(horizon, **inputs)
    ahead = ahead.rename_axis(ahead.index.name or "row")
    printed = {"quantiles": ahead}
    written = {"": ahead}
    if isinstance(fitted, cq.ValueAtRiskFit):
        shortfall = fitted.forecast_shortfall(horizon, **inputs).set_axis(ahead.index)
        printed["expected shortfall"] = shortfall
        written["shortfall"] = shortfall
    summaries = [fitted.summary(), Summary("Forecast", {}, printed)]
    draw = partial(_figures.draw_forecast, fitted, ahead)
    return CommandResult(summaries, side_by_side(written), draw, fit=fitted)
