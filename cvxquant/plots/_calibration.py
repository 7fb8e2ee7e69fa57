"""The share of rows below each level, in bins along each covariate."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.plots import _drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS, _MOST_BINS, _MOST_CATEGORIES = 7, 10, 24
_ROWS_IN_A_BIN = 50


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
                _drawing.draw_band(ax, places, low, high, style["color"], 0.12)
            else:
                ax.vlines(places, low, high, color=style["color"], alpha=0.15, linewidth=9)
            ax.axhline(wanted[j], color=style["color"], linewidth=0.6, alpha=0.5)
            ax.plot(places, shares[:, j], "o-" if labels is None else "o", ms=3.5, lw=1, **style)
        if labels is not None:
            _drawing.name_categories(ax, labels)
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
        labels = [*map(str, names), *["others"] * (not common.all())]
        return every, np.arange(len(labels), dtype=float), labels
    count = int(np.clip(len(column) // _ROWS_IN_A_BIN, 2, _MOST_BINS))
    ranks = column.to_series().rank().to_numpy()
    bins = ((ranks - 0.5) / len(column) * count).astype(int)
    return bins, pd.Index(column.to_series().groupby(bins).median()), None
