"""The quantiles of the shocks: a smooth law, corrected by signal extraction.

A level's forecast is smooth + credibility · (filtered - smooth). *Smooth* is the quantile of a
`SplitT`. *Filtered* is the exact one-step forecast of a random-walk quantile of the shocks. The
*credibility* rises from 0 with the hits seen so far, which are the shocks beyond the quantile.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.forecasting.risk._priors import FREEDOM, posterior_mode
from cvxquant.problem import Design
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss, RandomWalk

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

# The time constant of the random-walk quantile's filter, in rows.
_MEMORY = 500.0
# The smooth law counts as much as a history with this many hits.
_PRIOR_HITS = 20.0
# The mean of the hits is noisy, so it never counts for more than this in the expected shortfall.
_MOST_EXCESS_CREDIBILITY = 0.5
# The relative change to a level that makes its quantile unique. It is irrational, so that no
# number of rows times the changed level is whole.
_LEVEL_PERTURBATION = 1e-7 * np.pi

# The nodes of the Gauss-Legendre rule in `SplitT.excess`, and the levels that it must stay within
# for their quantiles to be finite.
_NODES = 24
_LOWEST_LEVEL = 1e-300
_HIGHEST_LEVEL = 1 - 1e-16

# Normal priors on: the mean of the sides' log scales, and half their difference; and the same for
# the logs of their degrees of freedom above 2.
_PRIOR_MEAN = np.array([0.0, 0.0, np.log(FREEDOM - 2), 0.0])
_PRIOR_SPREAD = np.array([1.0, 0.05, 0.7, 0.3])


@dataclass(frozen=True, eq=False)
class SplitT:
    """Half a Student t below zero and another above; any other mass is at zero itself.

    Every level in a tail draws on all the rows of that side, not only on the few beyond it. Each
    field holds the lower side's value and the upper's: its probability, its scale, and its degrees
    of freedom.
    """

    shares: Floats
    scales: Floats
    freedoms: Floats

    @classmethod
    def fit(cls, shocks: Floats) -> "SplitT":
        """Return the posterior mode, under priors that draw the two sides towards each other."""
        from scipy.special import betaln

        sides = [-shocks[shocks < 0], shocks[shocks > 0]]
        shares = np.array([len(side) / len(shocks) for side in sides])
        signs = np.array([1, -1])

        def law_at(point: Floats) -> "SplitT":
            log_scale, scale_skew, log_freedom, freedom_skew = point
            scales = np.exp(log_scale + signs * scale_skew)
            freedoms = 2 + np.exp(log_freedom + signs * freedom_skew)
            return cls(shares, scales, freedoms)

        def cost(point: Floats) -> float:
            law = law_at(point)
            total = 0.0
            for side, scale, freedom in zip(sides, law.scales, law.freedoms, strict=True):
                log_normaliser = np.log(scale * np.sqrt(freedom)) + betaln(freedom / 2, 0.5)
                total += len(side) * log_normaliser
                total += (freedom + 1) / 2 * np.log1p((side / scale) ** 2 / freedom).sum()
            return total

        return law_at(posterior_mode(cost, _PRIOR_MEAN, _PRIOR_SPREAD, len(shocks)))

    def quantile(self, levels: Floats) -> Floats:
        return self._side_quantile(0, levels) - self._side_quantile(1, 1 - levels)

    def excess(self, level: float) -> float:
        """Return the mean beyond the quantile, less the quantile.

        That is the mean of the quantiles at the levels end + (level - end) · r⁴ for r in (0, 1),
        with the weight 4r³. The fourth power tames their growth at the tail's end.
        """
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        r = (nodes + 1) / 2  # this halves the weights
        end = 1.0 if level > 0.5 else 0.0
        beyond = self.quantile(np.clip(end + (level - end) * r**4, _LOWEST_LEVEL, _HIGHEST_LEVEL))
        return float(2 * weights * r**3 @ (beyond - self.quantile(np.array(level))))

    def _side_quantile(self, side: int, chances: Floats) -> Floats:
        """Return minus the distance from zero beyond which a side (0 or 1) has these chances.

        It is zero for a chance that is more than the side's whole share.
        """
        from scipy.special import stdtrit

        share = self.shares[side]
        of_whole_t = chances / np.maximum(2 * share, 2 * chances)
        quantiles = self.scales[side] * stdtrit(self.freedoms[side], of_whole_t)
        return np.where(chances < share, quantiles, 0.0)


@dataclass(frozen=True, eq=False)
class TailQuantile:
    """One level: the `smooth` law's quantile, a random walk's `q`, and the mean `excess` beyond."""

    level: float
    smooth: float
    q: float
    excess: float

    @classmethod
    def fit(cls, shocks: Floats, law: SplitT, level: float) -> "TailQuantile":
        tail_chance = min(level, 1 - level)
        lower, smooth, upper = law.quantile(level + tail_chance / 2 * np.array([-1.0, 0.0, 1.0]))
        # The check loss has mean curvature f, the density, so the filter's gain is about √(q f).
        # That is to be 1 over the memory.
        inverse_density = (upper - lower) / tail_chance
        q = inverse_density / _MEMORY**2
        observed = mean_excess(shocks, np.quantile(shocks, level), level)
        credibility = _credibility(level, len(shocks)).clip(max=_MOST_EXCESS_CREDIBILITY)
        excess = credibility * observed + (1 - credibility) * law.excess(level)
        return cls(level, float(smooth), float(q), float(excess))

    def quantiles(self, shocks: Floats) -> Floats:
        """Return the forecast of each of the shocks, and of the next, from those before it."""
        from cvxquant.kfs import one_step

        sample = Sample.of(np.r_[shocks, 0.0])  # no forecast reads the last row
        unscaled = Scaling(0.0, 1.0, 1.0, 1.0)
        design = Design.of(RandomWalk(self.q), sample, scaling=unscaled)
        filtered = one_step(design.problem(QuantileLoss(self._perturbed_level), {"q": self.q}))
        correction = np.r_[0.0, filtered[1:] - self.smooth]
        return self.smooth + _credibility(self.level, np.arange(len(sample))) * correction

    def filter(self, shocks: Floats) -> "Polyline":
        """Return the random walk's online filter after the shocks that start a series."""
        from cvxquant.kfs import Polyline

        line, _ = Polyline.of(self._perturbed_level, self.q, shocks, np.ones(len(shocks)))
        return line

    def next_quantile(self, line: "Polyline", rows: int) -> float:
        """Return the last of `quantiles`, from the online filter after so many rows."""
        correction = np.mean(line.zeros) - self.smooth
        return float(self.smooth + _credibility(self.level, rows) * correction)

    @property
    def _perturbed_level(self) -> float:
        """The level, moved a little towards 0.5.

        Where rows · level is whole the quantile is an interval, and this picks its inner end.
        """
        from_tail_end = self.level if self.level <= 0.5 else self.level - 1
        return self.level + _LEVEL_PERTURBATION * from_tail_end


def mean_excess(values: Floats, quantile: float, level: float) -> float:
    """Return the expected shortfall of the values less their `quantile` at this level.

    The tail is the lower one up to level 0.5, where the answer is negative.
    """
    if level <= 0.5:
        return (values - quantile).clip(max=0).mean() / level
    return (values - quantile).clip(min=0).mean() / (1 - level)


def _credibility(level: float, rows: Ints | int) -> Floats:
    """Return the weight of the data's own quantile, which grows with the hits that it recalls."""
    hits = min(level, 1 - level) * np.minimum(rows, 2 * _MEMORY)
    return hits / (hits + _PRIOR_HITS)
