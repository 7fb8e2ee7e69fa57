"""The quantiles of standardised returns z: a smooth law, corrected by signal extraction."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.forecasting.risk._volatility import FREEDOM, posterior_mode
from cvxquant.problem import Design
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss, RandomWalk

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

_MEMORY = 500.0  # rows: the time constant of the random-walk quantile's filter
_PRIOR_HITS = 20.0  # the smooth law counts as much as a history with this many hits
_TILT = 1e-7 * np.pi

# Normal priors on: the mean of the sides' log scales, and half their difference; and the same for
# the logs of their degrees of freedom above 2.
_PRIOR_MEAN = np.array([0.0, 0.0, np.log(FREEDOM - 2), 0.0])
_PRIOR_SPREAD = np.array([1.0, 0.05, 0.7, 0.3])


@dataclass(frozen=True, eq=False)
class SplitT:
    """Half a Student t below zero and another above; any other mass is at zero itself.

    Every level in a tail draws on all the rows of that side, not only on the few beyond it.
    """

    shares: Floats
    scales: Floats
    freedoms: Floats

    @classmethod
    def fit(cls, z: Floats) -> "SplitT":
        from scipy.special import betaln

        sides = [-z[z < 0], z[z > 0]]
        shares, sign = np.array([len(side) / len(z) for side in sides]), np.array([1, -1])

        def at(point: Floats) -> "SplitT":
            scales, freedoms = (np.exp(mean + sign * half) for mean, half in point.reshape(2, 2))
            return cls(shares, scales, 2 + freedoms)

        def cost(point: Floats) -> float:
            law, total = at(point), 0.0
            for side, scale, freedom in zip(sides, law.scales, law.freedoms, strict=True):
                total += len(side) * (np.log(scale * np.sqrt(freedom)) + betaln(freedom / 2, 0.5))
                total += (freedom + 1) / 2 * np.log1p((side / scale) ** 2 / freedom).sum()
            return total

        return at(posterior_mode(cost, _PRIOR_MEAN, _PRIOR_SPREAD, len(z)))

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import stdtrit

        below, above = (
            scale * stdtrit(freedom, tail / np.maximum(2 * share, 2 * tail)) * (tail < share)
            for tail, share, scale, freedom in zip(
                (levels, 1 - levels), self.shares, self.scales, self.freedoms, strict=True
            )
        )
        return below - above

    def excess(self, level: float) -> float:
        """The mean beyond the quantile, less the quantile."""
        nodes, weights = np.polynomial.legendre.leggauss(24)
        root, end = (nodes + 1) / 2, float(level > 0.5)  # the fourth power tames the tail
        beyond = self.quantile(np.clip(end + (level - end) * root**4, 1e-300, 1 - 1e-16))
        return float(2 * weights * root**3 @ (beyond - self.quantile(np.array(level))))


@dataclass(frozen=True, eq=False)
class Tail:
    """One level: the smooth law's quantile, a random walk's `q`, and the mean `excess` beyond."""

    level: float
    smooth: float
    q: float
    excess: float

    @classmethod
    def fit(cls, z: Floats, law: SplitT, level: float) -> "Tail":
        step = min(level, 1 - level) / 2
        lower, smooth, upper = law.quantile(level + step * np.array([-1.0, 0.0, 1.0]))
        # The check loss has mean curvature f, the density, so the filter's gain is about √(q f).
        q = (upper - lower) / (2 * step) / _MEMORY**2
        beyond = z - np.quantile(z, level)
        observed = beyond.clip(max=0).mean() if level <= 0.5 else beyond.clip(min=0).mean()
        credibility = _credibility(level, len(z)).clip(max=0.5)  # the mean of the hits is noisy
        excess = credibility * observed / (2 * step) + (1 - credibility) * law.excess(level)
        return cls(level, float(smooth), float(q), float(excess))

    def quantiles(self, z: Floats) -> Floats:
        """The forecast for each row of z, and for the next, from the rows before it."""
        from cvxquant.kfs import one_step

        sample = Sample.of(np.r_[z, 0.0])  # no forecast reads the last row
        unscaled = Scaling(0.0, 1.0, 1.0, 1.0)
        design = Design.of(RandomWalk(self.q), sample, scaling=unscaled)
        filtered = one_step(design.problem(QuantileLoss(self._tilted), {"q": self.q}))
        correction = np.r_[0.0, filtered[1:] - self.smooth]
        return self.smooth + _credibility(self.level, np.arange(len(sample))) * correction

    def filter(self, z: Floats, before: "Polyline | None") -> "Polyline":
        """The walk's filter after the rows z, which follow `before`, or else start the series."""
        from cvxquant.kfs import Polyline

        rows = z, np.ones(len(z))
        return (before.after(*rows) if before else Polyline.of(self._tilted, self.q, *rows))[0]

    def next_quantile(self, line: "Polyline", rows: int) -> float:
        """The last of `quantiles`, from the filter after so many rows."""
        return float(
            self.smooth + _credibility(self.level, rows) * (np.mean(line.zeros) - self.smooth)
        )

    @property
    def _tilted(self) -> float:
        """Where rows · level is whole the minimiser is an interval; a tilt picks its inner end."""
        return self.level + _TILT * (self.level if self.level <= 0.5 else self.level - 1)


def _credibility(level: float, rows: Ints | int) -> Floats:
    """The weight of the data's own quantile, which grows with the hits that the filter recalls."""
    hits = min(level, 1 - level) * np.minimum(rows, 2 * _MEMORY)
    return hits / (hits + _PRIOR_HITS)
