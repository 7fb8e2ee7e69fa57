"""The frozen parameters of `ValueAtRisk`, and the forecasts that they make.

The package's `__init__` defines x, the standardised return z, and the shock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.risk._corrections import spread_corrections
from cvxquant.forecasting.risk._factors import RegressorFactor, TrendFactor
from cvxquant.forecasting.risk._tails import SplitT, TailQuantile, mean_excess
from cvxquant.forecasting.risk._volatility import Standardised, VolatilityModel
from cvxquant.problem import rearranged, rows_before

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

# At least so many paths are simulated together, so that a few of them have the right tails too.
_LEAST_PATHS = 10_000


class RiskForecasts(NamedTuple):
    """Quantiles and the expected shortfalls beyond them, each as rows by levels."""

    quantiles: Floats
    shortfalls: Floats


class RiskState(NamedTuple):
    """All that a forecast needs of the observations before it."""

    rows: int  # the number of those observations
    location: float  # of the next x
    sigma: float  # of the next x, before the regressors' factor
    averages: Floats  # the state of the volatility's filters
    regressors: Floats  # the state of the `RegressorFactor`
    trend: Floats  # the state of the `TrendFactor`
    lines: Sequence["Polyline"]  # the filter of each level's `TailQuantile`

    @property
    def is_lost(self) -> bool:
        """Whether a tail's filter has lost its quantile, and must go over all the rows again."""
        return bool(np.isnan([line.zeros for line in self.lines]).any())


