"""Several fits side by side."""

from math import ceil
from typing import Any

import numpy as np

from cvxquant.errors import InputError
from cvxquant.experiments._fits._table import named
from cvxquant.plots import _drawing


def plot_fits(fits: Any, ax: Any = None) -> np.ndarray:
    """A panel for each fit, on one scale, with the first fit dashed behind the others.

    Parameters
    ----------
    fits : dict or list
        As for `compare_fits`.
    ax : sequence of Axes, optional
        One for each fit; by default those of a new figure.

    Returns
    -------
    numpy.ndarray
        The axes, in the order of the fits.
    """
    fits = named(fits)
    panels = _panels(len(fits)) if ax is None else np.ravel(ax)
    if len(panels) != len(fits):
        raise InputError(f"ax must hold {len(fits)} axes, one for each fit, not {len(panels)}")
    for panel, (name, fit) in zip(panels, fits.items(), strict=True):
        fit.plot(panel).set_title(_drawing.plain(name), loc="left", fontsize="medium")
    first = panels[0]
    reference = first.get_legend_handles_labels()[0]
    for panel in panels[1:]:
        # Against its own fitted values, each fit has another axis under the same name.
        if panel.get_xlabel() == first.get_xlabel() and _same_points(panel, first):
            for line in reference:
                panel.plot(*line.get_data(), "--", color="0.35", linewidth=0.8, zorder=1.5)
            note = f"dashed: {_drawing.plain(next(iter(fits)))}"
            panel.text(
                0.02, 0.98, note, color="0.35", size="small", va="top", transform=panel.transAxes
            )
    limits = [panel.get_ylim() for panel in panels]
    alike = len({fit.levels for fit in fits.values()}) == 1
    for position, panel in enumerate(panels):
        panel.set_ylim(np.min(limits), np.max(limits))
        if alike and position != min(len(panels), _columns(len(panels))) - 1:
            panel.get_legend().remove()
    return panels


def _same_points(one: Any, other: Any) -> bool:
    """Whether two panels put the observations, which are drawn first, in the same places."""
    first, second = (np.sort(panel.lines[0].get_xydata()[:, 0]) for panel in (one, other))
    return np.array_equal(first, second, equal_nan=True)


def _columns(count: int) -> int:
    return min(count, 2 if count == 4 else 3)


def _panels(count: int) -> np.ndarray:
    import matplotlib.pyplot as plt

    columns = _columns(count)
    rows = ceil(count / columns)
    figure = plt.figure(figsize=(max(9, 3.8 * columns), 3.3 * rows), layout="constrained")
    panels = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels
