"""Colours, axes, and the marks that plots are made of."""

from collections.abc import Hashable, Iterator, Sequence
from math import ceil
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd

from cvxquant._arrays import Column, Floats, Ints
from cvxquant.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#D55E00"
SKY_BLUE = "#56B4E9"
BLACK = "#000000"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", SKY_BLUE, BLACK)

# These, and the sizes and shades in the functions, were chosen by eye.
_MOST_LABELS = 11  # levels in a legend
_MOST_TICKS = 40  # categories that are named on an axis
_UPRIGHT_CHARACTERS = 36  # of all those names together; with more, they are slanted
_RUG_MARKS = 400
_MOST_VECTOR_POINTS = 5000  # more are rasterised, to keep a PDF or SVG small
_FRAMED_SHARES = (0.005, 0.995)  # the observations between these quantiles are always in view
_FRAME_MARGIN = 0.25  # of the range in view, on each side
_WORTH_FRAMING = 1.2  # the range of y over that of the frame

Colour = str | tuple[float, ...]


class LevelStyle(TypedDict):
    """The arguments for matplotlib that tell a level's line from the others."""

    color: Colour
    label: str | None


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
    open_frame(ax)
    return ax


def open_frame(ax: "Axes") -> None:
    """Hide the top and right edges of the axes."""
    ax.spines[["top", "right"]].set_visible(False)


def remove_legend(ax: "Axes") -> None:
    legend = ax.get_legend()
    if legend is not None:
        legend.remove()


def panels(count: int, given: "Sequence[Axes] | None") -> "list[Axes]":
    """`count` axes: those `given`, or a new figure's."""
    if given is not None:
        flat = list(np.ravel(np.array(given, dtype=object)))
        if len(flat) < count:
            raise InputError(f"axes has {len(flat)} panels, but {count} are needed")
        return flat[:count]
    import matplotlib.pyplot as plt

    across = 2 if count == 4 else min(count, 3)
    down = ceil(count / across)
    width = max(4.2 * across + 1, 8)
    height = 3.3 * down + 0.4
    figure = plt.figure(figsize=(width, height), layout="constrained")
    made = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for ax in made:
        open_frame(ax)
    return made


def positions(labels: pd.Index) -> pd.Index:
    """Labels as something that matplotlib can put on an axis."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.TimedeltaIndex):
        return labels / pd.Timedelta(days=1)
    return labels


def level_colours(levels: Sequence[float]) -> list[Colour]:
    """Blue below the middle and orange above, darker towards the middle, which is black."""
    from matplotlib.colors import to_rgb

    colours: list[Colour] = []
    for level in levels:
        same_side = [other for other in levels if (other - 0.5) * (level - 0.5) > 0]
        same_side.sort(key=lambda other: -abs(other - 0.5))  # the outermost first
        brightness = 0.0
        if same_side:
            brightness = 1 - 0.5 * same_side.index(level) / max(len(same_side) - 1, 1)
        hue = ORANGE if level > 0.5 else BLUE
        colours.append(tuple(brightness * np.array(to_rgb(hue))))
    return colours


def level_styles(levels: Sequence[float]) -> Iterator[tuple[int, LevelStyle]]:
    """Each level's position, colour and label, highest first. Of many, only some are labelled."""
    colours = level_colours(levels)
    falling = np.argsort(levels)[::-1]
    labelled = falling[evenly_spaced(len(levels), _MOST_LABELS)]
    for j in falling:
        label = percent(levels[j]) if j in labelled else None
        yield j, {"color": colours[j], "label": label}


