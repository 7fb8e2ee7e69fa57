"""Curves, with any of their bands, groups and observations, on one pair of axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.plots import _drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_GROUPS = 3
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True, eq=False)
class Scene:
    """What one pair of axes shows.

    `curves` and their confidence `limits` have a column for each level, and a row for each entry of
    `x` and of `groups`. The `kind` says whether the rows are joined, marked one by one, are
    categories, or lie on a grid of the two columns of `x`. `data` has the observations' x, y and
    any groups. Without y, they are drawn as a rug.
    """

    x: ArrayLike
    curves: Floats
    levels: Sequence[float]
    xlabel: str
    ylabel: str
    kind: Literal["lines", "marks", "categories", "surface"] = "lines"
    limits: tuple[Floats, Floats] | None = None
    groups: pd.Index | None = None
    data: tuple[ArrayLike, Floats | None, ArrayLike | None] | None = None
    title: str = ""

    def at_levels(self, levels: Sequence[float]) -> Self:
        own = [list(self.levels).index(level) for level in levels]
        limits = self.limits and (self.limits[0][:, own], self.limits[1][:, own])
        return replace(self, curves=self.curves[:, own], levels=levels, limits=limits)

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        ax = _drawing.axes(ax)
        ax.set(xlabel=_drawing.plain(self.xlabel), ylabel=_drawing.plain(self.ylabel))
        if self.title:
            ax.set_title(_drawing.plain(self.title), fontsize="medium", wrap=True)
        if self.kind == "surface":
            self._draw_surface(ax)
        elif self.kind == "categories":
            self._draw_categories(ax)
        else:
            self._draw_data(ax)
            if self.groups is None:
                self._draw_levels(ax)
            else:
                self._draw_groups(ax, self.groups)
            if self.data is not None and self.data[1] is not None:
                shown = self.curves if self.limits is None else np.hstack(self.limits)
                _drawing.frame_curves(ax, self.data[0], self.data[1], shown)
            _drawing.concise_dates(ax)
        return ax

    def _draw_data(self, ax: "Axes") -> None:
        if self.data is None:
            return
        x, y, groups = self.data
        if y is None:
            _drawing.draw_rug(ax, x)
        elif groups is None or self.groups is None:
            _drawing.draw_points(ax, x, y)
        else:
            for name, colour in _drawing.group_colours(self.groups.unique()).items():
                own = np.asarray(groups == name)
                _drawing.draw_points(ax, x[own], y[own], colour, alpha=0.35)

    def _draw_levels(self, ax: "Axes") -> None:
        rows, joined = np.argsort(self.x, kind="stable"), self.kind == "lines"
        x, curves = self.x[rows], self.curves[rows]
        if self.limits is None and joined and self.data is not None and self.data[1] is not None:
            _drawing.draw_fan(ax, x, curves, self.levels)
            return
        for j, style in _drawing.level_styles(self.levels):
            if self.limits is not None:
                band = x, self.limits[0][rows, j], self.limits[1][rows, j]
                if joined:
                    _drawing.draw_band(ax, *band, style["color"], 0.2)
                else:
                    ax.vlines(*band, color=style["color"], alpha=0.2)
            ax.plot(x, curves[:, j], "-" if joined else "_", linewidth=1.2, **style)
        _drawing.level_legend(ax)

    def _draw_groups(self, ax: "Axes", groups: pd.Index) -> None:
        """A colour for each group. The middle level is solid, and the outermost two are broken.

        Among many groups those two are faint, and have no bands.
        """
        middle, order = _drawing.middle(self.levels), np.argsort(self.levels)
        shown = dict(zip(dict.fromkeys([middle, order[-1], order[0]]), _DASHES, strict=False))
        for name, colour in _drawing.group_colours(groups.unique()).items():
            rows = np.flatnonzero(groups == name)
            for j, dashes in shown.items():
                faint = j != middle and groups.nunique() > _FEW_GROUPS
                if self.limits is not None and not faint:
                    band = self.x[rows], self.limits[0][rows, j], self.limits[1][rows, j]
                    _drawing.draw_band(ax, *band, colour, 0.15)
                label, width = (
                    (_drawing.plain(name), 1.8) if j == middle else (None, 0.5 if faint else 1.1)
                )
                ax.plot(self.x[rows], self.curves[rows, j], dashes, c=colour, lw=width, label=label)
        for j in sorted(shown, key=lambda j: -self.levels[j]):
            ax.plot([], [], shown[j], color="0.3", label=_drawing.percent(self.levels[j]))
        _drawing.level_legend(ax, f"{groups.name}, level")

    def _draw_categories(self, ax: "Axes") -> None:
        """The levels side by side in each category, so that their intervals stay apart."""
        places, count = np.arange(len(self.x)), len(self.levels)
        if self.data is not None and self.data[1] is not None:
            spread = np.random.default_rng(0).uniform(-0.3, 0.3, len(self.data[1]))
            at = self.x.get_indexer(self.data[0]) + spread
            _drawing.draw_points(ax, at, self.data[1])
            _drawing.frame_curves(ax, at, self.data[1], self.curves)
        shifts = 0.5 * (np.argsort(np.argsort(self.levels)) - (count - 1) / 2) / count
        for j, style in _drawing.level_styles(self.levels):
            ax.plot(places + shifts[j], self.curves[:, j], "o", markersize=4, **style)
            if self.limits is not None:
                ends = self.limits[0][:, j], self.limits[1][:, j]
                ax.vlines(places + shifts[j], *ends, color=style["color"], linewidth=1.2)
        _drawing.name_categories(ax, self.x)
        _drawing.level_legend(ax)

    def _draw_surface(self, ax: "Axes") -> None:
        """The contours of the middle level, under the places of the observations."""
        middle = _drawing.middle(self.levels)
        table = pd.Series(self.curves[:, middle], self.x).unstack(0)
        filled = ax.contourf(table.columns, table.index, table, levels=12, cmap="cividis")
        ax.contour(filled, colors="white", linewidths=0.4, linestyles="solid")
        label = f"effect at {_drawing.percent(self.levels[middle])}"
        ax.figure.colorbar(filled, ax=ax, label=label)
        if self.data is not None and self.data[1] is not None:
            _drawing.draw_points(ax, self.data[0], self.data[1], "black", alpha=0.25)
        _drawing.concise_dates(ax)


def draw_panels(scenes: Sequence[Scene], axes: "Sequence[Axes] | None") -> "list[Axes]":
    """Each scene on its own axes. They share one legend of the levels."""
    panels = _drawing.panels(len(scenes), axes)
    plain = []
    for scene, ax in zip(scenes, panels, strict=True):
        scene.draw(ax)
        if scene.kind != "surface" and scene.groups is None:
            plain.append(ax)
    for ax in plain if axes is None else plain[:-1]:
        if legend := ax.get_legend():
            legend.remove()
    if plain and axes is None:
        entries = plain[0].get_legend_handles_labels()
        plain[0].figure.legend(*entries, title="level", frameon=False, loc="outside right upper")
    return panels
