"""Quantiles that are linear in the series' own past."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError
from cvxquant.models._model import ConvexModel
from cvxquant.models._regression import QuantileRegression
from cvxquant.problem import Solution, Specification, lagging
from cvxquant.results import QARFit
from cvxquant.sample import Sample, level_table
from cvxquant.selection import Choice, least_losses, linear_design, schwarz
from cvxquant.terms import Grid, Setting, stated_values

if TYPE_CHECKING:
    from cvxquant.convex import Program

_HIGHEST_ORDER = 12


@dataclass(frozen=True, repr=False)
class QAR(ConvexModel):
    """Quantile autoregression (Koenker and Xiao, 2006): a `QuantileRegression` on lags of y.

    Parameters
    ----------
    levels : float or sequence of float
        The quantile levels τ, strictly between 0 and 1.
    lags : int, sequence of int, Grid or None
        An order p for the lags 1 ... p, or the lags themselves. A `Grid` chooses among those
        orders by SIC, and None among 0 ... 12, or up to a tenth of the rows if that is less.
    non_crossing, constraints, solver, solver_options, l1, cv
        As for `QuantileRegression`. `l1` chooses lags by setting coefficients to zero.

    Examples
    --------
    >>> fit = cq.QAR([0.1, 0.5, 0.9], lags=2).fit(cq.datasets.load("sunspots"))
    >>> fit.coef.index.tolist()
    ['const', 'lag1', 'lag2']
    >>> fit.forecast(3).index.astype(str).tolist()
    ['2009', '2010', '2011']
    """

    lags: int | Sequence[int] | Grid | None = 1
    _: KW_ONLY
    l1: Setting = 0.0
    cv: int | str | None = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.lags, Grid):
            lagging.whole_numbers(self.lags, "lags", least=0)
        elif self.lags is not None:
            self._set("lags", lagging.as_lags(self.lags))
        self._set("l1", self._regression.l1)

    def fit(
        self, y: ArrayLike, *, exog: Table | None = None, weights: ArrayLike | None = None
    ) -> QARFit:
        """Choose an open order, and solve on the rows that have a value and all their lags.

        Parameters
        ----------
        y : array-like
            The series, in time order unless it is indexed by date.
        exog : array-like or DataFrame, optional
            Regressors, whose row t goes with row t of y. Leave out the constant.
        weights : array-like, optional
            Non-negative weights on the rows' losses. A row without weight still serves as a lag.
        """
        return self._solve(*self._prepare(Sample.of(y, None, exog, weights)))

    def program(
        self, y: ArrayLike, *, exog: Table | None = None, weights: ArrayLike | None = None
    ) -> "Program":
        """The cvxpy program that `fit` would solve. Its `coef` has the rows of the fit's."""
        return self._program(*self._prepare(Sample.of(y, None, exog, weights)))

    @property
    def _regression(self) -> QuantileRegression:
        return QuantileRegression(**self._shared, l1=self.l1, cv=self.cv)

    def _prepare(self, sample: Sample) -> tuple[Specification, Callable[[Solution], QARFit]]:
        sample, order = lagging.in_time_order(sample), None
        if isinstance(self.lags, Grid | None):
            lags, order = self._choose(sample)
        else:
            lags = lagging.listed(self.lags)
        spec, inner = self._regression._prepare(self._design(sample, lags), "exog")
        return spec, lambda solution: QARFit(self, sample, lags, inner(solution), order)

    def _design(self, sample: Sample, lags: lagging.Lags) -> Sample:
        """The rows that have their lags, without any lag that the ones before it determine."""
        names, x = lagging.names(lags), lagging.lagged(sample.y, lags)
        if taken := [name for name in sample.exog_names if name in names]:
            raise InputError(f"exog column {taken[0]!r} has a lag's name; rename it")
        needed = 1 + len(lags) + len(sample.exog_names)
        used = lagging.usable(sample, lags, 2 if all(stated_values(self.l1)) else needed)
        kept = np.arange(len(lags))
        if used.sum() >= needed:
            rows = Sample.of_arrays(sample.y[used], x[used])
            blocks = linear_design(rows, strict=False).column_blocks
            kept = kept[blocks[0].kept] if blocks else kept
        return lagging.regression_rows(
            sample, lags, [*(names[j] for j in kept), *sample.exog_names]
        )

    def _choose(self, sample: Sample) -> tuple[lagging.Lags, Choice]:
        """The order with the least SIC summed over the levels, on rows that all orders can use."""
        orders = tuple(range(min(_HIGHEST_ORDER, int(sample.observed.sum()) // 10) + 1))
        if isinstance(self.lags, Grid):
            orders = lagging.whole_numbers(self.lags, "lags", least=0)
        lags, fixed = lagging.listed(orders[-1]), 1 + len(sample.exog_names)
        rows = lagging.usable(sample, lags, 2 * (fixed + len(lags)))
        y, x = sample.y[rows], np.hstack([sample.exog, lagging.lagged(sample.y, lags)])[rows]
        weights = sample.weights[rows] / sample.weights[rows].mean()
        rounding = 1e-10 * (np.ptp(y) or 1.0)  # exact fits tie, and the lowest order wins

        def score(order: int) -> list[float]:
            losses = least_losses(x[:, : fixed - 1 + order], y, self.levels, weights) / len(y)
            return [schwarz(max(loss, rounding), fixed + order, len(y)) for loss in losses]

        scores = np.array([score(order) for order in orders])
        table = level_table(scores, pd.Index(orders, name="order"), self.levels)
        return lagging.listed(orders[scores.sum(axis=1).argmin()]), Choice((), table, "SIC")
