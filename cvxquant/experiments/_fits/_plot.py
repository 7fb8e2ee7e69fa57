"""Several fits side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cvxquant.errors import InputError
from cvxquant.experiments._fits._table import SomeFits, by_name
from cvxquant.plots import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fits(fits: SomeFits, ax: "Sequence[Axes] | np.ndarray | None" = None) -> np.ndarray:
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
    fits = by_name(fits)
    panels = np.ravel(np.array(drawing.panels(len(fits), None) if ax is None else ax))
    if len(panels) != len(fits):
        raise InputError(f"ax must hold {len(fits)} axes, one for each fit, not {len(panels)}")
    for panel, (name, fit) in zip(panels, fits.items(), strict=True):
        fit.plot(panel).set_title(drawing.plain(name), loc="left", fontsize="medium")
    first = panels[0]
    reference = first.get_legend_handles_labels()[0]
    for panel in panels[1:]:
        # Against its own fitted values, each fit has another axis under the same name.
        if panel.get_xlabel() == first.get_xlabel() and _same_points(panel, first):
            for line in reference:
                panel.plot(*line.get_data(), "--", color="0.35", linewidth=0.8, zorder=1.5)
            note = f"dashed: {drawing.plain(next(iter(fits)))}"
            panel.text(
                0.02, 0.98, note, color="0.35", size="small", va="top", transform=panel.transAxes
            )
    limits = [panel.get_ylim() for panel in panels]
    alike = len({fit.levels for fit in fits.values()}) == 1
    top_right = max(panels, key=lambda panel: (panel.get_position().y1, panel.get_position().x1))
    for panel in panels:
        panel.set_ylim(np.min(limits), np.max(limits))
        if alike and panel is not top_right and (legend := panel.get_legend()):
            legend.remove()
    return panels


def _same_points(one: "Axes", other: "Axes") -> bool:
    """Whether two panels put the observations, which are drawn first, in the same places."""
    first, second = (np.sort(panel.lines[0].get_xdata(orig=False)) for panel in (one, other))
    return np.array_equal(first, second, equal_nan=True)