def evenly_spaced(count: int, most: int) -> Ints:
    """At most `most` of the positions 0 ... `count` - 1, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def group_colours(names: pd.Index) -> dict[Hashable, Colour]:
    """A colour for each name: from the palette if it has enough, and else from a colour map."""
    from matplotlib import colormaps

    if len(names) <= len(PALETTE):
        return dict(zip(names, PALETTE, strict=False))
    colours = colormaps["turbo"](np.linspace(0.05, 0.95, len(names)))
    return dict(zip(names, map(tuple, colours), strict=True))


def middle(levels: Sequence[float]) -> int:
    """The position of the level nearest the median."""
    return int(np.argmin(np.abs(np.subtract(levels, 0.5))))


def percent(share: float) -> str:
    """A share as text, such as "2.5%"."""
    return f"{100 * share:g}%"


def plain(text: object) -> str:
    """The user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def draw_points(
    ax: "Axes", x: Column, y: Floats, colour: Colour = "0.62", alpha: float = 1.0
) -> None:
    """Draw the observations as dots, smaller the more there are."""
    size = float(np.clip(60 / np.sqrt(len(y) or 1), 1.5, 4))
    rasterised = len(y) > _MOST_VECTOR_POINTS
    ax.plot(x, y, ".", color=colour, alpha=alpha, ms=size, zorder=1, rasterized=rasterised)


def draw_rug(ax: "Axes", x: Column) -> None:
    """A mark on the axis for each observation, or for evenly spaced ranks of many."""
    stride = 1 + len(x) // _RUG_MARKS
    marks = pd.Index(x).sort_values()[::stride]
    heights = np.full(len(marks), 0.015)  # as a share of the axes
    ax.plot(marks, heights, "|", color="0.3", alpha=0.4, ms=6, transform=ax.get_xaxis_transform())


def draw_band(
    ax: "Axes", x: Column, lower: Floats, upper: Floats, colour: Colour, alpha: float
) -> None:
    """The area between two curves, under everything else."""
    if isinstance(x, pd.DatetimeIndex) and x.tz is None:
        x = x.to_numpy()  # or matplotlib would make a Timestamp of every row, twice
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, zorder=0)


def draw_fan(ax: "Axes", x: Column, curves: Floats, levels: Sequence[float]) -> None:
    """A line for each level, and bands between the outermost pair, the next pair, and so on."""
    _shade_pairs(ax, x, curves, levels, SKY_BLUE)
    for j, style in level_styles(levels):
        ax.plot(x, curves[:, j], linewidth=1.2 if style["label"] else 0.2, **style)
    level_legend(ax)


def draw_forecast(ax: "Axes", x: Column, curves: Floats, levels: Sequence[float]) -> None:
    """A fan in a colour of its own, whose levels have the lines that the legend already names."""
    _shade_pairs(ax, x, curves, levels, ORANGE)
    marker = "_" if len(x) == 1 else ""  # one point makes no line
    for j, style in level_styles(levels):
        width = 1.2 if style["label"] else 0.2
        ax.plot(x, curves[:, j], linewidth=width, marker=marker, **(style | {"label": None}))
    ax.fill_between([], [], color=ORANGE, alpha=0.35, linewidth=0, label="forecast")
    level_legend(ax)


