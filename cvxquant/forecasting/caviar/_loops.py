"""The recursions that cannot be written as array operations. Importing this loads numba."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled


@compiled
def decay(first: float, persistence: float, news: Floats) -> Floats:
    """Return the path with f₀ = first and fₜ₊₁ = persistence · fₜ + newsₜ."""
    path = np.empty(len(news) + 1)
    path[0] = first
    for t in range(len(news)):
        path[t + 1] = persistence * path[t] + news[t]
    return path


@compiled
def track(
    y: Floats, level: float, gain: float, slope_gain: float, sharpness: float, tie: float
) -> tuple[Floats, float]:
    """Follow a quantile from zero by its hits, and return its path f and its last slope s.

    With νₜ = level - hitₜ: sₜ₊₁ = sₜ + slope_gain · νₜ, and fₜ₊₁ = fₜ + sₜ₊₁ + gain · νₜ.
    A hit is logistic in sharpness · (fₜ - yₜ), or at infinite sharpness it is 1[yₜ < fₜ - tie].
    """
    path = np.zeros(len(y) + 1)
    slope = 0.0
    for t in range(len(y)):
        gap = y[t] - path[t]
        if np.isinf(sharpness):
            hit = 1.0 if gap < -tie else 0.0
        else:
            hit = 1 / (1 + np.exp(sharpness * gap))
        slope += slope_gain * (level - hit)
        path[t + 1] = path[t] + slope + gain * (level - hit)
    return path, slope
