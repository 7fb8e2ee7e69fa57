"""Plots of a whole distribution: its location, spread and skew, and how well it is calibrated."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.plots import _drawing
from cvxquant.plots._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHAPE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_SHAPE_LABELS = ("location\n(50%)", "spread\n(75% - 25%)", "skew\n(5% and 95%, from -1 to 1)")
_MOST_LEVELS, _MOST_BINS, _MOST_CATEGORIES = 7, 10, 24
_ROWS_IN_A_BIN = 50


def draw_shape(scenes: Sequence[Scene], axes: "Sequence[Axes] | None") -> "list[Axes]":
    """Three panels for each scene of the curves at `SHAPE_LEVELS`, one above another."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = max(3.4 * len(scenes), 7), 7
        _, grid = plt.subplots(
            3, len(scenes), figsize=size, sharex="col", sharey="row", layout="constrained"
        )
    elif np.size(grid := np.array(axes, object)) != 3 * len(scenes):
        raise InputError(f"axes has {grid.size} entries, but {3 * len(scenes)} panels are drawn")
    for column, (scene, panels) in enumerate(zip(scenes, grid.reshape(3, -1).T, strict=True)):
        lowest, low, middle, high, highest = scene.curves.T
        skew = (highest + lowest - 2 * middle) / np.where(
            highest > lowest, highest - lowest, np.inf
        )
        for row, (ax, values) in enumerate(zip(panels, (middle, high - low, skew), strict=True)):
            data = scene.data if row == 0 else None
            replace(scene, curves=values[:, None], levels=[0.5], data=data, title="").draw(ax)
            ax.set(ylabel="" if column else _SHAPE_LABELS[row], xlabel=ax.get_xlabel() * (row == 2))
            ax.spines[["top", "right"]].set_visible(False)
            if row:
                ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
            if legend := ax.get_legend():
                legend.remove()
            if row == 0 and scene.groups is not None:
                lines, names = ax.get_legend_handles_labels()
                ax.legend(lines[:-1], names[:-1], title=scene.groups.name, frameon=False)
        panels[2].set_ylim(-1, 1)
    grid.flat[0].figure.suptitle(_drawing.plain(scenes[0].ylabel.removesuffix(", adjusted")))
    return list(grid.flat)


def draw_calibration(
    columns: Mapping[Hashable, pd.Index],
    residuals: Floats,
    weights: Floats,
    levels: Sequence[float],
    power: int,
    axes: "Sequence[Axes] | None",
) -> "list[Axes]":
    """A panel for each column. `power` is 2 for expectiles, whose residuals count by their size."""
    order = np.argsort(levels)
    shown = order[np.linspace(0, len(order) - 1, min(len(order), _MOST_LEVELS)).round().astype(int)]
    wanted, residuals = np.array(levels)[shown], residuals[:, shown]
    masses = weights[:, None] * np.abs(residuals) ** (power - 1)
    panels = _drawing.panels(len(columns), axes)
    for ax, (name, column) in zip(panels, columns.items(), strict=True):
        bins, places, labels = _bins(column)
        total, squares, below, not_above = (
            pd.DataFrame(each).groupby(bins).sum().to_numpy()
            for each in (masses, masses**2, masses * (residuals < 0), masses * (residuals <= 0))
        )
        # Rows on a curve, as at an atom, count on whichever side the level needs them.
        total = np.where(total > 0, total, np.nan)
        shares = np.clip(wanted, below / total, not_above / total)
        reach = 1.96 * np.sqrt(wanted * (1 - wanted) * squares) / total
        for j, style in _drawing.level_styles(wanted.tolist()):
            low, high = np.clip([wanted[j] - reach[:, j], wanted[j] + reach[:, j]], 0, 1)
            if labels is None:
                ax.fill_between(places, low, high, color=style["color"], alpha=0.12, linewidth=0)
            else:
                ax.vlines(places, low, high, color=style["color"], alpha=0.15, linewidth=9)
            ax.axhline(wanted[j], color=style["color"], linewidth=0.6, alpha=0.5)
            ax.plot(places, shares[:, j], "o-" if labels is None else "o", ms=3.5, lw=1, **style)
        if labels is not None:
            ax.set_xlim(-0.5, len(labels) - 0.5)
            ax.set_xticks(places, labels, rotation=45 * (sum(map(len, labels)) > 36))
        what = "rows" if power == 1 else "absolute residuals"
        ax.set(xlabel=_drawing.plain(name), ylabel=f"share of {what} below", ylim=(-0.02, 1.02))
        _drawing.concise_dates(ax)
    _drawing.level_legend(panels[-1])
    return panels


def _bins(column: pd.Index) -> tuple[np.ndarray, Floats | pd.Index, list[str] | None]:
    """Each row's bin, where the bins are drawn, and their names if they are categories."""
    column = pd.Index(_drawing.positions(column))
    if column.dtype.kind not in "iufM":
        common = column.isin(column.value_counts().index[:_MOST_CATEGORIES])
        bins, names = pd.factorize(column[common], sort=True)
        every = np.full(len(column), len(names))
        every[common] = bins
        labels = [*map(_drawing.plain, names), *["others"] * (not common.all())]
        return every, np.arange(len(labels), dtype=float), labels
    count = int(np.clip(len(column) // _ROWS_IN_A_BIN, 2, _MOST_BINS))
    ranks = column.to_series().rank().to_numpy()
    bins = ((ranks - 0.5) / len(column) * count).astype(int)
    return bins, pd.Index(column.to_series().groupby(bins).median()), None
