"""The drawings that results share. matplotlib is imported only when one is made."""

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_LABELS, _MOST_TICKS = 11, 40
_RUG_MARKS = 400

Colour = str | tuple[float, ...]


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    _, ax = plt.subplots(figsize=(9, 4.5), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, given: "Sequence[Axes] | None") -> "list[Axes]":
    """`count` axes: those `given`, or a new figure's."""
    if given is not None:
        if len(found := list(np.ravel(np.array(given, dtype=object)))) < count:
            raise InputError(f"axes has {len(found)} panels, but {count} are needed")
        return found[:count]
    import matplotlib.pyplot as plt

    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = plt.figure(figsize=(max(4.2 * across + 1, 8), 3.3 * down + 0.4), layout="constrained")
    made = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return made


def positions(labels: pd.Index) -> pd.Index:
    """Labels as something that matplotlib can put on an axis."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    return labels / pd.Timedelta(days=1) if isinstance(labels, pd.TimedeltaIndex) else labels


def level_colours(levels: Sequence[float]) -> list[Colour]:
    """Blue below the middle and orange above, darker towards the middle, which is black."""
    from matplotlib.colors import to_rgb

    colours: list[Colour] = []
    for level in levels:
        side = sorted(
            (v for v in levels if (v - 0.5) * (level - 0.5) > 0), key=lambda v: -abs(v - 0.5)
        )
        shade = 1 - 0.5 * side.index(level) / max(len(side) - 1, 1) if side else 0.0
        colours.append(tuple(shade * np.array(to_rgb(PALETTE[level > 0.5]))))
    return colours


def level_styles(levels: Sequence[float]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each level's position, colour and label, highest first. Of many, only some are labelled."""
    colours, order = level_colours(levels), np.argsort(levels)[::-1]
    labelled = order[np.linspace(0, len(levels) - 1, _MOST_LABELS).round().astype(int)]
    for j in order:
        yield j, {"color": colours[j], "label": percent(levels[j]) if j in labelled else None}


def group_colours(names: pd.Index) -> dict[Hashable, Colour]:
    from matplotlib import colormaps

    many = map(tuple, colormaps["turbo"](np.linspace(0.05, 0.95, len(names))))
    return dict(zip(names, PALETTE if len(names) <= len(PALETTE) else many, strict=False))


def middle(levels: Sequence[float]) -> int:
    """The position of the level nearest the median."""
    return int(np.argmin(np.abs(np.subtract(levels, 0.5))))


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def plain(text: object) -> str:
    """The user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def draw_points(
    ax: "Axes", x: ArrayLike, y: Floats, colour: Colour = "0.62", alpha: float = 1.0
) -> None:
    """The observations, fainter the more there are."""
    size = float(np.clip(60 / np.sqrt(len(y) or 1), 1.5, 4))
    ax.plot(x, y, ".", color=colour, alpha=alpha, ms=size, zorder=1, rasterized=len(y) > 5000)


def draw_rug(ax: "Axes", x: ArrayLike) -> None:
    """A mark on the axis for each observation, or for evenly spaced ranks of many."""
    x = pd.Index(x).sort_values()[:: 1 + len(x) // _RUG_MARKS]
    along = ax.get_xaxis_transform()
    ax.plot(x, np.full(len(x), 0.015), "|", color="0.3", alpha=0.4, ms=6, transform=along)


def draw_band(
    ax: "Axes", x: ArrayLike, lower: Floats, upper: Floats, colour: Colour, alpha: float
) -> None:
    """The area between two curves, under everything else."""
    if isinstance(x, pd.DatetimeIndex) and x.tz is None:
        x = x.to_numpy()  # or matplotlib would make a Timestamp of every row, twice
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, zorder=0)


def draw_fan(ax: "Axes", x: ArrayLike, curves: Floats, levels: Sequence[float]) -> None:
    """A line for each level, and bands between the outermost pair, the next pair, and so on."""
    order, shade = np.argsort(levels), min(0.18, 1.5 / len(levels))
    for depth in range(len(levels) // 2):
        lower, upper = curves[:, order[depth]], curves[:, order[-1 - depth]]
        draw_band(ax, x, lower, upper, PALETTE[5], shade)
    for j, style in level_styles(levels):
        ax.plot(x, curves[:, j], linewidth=1.2 if style["label"] else 0.2, **style)
    level_legend(ax)


def frame_curves(ax: "Axes", x: ArrayLike, y: Floats, curves: Floats) -> None:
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


def level_legend(ax: "Axes", title: str | None = "level") -> None:
    """The legend, beside the axes, where it covers no data."""
    ax.legend(title=title and plain(title), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def name_categories(ax: "Axes", names: Sequence[object]) -> None:
    """Label the places 0, 1, 2 ... on the x axis; of many, only some."""
    ticks = range(0, len(names), 1 + len(names) // _MOST_TICKS)
    labels = [plain(names[place]) for place in ticks]
    crowded = sum(map(len, labels)) > 36
    ax.set_xticks(ticks, labels, rotation=45 * crowded, ha="right" if crowded else "center")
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
    """Each level's criterion above its own minimum, at the best values of other parameters."""
    if table.empty:
        raise InputError("no parameter was chosen by cross-validation, so there is nothing to plot")
    parameter = parameter or table.index.names[0]
    if parameter not in table.index.names:
        raise InputError(f"parameter must be one of {list(table.index.names)}, not {parameter!r}")
    ax, profile, levels = axes(ax), table.groupby(level=parameter).min(), list(table.columns)
    whole = profile.index.dtype.kind in "iu"
    logarithmic = not whole and parameter.split(".")[-1] != "phi" and profile.index.max() > 0
    for j, style in level_styles(levels):
        scores, colour = profile.iloc[:, j].loc[np.isfinite], style["color"]
        # SIC is a logarithm, so its differences are already proportions.
        scores = (
            100 * (scores - scores.min()) / (1.0 if criterion == "SIC" else scores.min() or 1.0)
        )
        if logarithmic and scores.index[0] == 0:  # zero has no place on the axis
            ax.plot(0.01, scores.iloc[0], "<", color=colour, transform=ax.get_yaxis_transform())
            scores = scores.iloc[1:]
        ax.plot(scores.index, scores, ".-", linewidth=1, **style)
        if len(scores) and scores.min() == 0:
            ax.plot(scores.idxmin(), 0, "o", color=colour, markersize=9, fillstyle="none")
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(bottom=-0.1)
    ax.set(xscale="log" if logarithmic else "linear", ylabel=f"{criterion}, % above the best")
    if whole:
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(plain(parameter) + (" (◀ marks 0)" if logarithmic and 0 in profile.index else ""))
    level_legend(ax)
    return ax


def draw_coef(ax: "Axes", values: pd.Series, reach: pd.Series | None, coverage: float) -> None:
    """A coefficient against the level, with intervals that `reach` this far, and a line at zero."""
    ax.plot(values.index, values, "o-", color=PALETTE[0], markersize=4, label="estimate")
    if reach is not None:
        label = f"{percent(coverage)} interval"
        ax.vlines(values.index, values - reach, values + reach, PALETTE[0], alpha=0.5, label=label)
        level_legend(ax, None)
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    ax.set(xlabel="level", ylabel=f"coefficient of {plain(values.name)}", xlim=(0, 1))
