"""The recommended forecaster of the tails of returns."""

from dataclasses import KW_ONLY, dataclass
from time import perf_counter
from typing import Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant._parallel import Seed, generator
from cvxquant.errors import _warn
from cvxquant.forecasting import Forecaster, ForecasterState, Forecasts
from cvxquant.models._model import Model
from cvxquant.problem import Report, rearranged
from cvxquant.results import RecursiveFit, in_time
from cvxquant.sample import Sample, as_count, as_flag, growth, level_table

_LEAST_ROWS = 20
_PRICE_LIKE = 0.6  # an autocorrelation that no series of returns has


@dataclass(frozen=True, repr=False)
class ValueAtRisk(Model):
    """Value at risk and expected shortfall of a series of returns, with nothing to tune.

    A quantile is location + volatility · ξ. The volatility is a CAViaR-like recursion in past
    moves, at three speeds, in which falls may count for more than rises. ξ starts from a skewed
    Student t, so that a far tail borrows strength from all the rows. It then moves towards the
    exact filtered random-walk quantile of the standardised returns, as their hits accumulate.

    The curves are quantiles of y with their own sign: the 1% value at risk of a long position is
    minus the curve at level 0.01, and that of a short one is the curve at 0.99. They never cross.

    Parameters
    ----------
    levels : float or sequence of float
        The quantile levels, strictly between 0 and 1.
    trend : bool
        Let each tail widen or narrow with the fall of the last week against that of the last
        months. Slides tend to end in larger losses than their volatility alone foretells.

    Examples
    --------
    >>> returns = cq.datasets.load("wti_returns")["2014":"2018"]
    >>> fit = cq.ValueAtRisk([0.01, 0.05]).fit(returns)
    >>> bool((fit.forecast_shortfall() < fit.forecast()).all(axis=None))
    True
    """

    _: KW_ONLY
    trend: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("trend", as_flag(self.trend, "trend"))

    def fit(self, y: ArrayLike, *, exog: Table | None = None) -> "ValueAtRiskFit":
        """Estimate the forecaster.

        Parameters
        ----------
        y : array-like
            At least 20 returns, in any units. The forecasts stand still over a NaN.
        exog : array-like or DataFrame, optional
            Regressors of the volatility. Row t must be known before y's row t, so lag them. A
            positive column, such as an implied volatility, is held against the volatility on a log
            scale. Any other, such as a dummy for announcements, moves its logarithm in proportion.
        """
        sample = in_time(Sample.of(y, exog=exog), _LEAST_ROWS, "ValueAtRisk")
        started = perf_counter()
        forecaster = Forecaster.fit(sample.y, sample.exog, self.levels, self.trend)
        if (correlation := forecaster.dynamics.autocorrelation) > _PRICE_LIKE:
            _warn(
                f"y has autocorrelation {correlation:.2f}, like a price; ValueAtRisk expects "
                "returns, such as 100 * np.log(prices).diff()"
            )
        report = Report("L-BFGS-B", "best found", 0.0, perf_counter() - started, np.nan, 0)
        return ValueAtRiskFit(self, sample, forecaster, report)


