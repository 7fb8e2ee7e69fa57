"""Bands and standard errors, as every result offers them."""

from collections.abc import Callable, Hashable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats
from cvxquant._parallel import Seed
from cvxquant.errors import InputError, _warn
from cvxquant.inference import Limits, Plan
from cvxquant.plots import drawing
from cvxquant.sample import Sample, as_choice, as_level, level_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawn = TypeVar("Drawn")

METHODS = ("sandwich", "kernel", "bootstrap")
_CACHED_PLANS = 3


class Uncertainty:
    """The part of `Fit` that says how far its estimates may be from the truth."""

    levels: tuple[float, ...]
    _sample: Sample
    _fitted: Floats

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: a row for each."""
        return level_table(np.empty((0, len(self.levels))), pd.Index([]), self.levels)

    def bands(
        self,
        coverage: float = 0.9,
        *,
        block: int | None = None,
        cluster: ArrayLike | None = None,
        draws: int = 200,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for the curves, as `(lower, upper)` tables like `curves`.

        They say where the true curve lies, not where an observation will fall. Each draw refits
        with random weights on the rows, so the variance may change along the sample. Parameters
        are not chosen again, but the draws smooth less than the fit, which allows for its bias.
        Over the rows, about `coverage` of the true curve is inside; less is at its sharp turns.
        The fit keeps its draws, so that further bands and plots with the same options are quick.

        Parameters
        ----------
        coverage : float
            Strictly between 0 and 1.
        block : int, optional
            Rows this close in time share their weights, which allows for serial dependence.
        cluster : array-like or str, optional
            A label for each row, or a column that a term reads. Rows with the same label share
            their weights, which allows for any dependence among them.
        draws : int
            The number of refits.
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
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        lower, upper = self._limits(as_level(coverage, "coverage"), plan)
        return self._sample.table(lower, self.levels), self._sample.table(upper, self.levels)

    def coef_table(
        self, method: str | None = None, coverage: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """A row for each level and coefficient, with its test against zero and its interval.

        The columns are `estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`. They
        use Student's t, on the rows less the coefficients, or on the clusters less one.

        Parameters
        ----------
        method : {"sandwich", "kernel", "bootstrap"}, optional
            As for `standard_errors`. By default the sandwich where it applies, else the bootstrap.
        coverage : float
            That of the intervals.
        **options
            `block`, `cluster`, `draws`, `seed` and `n_jobs`, as for `standard_errors`.

        Examples
        --------
        >>> engel = cq.datasets.load("engel")
        >>> fit = cq.QuantileRegression(0.5).fit(engel["food"], engel["income"])
        >>> fit.coef_table().loc[(0.5, "income"), ["lower", "upper"]].round(2).tolist()
        [0.5, 0.62]
        """
        coverage = as_level(coverage, "coverage")
        plan = Plan.of(self._sample, **{"draws": 500} | options)
        if method is None:
            method = self._methods[0 if plan.block is None else -1]
        return self._coef_table(self._checked_covariance(method, plan), plan, coverage)

    def standard_errors(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        cluster: ArrayLike | None = None,
        draws: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The coefficients' standard errors, as a table like `coef`.

        Every method allows the variance to change with the regressors. Each row is one observation,
        whatever its weight. Whatever was chosen, such as smoothing or thresholds, counts as known.

        Parameters
        ----------
        method : {"sandwich", "kernel", "bootstrap"}
            "sandwich" takes each row's density from fits at two nearby levels (R's "nid"), and
            "kernel" from the residuals (R's "ker"). "bootstrap" reweights the pairs (y, x) at
            random and refits; it alone takes account of penalties and of constraints.
        block, cluster, draws, seed, n_jobs
            As in `bands`. With `block` it is the moving-block bootstrap.
        """
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        errors = np.sqrt(np.diag(self._checked_covariance(method, plan)))
        return level_table(errors.reshape(len(self.levels), -1).T, self.coef.index, self.levels)

    def covariance(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        cluster: ArrayLike | None = None,
        draws: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The covariance of all coefficients, within and across levels, by (level, name).

        It takes the arguments of `standard_errors`.
        """
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        matrix, index = self._checked_covariance(method, plan), self._long_coef.index
        return pd.DataFrame(matrix, index, index)

    def plot_coef(
        self,
        name: Hashable,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.9,
        standard_errors: pd.DataFrame | None = None,
    ) -> "Axes":
        """One coefficient against the level, with normal confidence intervals.

        `standard_errors` is a table from that method. By default it has those of `summary`, and a
        fit with `l1` or constraints has no intervals.
        """
        coef, errors = self.coef, standard_errors
        if name not in coef.index.tolist():
            raise InputError(f"name must be one of {coef.index.tolist()}, not {name!r}")
        score = NormalDist().inv_cdf((1 + as_level(coverage, "coverage")) / 2)
        if errors is None and (method := self._usual_method):
            errors = self.standard_errors(method, draws=Plan.draws)
        if errors is not None and not (
            isinstance(errors, pd.DataFrame)
            and name in errors.index
            and coef.columns.isin(errors.columns).all()
        ):
            raise InputError(
                "standard_errors must be a table like coef, from fit.standard_errors()"
            )
        values, ax = coef.loc[[name]].iloc[0].sort_index(), drawing.axes(ax)
        reach = None if errors is None else score * errors.loc[[name], values.index].iloc[0]
        drawing.draw_coef(ax, values, reach, coverage)
        return ax

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    def _refuse(self, member: str) -> NoReturn:
        raise NotImplementedError

    def _limits(self, coverage: float, plan: Plan) -> Limits:
        """The lower and the upper band, as sorted rows by levels."""
        self._refuse("bands")

    def _covariance(self, method: str, plan: Plan) -> Floats:
        """That of all coefficients, level after level, by one of `_methods`."""
        self._refuse("standard errors")

    @property
    def _methods(self) -> tuple[str, ...]:
        """The methods that apply, the quickest first."""
        return METHODS

    @property
    def _usual_method(self) -> str | None:
        """The method of the standard errors that are shown unasked, if any are."""
        return None

    @property
    def _estimated(self) -> Bools:
        """Like `coef`: whether it has a standard error, as one that is fixed does not."""
        return np.ones(self.coef.shape, bool)

    def _cached(self, plan: Plan, draw: Callable[[Plan], Drawn]) -> Drawn:
        cache: dict[Plan, Drawn] = vars(self).setdefault("_cache", {})
        if plan not in cache:
            cache[plan] = draw(plan)
            if len(cache) > _CACHED_PLANS:
                del cache[next(iter(cache))]
        return cache[plan]

    @property
    def _used_rows(self) -> Bools:
        return self._sample.observed & ~np.isnan(self._fitted).any(axis=1)

    @property
    def _long_coef(self) -> pd.Series:
        coef = self.coef
        return pd.concat({level: coef[level] for level in self.levels}, names=["level"])

    def _checked_covariance(self, method: str, plan: Plan, *, warn: bool = True) -> Floats:
        if self.coef.empty:
            raise InputError("this fit has no coefficients; bands gives the errors of its curves")
        if as_choice(method, "method", METHODS) not in self._methods:
            raise InputError(
                f"method {method!r} would ignore the fit's penalty, l1 or constraints, or does not "
                f"suit its loss; use {self._methods[0]!r}"
            )
        if plan.block is not None and method != "bootstrap" and "bootstrap" in self._methods:
            raise InputError(f"block needs method='bootstrap'; {method!r} assumes independent rows")
        matrix, rows = self._covariance(method, plan), self._used_rows
        exact = np.repeat(
            (self._sample.y[rows] == self._fitted[rows].T).all(axis=1), len(self.coef)
        )
        matrix[exact], matrix[:, exact] = np.nan, np.nan
        unknown = np.isnan(np.diag(matrix)).reshape(len(self.levels), -1) & self._estimated.T
        if warn and unknown.any():
            advice = "; try method='bootstrap'" * (self._methods == METHODS and not exact.any())
            _warn(
                f"standard errors at levels {np.array(self.levels)[unknown.any(axis=1)].tolist()} "
                f"are NaN: y has too few rows or too many ties there to estimate its spread{advice}"
            )
        return matrix

    def _coef_table(self, covariance: Floats, plan: Plan, coverage: float) -> pd.DataFrame:
        from scipy.special import stdtr, stdtrit

        estimate, error = self._long_coef, np.sqrt(np.diag(covariance))
        freedom = max(int(self._used_rows.sum()) - len(self.coef), 1)
        if plan.cluster is not None:
            freedom = len(np.unique(np.array(plan.cluster)[self._used_rows])) - 1
        statistic = estimate / np.where(error > 1e-8 * estimate.abs(), error, np.nan)
        reach = stdtrit(freedom, (1 + coverage) / 2) * error
        return pd.DataFrame(
            {
                "estimate": estimate,
                "std_error": error,
                "statistic": statistic,
                "pvalue": 2 * stdtr(freedom, -statistic.abs()),
                "lower": estimate - reach,
                "upper": estimate + reach,
            }
        )

    def _coef_tables(self) -> dict[str, pd.DataFrame]:
        """For the summary."""
        if self.coef.empty:
            return {}
        if (method := self._usual_method) is None:
            return {"coefficients": self.coef}
        table = self._coef_table(self._checked_covariance(method, Plan(), warn=False), Plan(), 0.95)
        source = f"{Plan.draws} draws" if method == "bootstrap" else method
        return {f"coefficients, standard errors ({source}) and 95% intervals": table}
