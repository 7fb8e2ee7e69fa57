"""The four commands. Each one's docstring is its line in the help."""

from argparse import Namespace
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

import cvxquant as cq
from cvxquant.cli import _figures, _formula, _models, _saved, _source
from cvxquant.cli._output import Result
from cvxquant.cli._source import Data
from cvxquant.errors import InputError, SolveError
from cvxquant.evaluation import Backtest, ranking, records, warn_of_mistakes
from cvxquant.models import Model
from cvxquant.panel import _fit_one
from cvxquant.results import Summary
from cvxquant.sample import as_count, as_dates, as_levels

_POOLED_ROWS = 300  # that cvxpy solves in a second or two
_TOO_SLOW = "none, as cvxpy is slow on so many pooled rows; pass --check to run it"
_BENCH_COLUMNS = ["outcome", "build_seconds", "solve_seconds", "iterations", "objective_gap"]


def fit(arguments: Namespace) -> Result:
    """Fit quantiles that move, and cross-check them."""
    if arguments.formula is not None:
        return _fit(_formula.fit(_formula.table(arguments), arguments), None, arguments)
    fits = _fits(arguments)
    return _together([(data, _fit(fitted, data.companion, arguments)) for data, fitted in fits])


def forecast(arguments: Namespace) -> Result:
    """Forecast the quantiles of the next rows, from data or from a saved fit."""
    if _saved.is_saved(arguments.source):
        return _forecast(*_saved.fit_and_future(arguments), arguments)
    if arguments.new is not None:
        raise InputError(f"{arguments.source} is not a saved fit, so it takes no file of new rows")
    if arguments.formula is not None:
        return _forecast(*_formula.fit_and_future(arguments), arguments)
    fits = _fits(arguments)
    return _together([(data, _forecast(fitted, None, arguments)) for data, fitted in fits])


def _fit(fitted: cq.Fit, x: pd.Series | None, arguments: Namespace) -> Result:
    summaries, y, sample = [fitted.summary()], fitted.y, fitted._sample
    if not arguments.no_check:
        is_slow = isinstance(fitted, cq.PooledFit) and len(y) > _POOLED_ROWS and not arguments.check
        verdict = _TOO_SLOW if is_slow else _cross_check(fitted.cross_check)
        summaries.append(Summary(f"cross-check: {verdict}", {}, {}))
    covariates = sample.given_covariates if x is None else x.to_frame()
    # The dates are the index already.
    shown = [v for name, v in covariates.items() if name != y.index.name or as_dates(v) is None]
    parts = {"": fitted.curves}
    if isinstance(fitted, cq.ValueAtRiskFit):
        parts["shortfall "] = fitted.expected_shortfall()
    if arguments.bands is not None:
        parts["lower "], parts["upper "] = fitted.bands(arguments.bands, n_jobs=arguments.n_jobs)
    table = pd.concat([*shown, y, _side_by_side(parts)], axis=1)
    panels = len(fitted._term_scenes(None)) if sample.covariates.shape[1] > 1 else 0
    draw = partial(_figures.draw_fit, fitted, arguments.bands, arguments.n_jobs, panels)
    return Result(summaries, table, draw, _figures.height(panels), fitted)


def _forecast(fitted: cq.Fit, future: pd.DataFrame | None, arguments: Namespace) -> Result:
    """The next rows, or those of `future`, which has the columns that the fit reads."""
    horizon, given = arguments.horizon, {}
    if future is not None:
        horizon, given = len(future), _saved.inputs(fitted, future)
    ahead = fitted.predict(**given) if "x" in given else fitted.forecast(horizon, **given)
    ahead = ahead.rename_axis(ahead.index.name or "row")
    shown, parts = {"quantiles": ahead}, {"": ahead}
    if isinstance(fitted, cq.ValueAtRiskFit):
        shortfall = fitted.forecast_shortfall(horizon, **given)
        shown["expected shortfall"] = parts["shortfall "] = shortfall.set_axis(ahead.index)
    summaries = [fitted.summary(), Summary("Forecast", {}, shown)]
    draw = partial(_figures.draw_forecast, fitted, ahead)
    return Result(summaries, _side_by_side(parts), draw, fit=fitted)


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
        warn_of_mistakes(records(y, {label: column}, levels[0])[0], label)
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
    return Result(summaries, table, partial(_figures.draw_backtests, tests), 1 + 3 * len(tests))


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
    if len(each) > 1 and arguments.save:
        raise InputError("--save keeps one fit, so give --column once")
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
            summaries,
            table.loc[:, ~table.columns.duplicated()],
            partial(_figures.draw_each, [own for _, own in each]),
            height,
        )
    moved = {new: own for data, _ in each for new, own in data.moved.items()}
    return replace(result, table=result.table.rename(index=moved)) if moved else result


def _label(data: Data, column: Hashable) -> Hashable:
    """A column of the results, told apart from those of other series."""
    given = [v.name for v in (data.y, data.companion) if v is not None]
    return column if column in given else f"{data.y.name} {column}"


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _side_by_side(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([v.add_prefix(name) if name else v for name, v in tables.items()], axis=1)


def _cross_check(run: Callable[[], cq.CrossCheck]) -> str:
    try:
        check = run()
    except InputError as error:
        return f"none, as {error}"
    if not check.agrees:
        raise SolveError(f"{check}; to see the fit all the same, pass --no-check")
    return str(check)
