"""Fit each `--column` as it would be alone, and join the results."""

from argparse import Namespace
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import pandas as pd

import cvxquant as cq
from cvxquant.cli import _figures, _models
from cvxquant.cli._result import CommandResult, heading
from cvxquant.cli._series import InputSeries, read_series
from cvxquant.errors import InputError
from cvxquant.models import Model
from cvxquant.panel import fit_one

_STACKED_SCALE = 0.8  # of a figure's height, when it is one of several


def fit_each_series(arguments: Namespace) -> list[tuple[InputSeries, cq.Fit]]:
    """Return each series with its fit. Of several, one that fails is left out with a warning."""
    all_series = read_series(arguments, companion=arguments.x)
    # The automatic model needs a row for each date. Reading has warned of any that repeat.
    have_unique_dates = all(series.y.index.is_unique for series in all_series)
    default = _models.AUTOMATIC if have_unique_dates else _models.RANDOM_WALK
    model = _models.chosen_model(arguments, default)
    first = all_series[0]
    x = first.companion
    if len(all_series) == 1:
        return [(first, fit_series(model, first))]
    if arguments.save:
        raise InputError("--save keeps one fit, so give --column once")
    if x is not None and not all(x.equals(series.companion) for series in all_series):
        raise InputError("with --x the columns need the same rows; fit them one at a time")
    responses = {series.y.name: series.y for series in all_series}
    fits = cq.fit_many(model, responses, x, n_jobs=arguments.n_jobs)
    return [(series, fits[series.y.name]) for series in all_series if series.y.name in fits]


def fit_series(model: Model, series: InputSeries) -> cq.Fit:
    """Fit the model to one series, along its column of `--x` if it has one."""
    inputs = {} if series.companion is None else {"x": series.companion}
    return fit_one(model, inputs, series.y)


def join_results(results: list[tuple[InputSeries, CommandResult]]) -> CommandResult:
    """Return one result for all the series, whose table has the times that the file has."""
    _, joined = results[0]
    if len(results) > 1:
        joined = _stacked(results)
    file_times = {}
    for series, _ in results:
        file_times.update(series.file_times)
    if not file_times:
        return joined
    return replace(joined, table=joined.table.rename(index=file_times))


def _stacked(results: list[tuple[InputSeries, CommandResult]]) -> CommandResult:
    """Put the summaries and the figures below one another, and the tables side by side."""
    _, first = results[0]
    summaries = []
    tables = []
    for series, result in results:
        summaries += [heading(f"{series.y.name}:"), *result.summaries]
        tables.append(result.table.rename(columns=partial(_label, series)))
    same_rows = all(first.table.index.equals(table.index) for table in tables)
    table = pd.concat(tables, axis=1, sort=not same_rows).rename_axis(first.table.index.name)
    table = table.loc[:, ~table.columns.duplicated()]  # each table had the column of --x
    draw = partial(_figures.draw_stacked, [result for _, result in results])
    return CommandResult(summaries, table, draw, _STACKED_SCALE * first.height * len(results))


def _label(series: InputSeries, column: Hashable) -> Hashable:
    """Name a column of results after its series, as "oil 0.05". The file's columns keep theirs."""
    from_file = [given.name for given in (series.y, series.companion) if given is not None]
    return column if column in from_file else f"{series.y.name} {column}"
