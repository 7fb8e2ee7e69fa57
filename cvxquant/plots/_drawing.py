"""The drawings that results share. matplotlib is imported only when one is made."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def positions(labels: pd.Index) -> Any:
    """Labels as something that matplotlib can put on an axis."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    return labels / pd.Timedelta(days=1) if isinstance(labels, pd.TimedeltaIndex) else labels


def level_colours(levels: Sequence[float]) -> list[Any]:
    """Blue below the middle and orange above, darker towards the middle, which is black."""
    from matplotlib.colors import to_rgb

    colours = []
    for level in levels:
        side = sorted(
            (v for v in levels if (v - 0.5) * (level - 0.5) > 0), key=lambda v: -abs(v - 0.5)
        )
        shade = 1 - 0.5 * side.index(level) / max(len(side) - 1, 1) if side else 0.0
        colours.append(tuple(shade * np.array(to_rgb(PALETTE[level > 0.5]))))
    return colours


def plain(text: Any) -> str:
    """The user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def draw_points(ax: "Axes", x: Any, y: Floats) -> None:
    """The observations, fainter the more there are."""
    size = float(np.clip(60 / np.sqrt(len(y)), 1.5, 4))
    ax.plot(x, y, ".", color="0.62", markersize=size, zorder=1, rasterized=len(y) > 5000)


def draw_fan(ax: "Axes", x: Any, curves: Floats, levels: Sequence[float]) -> None:
    """A line for each level, and bands between the outermost pair, the next pair, and so on."""
    order, colours = np.argsort(levels), level_colours(levels)
    for depth in range(len(levels) // 2):
        lower, upper = curves[:, order[depth]], curves[:, order[-1 - depth]]
        ax.fill_between(x, lower, upper, color=PALETTE[5], alpha=0.18, linewidth=0, zorder=0)
    for j in order[::-1]:
        ax.plot(x, curves[:, j], color=colours[j], linewidth=1.2, label=f"{100 * levels[j]:g}%")
    level_legend(ax)


def frame(ax: "Axes", x: Any, y: Floats, curves: Floats) -> None:
    """Keep a few far outliers from flattening the curves: they become triangles on the edge."""
    shown = np.r_[np.nanquantile(y, [0.005, 0.995]), curves[np.isfinite(curves)]]
    margin = 0.25 * np.ptp(shown)
    low, high = shown.min() - margin, shown.max() + margin
    if margin == 0 or np.nanmax(y) - np.nanmin(y) < 1.2 * (high - low):
        return
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, low), min(top, high))
    for beyond, edge, marker in ((y < low, 0.01, "v"), (y > high, 0.99, "^")):
        places = x[beyond]
        heights, along = np.full(len(places), edge), ax.get_xaxis_transform()
        ax.plot(places, heights, marker, color="0.45", markersize=4, transform=along)


def level_legend(ax: "Axes") -> None:
    """The legend, beside the axes, where it covers no data."""
    ax.legend(title="level", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def concise_dates(ax: "Axes") -> None:
    """Short date labels that do not run into each other."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=locator.tz))


def draw_selection(ax: "Axes", table: pd.DataFrame, parameter: str | None, criterion: str) -> None:
    """Each level's criterion above its own minimum, at the best values of other parameters."""
    if table.empty:
        raise InputError("no parameter was chosen by cross-validation, so there is nothing to plot")
    parameter = parameter or table.index.names[0]
    if parameter not in table.index.names:
        raise InputError(f"parameter must be one of {list(table.index.names)}, not {parameter!r}")
    profile, levels = table.groupby(level=parameter).min(), list(table.columns)
    whole = profile.index.dtype.kind in "iu"
    logarithmic = not whole and parameter.split(".")[-1] != "phi" and (profile.index > 0).any()
    for level, colour in sorted(zip(levels, level_colours(levels), strict=True), reverse=True):
        scores = profile[level][np.isfinite(profile[level])]
        # SIC is a logarithm, so its differences are already proportions.
        scores = (
            100 * (scores - scores.min()) / (1.0 if criterion == "SIC" else scores.min() or 1.0)
        )
        if logarithmic and scores.index[0] == 0:  # zero has no place on the axis
            ax.plot(0.01, scores.iloc[0], "<", color=colour, transform=ax.get_yaxis_transform())
            scores = scores.iloc[1:]
        ax.plot(scores.index, scores, ".-", color=colour, linewidth=1, label=f"{100 * level:g}%")
        if len(scores) and scores.min() == 0:
            ax.plot(scores.idxmin(), 0, "o", color=colour, markersize=9, fillstyle="none")
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(bottom=-0.1)
    ax.set(xscale="log" if logarithmic else "linear", ylabel=f"{criterion}, % above the best")
    if whole:
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(f"{parameter} (◀ marks 0)" if logarithmic and 0 in profile.index else parameter)
    level_legend(ax)
