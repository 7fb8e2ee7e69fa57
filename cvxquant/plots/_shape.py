"""The location, spread and skew of a whole distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.plots import _drawing
from cvxquant.plots._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHAPE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_SHAPE_LABELS = ("location\n(50%)", "spread\n(75% - 25%)", "skew\n(5% and 95%, from -1 to 1)")


def draw_shape(scenes: Sequence[Scene], axes: "Sequence[Axes] | None") -> "list[Axes]":
    """Three panels for each scene of the curves at `SHAPE_LEVELS`, one above another."""
    grid = _grid(len(scenes), axes)
    for column, scene in enumerate(scenes):
        location_ax, spread_ax, skew_ax = grid[:, column]
        lowest, low, median, high, highest = scene.curves.T
        outer_range = np.where(highest > lowest, highest - lowest, np.inf)
        skew = (highest + lowest - 2 * median) / outer_range

        without_data = replace(scene, data=None)
        _draw_measure(location_ax, scene, median)
        _draw_measure(spread_ax, without_data, high - low)
        _draw_measure(skew_ax, without_data, skew)
        for ax in (spread_ax, skew_ax):
            ax.axhline(0, color="0.7", linewidth=0.8, zorder=0)
        skew_ax.set_ylim(-1, 1)

        for ax, label in zip(grid[:, column], _SHAPE_LABELS, strict=True):
            ax.set_ylabel(label if column == 0 else "")
        for ax in (location_ax, spread_ax):
            ax.set_xlabel("")
        if scene.groups is not None:
            lines, names = location_ax.get_legend_handles_labels()
            title = _drawing.plain(scene.groups.name)
            # The last entry names the level, which means nothing here.
            location_ax.legend(lines[:-1], names[:-1], title=title, frameon=False)
    grid[0, 0].figure.suptitle(_drawing.plain(scenes[0].ylabel.removesuffix(", adjusted")))
    return list(grid.flat)


def _grid(columns: int, axes: "Sequence[Axes] | None") -> np.ndarray:
    """Axes in three rows: those given, or a new figure's."""
    rows = len(_SHAPE_LABELS)
    if axes is not None:
        given = np.array(axes, object)
        needed = rows * columns
        if given.size != needed:
            raise InputError(f"axes has {given.size} entries, but {needed} panels are drawn")
        return given.reshape(rows, columns)
    import matplotlib.pyplot as plt

    size = (max(3.4 * columns, 7), 7)
    _, grid = plt.subplots(
        rows, columns, figsize=size, sharex="col", sharey="row", squeeze=False, layout="constrained"
    )
    return grid


def _draw_measure(ax: "Axes", scene: Scene, values: Floats) -> None:
    """Draw `values` as the scene's only curve, in the style of a median and without a legend."""
    replace(scene, curves=values[:, None], levels=[0.5], title="").draw(ax)
    _drawing.open_frame(ax)
    _drawing.remove_legend(ax)
