"""Quantiles that are linear in the series' own past."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Ints, Table
from cvxquant.errors import InputError
from cvxquant.inference._resampling import Plan
from cvxquant.inference._slopes import SlopeTest, equal_slopes
from cvxquant.models._autoregression import _lags
from cvxquant.models._autoregression._fit import AutoregressionFit
from cvxquant.models._autoregression._reuse import solved_at
from cvxquant.models._model import ConvexModel
from cvxquant.models._regression import QuantileRegression, RegressionFit
from cvxquant.results._cross_check import refuse_edited
from cvxquant.sample._checks import as_sequence
from cvxquant.sample._points import Points
from cvxquant.sample._sample import Sample, level_table
from cvxquant.selection._choose import Choice
from cvxquant.selection._criteria import schwarz
from cvxquant.selection._regression import least_loss, linear_design, separate_levels
from cvxquant.terms._component import CONSTANT
from cvxquant.terms._settings import Grid, Setting, stated_values
from cvxquant.terms._specification import Solution, Specification

if TYPE_CHECKING:
    from cvxquant.convex._program import Program
    from cvxquant.models._autoregression._transition import Transition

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
            _lags.whole_numbers(self.lags, "lags", least=0)
        elif self.lags is not None:
            self._set("lags", _lags.as_lags(self.lags))
        self._set("l1", self._regression.l1)

    def fit(
        self, y: ArrayLike, *, exog: Table | None = None, weights: ArrayLike | None = None
    ) -> "QARFit":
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

    def _prepare(self, sample: Sample) -> tuple[Specification, Callable[[Solution], "QARFit"]]:
        sample, order = _lags.in_time_order(sample), None
        if isinstance(self.lags, Grid | None):
            lags, order = self._choose(sample)
        else:
            lags = _lags.listed(self.lags)
        spec, inner = self._regression._prepare(self._design(sample, lags), "exog")
        return spec, lambda solution: QARFit(self, sample, lags, inner(solution), order)

    def _design(self, sample: Sample, lags: _lags.Lags) -> Sample:
        """The rows that have their lags, without any lag that the ones before it determine."""
        names, x = _lags.names(lags), _lags.lagged(sample.y, lags)
        if taken := [name for name in sample.exog_names if name in names]:
            raise InputError(f"exog column {taken[0]!r} has a lag's name; rename it")
        needed = 1 + len(lags) + len(sample.exog_names)
        used = _lags.usable(sample, lags, 2 if all(stated_values(self.l1)) else needed)
        kept = np.arange(len(lags))
        if used.sum() >= needed:
            rows = Sample.of_arrays(sample.y[used], x[used])
            blocks = linear_design(rows, strict=False).column_blocks
            kept = kept[blocks[0].kept] if blocks else kept
        return _lags.regression_rows(sample, lags, [*(names[j] for j in kept), *sample.exog_names])

    def _choose(self, sample: Sample) -> tuple[_lags.Lags, Choice]:
        """The order with the least SIC summed over the levels, on rows that all orders can use."""
        orders = tuple(range(min(_HIGHEST_ORDER, int(sample.observed.sum()) // 10) + 1))
        if isinstance(self.lags, Grid):
            orders = _lags.whole_numbers(self.lags, "lags", least=0)
        lags, fixed = _lags.listed(orders[-1]), 1 + len(sample.exog_names)
        rows = _lags.usable(sample, lags, 2 * (fixed + len(lags)))
        y, x = sample.y[rows], np.hstack([sample.exog, _lags.lagged(sample.y, lags)])[rows]
        weights = sample.weights[rows] / sample.weights[rows].mean()
        rounding = 1e-10 * (np.ptp(y) or 1.0)  # exact fits tie, and the lowest order wins

        def score(order: int, level: float) -> float:
            loss = least_loss(x[:, : fixed - 1 + order], y, level, weights)
            return schwarz(max(loss / len(y), rounding), fixed + order, len(y))

        scores = np.array([[score(order, level) for level in self.levels] for order in orders])
        table = level_table(scores, pd.Index(orders, name="order"), self.levels)
        return _lags.listed(orders[scores.sum(axis=1).argmin()]), Choice((), table, "SIC")


class QARFit(AutoregressionFit[RegressionFit]):
    """A fitted `QAR`. See `AutoregressionFit` for the shared members."""

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags, given or chosen."""
        return self._inputs

    @property
    def regression(self) -> RegressionFit:
        """The fit of y on its lags."""
        return self._inner

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: `const`, `lag1` ... and the regressors.

        A lag that earlier ones determine, as in a constant series, gets zero.
        """
        return self.regression.coef.reindex(self._names, fill_value=0.0)

    def standard_errors(self, method: str = "sandwich", **options: Any) -> pd.DataFrame:
        """As `Fit.standard_errors`. A lag that earlier ones determine has none."""
        return super().standard_errors(method, **options)

    def slope_test(self, names: Hashable | Sequence[Hashable] | None = None) -> SlopeTest:
        """Test that slopes are the same at every level, so that the past moves y's location alone.

        The test refits each level alone, without constraints or `l1`. It assumes a stationary y.

        Parameters
        ----------
        names : name or sequence of names, optional
            The rows of `coef` to test; by default all the lags.
        """
        spec = separate_levels(linear_design(self.regression._sample, argument="exog"), self.levels)
        slopes = list(spec.coef_names[1:])
        lags = [name for name in _lags.names(self.lags) if name in slopes]
        names = lags if names is None else list(dict.fromkeys(as_sequence(names)))
        if not names or any(name not in slopes for name in names):
            raise InputError(f"names must hold one or more of the slopes {slopes}, not {names}")
        return equal_slopes(spec, [1 + slopes.index(name) for name in names])

    @property
    def _names(self) -> pd.Index:
        names = [CONSTANT, *_lags.names(self.lags), *self._sample.exog_names]
        return pd.Index(names, tupleize_cols=False)

    @property
    def _columns(self) -> Ints:
        """The places of the regression's coefficients among all."""
        return self._names.get_indexer(self.regression.coef.index)

    @property
    def _estimated(self) -> Bools:
        return np.outer(self._names.isin(self.regression.coef.index), [True] * len(self.levels))

    def _covariance(self, method: str, plan: Plan) -> Floats:
        known = self._estimated.T.ravel()
        matrix = np.full((len(known), len(known)), np.nan)
        matrix[np.ix_(known, known)] = self.regression._covariance(method, self._inner_plan(plan))
        return matrix

    def _evaluate(self, inputs: Floats) -> Floats:
        own = self.regression
        return own._spec.predict(
            own._solution, Points(len(inputs), exog=inputs[:, self._columns[1:] - 1])
        )

    def _grown(self, sample: Sample) -> "QARFit":
        refuse_edited(self.regression._solution, "update")
        l1 = self.params["l1"].tolist() if "l1" in self.params else 0.0
        model = replace(self.model, lags=self.lags, l1=l1)
        return model._solve(*model._prepare(sample))

    def _fitted_on(self, levels: Floats) -> "Transition":
        spec, solution = solved_at(self.regression._spec, levels)
        return self._linear(levels, spec.coef(solution))

    def _as_it_is(self) -> "Transition":
        coef = self.regression.coef.sort_index(axis=1)
        return self._linear(coef.columns.to_numpy(), coef.to_numpy())

    def _linear(self, levels: Floats, coef: Floats) -> "Transition":
        from cvxquant.models._autoregression._transition import Linear

        full = np.zeros((1, len(self._names), len(levels)))
        full[0, self._columns] = coef
        return Linear(levels, full, np.empty(0), np.zeros(len(levels), np.int64))

    @property
    def _rows_per_coefficient(self) -> float:
        return len(self._used()[0]) / len(self._names)

    def _description(self) -> dict[str, str]:
        return {"lags": _lags.in_words(self.lags)} | self.regression._description()

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"": self.regression._tables()[""]} | self._coef_tables()
