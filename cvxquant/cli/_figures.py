"""What each command draws."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant.cli._output import Result
from cvxquant.evaluation import Backtest
from cvxquant.plots import drawing
from cvxquant.results import Fit
from cvxquant.sample import as_dates

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_ACROSS = 2  # panels of terms
_FAN_HEIGHT, _PANEL_HEIGHT = 4.5, 3.0  # inches


def height(panels: int) -> float:
    return _FAN_HEIGHT + _PANEL_HEIGHT * ceil(panels / _ACROSS)


def draw_fit(
    fit: Fit, coverage: float | None, n_jobs: int | None, panels: int, figure: "FigureBase"
) -> None:
    """The fan chart, and below it the `panels` of the terms."""
    if panels:
        heights = [_FAN_HEIGHT, height(panels) - _FAN_HEIGHT]
        figure, below = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
        rows = ceil(panels / _ACROSS)
        axes = [below.add_subplot(rows, min(panels, _ACROSS), i + 1) for i in range(panels)]
        fit.plot_terms(axes, coverage=coverage, n_jobs=n_jobs)
    if coverage is None:
        fit.plot(figure.subplots())
    else:
        fit.plot_bands(figure.subplots(), coverage=coverage, n_jobs=n_jobs)


def draw_each(results: list[Result], figure: "FigureBase") -> None:
    parts = figure.subfigures(len(results), squeeze=False).flat
    for result, part in zip(results, parts, strict=True):
        result.draw(part)


def draw_forecast(fit: Fit, ahead: pd.DataFrame, figure: "FigureBase") -> None:
    """The last rows with their curves, and the forecasts to the right of a line."""
    ax, levels, steps = figure.subplots(), list(ahead.columns), len(ahead)
    recent = slice(-max(60, 5 * steps), None)
    y, curves = (each.iloc[fit._sample.order[recent]] for each in (fit.y, fit.curves))
    name = y.index.name or fit._sample.axis.name
    if as_dates(ahead.index) is None or as_dates(y.index) is None:
        last = str(y.index.astype(str)[-1])
        x, across = np.arange(1 - len(y), steps + 1), f"rows after {name} {last}"
    else:
        x, across = drawing.positions(y.index.append(ahead.index)), name
    drawing.draw_points(ax, x[:-steps], y.to_numpy())
    drawing.draw_fan(ax, x, np.vstack([curves, ahead]), levels)
    for level, colour in zip(levels, drawing.level_colours(levels), strict=True):
        ax.plot(x[-steps:], ahead[level], "o", color=colour, markersize=4 if steps < 30 else 1)
    ax.axvline(x[-steps - 1], color="0.4", linewidth=0.8, linestyle=":")
    drawing.concise_dates(ax)
    ax.set(xlabel=drawing.plain(across), ylabel=drawing.plain(y.name))


def draw_backtests(tests: list[tuple[str, Backtest]], figure: "FigureBase") -> None:
    for (name, test), ax in zip(
        tests, figure.subplots(len(tests), squeeze=False).flat, strict=True
    ):
        test.plot(ax).set_title(drawing.plain(name), loc="left")
