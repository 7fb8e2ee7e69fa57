"""Tests and a loss for forecasts of the expected shortfall: the mean beyond a quantile.

Each test names its paper. A residual is the distance of a hit's y from its shortfall, in units of
the row's volatility, and has mean zero if the forecasts are right.
"""

from dataclasses import dataclass

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.evaluation._statistics import Statistic, chi_square, undefined

NOT_A_LOSS = "needs every shortfall on its own side of zero"

_LEAST_HITS = 3  # for a bootstrap of their residuals
_RESAMPLES = 1999  # with the sample itself, p-values are multiples of 1 / 2000
_MANY_HITS = 2000  # beyond this the normal distribution replaces the bootstrap
_SCALE_RANGE = 10  # no row's volatility is taken as less than the mean one over this
_NEGLIGIBLE_CHANCE = 1e-15  # larger numbers of hits are left out of the p-value of Z2
_RANK_DIGITS = 6  # volatilities that agree to so many digits share a rank


@dataclass(frozen=True, eq=False)
class LowerTail:
    """Forecasts of a lower tail. An upper tail is mirrored into one.

    y should fall below `quantile` with probability `rate`, and then have the mean `shortfall`.
    """

    y: Floats
    quantile: Floats
    shortfall: Floats
    hits: Bools
    rate: float

    def tests(self, rng: np.random.Generator) -> dict[str, Statistic]:
        """The three tests by name. `rng` draws the bootstrap."""
        return {
            "exceedance_residuals": self._exceedance_residuals(rng),
            "z2": self._z2(),
            "conditional_calibration": self._conditional_calibration(),
        }

    def joint_losses(self) -> Floats:
        """FZ0 of Patton, Ziegel and Chen (2019); NaN unless every shortfall is negative."""
        if (self.shortfall >= 0).any():
            return np.full(len(self.y), np.nan)
        implied = self.quantile + np.minimum(self.y - self.quantile, 0) / self.rate
        return implied / self.shortfall + np.log(-self.shortfall) - 1

    @property
    def _scale(self) -> Floats:
        """What stands for each row's volatility: the distance from quantile to shortfall."""
        gap = np.abs(self.quantile - self.shortfall)
        least = gap.mean() / _SCALE_RANGE
        if least == 0:  # every shortfall equals its quantile
            least = np.ptp(self.y) or 1.0
        return np.maximum(gap, least)

    @property
    def _residuals(self) -> Floats:
        """Each hit's distance from its shortfall, in volatilities; negative where y was worse."""
        return ((self.y - self.shortfall) / self._scale)[self.hits]

    @property
    def _variance(self) -> float:
        """A residual's variance. Few hits understate it, so it is at least an exponential's."""
        # The excess of an exponential tail has a standard deviation equal to its mean.
        exponential = np.mean(((self.quantile - self.shortfall) / self._scale) ** 2)
        observed = self._residuals.var() if self.hits.any() else 0.0
        return float(max(exponential, observed)) or 1.0

    def _exceedance_residuals(self, rng: np.random.Generator) -> Statistic:
        """McNeil and Frey (2000): the t statistic of the residuals' mean, and its bootstrap."""
        from scipy.special import ndtr

        residuals = self._residuals
        count = len(residuals)
        if count < _LEAST_HITS or np.ptp(residuals) == 0:
            return undefined(f"needs {_LEAST_HITS} hits that differ")
        value = float(np.sqrt(count) * residuals.mean() / residuals.std(ddof=1))
        if count > _MANY_HITS:
            return Statistic(value, float(ndtr(value)))
        draws = rng.choice(residuals - residuals.mean(), (_RESAMPLES, count))
        # The t statistics are compared without dividing, since a draw may have no variance.
        is_lower = np.sqrt(count) * draws.mean(axis=1) <= value * draws.std(axis=1, ddof=1)
        return Statistic(value, float((1 + is_lower.sum()) / (1 + _RESAMPLES)))

    def _z2(self) -> Statistic:
        """Acerbi and Székely (2014): 1 - Σ y / shortfall over the hits, per expected hit.

        Under the null hypothesis the sum has a binomial number of terms, each of mean 1. The
        p-value takes the terms to be gamma distributed.
        """
        from scipy.special import gammaincc
        from scipy.stats import binom

        if (self.shortfall >= 0).any():
            return undefined(NOT_A_LOSS)
        n = len(self.y)
        total = np.sum((self.y / self.shortfall)[self.hits])
        pvalue = 1.0
        if total > 0:
            term_variance = self._variance * np.mean((self._scale / self.shortfall) ** 2)
            hit_counts = np.arange(1, binom.isf(_NEGLIGIBLE_CHANCE, n, self.rate) + 2)
            exceeds_total = gammaincc(hit_counts / term_variance, total / term_variance)
            pvalue = binom.pmf(hit_counts, n, self.rate) @ exceeds_total
        return Statistic(float(1 - total / (n * self.rate)), float(pvalue))

    def _conditional_calibration(self) -> Statistic:
        """Nolde and Ziegel (2017): whether the pair's identification function has mean zero, and
        is uncorrelated with the rank of the volatility.

        Its two entries are taken as hit - rate and hit · residual, which are uncorrelated. Their
        variances are those of the null hypothesis: the sample's reject far too often.
        """
        from scipy.stats import rankdata

        n = len(self.y)
        scale = self._scale
        centred_ranks = rankdata((scale / scale.max()).round(_RANK_DIGITS)) - (n + 1) / 2
        rows = [np.ones(n)]
        if centred_ranks.any():
            rows.append(centred_ranks / centred_ranks.std())
        instruments = np.array(rows)

        # Each of these holds a standard normal statistic for each instrument.
        frequency = instruments @ (self.hits - self.rate) / np.sqrt(n * self.rate * (1 - self.rate))
        at_hits = instruments[:, self.hits]
        squares = np.maximum((at_hits**2).sum(axis=1), 1.0)
        severity = at_hits @ self._residuals / np.sqrt(squares * self._variance)
        return chi_square(frequency @ frequency + severity @ severity, 2 * len(instruments))
