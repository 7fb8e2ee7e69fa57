"""Curves, with any of their bands, groups and observations, on one pair of axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import Column, Floats, Ints
from cvxquant.plots import _drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_GROUPS = 3  # with more, the outer levels are faint
_DASHES = ("-", "--", ":")  # of the middle, the highest and the lowest level
_JITTER = 0.3  # observations are scattered this far to each side of their category


@dataclass(frozen=True, eq=False)
class Scene:
    """What one pair of axes shows.

    `curves` and their confidence `limits` have a column for each level, and a row for each entry of
    `x` and of `groups`. The `kind` says whether the rows are joined, marked one by one, are
    categories, or lie on a grid of the two columns of `x`. `data` has the observations' x, y and
    any groups. Without y, they are drawn as a rug. `ahead` has the x and the curves of a forecast.
    """

    x: Column
    curves: Floats
    levels: Sequence[float]
    xlabel: str
    ylabel: str
    kind: Literal["lines", "marks", "categories", "surface"] = "lines"
    limits: tuple[Floats, Floats] | None = None
    groups: pd.Index | None = None
    data: "tuple[Column, Floats | None, Column | None] | None" = None
    title: str = ""
    ahead: tuple[Column, Floats] | None = None

    def at_levels(self, levels: Sequence[float]) -> Self:
        """The same scene with only some of its levels."""
        columns = [list(self.levels).index(level) for level in levels]
        limits = None
        if self.limits is not None:
            lower, upper = self.limits
            limits = (lower[:, columns], upper[:, columns])
        return replace(self, curves=self.curves[:, columns], levels=levels, limits=limits)

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scene on `ax`, or on a new figure, and return the axes."""
        ax = _drawing.axes(ax)
        ax.set(xlabel=_drawing.plain(self.xlabel), ylabel=_drawing.plain(self.ylabel))
        if self.title:
            ax.set_title(_drawing.plain(self.title), fontsize="medium", wrap=True)
        if self.kind == "surface":
            self._draw_surface(ax)
        elif self.kind == "categories":
            self._draw_categories(ax)
        else:
            self._draw_along_x(ax)
        return ax

    @property
    def _points(self) -> tuple[Column, Floats] | None:
        """The observations' x and y, if the scene has both."""
        if self.data is None:
            return None
        x, y, _ = self.data
        return None if y is None else (x, y)

    def _draw_along_x(self, ax: "Axes") -> None:
        """Draw curves of a number or a date, over any observations."""
        self._draw_data(ax)
        if self.groups is None:
            self._draw_levels(ax)
        else:
            self._draw_groups(ax, self.groups)
        if self.ahead is not None:
            _drawing.draw_forecast(ax, *self.ahead, self.levels)
        if self._points is not None:
            kept_in_view = self.curves if self.limits is None else np.hstack(self.limits)
            if self.ahead is not None:
                kept_in_view = np.vstack([kept_in_view, self.ahead[1]])
            _drawing.frame_curves(ax, *self._points, kept_in_view)
        _drawing.concise_dates(ax)

    def _draw_data(self, ax: "Axes") -> None:
        """Draw the observations: as a rug, as grey points, or in the colours of their groups."""
        if self.data is None:
            return
        x, y, groups = self.data
        if y is None:
            _drawing.draw_rug(ax, x)
        elif groups is None or self.groups is None:
            _drawing.draw_points(ax, x, y)
        else:
            for name, colour in _drawing.group_colours(self.groups.unique()).items():
                in_group = np.asarray(groups == name)
                _drawing.draw_points(ax, x[in_group], y[in_group], colour, alpha=0.35)

    def _draw_levels(self, ax: "Axes") -> None:
        """Draw a curve for each level: as a fan over observations, or else with any bands."""
        rows = np.argsort(self.x, kind="stable")
        x = self.x[rows]
        curves = self.curves[rows]
        joined = self.kind == "lines"
        if joined and self.limits is None and self._points is not None:
            _drawing.draw_fan(ax, x, curves, self.levels)
            return
        for j, style in _drawing.level_styles(self.levels):
            if self.limits is not None:
                lower, upper = _limits_at(self.limits, rows, j)
                if joined:
                    _drawing.draw_band(ax, x, lower, upper, style["color"], 0.2)
                else:
                    ax.vlines(x, lower, upper, color=style["color"], alpha=0.2)
            ax.plot(x, curves[:, j], "-" if joined else "_", linewidth=1.2, **style)
        _drawing.level_legend(ax)

    def _draw_groups(self, ax: "Axes", groups: pd.Index) -> None:
        """A colour for each group. The middle level is solid, and the outermost two are broken.

        Among many groups those two are faint, and have no bands.
        """
        middle = _drawing.middle(self.levels)
        rising = np.argsort(self.levels)
        shown = dict.fromkeys([middle, rising[-1], rising[0]])
        dashes = dict(zip(shown, _DASHES, strict=False))
        is_crowded = groups.nunique() > _FEW_GROUPS
        for name, colour in _drawing.group_colours(groups.unique()).items():
            rows = np.flatnonzero(groups == name)
            x = self.x[rows]
            for j in shown:
                if self.limits is not None and (j == middle or not is_crowded):
                    lower, upper = _limits_at(self.limits, rows, j)
                    _drawing.draw_band(ax, x, lower, upper, colour, 0.15)
                if j == middle:
                    label = _drawing.plain(name)
                    width = 1.8
                else:
                    label = None
                    width = 0.5 if is_crowded else 1.1
                ax.plot(x, self.curves[rows, j], dashes[j], c=colour, lw=width, label=label)
        # Empty lines put the levels' dashes in the legend.
        for j in sorted(shown, key=lambda j: -self.levels[j]):
            ax.plot([], [], dashes[j], color="0.3", label=_drawing.percent(self.levels[j]))
        _drawing.level_legend(ax, f"{groups.name}, level")

    def _draw_categories(self, ax: "Axes") -> None:
        """The levels side by side in each category, so that their intervals stay apart."""
        if self._points is not None:
            categories, y = self._points
            jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(y))
            x = pd.Index(self.x).get_indexer(categories) + jitter
            _drawing.draw_points(ax, x, y)
            _drawing.frame_curves(ax, x, y, self.curves)
        count = len(self.levels)
        ranks = np.argsort(np.argsort(self.levels))
        shifts = 0.5 * (ranks - (count - 1) / 2) / count
        for j, style in _drawing.level_styles(self.levels):
            places = np.arange(len(self.x)) + shifts[j]
            ax.plot(places, self.curves[:, j], "o", markersize=4, **style)
            if self.limits is not None:
                lower, upper = _limits_at(self.limits, slice(None), j)
                ax.vlines(places, lower, upper, color=style["color"], linewidth=1.2)
        _drawing.name_categories(ax, list(self.x))
        _drawing.level_legend(ax)

    def _draw_surface(self, ax: "Axes") -> None:
        """The contours of the middle level, under the places of the observations."""
        middle = _drawing.middle(self.levels)
        table = pd.Series(self.curves[:, middle], self.x).unstack(0)
        filled = ax.contourf(table.columns, table.index, table, levels=12, cmap="cividis")
        ax.contour(filled, colors="white", linewidths=0.4, linestyles="solid")
        label = f"effect at {_drawing.percent(self.levels[middle])}"
        ax.figure.colorbar(filled, ax=ax, label=label)
        if self._points is not None:
            _drawing.draw_points(ax, *self._points, "black", alpha=0.25)
        _drawing.concise_dates(ax)


def _limits_at(
    limits: tuple[Floats, Floats], rows: Ints | slice, column: int
) -> tuple[Floats, Floats]:
    """One level's lower and upper limits, on some rows."""
    lower, upper = limits
    return lower[rows, column], upper[rows, column]


def draw_panels(scenes: Sequence[Scene], axes: "Sequence[Axes] | None") -> "list[Axes]":
    """Each scene on its own axes. They share one legend of the levels."""
    panels = _drawing.panels(len(scenes), axes)
    with_level_legend = []
    for scene, ax in zip(scenes, panels, strict=True):
        scene.draw(ax)
        if scene.kind != "surface" and scene.groups is None:
            with_level_legend.append(ax)
    if not with_level_legend:
        return panels
    *others, last = with_level_legend
    for ax in others:
        _drawing.remove_legend(ax)
    if axes is None:  # the figure is not the user's, so the legend may move to its edge
        _drawing.remove_legend(last)
        entries = with_level_legend[0].get_legend_handles_labels()
        last.figure.legend(*entries, title="level", frameon=False, loc="outside right upper")
    return panels