def _shade_pairs(
    ax: "Axes", x: Column, curves: Floats, levels: Sequence[float], colour: str
) -> None:
    rising = np.argsort(levels)
    opacity = min(0.18, 1.5 / len(levels))
    for depth in range(len(levels) // 2):
        lower = curves[:, rising[depth]]
        upper = curves[:, rising[-1 - depth]]
        draw_band(ax, x, lower, upper, colour, opacity)


def frame_curves(ax: "Axes", x: Column, y: Floats, curves: Floats) -> None:
    """Keep a few far outliers from flattening the curves: they become triangles on the edge."""
    in_view = np.r_[np.nanquantile(y, _FRAMED_SHARES), curves[np.isfinite(curves)]]
    margin = _FRAME_MARGIN * np.ptp(in_view)
    low = in_view.min() - margin
    high = in_view.max() + margin
    if margin == 0 or np.nanmax(y) - np.nanmin(y) < _WORTH_FRAMING * (high - low):
        return
    bottom, top = ax.get_ylim()
    ax.set_ylim(max(bottom, low), min(top, high))
    _mark_on_edge(ax, x[y < low], 0.01, "v")
    _mark_on_edge(ax, x[y > high], 0.99, "^")


def _mark_on_edge(ax: "Axes", x: Column, height: float, marker: str) -> None:
    """Draw a marker at each x, at a `height` that is a share of the axes."""
    heights = np.full(len(x), height)
    ax.plot(x, heights, marker, color="0.45", markersize=4, transform=ax.get_xaxis_transform())


def level_legend(ax: "Axes", title: str | None = "level") -> None:
    """The legend, beside the axes, where it covers no data."""
    ax.legend(title=title and plain(title), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def name_categories(ax: "Axes", names: Sequence[object]) -> None:
    """Label the places 0, 1, 2 ... on the x axis; of many, only some."""
    ticks = range(0, len(names), 1 + len(names) // _MOST_TICKS)
    labels = [plain(names[place]) for place in ticks]
    if sum(map(len, labels)) > _UPRIGHT_CHARACTERS:
        ax.set_xticks(ticks, labels, rotation=45, ha="right")
    else:
        ax.set_xticks(ticks, labels, rotation=0, ha="center")
    ax.set_xlim(-0.5, len(names) - 0.5)


def concise_dates(ax: "Axes") -> None:
    """Short date labels that do not run into each other."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=locator.tz))


def draw_selection(
    ax: "Axes | None", table: pd.DataFrame, parameter: str | None, criterion: str
) -> "Axes":
    """Draw each level's criterion against one `parameter`, at the best values of the others.

    `table` has a row for each set of parameters that was tried, and a column for each level.
    """
    if table.empty:
        raise InputError("no parameter was chosen by cross-validation, so there is nothing to plot")
    parameter = parameter or table.index.names[0]
    if parameter not in table.index.names:
        raise InputError(f"parameter must be one of {list(table.index.names)}, not {parameter!r}")
    ax = axes(ax)
    profile = table.groupby(level=parameter).min()
    is_whole = profile.index.dtype.kind in "iu"
    is_autoregressive = parameter.split(".")[-1] == "phi"
    logarithmic = not is_whole and not is_autoregressive and profile.index.max() > 0
    for j, style in level_styles(list(table.columns)):
        _draw_profile(ax, _percent_above_best(profile.iloc[:, j], criterion), style, logarithmic)

    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(bottom=-0.1)
    ax.set(xscale="log" if logarithmic else "linear", ylabel=f"{criterion}, % above the best")
    if is_whole:
        ax.locator_params(axis="x", integer=True)
    xlabel = plain(parameter)
    if logarithmic and 0 in profile.index:
        xlabel += " (◀ marks 0)"
    ax.set_xlabel(xlabel)
    level_legend(ax)
    return ax


def _percent_above_best(scores: pd.Series, criterion: str) -> pd.Series:
    """The finite scores, as percentages above the least."""
    scores = scores.loc[np.isfinite]
    excess = 100 * (scores - scores.min())
    if criterion == "SIC":  # a logarithm, so its differences are already proportions
        return excess
    return excess / (scores.min() or 1.0)


def _draw_profile(ax: "Axes", excess: pd.Series, style: LevelStyle, logarithmic: bool) -> None:
    """Draw one level's `excess` against the parameter, with a ring round the best."""
    colour = style["color"]
    if logarithmic and excess.index[0] == 0:  # zero has no place on the axis
        ax.plot(0.01, excess.iloc[0], "<", color=colour, transform=ax.get_yaxis_transform())
        excess = excess.iloc[1:]
    ax.plot(excess.index, excess, ".-", linewidth=1, **style)
    if len(excess) and excess.min() == 0:
        ax.plot(excess.idxmin(), 0, "o", color=colour, markersize=9, fillstyle="none")


def draw_coef(ax: "Axes", values: pd.Series, half_width: pd.Series | None, coverage: float) -> None:
    """Draw a coefficient against the level, with any confidence intervals and a line at zero."""
    ax.plot(values.index, values, "o-", color=BLUE, markersize=4, label="estimate")
    if half_width is not None:
        lower = values - half_width
        upper = values + half_width
        label = f"{percent(coverage)} interval"
        ax.vlines(values.index, lower, upper, BLUE, alpha=0.5, label=label)
        level_legend(ax, None)
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    ax.set(xlabel="level", ylabel=f"coefficient of {plain(values.name)}", xlim=(0, 1))
