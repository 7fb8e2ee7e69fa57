"""The distribution of a pilot's standardised residuals.

Functions of the level τ are tabulated at evenly spaced *normal scores* Φ⁻¹(τ), in which the
quantile function of a normal distribution is a straight line.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.pooling._pilot import DEVIATION

# The normal scores at which functions of the level are tabulated. They are linear between and
# beyond them.
NORMAL_SCORES = np.linspace(-4, 4, 81)

# All but the last were chosen by trial. The least interquartile range, in scales:
_LEAST_SPREAD = 0.5
# The empirical quantiles are read at so many normal scores. Those stop where this many rows lie
# beyond them, but leave out no more than this share on each side.
_READINGS = 161
_ROWS_BEYOND = 2.5
_MOST_BEYOND = 0.2
# The bandwidth in normal scores is this times the usual power of the rows, -1/5.
_BANDWIDTH = 0.6
# A sample of this many rows counts as much as the normal distribution, to which it is drawn.
_NORMAL_ROWS = 40
# Tabulated functions keep this much of a normal one, so that they rise strictly.
_LEAST_NORMAL = 1e-3
_TINY = 1e-300  # keeps 0 / 0 at 0


@dataclass(frozen=True, eq=False)
class ErrorDistribution:
    """The standardised residuals of the rows that count, in order, and their shares of weight."""

    residuals: Floats
    shares: Floats

    @property
    def count(self) -> float:
        """The number of equally weighted rows that would say as much."""
        return float(1 / (self.shares @ self.shares))

    @property
    def spread(self) -> float:
        """The interquartile range, but at least `_LEAST_SPREAD`, as an atom may swallow it."""
        low, high = self._empirical(np.array([0.25, 0.75]))
        return max(high - low, _LEAST_SPREAD)

    def quantiles(self) -> Floats:
        """The quantiles at `NORMAL_SCORES`: the empirical ones, smoothed by local lines.

        An inverse sinh straightens heavy tails first. The last few residuals on each side are left
        out, and the tails go on from there as they came. A small sample is drawn towards
        the normal distribution.
        """
        beyond = np.clip(
            _ROWS_BEYOND / self.count, scipy.special.ndtr(NORMAL_SCORES[0]), _MOST_BEYOND
        )
        last_score = -scipy.special.ndtri(beyond)
        scores = np.linspace(-last_score, last_score, _READINGS)
        empirical = self._empirical(scipy.special.ndtr(scores))
        median = empirical[len(scores) // 2]
        size = 2 * self.spread
        smoother = _local_lines(scores, _BANDWIDTH * self.count**-0.2)
        straight = np.maximum.accumulate(smoother @ np.arcsinh((empirical - median) / size))
        for end in (-last_score, last_score):
            # Beyond each end it keeps the slope that it had over the last unit of the score.
            at_end, inside = np.interp([end, end - np.sign(end)], NORMAL_SCORES, straight)
            straight += (at_end - inside) * np.maximum((NORMAL_SCORES - end) * np.sign(end), 0)
        smoothed = median + size * np.sinh(straight)
        normal = median + DEVIATION * NORMAL_SCORES
        normal_share = max(1 / (1 + (self.count / _NORMAL_ROWS) ** 2), _LEAST_NORMAL)
        return smoothed + (normal - smoothed) * normal_share

    def expectiles(self) -> Floats:
        """The expectiles at `NORMAL_SCORES`.

        Any value is the expectile at the level below / (below + above), where those are the mean
        distances by which residuals fall short of it and exceed it. A trace of the normal score is
        added, so that they rise strictly.
        """
        order = np.argsort(self.residuals)
        values = self.residuals[order]
        shares = self.shares[order]
        below = np.r_[0, np.cumsum(np.cumsum(shares)[:-1] * np.diff(values))]
        above = below + shares @ values - values
        levels = below / np.maximum(below + above, _TINY)
        return (
            np.interp(scipy.special.ndtr(NORMAL_SCORES), levels, values)
            + _LEAST_NORMAL * NORMAL_SCORES
        )

    def _empirical(self, levels: Floats) -> Floats:
        """The weighted quantiles at these levels, with each residual in the middle of its share."""
        order = np.argsort(self.residuals)
        shares = self.shares[order]
        return np.interp(levels, np.cumsum(shares) - shares / 2, self.residuals[order])


def _local_lines(scores: Floats, bandwidth: float) -> Floats:
    """`NORMAL_SCORES` by `scores`: the weights of local linear regression, flat beyond `scores`.

    The kernel is Gaussian, times the root of the normal density, since the tails are less certain.
    """
    distances = scores - NORMAL_SCORES.clip(scores[0], scores[-1])[:, None]
    kernel = np.exp(-((distances / bandwidth) ** 2 + scores**2 / 2) / 2)
    m0, m1, m2 = (np.sum(kernel * distances**j, axis=1, keepdims=True) for j in range(3))
    return kernel * (m2 - m1 * distances) / (m0 * m2 - m1**2)
