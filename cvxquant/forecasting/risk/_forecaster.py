"""The frozen parameters of `ValueAtRisk`, and the forecasts that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.risk._factors import RegressorFactor, TrendFactor
from cvxquant.forecasting.risk._tails import SplitT, Tail
from cvxquant.forecasting.risk._volatility import FILTERS, VolatilityFilter, mean_news
from cvxquant.problem import rows_before

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

_CARRIED = 2.5  # volatilities: the most of a move that autocorrelation carries into the next row
_OUTLIER = 10.0  # median moves: the most that one row adds to the starting volatility


class Forecasts(NamedTuple):
    """Quantiles and the expected shortfalls beyond them, each as rows by levels."""

    quantiles: Floats
    shortfalls: Floats


class ForecasterState(NamedTuple):
    """All that a forecast needs of the `rows` of observations before it.

    The `location` and volatility `sigma` are those of the next x. The rest are the states of the
    volatility's filters, of the regressors, of the trend and of each tail.
    """

    rows: int
    location: float
    sigma: float
    averages: Floats
    sizes: Floats
    trend: Floats
    lines: Sequence["Polyline"]


@dataclass(frozen=True, eq=False)
class Volatility:
    """y = centre + scale · x, where x has a location and a volatility that its past decides."""

    centre: float
    scale: float
    filters: Sequence[VolatilityFilter]
    autocorrelation: float = 0.0

    @classmethod
    def fit(cls, y: Floats) -> "Volatility":
        centre = float(np.median(y))
        sizes, scale = np.abs(y[y != centre] - centre), abs(centre) or 1.0
        if sizes.size:
            scale = sizes.clip(max=_OUTLIER * np.median(sizes)).mean() / mean_news(squared=False)
        x = (y - centre) / scale
        plain = cls(centre, float(scale), [VolatilityFilter.fit(name, x) for name in FILTERS])
        z = (x / plain.run(x[None], plain.averages(1))[1][0, :-1]).clip(-_CARRIED, _CARRIED)
        z -= z.mean()
        slope = float(z[1:] @ z[:-1] / (z @ z or 1.0))
        # Shrunk, and to zero unless it is two standard errors from it.
        return replace(
            plain, autocorrelation=slope - 4 / (len(z) * slope) if len(z) * slope**2 > 4 else 0.0
        )

    def averages(self, paths: int) -> Floats:
        """The filters' state before any row: filters by paths by speeds."""
        return np.ones((len(self.filters), paths, 3))

    def run(self, x: Floats, averages: Floats) -> tuple[Floats, Floats]:
        """The location and volatility of paths by rows of x, and of the row after."""
        pairs = zip(self.filters, averages, strict=True)
        sigma = np.mean([each.run(x, state) for each, state in pairs], axis=0)
        carried = np.clip(x, -_CARRIED * sigma[:, :-1], _CARRIED * sigma[:, :-1])
        return self.autocorrelation * np.pad(carried, ((0, 0), (1, 0))), sigma

    def standardise(
        self, y: Floats, before: ForecasterState | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each row's z = (x - location) / volatility, those two, and the filters' last state.

        The filters stand still over a NaN, whose z is NaN.
        """
        x = (y - self.centre) / self.scale
        averages = before.averages.copy() if before else self.averages(1)
        moments = self.run(x[None, ~np.isnan(x)], averages)
        moments[0][0, 0] = before.location if before else 0.0
        location, sigma = (each[0, rows_before(y)] for each in moments)
        return (x - location) / sigma, location, sigma, averages


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The estimated parts of `ValueAtRisk`.

    Its methods take y, with NaN for a gap, and rows of regressors. They answer in y's units.
    """

    dynamics: Volatility
    regressors: RegressorFactor
    trend: TrendFactor
    law: SplitT
    tails: Sequence[Tail]

    @classmethod
    def fit(cls, y: Floats, exog: Floats, levels: Sequence[float], trend: bool) -> "Forecaster":
        observed = ~np.isnan(y)
        dynamics = Volatility.fit(y[observed])
        moved = observed & (y != dynamics.centre)
        z, _, sigma, _ = dynamics.standardise(y)
        regressors = RegressorFactor.fit(exog, sigma, np.where(moved, z, 0.0))
        z = (z / regressors.run(exog, sigma, regressors.start())[0])[observed]
        stretch = TrendFactor.fit(z * moved[observed]) if trend else TrendFactor(np.zeros(2))
        z /= stretch.factor(stretch.states(z)[:, :-1], z)
        law = SplitT.fit(z * moved[observed])
        return cls(dynamics, regressors, stretch, law, [Tail.fit(z, law, v) for v in levels])

    def volatility(self, y: Floats, exog: Floats) -> Floats:
        return self.dynamics.scale * self._standardise(y, exog)[2]

    def one_step(self, y: Floats, exog: Floats) -> Forecasts:
        """Each row's forecasts from the rows before it. The levels may cross."""
        z, location, sigma = self._standardise(y, exog)
        states, rows = self.trend.states(z), rows_before(y)
        shocks = z / self.trend.factor(states[:, :-1], z)
        quantiles = np.column_stack([tail.quantiles(shocks) for tail in self.tails])
        return self._forecasts(quantiles[rows], states[:, rows], location, sigma)

    def after(
        self, y: Floats, exog: Floats, before: ForecasterState | None = None
    ) -> ForecasterState:
        """The state after these rows, which follow the state `before`, or else start the series."""
        z, location, sigma, averages = self.dynamics.standardise(np.r_[y, np.nan], before)
        sizes = before.sizes if before else self.regressors.start()
        factor, sizes = self.regressors.run(exog, sigma[:-1], sizes)
        z = (z[:-1] / factor)[~np.isnan(y)]
        trend = self.trend.states(z, before.trend if before else None)
        shocks = z / self.trend.factor(trend[:, :-1], z)
        lines = [
            tail.filter(shocks, before.lines[j] if before else None)
            for j, tail in enumerate(self.tails)
        ]
        rows = len(z) + (before.rows if before else 0)
        return ForecasterState(
            rows, location[-1], sigma[-1], averages, sizes, trend[:, -1].copy(), lines
        )

    def ahead(
        self,
        state: ForecasterState,
        exog: Floats,
        cumulative: bool,
        paths: int,
        rng: np.random.Generator,
    ) -> Forecasts:
        """The forecasts of the rows of `exog`, or of their running sums, from simulated paths.

        The first row's forecast is known exactly. Its difference from the simulated one is added
        to the later rows too, in proportion to their volatility.
        """
        dynamics, regressors, sizes = self.dynamics, self.regressors, state.sizes
        location, sigma = np.array([state.location]), np.array([state.sigma])
        trend, factor = state.trend[:, None], regressors.run(exog[:1], sigma, sizes)[0]
        pairs = zip(self.tails, state.lines, strict=True)
        quantiles = np.array([[tail.next_quantile(line, state.rows) for tail, line in pairs]])
        first = self._forecasts(quantiles, trend, location, sigma * factor)
        if len(exog) == 1:
            return first
        exact, averages = np.array(first)[:, 0], state.averages.repeat(paths, axis=1)
        shocks = self.law.quantile((np.arange(paths) + 0.5) / paths)
        total, rows, sigmas = np.zeros(paths), [], []
        for row in exog:
            factor, sizes = regressors.run(row[None], sigma[:, None], sizes)
            sigma, z = sigma * factor[:, 0], rng.permutation(shocks)
            z *= self.trend.factor(trend, z)
            x, trend = location + sigma * z, self.trend.after(trend, z)
            total = total * cumulative + dynamics.centre + dynamics.scale * x
            rows.append([_quantile_and_shortfall(total, tail.level) for tail in self.tails])
            sigmas.append(sigma.mean())
            location, sigma = (each[:, 1] for each in dynamics.run(x[:, None], averages))
        simulated = np.moveaxis(np.array(rows), 2, 0)
        growth = np.array(sigmas)[:, None] / sigmas[0]
        return Forecasts(*(simulated + (exact - simulated[:, 0])[:, None] * growth))

    def _forecasts(
        self, quantiles: Floats, trend: Floats, location: Floats, sigma: Floats
    ) -> Forecasts:
        """Carry the quantiles of each row's shock through its trend, location and volatility."""
        shortfalls = quantiles + np.array([tail.excess for tail in self.tails])
        centre, scale = self.dynamics.centre, self.dynamics.scale
        location, sigma = centre + scale * location[:, None], scale * sigma[:, None]
        stretched = (v * self.trend.factor(trend[:, :, None], v) for v in (quantiles, shortfalls))
        return Forecasts(*(location + sigma * each for each in stretched))

    def _standardise(self, y: Floats, exog: Floats) -> tuple[Floats, Floats, Floats]:
        """The observed rows' z, and every row's location and volatility, given the regressors."""
        z, location, sigma, _ = self.dynamics.standardise(y)
        factor = self.regressors.run(exog, sigma, self.regressors.start())[0]
        return (z / factor)[~np.isnan(y)], location, sigma * factor


def _quantile_and_shortfall(values: Floats, level: float) -> tuple[float, float]:
    quantile = float(np.quantile(values, level))
    if level <= 0.5:
        return quantile, quantile + (values - quantile).clip(max=0).mean() / level
    return quantile, quantile + (values - quantile).clip(min=0).mean() / (1 - level)
