"""Confidence bands, for every result that can be resampled."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.inference._resampling import as_coverage
from cvxquant.plots import _drawing
from cvxquant.results._fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BandedFit(Fit, ABC):
    """A result with `bands` and `plot_bands`. A subclass gives `_limits`."""

    def bands(
        self,
        coverage: float = 0.9,
        *,
        block: int | None = None,
        draws: int = 200,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for the curves, as `(lower, upper)` tables like `curves`.

        They say where the true curve lies, not where an observation will fall. Each draw refits
        with random weights on the rows, so the variance may change along the sample. Parameters
        are not chosen again, but the draws smooth less than the fit, which allows for its bias.
        Over the rows, about `coverage` of the true curve is inside; less is at its sharp turns.

        Parameters
        ----------
        coverage : float
            Strictly between 0 and 1.
        block : int, optional
            Rows this close in time share their weights, which allows for serial dependence.
        draws : int
            The number of refits. They need cvxpy only if the model has constraints.
        seed : int, numpy.random.Generator or None
            The same seed gives the same bands, on any number of workers.
        n_jobs : int, optional
            joblib's workers; by default as set by `joblib.parallel_config`, else one.

        Examples
        --------
        >>> engel = cq.datasets.load("engel")
        >>> fit = cq.QuantileRegression(0.5).fit(engel["food"], engel["income"])
        >>> lower, upper = fit.bands(0.9, draws=50)
        >>> bool(((lower < fit.curves) & (fit.curves < upper)).all(axis=None))
        True
        """
        lower, upper = self._limits(as_coverage(coverage, draws), block, draws, seed, n_jobs)
        return self._sample.table(lower, self.levels), self._sample.table(upper, self.levels)

    def plot_bands(
        self, ax: "Axes | None" = None, *, coverage: float = 0.9, **options: Any
    ) -> "Axes":
        """Each curve in its confidence band, over the observations. `options` go to `bands`."""
        sample = self._sample
        lower, upper = (t.to_numpy()[sample.order] for t in self.bands(coverage, **options))
        (x, label, joined), ax = self._abscissa(), _drawing.axes(ax)
        rows, colours = np.argsort(x, kind="stable"), _drawing.level_colours(self.levels)
        _drawing.draw_points(ax, x, sample.y)
        for j in np.argsort(self.levels)[::-1]:
            band = x[rows], lower[rows, j], upper[rows, j]
            if joined:
                ax.fill_between(*band, color=colours[j], alpha=0.22, linewidth=0)
            else:
                ax.vlines(*band, color=colours[j], alpha=0.22)
            style = {"color": colours[j], "linewidth": 1.2, "label": f"{100 * self.levels[j]:g}%"}
            ax.plot(x[rows], self._fitted[rows, j], "-" if joined else "_", **style)
        _drawing.level_legend(ax)
        _drawing.concise_dates(ax)
        title = f"{100 * coverage:g}% pointwise confidence bands"
        ax.set(xlabel=_drawing.plain(label), ylabel=_drawing.plain(sample.name), title=title)
        return ax

    @abstractmethod
    def _limits(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> tuple[Floats, Floats]:
        """The lower and the upper band, as sorted rows by levels."""
