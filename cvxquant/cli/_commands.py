"""The four commands. Each one's docstring is its line in the help."""

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant.cli import _models, _source
from cvxquant.cli._output import Result
from cvxquant.errors import InputError, SolveError
from cvxquant.evaluation._forecasts._backtest import Backtest
from cvxquant.evaluation._forecasts._compare import ranking
from cvxquant.evaluation._forecasts._record import records
from cvxquant.evaluation._forecasts._slips import warn_of_slips
from cvxquant.plots import _drawing
from cvxquant.results._summary import Summary
from cvxquant.sample._checks import as_count, as_levels
from cvxquant.sample._dates import as_dates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BENCH_COLUMNS = ["outcome", "build_seconds", "solve_seconds", "iterations", "objective_gap"]


def fit(arguments: Namespace) -> Result:
    """Fit quantiles that move, and cross-check them."""
    model, y, x = _problem(arguments)
    fitted = model.fit(y) if x is None else model.fit(y, x)
    summaries = [fitted.summary()]
    if hasattr(fitted, "cross_check") and not arguments.no_check:
        summaries.append(Summary(f"cross-check: {_cross_check(fitted)}", {}, {}))
    covariate = None if x is None or as_dates(x) is not None else x  # dates are the index already
    table = pd.concat([covariate, y, fitted.curves], axis=1)
    if hasattr(fitted, "expected_shortfall"):
        table = _with_shortfall(table, fitted.expected_shortfall())
    return Result(summaries, table, lambda figure: fitted.plot(figure.subplots()))


def forecast(arguments: Namespace) -> Result:
    """Forecast the quantiles of the next rows."""
    model, y, _ = _problem(arguments)
    fitted = model.fit(y)
    ahead = fitted.forecast(arguments.horizon)
    shown, table = {"quantiles": ahead}, ahead
    if hasattr(fitted, "forecast_shortfall"):
        shown["expected shortfall"] = fitted.forecast_shortfall(arguments.horizon)
        table = _with_shortfall(ahead, shown["expected shortfall"])
    summaries = [fitted.summary(), Summary("Forecast", {}, shown)]
    return Result(summaries, table, partial(_draw_forecast, y, fitted.curves, ahead))


def backtest(arguments: Namespace) -> Result:
    """Test one-step forecasts out of sample, and rank several models."""
    levels, own = as_levels(arguments.levels), arguments.forecast
    names = arguments.model or ([] if own else ["value-at-risk"])
    if own and len(levels) > 1:
        raise InputError("--forecast needs the level of its column, such as --levels 0.01")
    options = _given(arguments, "start", "window", "refit", "n_jobs")
    if options and not names:
        raise InputError(f"--{next(iter(options)).replace('_', '-')} applies only with --model")
    if "refit" in options:
        options["refit"] = as_count(options["refit"], "--refit", least=0) or None
    models = _models.build(names, arguments)
    y, column = _source.load(arguments, own)
    tables = {name: cq.rolling_forecast(model, y, **options) for name, model in models.items()}
    if column is not None:
        label = f"column {column.name}"
        tables[label] = column.to_frame(levels[0])
        warn_of_slips(records(y, {label: column}, levels[0])[0], label)
    tested = [dict(zip(tables, records(y, tables, level), strict=True)) for level in levels]
    draws = arguments.draws or 0
    ranks = ranking(tested, draws if len(tables) > 1 else 0)
    best = [ranks.loc[level].index[0] for level in levels]
    tests = [(name, Backtest(each[name])) for name, each in zip(best, tested, strict=True)]
    if len(tables) == 1:
        summaries = [Backtest(each[best[0]], draws=draws).summary() for each in tested]
        table = next(iter(tables.values()))
    else:
        summaries = [Summary(f"Forecasts of {y.name}, best first", {}, {"": ranks})]
        named = [each.add_prefix(f"{name} ") for name, each in tables.items()]
        table = pd.concat(named, axis=1, sort=True)
    table = pd.concat([y[y.index.isin(table.index)], table], axis=1)
    return Result(summaries, table, partial(_draw_backtests, tests))


def bench(arguments: Namespace) -> Result:
    """Solve one program with each solver, and compare their times and errors."""
    model, y, x = _problem(arguments)
    options = _given(arguments, "solvers", "accuracy", "sizes", "time_limit", "repeats")
    table = cq.compare_solvers(model, y, x, **options)
    shown = table.set_index(["n", "solver", "accuracy"])[_BENCH_COLUMNS]
    failed = table[table["message"].fillna("") != ""]
    notes = dict(zip(failed["solver"], failed["message"], strict=True))
    summaries = [Summary(f"Solvers on {model!r} of {y.name}", {}, {"": shown})]
    summaries += [Summary("Messages", notes, {})] if notes else []
    return Result(summaries, table, lambda figure: cq.plot_solvers(table, ax=figure.subplots()))


def _problem(arguments: Namespace) -> tuple[Any, pd.Series, pd.Series | None]:
    """The one model that was asked for, y and x."""
    name = arguments.model or ("random-walk" if arguments.x is None else "spline")
    model = _models.build([name], arguments)[name]
    return model, *_source.load(arguments, arguments.x)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _with_shortfall(table: pd.DataFrame, shortfall: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, shortfall.add_prefix("shortfall ")], axis=1)


def _cross_check(fitted: Any) -> str:
    try:
        check = fitted.cross_check()
    except InputError as error:
        return f"none, as {error}"
    if not check.agrees:
        raise SolveError(f"{check}; to see the fit all the same, pass --no-check")
    return str(check)


def _draw_forecast(
    y: pd.Series, curves: pd.DataFrame, ahead: pd.DataFrame, figure: "Figure"
) -> None:
    """The last rows with their curves, and the forecasts to the right of a line."""
    ax, levels, steps = figure.subplots(), list(ahead.columns), len(ahead)
    recent = slice(-max(60, 5 * steps), None)
    y, curves = y.iloc[recent], curves.iloc[recent]
    if as_dates(ahead.index) is None:
        last = str(y.index.astype(str)[-1])
        x, across = np.arange(1 - len(y), steps + 1), f"rows after {y.index.name} {last}"
    else:
        x, across = _drawing.positions(y.index.append(ahead.index)), y.index.name
    _drawing.draw_points(ax, x[:-steps], y.to_numpy())
    _drawing.draw_fan(ax, x, np.vstack([curves, ahead]), levels)
    for level, colour in zip(levels, _drawing.level_colours(levels), strict=True):
        ax.plot(x[-steps:], ahead[level], "o", color=colour, markersize=4 if steps < 30 else 1)
    ax.axvline(x[-steps - 1], color="0.4", linewidth=0.8, linestyle=":")
    _drawing.concise_dates(ax)
    ax.set(xlabel=_drawing.plain(across), ylabel=_drawing.plain(y.name))


def _draw_backtests(tests: list[tuple[str, Backtest]], figure: "Figure") -> None:
    figure.set_figheight(1 + 3 * len(tests))
    for (name, test), ax in zip(
        tests, figure.subplots(len(tests), squeeze=False).flat, strict=True
    ):
        test.plot(ax).set_title(_drawing.plain(name), loc="left")
