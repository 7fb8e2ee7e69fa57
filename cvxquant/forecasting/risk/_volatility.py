"""Volatility as the mean of two filters, each a mix of fast and slow averages of past moves.

One filter averages absolute moves and the other their squares. `_loops.volatility` has the
recursion. A filter's state is its three *averages*, from the fastest to the slowest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.risk._priors import FREEDOM, posterior_mode
from cvxquant.problem import rows_before

_FILTER_NAMES = ("absolute", "square")  # what each filter averages
_SPEEDS = 3
_SLOWEST_RATE = 1e-3  # it is not estimated

# No move counts for more than so many volatilities.
_LARGEST_MOVE = 10.0
# Autocorrelation carries no more than so many volatilities of a move into the next row.
_LARGEST_CARRIED = 2.5
# No row adds more than so many median moves to the series' scale.
_LARGEST_IN_SCALE = 10.0
# The nodes of the midpoint rule in `mean_news`.
_NODES = 2000

# Normal priors, weak beside a few hundred rows, on the point that `VolatilityFilter._at` takes.
_PRIOR_MEAN = np.array([0.0, 1.0, 1.0, -2.0, -4.0, 0.5])
_PRIOR_SPREAD = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])


@dataclass(frozen=True, eq=False)
class VolatilityFilter:
    """One filter, as `_loops.volatility` states it, of a centred series of size about 1."""

    name: str
    weights: Floats
    rates: Floats
    leverage: float

    @classmethod
    def fit(cls, name: str, x: Floats) -> "VolatilityFilter":
        """Return the filter under which x over σ is most like a Student t of variance 1."""
        moves = x[x != 0]

        def cost(point: Floats) -> float:
            sigma = cls._at(name, point).run(moves[None], np.ones((1, _SPEEDS)))[0, :-1]
            tails = np.log1p((moves / sigma) ** 2 / (FREEDOM - 2))
            return float(np.log(sigma).sum() + (FREEDOM + 1) / 2 * tails.sum())

        return cls._at(name, posterior_mode(cost, _PRIOR_MEAN, _PRIOR_SPREAD, len(moves)))

    @classmethod
    def _at(cls, name: str, point: Floats) -> "VolatilityFilter":
        """Return the filter at an unconstrained point.

        Its entries are the log of the weights' sum, the logs of the fast and the slow weight over
        the slowest, the logits of the fast and the slow rate, and the leverage's inverse tanh.
        """
        log_total, log_fast, log_slow, *logits, free_leverage = point
        shares = np.exp([log_fast, log_slow, 0.0])
        weights = np.exp(log_total) * shares / shares.sum()
        fast_rate, slow_rate = 1 / (1 + np.exp(-np.array(logits)))
        rates = np.array([fast_rate, slow_rate, _SLOWEST_RATE])
        return cls(name, weights, rates, np.tanh(free_leverage))

    def run(self, x: Floats, averages: Floats) -> Floats:
        """Return σ for paths by rows of x, and for the row after. `averages` moves on in place."""
        from cvxquant.forecasting.risk._loops import volatility

        squared = self.name == "square"
        unit = mean_news(squared)
        return volatility(
            x, averages, self.weights, self.rates, self.leverage, squared, _LARGEST_MOVE, unit
        )


@cache
def mean_news(squared: bool) -> float:
    """Return the mean news from a t of variance 1. In that unit, σ is a standard deviation."""
    from scipy.special import stdtrit

    chances = np.arange(0.5, _NODES) / _NODES
    squares = stdtrit(FREEDOM, chances) ** 2 * (FREEDOM - 2) / FREEDOM
    capped = squares / (1 + squares / _LARGEST_MOVE**2)
    return float(np.mean(capped if squared else np.sqrt(capped)))


class Standardised(NamedTuple):
    """Each row's z = (x - location) / sigma, and the filters' `averages` after the last row."""

    z: Floats
    location: Floats
    sigma: Floats
    averages: Floats


@dataclass(frozen=True, eq=False)
class VolatilityModel:
    """y = centre + scale · x, where x has a location and a volatility that its past decides.

    The location is the `autocorrelation` times the last x.
    """

    centre: float
    scale: float
    filters: Sequence[VolatilityFilter]
    autocorrelation: float = 0.0

    @classmethod
    def fit(cls, y: Floats) -> "VolatilityModel":
        """Return the model of a series without NaN."""
        centre = float(np.median(y))
        scale = _scale(y, centre)
        x = (y - centre) / scale
        filters = [VolatilityFilter.fit(name, x) for name in _FILTER_NAMES]
        uncorrelated = cls(centre, scale, filters)
        _, sigma = uncorrelated.run(x[None], uncorrelated.first_averages())
        return replace(uncorrelated, autocorrelation=_autocorrelation(x / sigma[0, :-1]))

    def first_averages(self) -> Floats:
        """Return the filters' state before any row: filters by one path by speeds."""
        return np.ones((len(self.filters), 1, _SPEEDS))

    def run(self, x: Floats, averages: Floats) -> tuple[Floats, Floats]:
        """Return the location and the volatility of paths by rows of x, and of the row after.

        `averages` moves on in place. The first row's location is given as zero.
        """
        pairs = zip(self.filters, averages, strict=True)
        sigma = np.mean([each.run(x, state) for each, state in pairs], axis=0)
        limit = _LARGEST_CARRIED * sigma[:, :-1]
        last_move = np.pad(np.clip(x, -limit, limit), ((0, 0), (1, 0)))
        return self.autocorrelation * last_move, sigma

    def standardise(
        self, y: Floats, averages: Floats | None = None, first_location: float = 0.0
    ) -> Standardised:
        """Return the rows of y standardised. The filters stand still over a NaN, whose z is NaN.

        If earlier rows came before these, `averages` and `first_location` are what they left.
        """
        x = (y - self.centre) / self.scale
        averages = self.first_averages() if averages is None else averages.copy()
        locations, sigmas = self.run(x[None, ~np.isnan(x)], averages)
        locations[0, 0] = first_location
        observed_before = rows_before(y)
        location = locations[0, observed_before]
        sigma = sigmas[0, observed_before]
        return Standardised((x - location) / sigma, location, sigma, averages)


def _scale(y: Floats, centre: float) -> float:
    """Return a robust standard deviation of y about `centre`, or a stand-in if y is constant."""
    moves = np.abs(y[y != centre] - centre)
    if not moves.size:
        return abs(centre) or 1.0
    capped = moves.clip(max=_LARGEST_IN_SCALE * np.median(moves))
    return float(capped.mean() / mean_news(squared=False))


def _autocorrelation(z: Floats) -> float:
    """Return the first autocorrelation r of z, shrunk by 4 / (n r).

    Its standard error is 1 / √n, so the answer is zero unless r is two standard errors from zero.
    """
    z = z.clip(-_LARGEST_CARRIED, _LARGEST_CARRIED)
    z -= z.mean()
    correlation = float(z[1:] @ z[:-1] / (z @ z or 1.0))
    if not len(z) * correlation**2 > 4:
        return 0.0
    return correlation - 4 / (len(z) * correlation)
