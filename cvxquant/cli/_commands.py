"""The four commands. Each one's docstring is its line in the help."""

from argparse import Namespace
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant.cli import _models, _source
from cvxquant.cli._output import Result
from cvxquant.cli._source import Data
from cvxquant.errors import InputError, SolveError
from cvxquant.evaluation._forecasts._backtest import Backtest
from cvxquant.evaluation._forecasts._compare import ranking
from cvxquant.evaluation._forecasts._record import records
from cvxquant.evaluation._forecasts._slips import warn_of_slips
from cvxquant.models._model import Model
from cvxquant.panel import _fit_one
from cvxquant.plots import _drawing
from cvxquant.results._summary import Summary
from cvxquant.sample._checks import as_count, as_levels
from cvxquant.sample._dates import as_dates

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_BENCH_COLUMNS = ["outcome", "build_seconds", "solve_seconds", "iterations", "objective_gap"]


def fit(arguments: Namespace) -> Result:
    """Fit quantiles that move, and cross-check them."""
    return _together([(data, _fit(data, fitted, arguments)) for data, fitted in _fits(arguments)])


def forecast(arguments: Namespace) -> Result:
    """Forecast the quantiles of the next rows."""
    fits = _fits(arguments)
    return _together([(data, _forecast(data.y, fitted, arguments)) for data, fitted in fits])


def _fit(data: Data, fitted: cq.Fit, arguments: Namespace) -> Result:
    y, x = data.y, data.companion
    summaries = [fitted.summary()]
    if not arguments.no_check:
        summaries.append(Summary(f"cross-check: {_cross_check(fitted.cross_check)}", {}, {}))
    covariate = None if x is None or as_dates(x) is not None else x  # dates are the index already
    table = pd.concat([covariate, y, fitted.curves], axis=1)
    if hasattr(fitted, "expected_shortfall"):
        table = _with_shortfall(table, fitted.expected_shortfall())
    return Result(summaries, table, lambda figure: fitted.plot(figure.subplots()))


def _forecast(y: pd.Series, fitted: cq.Fit, arguments: Namespace) -> Result:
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
    each = _source.load(arguments, own)
    return _together([(data, _backtest(data, models, options, arguments)) for data in each])


def _backtest(
    data: Data, models: dict[str, Model], options: dict[str, Any], arguments: Namespace
) -> Result:
    y, column, levels = data.y, data.companion, as_levels(arguments.levels)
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
    return Result(summaries, table, partial(_draw_backtests, tests), 1 + 3 * len(tests))


def bench(arguments: Namespace) -> Result:
    """Solve one program with each solver, and compare their times and errors."""
    model, (data, *more) = _model(arguments), _source.load(arguments, arguments.x)
    if more:
        raise InputError("bench solves one program, so give --column once")
    y, x = data.y, data.companion
    options = _given(arguments, "solvers", "accuracy", "sizes", "time_limit", "repeats")
    table = cq.compare_solvers(model, y, x, **options)
    shown = table.set_index(["n", "solver", "accuracy"])[_BENCH_COLUMNS]
    failed = table[table["message"].fillna("") != ""]
    notes = dict(zip(failed["solver"], failed["message"], strict=True))
    summaries = [Summary(f"Solvers on {model!r} of {y.name}", {}, {"": shown})]
    summaries += [Summary("Messages", notes, {})] if notes else []
    return Result(summaries, table, lambda figure: cq.plot_solvers(table, ax=figure.subplots()))


def _model(arguments: Namespace) -> Model:
    name = arguments.model or ("random-walk" if arguments.x is None else "spline")
    return _models.build([name], arguments)[name]


def _fits(arguments: Namespace) -> list[tuple[Data, cq.Fit]]:
    """Each column with its fit. Of several, one that fails is left out with a warning."""
    model, each = _model(arguments), _source.load(arguments, arguments.x)
    x = each[0].companion
    if len(each) == 1:
        return [(each[0], _fit_one(model, {} if x is None else {"x": x}, each[0].y))]
    if x is not None and not all(x.equals(data.companion) for data in each):
        raise InputError("with --x the columns need the same rows; fit them one at a time")
    fits = cq.fit_many(model, {data.y.name: data.y for data in each}, x, n_jobs=arguments.n_jobs)
    return [(data, fits[data.y.name]) for data in each if data.y.name in fits]


def _together(each: list[tuple[Data, Result]]) -> Result:
    """One result for all the columns, with the times that the file has."""
    result = each[0][1]
    if len(each) > 1:
        tables = [v.table.rename(columns=partial(_label, data)) for data, v in each]
        same = all(result.table.index.equals(table.index) for table in tables)
        table = pd.concat(tables, axis=1, sort=not same).rename_axis(result.table.index.name)
        summaries = [
            v for data, own in each for v in (Summary(f"{data.y.name}:", {}, {}), *own.summaries)
        ]
        height = 0.8 * result.height * len(each)
        result = Result(
            summaries, table.loc[:, ~table.columns.duplicated()], partial(_draw_each, each), height
        )
    moved = {new: own for data, _ in each for new, own in data.moved.items()}
    return replace(result, table=result.table.rename(index=moved)) if moved else result


def _label(data: Data, column: Hashable) -> Hashable:
    """A column of the results, told apart from those of other series."""
    given = [v.name for v in (data.y, data.companion) if v is not None]
    return column if column in given else f"{data.y.name} {column}"


def _draw_each(each: list[tuple[Data, Result]], figure: "FigureBase") -> None:
    for (_, result), part in zip(
        each, figure.subfigures(len(each), squeeze=False).flat, strict=True
    ):
        result.draw(part)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _with_shortfall(table: pd.DataFrame, shortfall: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, shortfall.add_prefix("shortfall ")], axis=1)


def _cross_check(run: Callable[[], cq.CrossCheck]) -> str:
    try:
        check = run()
    except InputError as error:
        return f"none, as {error}"
    if not check.agrees:
        raise SolveError(f"{check}; to see the fit all the same, pass --no-check")
    return str(check)


def _draw_forecast(
    y: pd.Series, curves: pd.DataFrame, ahead: pd.DataFrame, figure: "FigureBase"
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


def _draw_backtests(tests: list[tuple[str, Backtest]], figure: "FigureBase") -> None:
    for (name, test), ax in zip(
        tests, figure.subplots(len(tests), squeeze=False).flat, strict=True
    ):
        test.plot(ax).set_title(_drawing.plain(name), loc="left")
