"""The location, spread and skew of a whole distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cvxquant.errors import InputError
from cvxquant.plots import _drawing
from cvxquant.plots._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHAPE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)

_SHAPE_LABELS = ("location\n(50%)", "spread\n(75% - 25%)", "skew\n(5% and 95%, from -1 to 1)")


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
                ax.legend(
                    lines[:-1], names[:-1], title=_drawing.plain(scene.groups.name), frameon=False
                )
        panels[2].set_ylim(-1, 1)
    grid.flat[0].figure.suptitle(_drawing.plain(scenes[0].ylabel.removesuffix(", adjusted")))
    return list(grid.flat)
