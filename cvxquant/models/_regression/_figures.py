"""The drawings of a regression."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.plots import _drawing
from cvxquant.sample._checks import as_level
from cvxquant.sample._sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def abscissa(sample: Sample, fitted: Floats, levels: Sequence[float]) -> tuple[Floats, str, bool]:
    """A lone regressor, along which the rows are joined, or else each row's middle quantile."""
    if len(sample.exog_names) == 1:
        return sample.exog[:, 0], str(sample.exog_names[0]), True
    middle = int(np.argmin(np.abs(np.subtract(levels, 0.5))))
    return fitted[:, middle], f"fitted {100 * levels[middle]:g}% quantile", False


def draw_fit(ax: "Axes", sample: Sample, fitted: Floats, levels: Sequence[float]) -> "Axes":
    """The fitted values over the observations, against their `abscissa`."""
    x, label, joined = abscissa(sample, fitted, levels)
    if joined:
        order = np.argsort(x)
        _drawing.draw_fan(ax, x[order], fitted[order], levels)
    else:
        colours = _drawing.level_colours(levels)
        for j in np.argsort(levels)[::-1]:
            ax.plot(x, fitted[:, j], "_", color=colours[j], label=f"{100 * levels[j]:g}%")
        _drawing.level_legend(ax)
    _drawing.draw_points(ax, x, sample.y)
    ax.set(xlabel=_drawing.plain(label), ylabel=_drawing.plain(sample.name))
    return ax


def draw_coef(ax: "Axes | None", coef: pd.DataFrame, errors: Any, coverage: float) -> "Axes":
    """The one row of `coef` against the level, with intervals if there are standard `errors`."""
    width = NormalDist().inv_cdf((1 + as_level(coverage, "coverage")) / 2)
    values, colour = coef.iloc[0].sort_index(), _drawing.PALETTE[0]
    if errors is not None and not (
        isinstance(errors, pd.DataFrame)
        and values.name in errors.index
        and values.index.isin(errors.columns).all()
    ):
        raise InputError("standard_errors must be a table like coef, from fit.standard_errors()")
    ax = _drawing.axes(ax)
    ax.plot(values.index, values, "o-", color=colour, markersize=4, label="estimate")
    if errors is not None:
        half = width * errors.loc[coef.index, values.index].iloc[0]
        label = f"{100 * coverage:g}% interval"
        ax.vlines(values.index, values - half, values + half, colour, alpha=0.5, label=label)
        ax.legend(frameon=False)
    ax.set(xlabel="level", ylabel=f"coefficient of {_drawing.plain(values.name)}", xlim=(0, 1))
    return ax