@dataclass(frozen=True, eq=False)
class RiskForecaster:
    """The estimated stages of `ValueAtRisk`. `law` is the smooth distribution of the shocks.

    Its methods take y, with NaN for a gap, and rows of regressors. They answer in y's units.
    """

    volatility_model: VolatilityModel
    regressors: RegressorFactor
    trend: TrendFactor
    law: SplitT
    tails: Sequence[TailQuantile]

    @classmethod
    def fit(cls, y: Floats, exog: Floats, levels: Sequence[float], trend: bool) -> "RiskForecaster":
        """Estimate each stage on what the ones before leave. Without `trend` nothing stretches."""
        observed = ~np.isnan(y)
        volatility_model = VolatilityModel.fit(y[observed])
        # A row at the centre, such as a holiday's zero, says nothing of the size of moves. It goes
        # to the next stages as a zero, which they pass over.
        moved = observed & (y != volatility_model.centre)
        plain = volatility_model.standardise(y)

        regressors = RegressorFactor.fit(exog, plain.sigma, np.where(moved, plain.z, 0.0))
        factor, _ = regressors.run(exog, plain.sigma, regressors.start())
        z = (plain.z / factor)[observed]
        moved = moved[observed]

        trend_factor = TrendFactor.fit(z * moved) if trend else TrendFactor(np.zeros(2))
        shocks, _ = trend_factor.shocks(z)

        law = SplitT.fit(shocks * moved)
        tails = [TailQuantile.fit(shocks, law, level) for level in levels]
        return cls(volatility_model, regressors, trend_factor, law, tails)

    def volatility(self, y: Floats, exog: Floats) -> Floats:
        """Return each row's volatility, given the rows before it and its own regressors."""
        return self.volatility_model.scale * self._standardise(y, exog).sigma

    def one_step(self, y: Floats, exog: Floats) -> RiskForecasts:
        """Return each row's forecasts from the rows before it. The levels may cross."""
        rows = self._standardise(y, exog)
        shocks, trend = self.trend.shocks(rows.z[~np.isnan(y)])
        quantiles = np.column_stack([tail.quantiles(shocks) for tail in self.tails])
        before = rows_before(y)
        return self._forecasts(quantiles[before], trend[:, before], rows.location, rows.sigma)

    def first_state(self, y: Floats, exog: Floats) -> RiskState:
        """Return the state after the rows that start a series."""
        averages = self.volatility_model.first_averages()
        empty = RiskState(0, 0.0, np.nan, averages, self.regressors.start(), np.zeros(2), [])
        return self.after(empty, y, exog)

    def after(self, state: RiskState, y: Floats, exog: Floats) -> RiskState:
        """Return the state after these further rows."""
        # A row of NaN at the end gets the location and the volatility of the next x.
        plain = self.volatility_model.standardise(np.r_[y, np.nan], state.averages, state.location)
        factor, regressor_state = self.regressors.run(exog, plain.sigma[:-1], state.regressors)
        z = (plain.z[:-1] / factor)[~np.isnan(y)]
        shocks, trend = self.trend.shocks(z, state.trend)
        if state.lines:
            lines = [line.after(shocks, np.ones(len(shocks)))[0] for line in state.lines]
        else:
            lines = [tail.filter(shocks) for tail in self.tails]
        return RiskState(
            rows=state.rows + len(z),
            location=plain.location[-1],
            sigma=plain.sigma[-1],
            averages=plain.averages,
            regressors=regressor_state,
            trend=trend[:, -1].copy(),
            lines=lines,
        )

    def ahead(
        self, state: RiskState, exog: Floats, cumulative: bool, paths: int, rng: np.random.Generator
    ) -> RiskForecasts:
        """Return the forecasts of the rows of `exog`, or of their running sums, from paths.

        The first row's forecast is known exactly. Its difference from the simulated one is added
        to the later rows too, in proportion to their volatility.
        """
        exact = self._next_row(state, exog[:1])
        if len(exog) == 1:
            return exact
        levels = [tail.level for tail in self.tails]
        quantiles = np.empty((len(exog), len(levels)))
        shortfalls = np.empty_like(quantiles)
        sigmas = np.empty((len(exog), 1))
        y = np.zeros(paths)
        for step, (x, sigma) in enumerate(self._simulate(state, exog, paths, rng)):
            so_far = y if cumulative else 0.0
            y = so_far + self.volatility_model.centre + self.volatility_model.scale * x
            for j, level in enumerate(levels):
                quantile = float(np.quantile(y, level))
                quantiles[step, j] = quantile
                shortfalls[step, j] = quantile + mean_excess(y, quantile, level)
            sigmas[step] = sigma.mean()
        growth = sigmas / sigmas[0]
        return RiskForecasts(
            quantiles + (exact.quantiles - quantiles[0]) * growth,
            shortfalls + (exact.shortfalls - shortfalls[0]) * growth,
        )

    def paths(self, state: RiskState, exog: Floats, paths: int, rng: np.random.Generator) -> Floats:
        """Return rows by paths of y, for the future rows of `exog`.

        Each path has its own error in the centre, which hardly shows in one row but adds up in a
        sum. As in `ahead`, each row is then corrected by what makes the first one exact. The paths
        keep their ranks in that, and so their dependence from row to row.
        """
        count = max(paths, _LEAST_PATHS)
        values = np.empty((len(exog), count))
        sigmas = np.empty(len(exog))
        for step, (x, sigma) in enumerate(self._simulate(state, exog, count, rng)):
            values[step] = self.volatility_model.centre + self.volatility_model.scale * x
            sigmas[step] = sigma.mean()
        moving_share = self.law.shares.sum()  # the other rows lie at the centre itself
        standard_error = self.volatility_model.scale * np.sqrt(moving_share / state.rows)
        values += standard_error * rng.standard_normal(count)

        levels = [tail.level for tail in self.tails]
        exact = rearranged(self._next_row(state, exog[:1]).quantiles, levels)[0]
        corrections = exact - np.quantile(values[0], levels)
        shifts = spread_corrections(np.array(levels), corrections, count)
        for row, growth in zip(values, sigmas / sigmas[0], strict=True):
            order = np.argsort(row)
            row[order] = np.sort(row[order] + growth * shifts)
        return np.ascontiguousarray(values[:, :paths])

    def _next_row(self, state: RiskState, exog: Floats) -> RiskForecasts:
        """Return the exact forecasts of the next row, whose regressors are the one row `exog`."""
        sigma = np.array([state.sigma])
        factor, _ = self.regressors.run(exog, sigma, state.regressors)
        pairs = zip(self.tails, state.lines, strict=True)
        quantiles = np.array([[tail.next_quantile(line, state.rows) for tail, line in pairs]])
        location = np.array([state.location])
        return self._forecasts(quantiles, state.trend[:, None], location, sigma * factor)

    def _simulate(
        self, state: RiskState, exog: Floats, paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield every path's x and its volatility, for each future row of `exog` in turn.

        Every step deals out the same evenly spaced quantiles of the `law`, in a new order.
        """
        shocks = self.law.quantile((np.arange(paths) + 0.5) / paths)
        # All the paths start from one state, which broadcasts until they part.
        location = np.array([state.location])
        sigma = np.array([state.sigma])
        regressor_state = state.regressors
        trend = state.trend[:, None]
        averages = state.averages.repeat(paths, axis=1)
        for row in exog:
            factor, regressor_state = self.regressors.run(
                row[None], sigma[:, None], regressor_state
            )
            sigma = sigma * factor[:, 0]
            drawn = rng.permutation(shocks)
            z = drawn * self.trend.stretch(trend, drawn)
            x = location + sigma * z
            yield x, sigma
            trend = self.trend.after(trend, z)
            locations, sigmas = self.volatility_model.run(x[:, None], averages)
            location = locations[:, 1]
            sigma = sigmas[:, 1]

    def _forecasts(
        self, quantiles: Floats, trend: Floats, location: Floats, sigma: Floats
    ) -> RiskForecasts:
        """Return the forecasts of y, from the shocks' `quantiles` as rows by levels.

        Each row has its state of the `trend`, and the `location` and volatility of its x.
        """
        shortfalls = quantiles + np.array([tail.excess for tail in self.tails])
        y_location = self.volatility_model.centre + self.volatility_model.scale * location[:, None]
        y_sigma = self.volatility_model.scale * sigma[:, None]

        def in_units_of_y(shocks: Floats) -> Floats:
            z = shocks * self.trend.stretch(trend[:, :, None], shocks)
            return y_location + y_sigma * z

        return RiskForecasts(in_units_of_y(quantiles), in_units_of_y(shortfalls))

    def _standardise(self, y: Floats, exog: Floats) -> Standardised:
        """Return a whole series standardised, with the regressors' factor in its volatility."""
        plain = self.volatility_model.standardise(y)
        factor, _ = self.regressors.run(exog, plain.sigma, self.regressors.start())
        return plain._replace(z=plain.z / factor, sigma=plain.sigma * factor)
