"""Bandwidths by rule of thumb, from quartics fitted to blocks of the data.

The best bandwidth for a local linear mean is c (σ² L / (n θ))^(1/5), where c is the kernel's
canonical bandwidth, σ² the noise's variance, L the range of x, and θ the mean squared second
derivative. As in Ruppert, Sheather and Wand (1995), σ² and θ come from a quartic in each of a few
blocks of x. Yu and Jones (1998) turn that into a bandwidth for each quantile.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from cvxquant._arrays import Floats
from cvxquant.kernel._estimator import Estimator
from cvxquant.kernel._kernels import Kernel

_NORMAL = NormalDist()

# The limits on the blocks are those of Ruppert, Sheather and Wand.
_MOST_BLOCKS = 5
_ROWS_PER_BLOCK = 20
_DEGREE = 4

_LEAST_NOISE = 1e-9  # of the range of y, so that the double kernel's width is never zero
# Added to the variance and to the curvature. It leaves a line without noise a wide bandwidth,
# whatever its rounding errors.
_NEGLIGIBLE = 1e-20
_NARROWEST = 0.5  # mean gaps between rows
_WIDEST = 2  # ranges of x


@dataclass(frozen=True)
class BlockedQuartics:
    """What the rules need to know of the data.

    `rows` is n and `span` is L. `variance` is σ² and `curvature` is θ, both with x and y scaled to
    a range of 1. `noise` is a robust standard deviation, in the units of y.
    """

    kernel: Kernel
    rows: float
    span: float
    variance: float
    curvature: float
    noise: float

    @classmethod
    def of(cls, estimator: Estimator) -> "BlockedQuartics":
        """The estimates from the number of blocks that has the least Mallows' Cp."""
        x = estimator.x[0]
        y = estimator.y - np.median(estimator.y)
        w = estimator.weights
        if (w != np.round(w)).any():  # only whole weights count rows
            w = w / w.mean()
        rows = float(w.sum())
        span = float(np.ptp(x)) or 1.0

        most = int(np.clip(rows // _ROWS_PER_BLOCK, 1, _MOST_BLOCKS))
        fits = [_quartics((x - x[0]) / span, y, w, blocks) for blocks in range(1, most + 1)]
        squares = np.array([w @ fit.residuals**2 for fit in fits])
        coef_counts = np.array([fit.coef_count for fit in fits])
        variances = squares / np.maximum(rows - coef_counts, 1)
        best = int(np.argmin(squares + 2 * coef_counts * variances[-1]))

        spread = float(np.ptp(y)) or abs(float(estimator.y[0])) or 1.0
        sizes = np.abs(fits[best].residuals)
        median_size = np.quantile(sizes, 0.5, weights=w, method="inverted_cdf")
        return cls(
            kernel=estimator.kernel,
            rows=rows,
            span=span,
            variance=float(variances[best]) / spread**2,
            curvature=float(w @ (fits[best].second_derivatives / spread) ** 2 / rows),
            noise=max(float(median_size) / _NORMAL.inv_cdf(0.75), _LEAST_NOISE * spread),
        )

    def bandwidth(self, level: float) -> float:
        """Yu and Jones (1998): that of the mean, times the level's factor.

        Before the kernel's constant, the mean's is held between `_NARROWEST` and `_WIDEST`.
        """
        ratio = (self.variance + _NEGLIGIBLE) / (self.rows * self.curvature + _NEGLIGIBLE)
        share_of_span = float(np.clip(ratio**0.2, _NARROWEST / self.rows, _WIDEST))
        for_mean = self.kernel.canonical * self.span * share_of_span
        return for_mean * level_factor(level)

    def y_bandwidth(self, bandwidth: float) -> float:
        """The double kernel's half-width in y, for its `bandwidth` in x.

        It is √3 σ m^(-1/3), where m rows of equal weight are worth as much as a typical window;
        m is at least 1, and at most all the rows.
        """
        share = min(bandwidth / self.kernel.roughness / self.span, 1.0)
        return 3**0.5 * self.noise * max(share * self.rows, 1.0) ** (-1 / 3)


def level_factor(level: float) -> float:
    """[τ(1 - τ) / φ(Φ⁻¹(τ))²]^(1/5): how much wider a window a quantile needs than the mean."""
    return float((level * (1 - level) / _NORMAL.pdf(_NORMAL.inv_cdf(level)) ** 2) ** 0.2)


class _Quartics(NamedTuple):
    """Each row's residual and the second derivative there, and the coefficients in all blocks."""

    residuals: Floats
    second_derivatives: Floats
    coef_count: int


def _quartics(x: Floats, y: Floats, w: Floats, blocks: int) -> _Quartics:
    """A least-squares quartic in each of `blocks` equally heavy ranges of x."""
    cuts = np.quantile(x, np.arange(1, blocks) / blocks, weights=w, method="inverted_cdf")
    block_of_row = np.searchsorted(cuts, x)
    residuals = np.empty(len(x))
    second_derivatives = np.empty(len(x))
    coef_count = 0
    for block in np.unique(block_of_row):
        rows = block_of_row == block
        degree = min(_DEGREE, len(np.unique(x[rows])) - 1)
        domain = None if degree else [0, 1]  # a single x spans no domain
        # With full=True, numpy does not warn of a poorly conditioned fit.
        quartic, _ = Polynomial.fit(x[rows], y[rows], degree, domain, full=True, w=np.sqrt(w[rows]))
        residuals[rows] = y[rows] - quartic(x[rows])
        second_derivatives[rows] = quartic.deriv(2)(x[rows])
        coef_count += degree + 1
    return _Quartics(residuals, second_derivatives, coef_count)
