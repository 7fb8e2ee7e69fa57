"""What each command draws. The last argument of each `draw_` function is the figure to fill."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import cvxquant as cq
from cvxquant.cli._result import CHART_HEIGHT, CommandResult
from cvxquant.evaluation import Backtest
from cvxquant.plots import drawing
from cvxquant.results import Fit
from cvxquant.sample import as_dates

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_PANELS_ACROSS = 2
_PANEL_HEIGHT = 3.0  # inches, of the panel for a term or for a backtest
_BACKTEST_MARGIN = 1.0  # inches
# The past that a forecast is drawn after: this many rows, or so many for each step if that is more.
_LEAST_RECENT_ROWS = 60
_RECENT_ROWS_PER_STEP = 5
_CROWDED_STEPS = 30  # from which the markers of the forecasts would overlap, and so are small


def fit_height(panel_count: int) -> float:
    """Return the inches for a fan chart and this many panels of terms."""
    return CHART_HEIGHT + _PANEL_HEIGHT * ceil(panel_count / _PANELS_ACROSS)


def backtest_height(level_count: int) -> float:
    """Return the inches for the backtests of this many levels."""
    return _BACKTEST_MARGIN + _PANEL_HEIGHT * level_count


def draw_fit(
    fit: Fit, coverage: float | None, n_jobs: int | None, panel_count: int, figure: "FigureBase"
) -> None:
    """Draw the fan chart, with bands if there is a `coverage`, and below it the terms' panels."""
    if panel_count:
        rows = ceil(panel_count / _PANELS_ACROSS)
        columns = min(panel_count, _PANELS_ACROSS)
        heights = [CHART_HEIGHT, _PANEL_HEIGHT * rows]
        figure, below = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
        axes = [below.add_subplot(rows, columns, panel + 1) for panel in range(panel_count)]
        fit.plot_terms(axes, coverage=coverage, n_jobs=n_jobs)
    if coverage is None:
        fit.plot(figure.subplots())
    else:
        fit.plot_bands(figure.subplots(), coverage=coverage, n_jobs=n_jobs)


def draw_stacked(results: list[CommandResult], figure: "FigureBase") -> None:
    """Draw the figures of several results below one another."""
    subfigures = figure.subfigures(len(results), squeeze=False).flat
    for result, subfigure in zip(results, subfigures, strict=True):
        result.draw(subfigure)


def draw_forecast(fit: Fit, ahead: pd.DataFrame, figure: "FigureBase") -> None:
    """Draw the last rows with their curves, and the forecasts `ahead` to the right of a line."""
    levels = list(ahead.columns)
    steps = len(ahead)
    recent_count = max(_LEAST_RECENT_ROWS, _RECENT_ROWS_PER_STEP * steps)
    recent_rows = fit._sample.order[-recent_count:]
    y = fit.y.iloc[recent_rows]
    curves = fit.curves.iloc[recent_rows]
    label = y.index.name or fit._sample.axis.name
    if as_dates(ahead.index) is None or as_dates(y.index) is None:
        x = np.arange(1 - len(y), steps + 1)
        label = f"rows after {label} {y.index.astype(str)[-1]}"
    else:
        x = drawing.positions(y.index.append(ahead.index))
    past = x[:-steps]
    future = x[-steps:]

    ax = figure.subplots()
    drawing.draw_points(ax, past, y.to_numpy())
    drawing.draw_fan(ax, x, np.vstack([curves, ahead]), levels)
    marker_size = 4 if steps < _CROWDED_STEPS else 1
    for level, colour in zip(levels, drawing.level_colours(levels), strict=True):
        ax.plot(future, ahead[level], "o", color=colour, markersize=marker_size)
    ax.axvline(past[-1], color="0.4", linewidth=0.8, linestyle=":")
    drawing.concise_dates(ax)
    ax.set(xlabel=drawing.plain(label), ylabel=drawing.plain(y.name))


def draw_backtests(tests: list[tuple[str, Backtest]], figure: "FigureBase") -> None:
    """Draw each backtest in a panel, under its forecaster's name."""
    axes = figure.subplots(len(tests), squeeze=False).flat
    for (name, test), ax in zip(tests, axes, strict=True):
        test.plot(ax).set_title(drawing.plain(name), loc="left")


def draw_solver_times(table: pd.DataFrame, figure: "FigureBase") -> None:
    """Draw the table of `compare_solvers`."""
    cq.plot_solvers(table, ax=figure.subplots())
