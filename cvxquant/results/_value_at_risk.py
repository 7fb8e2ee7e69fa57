"""The result of `ValueAtRisk`."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant._parallel import Seed, generator
from cvxquant.forecasting import RiskForecaster, RiskForecasts, RiskState
from cvxquant.problem import Report, rearranged
from cvxquant.results._recursive import RecursiveFit, in_time
from cvxquant.sample import Sample, as_count, as_flag, level_table

if TYPE_CHECKING:
    from cvxquant.models import ValueAtRisk


class ValueAtRiskFit(RecursiveFit[RiskState]):
    """A fitted `ValueAtRisk`. Its curves are one-step forecasts. See `Fit` for the shared members.

    Attributes
    ----------
    objective : float
        The summed check loss of the curves. The fit maximises a likelihood instead.
    report : Report
        The fit is not convex, so the status is "best found" and the optimality error is NaN.
    """

    model: "ValueAtRisk"
    _frozen = ("_forecaster",)
    _state: RiskState

    def __init__(
        self, model: "ValueAtRisk", sample: Sample, forecaster: RiskForecaster, report: Report
    ) -> None:
        self.levels = model.levels
        self._forecaster = forecaster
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
        rows = {}
        for each in self._forecaster.volatility_model.filters:
            fast, slow, slowest = each.weights
            half_lives = np.log(0.5) / np.log1p(-each.rates)
            rows[each.name] = {
                "fast": fast,
                "slow": slow,
                "slowest": slowest,
                "fast half-life": half_lives[0],
                "slow half-life": half_lives[1],
                "leverage": each.leverage,
            }
        return pd.DataFrame(rows).T.rename_axis("filter")

    @property
    def regressors(self) -> pd.DataFrame:
        """A row per regressor: its slope on the log of the volatility, and its two averages'.

        The slope is per unit of a positive column's logarithm, and per unit of any other column.
        """
        slopes = self._forecaster.regressors.slopes
        index = pd.Index(self._sample.exog_names, name="regressor", tupleize_cols=False)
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
        """The quantiles of each of the next `h` rows, dated if the dates follow a calendar.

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
        quantiles, _ = self._ahead(h, exog, cumulative, paths, seed)
        return quantiles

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
        _, shortfalls = self._ahead(h, exog, cumulative, paths, seed)
        return shortfalls

    def _routes(self, exog: Floats, paths: int, rng: np.random.Generator) -> Floats:
        return self._forecaster.paths(self._state, exog, paths, rng)

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        return self._forecasts(in_time(sample)).quantiles

    def _frozen_on(self, sample: Sample) -> Self:
        return type(self)(self.model, sample, self._forecaster, self.report)

    def _first_state(self) -> RiskState:
        return self._forecaster.first_state(self._sample.y, self._sample.exog)

    def _next_state(self, state: RiskState, new: Sample) -> RiskState | None:
        state = self._forecaster.after(state, new.y, new.exog)
        return None if state.is_lost else state

    def _forecasts(self, sample: Sample) -> RiskForecasts:
        """Return the one-step forecasts of the sample's rows, in order."""
        return self._in_order(self._forecaster.one_step(sample.y, sample.exog))

    def _in_order(self, forecasts: RiskForecasts) -> RiskForecasts:
        """Return the forecasts rising with the level, each shortfall still beyond its quantile."""
        quantiles = rearranged(forecasts.quantiles, self.levels)
        excess = forecasts.shortfalls - forecasts.quantiles
        return RiskForecasts(quantiles, rearranged(quantiles + excess, self.levels))

    def _ahead(
        self, h: int, exog: Table | None, cumulative: bool, paths: int, seed: Seed
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the tables of `forecast` and of `forecast_shortfall`."""
        rng = generator(seed)
        future, index = self._future(h, exog)
        cumulative = as_flag(cumulative, "cumulative")
        paths = as_count(paths, "paths")
        forecasts = self._forecaster.ahead(self._state, future, cumulative, paths, rng)
        quantiles, shortfalls = self._in_order(forecasts)
        return level_table(quantiles, index, self.levels), level_table(
            shortfalls, index, self.levels
        )

    def _description(self) -> dict[str, str]:
        model = self._forecaster.volatility_model
        freedom_below, freedom_above = self._forecaster.law.freedoms
        slope_below, slope_above = self._forecaster.trend.slopes
        return {
            "location": f"{model.centre:.4g}, autocorrelation {model.autocorrelation:.3f}",
            "tails": (
                f"t with {freedom_below:.1f} degrees of freedom below, {freedom_above:.1f} above"
            ),
            "trend": f"slope {slope_below:.3f} below, {slope_above:.3f} above",
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables() | {"volatility": self.filters}
        if self._sample.exog_names:  # the next row needs its regressors
            return tables | {"regressors": self.regressors}
        quantiles, shortfalls = self._ahead(h=1, exog=None, cumulative=False, paths=1, seed=0)
        ahead = pd.DataFrame(
            {"quantile": quantiles.iloc[0], "expected shortfall": shortfalls.iloc[0]}
        )
        return tables | {"next row": ahead}
