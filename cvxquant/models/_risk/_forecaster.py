"""The frozen parameters of `ValueAtRisk`, and the forecasts that they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.models._risk._tails import SplitT, Tail
from cvxquant.models._risk._volatility import FILTERS, Filter, mean_news

_CARRIED = 2.5  # volatilities: the most of a move that autocorrelation carries into the next row
_WILD = 10.0  # median moves: the most that one row adds to the starting volatility


class Outlook(NamedTuple):
    """Rows by levels."""

    quantiles: Floats
    shortfalls: Floats


@dataclass(frozen=True, eq=False)
class Dynamics:
    """y = centre + scale · x, where x has a location and a volatility that its past decides."""

    centre: float
    scale: float
    filters: Sequence[Filter]
    autocorrelation: float = 0.0

    @classmethod
    def fit(cls, y: Floats) -> "Dynamics":
        centre = float(np.median(y))
        sizes, scale = np.abs(y[y != centre] - centre), abs(centre) or 1.0
        if sizes.size:
            scale = sizes.clip(max=_WILD * np.median(sizes)).mean() / mean_news(squared=False)
        x = (y - centre) / scale
        plain = cls(centre, float(scale), [Filter.fit(name, x) for name in FILTERS])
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

    def standardise(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """z for each row; x's location and volatility for one more; and the filters' last state."""
        x, averages = (y - self.centre) / self.scale, self.averages(1)
        (location,), (sigma,) = self.run(x[None], averages)
        return (x - location[:-1]) / sigma[:-1], location, sigma, averages


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Its methods take the observed y, without gaps, and answer in the units of y."""

    dynamics: Dynamics
    law: SplitT
    tails: Sequence[Tail]

    @classmethod
    def fit(cls, y: Floats, levels: Sequence[float]) -> "Forecaster":
        dynamics = Dynamics.fit(y)
        z = dynamics.standardise(y)[0]
        law = SplitT.fit(np.where(y == dynamics.centre, 0.0, z))
        return cls(dynamics, law, [Tail.fit(z, law, level) for level in levels])

    def volatility(self, y: Floats) -> Floats:
        """For each row and the next."""
        return self.dynamics.scale * self.dynamics.standardise(y)[2]

    def one_step(self, y: Floats) -> Outlook:
        """For each row and the next; the levels may cross."""
        z, location, sigma, _ = self.dynamics.standardise(y)
        quantiles = np.column_stack([tail.quantiles(z) for tail in self.tails])
        shortfalls = quantiles + np.array([tail.excess for tail in self.tails])
        centre, scale = self.dynamics.centre, self.dynamics.scale
        location, sigma = centre + scale * location[:, None], scale * sigma[:, None]
        return Outlook(location + sigma * quantiles, location + sigma * shortfalls)

    def ahead(
        self, y: Floats, h: int, cumulative: bool, paths: int, rng: np.random.Generator
    ) -> Outlook:
        """For the next `h` rows, or their running sums, from paths with shocks from the smooth law.

        What the first row's exact forecast adds to the simulated one is kept, per unit volatility.
        """
        dynamics, exact = self.dynamics, np.array([each[-1] for each in self.one_step(y)])
        if h == 1:
            return Outlook(*exact[:, None])
        _, location, sigma, averages = dynamics.standardise(y)
        location, sigma, averages = location[-1:], sigma[-1:], averages.repeat(paths, axis=1)
        shocks = self.law.quantile((np.arange(paths) + 0.5) / paths)
        total, rows, sigmas = np.zeros(paths), [], []
        for _ in range(h):
            x = location + sigma * rng.permutation(shocks)
            total = total * cumulative + dynamics.centre + dynamics.scale * x
            rows.append([_quantile_and_shortfall(total, tail.level) for tail in self.tails])
            sigmas.append(sigma.mean())
            location, sigma = (each[:, 1] for each in dynamics.run(x[:, None], averages))
        simulated = np.moveaxis(np.array(rows), 2, 0)
        growth = np.array(sigmas)[:, None] / sigmas[0]
        return Outlook(*(simulated + (exact - simulated[:, 0])[:, None] * growth))


def _quantile_and_shortfall(values: Floats, level: float) -> tuple[float, float]:
    quantile = float(np.quantile(values, level))
    if level <= 0.5:
        return quantile, quantile + (values - quantile).clip(max=0).mean() / level
    return quantile, quantile + (values - quantile).clip(min=0).mean() / (1 - level)