class ValueAtRiskFit(RecursiveFit[ForecasterState]):
    """A fitted `ValueAtRisk`. Its curves are one-step forecasts. See `Fit` for the shared members.

    Attributes
    ----------
    objective : float
        The summed check loss of the curves. The fit maximises a likelihood instead.
    report : Report
        The fit is not convex, so the status is "best found" and the optimality error is NaN.
    """

    _frozen = ("_forecaster",)
    _state: ForecasterState

    def __init__(
        self, model: ValueAtRisk, sample: Sample, forecaster: Forecaster, report: Report
    ) -> None:
        self.levels, self._forecaster = model.levels, forecaster
        super().__init__(model, sample, self._forecasts(sample).quantiles, report)

    @property
    def params(self) -> pd.DataFrame:
        """A row per level, in volatilities.

        The columns are the `smooth` law's quantile, the `q` of the random walk that corrects it,
        and the mean `excess` beyond it.
        """
        rows = [vars(tail) for tail in self._forecaster.tails]
        return pd.DataFrame(rows).set_index("level")

    @property
    def filters(self) -> pd.DataFrame:
        """A row per volatility filter: its averages' weights and half-lives, and the leverage."""
        speeds, rows = ("fast", "slow", "slowest"), {}
        for each in self._forecaster.dynamics.filters:
            lives = np.log(0.5) / np.log1p(-each.rates)
            rows[each.name] = {
                **dict(zip(speeds, each.weights, strict=True)),
                **{f"{speed} half-life": v for speed, v in zip(speeds[:2], lives, strict=False)},
                "leverage": each.leverage,
            }
        return pd.DataFrame(rows).T.rename_axis("filter")

    @property
    def regressors(self) -> pd.DataFrame:
        """A row per regressor: its slope on the log of the volatility, and its two averages'.

        The slope is per unit of a positive column's logarithm, and per unit of any other column.
        """
        regressors, names = self._forecaster.regressors, self._sample.exog_names
        slopes = np.zeros((len(names), 3))
        slopes[:, 0] = regressors.coef[: len(names)] / regressors.spread
        slopes[regressors.is_size, 1:] = (
            regressors.coef[len(names) :].reshape(2, regressors.is_size.sum()).T
        )
        index = pd.Index(names, name="regressor", tupleize_cols=False)
        return pd.DataFrame(slopes, index, ["same row", "fast average", "slow average"])

    def expected_shortfall(
        self, y: ArrayLike | None = None, *, exog: Table | None = None
    ) -> pd.DataFrame:
        """The mean of y beyond each quantile of `one_step`: below it, or above past level 0.5."""
        return self._over(lambda sample: self._forecasts(sample).shortfalls, y, exog)

    def volatility(self, y: ArrayLike | None = None, *, exog: Table | None = None) -> pd.Series:
        """The volatility behind `one_step`: about the standard deviation of each row."""

        def by_level(sample: Sample) -> Floats:
            sigma = self._forecaster.volatility(sample.y, sample.exog)
            return np.tile(sigma[:, None], len(self.levels))

        return self._over(by_level, y, exog).iloc[:, 0].rename("volatility")

    def forecast(
        self,
        h: int = 1,
        *,
        exog: Table | None = None,
        cumulative: bool = False,
        paths: int = 50_000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The quantiles of each of the next `h` rows, dated if the dates have a frequency.

        The first row is exact. Later ones are simulated, so they allow for changes in volatility.

        Parameters
        ----------
        h : int
        exog : array-like or DataFrame, optional
            A row of regressors for each row ahead.
        cumulative : bool
            Forecast the running sum of the returns instead: the last of 10 rows is then the ten-day
            value at risk of log returns.
        paths : int
            The number of simulated paths.
        seed : int, numpy.random.Generator or None
        """
        return self._ahead(h, exog, cumulative, paths, seed)[0]

    def forecast_shortfall(
        self,
        h: int = 1,
        *,
        exog: Table | None = None,
        cumulative: bool = False,
        paths: int = 50_000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The expected shortfall beyond each quantile of `forecast`, whose arguments it takes."""
        return self._ahead(h, exog, cumulative, paths, seed)[1]

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        return self._forecasts(in_time(sample)).quantiles

    def _frozen_on(self, sample: Sample) -> Self:
        return type(self)(self.model, sample, self._forecaster, self.report)

    def _first_state(self) -> ForecasterState:
        return self._forecaster.after(self._sample.y, self._sample.exog)

    def _next_state(self, state: ForecasterState, new: Sample) -> ForecasterState | None:
        state = self._forecaster.after(new.y, new.exog, state)
        return None if np.isnan([line.zeros for line in state.lines]).any() else state

    def _forecasts(self, sample: Sample) -> Forecasts:
        return self._in_order(self._forecaster.one_step(sample.y, sample.exog))

    def _in_order(self, forecasts: Forecasts) -> Forecasts:
        quantiles = rearranged(forecasts.quantiles, self.levels)
        excess = forecasts.shortfalls - forecasts.quantiles
        return Forecasts(quantiles, rearranged(quantiles + excess, self.levels))

    def _ahead(
        self, h: int, exog: Table | None, cumulative: bool, paths: int, seed: Seed
    ) -> list[pd.DataFrame]:
        sample, rng = self._recent, generator(seed)
        index, cumulative = sample.axis.ahead(h)[1], as_flag(cumulative, "cumulative")
        rows = sample.new_exog(growth.rows_at(exog, index), h)
        paths = as_count(paths, "paths")
        forecasts = self._in_order(
            self._forecaster.ahead(self._state, rows, cumulative, paths, rng)
        )
        return [level_table(each, index, self.levels) for each in forecasts]

    def _description(self) -> dict[str, str]:
        dynamics, (lower, upper) = self._forecaster.dynamics, self._forecaster.law.freedoms
        return {
            "location": f"{dynamics.centre:.4g}, autocorrelation {dynamics.autocorrelation:.3f}",
            "tails": f"t with {lower:.1f} degrees of freedom below, {upper:.1f} above",
            "trend": "slope {:.3f} below, {:.3f} above".format(*self._forecaster.trend.slopes),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables() | {"volatility": self.filters}
        if self._sample.exog_names:  # the next row needs its regressors
            return tables | {"regressors": self.regressors}
        quantiles, shortfalls = (each.iloc[0] for each in self._ahead(1, None, False, 1, 0))
        ahead = pd.DataFrame({"quantile": quantiles, "expected shortfall": shortfalls})
        return tables | {"next row": ahead}
