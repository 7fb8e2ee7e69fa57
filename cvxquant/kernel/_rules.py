"""Bandwidths by rule of thumb, from quartics fitted to blocks of the data."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Polynomial

from cvxquant._arrays import Floats
from cvxquant.kernel._estimator import Estimator
from cvxquant.kernel._kernels import Kernel

_NORMAL = NormalDist()
_MOST_BLOCKS = 5
_ROWS_PER_BLOCK = 20


@dataclass(frozen=True)
class BlockedQuartics:
    """What the rules need to know of the data. `noise` is a robust standard deviation."""

    kernel: Kernel
    rows: float
    span: float
    variance: float
    curvature: float
    noise: float

    @classmethod
    def of(cls, estimator: Estimator) -> "BlockedQuartics":
        """Mallows' Cp chooses the number of blocks, as in Ruppert, Sheather and Wand (1995)."""
        x, w = estimator.x[0], estimator.weights
        y = estimator.y - np.median(estimator.y)
        if (w != np.round(w)).any():  # only whole weights count rows
            w = w / w.mean()
        rows, span = float(w.sum()), float(np.ptp(x)) or 1.0
        most = int(np.clip(rows // _ROWS_PER_BLOCK, 1, _MOST_BLOCKS))
        fits = [_quartics((x - x[0]) / span, y, w, blocks) for blocks in range(1, most + 1)]
        squares = np.array([w @ residuals**2 for residuals, _, _ in fits])
        sizes = np.array([size for _, _, size in fits])
        variances = squares / np.maximum(rows - sizes, 1)
        best = int(np.argmin(squares + 2 * sizes * variances[-1]))
        residuals, second, _ = fits[best]
        spread = float(np.ptp(y)) or abs(float(estimator.y[0])) or 1.0
        typical = np.quantile(np.abs(residuals), 0.5, weights=w, method="inverted_cdf")
        return cls(
            kernel=estimator.kernel,
            rows=rows,
            span=span,
            variance=float(variances[best]) / spread**2,
            curvature=float(w @ (second / spread) ** 2 / rows),
            noise=max(float(typical) / _NORMAL.inv_cdf(0.75), 1e-9 * spread),
        )

    def bandwidth(self, level: float) -> float:
        """Yu and Jones (1998): that of the mean, times the level's factor."""
        # The floor leaves a line without noise the widest bandwidth, whatever its rounding errors.
        ratio = (self.variance + 1e-20) / (self.rows * self.curvature + 1e-20)
        mean = self.kernel.canonical * self.span * float(np.clip(ratio**0.2, 0.5 / self.rows, 2))
        return mean * level_factor(level)

    def y_bandwidth(self, bandwidth: float) -> float:
        """√3 σ m^(-1/3), where m rows of equal weight are worth as much as a typical window."""
        share = min(bandwidth / self.kernel.roughness / self.span, 1.0)
        return 3**0.5 * self.noise * max(share * self.rows, 1.0) ** (-1 / 3)


def level_factor(level: float) -> float:
    """[τ(1 - τ) / φ(Φ⁻¹(τ))²]^(1/5): how much wider a window a quantile needs than the mean."""
    return float((level * (1 - level) / _NORMAL.pdf(_NORMAL.inv_cdf(level)) ** 2) ** 0.2)


def _quartics(x: Floats, y: Floats, w: Floats, blocks: int) -> tuple[Floats, Floats, int]:
    """Residuals, second derivatives and the number of coefficients, with equally heavy blocks."""
    cuts = np.quantile(x, np.arange(1, blocks) / blocks, weights=w, method="inverted_cdf")
    block = np.searchsorted(cuts, x)
    residuals, second, size = np.empty(len(x)), np.empty(len(x)), 0
    for label in np.unique(block):
        rows = block == label
        degree = min(4, len(np.unique(x[rows])) - 1)
        domain = None if degree else [0, 1]
        quartic, _ = Polynomial.fit(x[rows], y[rows], degree, domain, full=True, w=np.sqrt(w[rows]))
        residuals[rows], second[rows] = y[rows] - quartic(x[rows]), quartic.deriv(2)(x[rows])
        size += degree + 1
    return residuals, second, size
