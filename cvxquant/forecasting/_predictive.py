"""The distribution of the next rows, held as simulated values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.errors import InputError
from cvxquant.plots import drawing
from cvxquant.sample import as_count, as_floats, as_levels, as_series, level_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS_PER_BANDWIDTH = 16


@dataclass(frozen=True, eq=False, repr=False)
class Predictive:
    """The predictive distribution of an autoregression, from `fit.predictive(h)`.

    Every table has a row for each horizon, dated if the dates have a frequency.

    Examples
    --------
    >>> fit = cq.QAR([0.05, 0.95]).fit(cq.datasets.load("gdp_growth"))
    >>> ahead = fit.predictive(4, paths=1000)
    >>> ahead.paths.shape
    (4, 1000)
    >>> bool(0 < ahead.cumulative().cdf(0).iloc[-1, 0] < 0.5)  # the chance of a year's decline
    True
    """

    _values: Floats
    _index: pd.Index
    _levels: tuple[float, ...]
    _history: pd.Series
    _joint: bool
    _sample_size: float  # the number of rows that the distribution was estimated from

    @property
    def paths(self) -> pd.DataFrame:
        """The scenarios: a column for each path."""
        self._refuse_marginal("paths")
        columns = pd.RangeIndex(self._values.shape[1], name="path")
        return pd.DataFrame(self._values, self._index, columns, copy=True)

    def quantiles(self, levels: float | Sequence[float] | None = None) -> pd.DataFrame:
        """A column for each of any `levels`; by default the model's."""
        levels = self._levels if levels is None else as_levels(levels)
        values = np.quantile(self._values, levels, axis=1, method="inverted_cdf")
        return level_table(values.T, self._index, levels)

    def mean(self) -> pd.Series:
        """The expected value."""
        with np.errstate(invalid="ignore"):  # paths that overflowed have had their warning
            return pd.Series(self._values.mean(axis=1), self._index, name="mean")

    def std(self) -> pd.Series:
        """The standard deviation."""
        with np.errstate(invalid="ignore"):
            return pd.Series(self._values.std(axis=1), self._index, name="std")

    def cdf(self, y: ArrayLike) -> pd.DataFrame:
        """The chance of a value at or below each of `y`: a column for each."""
        points = as_points(y)
        counts = [np.searchsorted(np.sort(row), points, side="right") for row in self._values]
        return pd.DataFrame(np.array(counts) / self._values.shape[1], self._index, points)

    def density(self, y: ArrayLike) -> pd.DataFrame:
        """The density at each of `y`, by a Gaussian kernel that keeps the variance.

        The bandwidth is Silverman's, for the number of rows that were fitted or of paths, whichever
        is less. Finer detail would be the sample's noise.
        """
        points = as_points(y)
        rows = [_density(row, points.to_numpy(), self._sample_size) for row in self._values]
        return pd.DataFrame(rows, self._index, points)

    def cumulative(self) -> "Predictive":
        """The distribution of the running sum: row h is that of the h-step sum."""
        self._refuse_marginal("sums")
        history = self._history.iloc[:0].rename(f"running sum of {self._history.name}")
        with np.errstate(invalid="ignore"):
            sums = self._values.cumsum(axis=0)
        return replace(self, _values=np.where(np.isnan(sums), self._values, sums), _history=history)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        levels: float | Sequence[float] | None = None,
        history: int | None = None,
    ) -> "Axes":
        """A fan chart of `levels`, after the last `history` rows: by default 3h, at least 20."""
        table, h = self.quantiles(levels), len(self._index)
        shown = max(3 * h, 20) if history is None else as_count(history, "history", least=0)
        past = self._history.iloc[max(len(self._history) - shown, 0) :]
        x, curves, ax = self._index, table.to_numpy(), drawing.axes(ax)
        if x.name == "horizon":
            past = past.set_axis(np.arange(1 - len(past), 1))
        if len(past):
            ax.plot(drawing.positions(past.index), past.to_numpy(), ".-", color="0.45", linewidth=1)
        if len(past) and not np.isnan(past.iloc[-1]):  # the fan opens from the last observation
            x = past.index[-1:].append(x)
            curves = np.vstack([np.full(table.shape[1], past.iloc[-1]), curves])
        drawing.draw_fan(ax, drawing.positions(x), curves, list(table.columns))
        drawing.concise_dates(ax)
        label = self._index.name or ("row" if self._index.dtype.kind in "iu" else "date")
        ax.set(xlabel=drawing.plain(label), ylabel=drawing.plain(self._history.name))
        return ax

    def __repr__(self) -> str:
        h, count = self._values.shape
        return (
            f"<predictive distribution of {self._history.name}: {h} steps, {count:,} values each>"
        )

    def _refuse_marginal(self, what: str) -> None:
        if not self._joint:
            raise InputError(
                f"method 'auxiliary' gives each horizon's distribution alone, so it has no {what}; "
                "use method='simulation'"
            )


def as_points(y: ArrayLike) -> pd.Index:
    """The values at which a distribution is evaluated."""
    return pd.Index(as_floats(as_series([y] if np.ndim(y) == 0 else y, "y"), "y"), name="y")


def _density(values: Floats, points: Floats, sample_size: float) -> Floats:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.zeros(len(points))
    low, middle, high = np.quantile(finite, [0.25, 0.5, 0.75])
    spread = min(finite.std(), (high - low) / 1.34 or np.inf)
    if spread <= 1e-13 * abs(middle):
        raise InputError(f"every path has the value {middle:g}, so there is no density; use cdf")
    width = 0.9 * spread * min(len(finite), sample_size) ** -0.2
    finite = finite + (np.sqrt(1 - (width / finite.std()) ** 2) - 1) * (finite - finite.mean())
    bins = np.round((finite - middle) / width * _BINS_PER_BANDWIDTH)
    bins, counts = np.unique(bins, return_counts=True)
    centres, scores = bins / _BINS_PER_BANDWIDTH, (points - middle) / width
    sums = np.array([counts @ np.exp(-((centres - score) ** 2) / 2) for score in scores])
    return sums / (len(values) * width * np.sqrt(2 * np.pi))
