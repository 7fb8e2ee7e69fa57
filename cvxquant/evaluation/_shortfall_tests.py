"""Tests and a loss for forecasts of the mean beyond a quantile."""

from dataclasses import dataclass

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.evaluation._statistics import Statistic, chi_square, undefined

NOT_A_LOSS = "needs every shortfall on its own side of zero"
_LEAST_HITS = 3
_RESAMPLES, _MANY_HITS = 1999, 2000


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
        return np.maximum(gap, gap.mean() / 10 or np.ptp(self.y) or 1.0)

    @property
    def _residuals(self) -> Floats:
        """Each hit's distance from its shortfall, in volatilities; negative where y was worse."""
        return ((self.y - self.shortfall) / self._scale)[self.hits]

    @property
    def _variance(self) -> float:
        """A residual's variance. Few hits understate it, so it is at least an exponential's."""
        least = np.mean(((self.quantile - self.shortfall) / self._scale) ** 2)
        return float(max(least, self._residuals.var() if self.hits.any() else 0.0)) or 1.0

    def _exceedance_residuals(self, rng: np.random.Generator) -> Statistic:
        """McNeil and Frey (2000): the t statistic of the residuals' mean, and its bootstrap."""
        from scipy.special import ndtr

        residuals = self._residuals
        if (count := len(residuals)) < _LEAST_HITS or np.ptp(residuals) == 0:
            return undefined(f"needs {_LEAST_HITS} hits that differ")
        value = float(np.sqrt(count) * residuals.mean() / residuals.std(ddof=1))
        if count > _MANY_HITS:
            return Statistic(value, float(ndtr(value)))
        draws = rng.choice(residuals - residuals.mean(), (_RESAMPLES, count))
        lower = np.sqrt(count) * draws.mean(axis=1) <= value * draws.std(axis=1, ddof=1)
        return Statistic(value, float((1 + lower.sum()) / (1 + _RESAMPLES)))

    def _z2(self) -> Statistic:
        """Acerbi and Székely (2014): 1 - Σ y / shortfall over the hits, per expected hit.

        Under the null hypothesis the sum has a binomial number of terms, each of mean 1. The
        p-value takes the terms to be gamma distributed.
        """
        from scipy.special import gammaincc
        from scipy.stats import binom

        if (self.shortfall >= 0).any():
            return undefined(NOT_A_LOSS)
        total, n = np.sum((self.y / self.shortfall)[self.hits]), len(self.y)
        variance = self._variance * np.mean((self._scale / self.shortfall) ** 2)
        counts = np.arange(1, binom.isf(1e-15, n, self.rate) + 2)
        beyond = gammaincc(counts / variance, max(total, 0.0) / variance)
        pvalue = binom.pmf(counts, n, self.rate) @ beyond if total > 0 else 1.0
        return Statistic(float(1 - total / (n * self.rate)), float(pvalue))

    def _conditional_calibration(self) -> Statistic:
        """Nolde and Ziegel (2017): whether the pair's identification function has mean zero, and
        is uncorrelated with the rank of the volatility.

        Its two entries are taken as hit - rate and hit · residual, which are uncorrelated. Their
        variances are those of the null hypothesis: the sample's reject far too often.
        """
        from scipy.stats import rankdata

        scale, n = self._scale, len(self.y)
        ranks = rankdata((scale / scale.max()).round(6)) - (n + 1) / 2
        instruments = np.array([np.ones(n), ranks / ranks.std()] if ranks.any() else [np.ones(n)])
        frequency = instruments @ (self.hits - self.rate) / np.sqrt(n * self.rate * (1 - self.rate))
        at_hits = instruments[:, self.hits]
        squares = np.maximum((at_hits**2).sum(axis=1), 1.0)
        severity = at_hits @ self._residuals / np.sqrt(squares * self._variance)
        return chi_square(frequency @ frequency + severity @ severity, 2 * len(instruments))
