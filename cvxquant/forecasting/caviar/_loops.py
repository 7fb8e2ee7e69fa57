"""The recursions that cannot be written as array operations. Importing this loads numba."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled


@compiled
def decay(first: float, persistence: float, news: Floats) -> Floats:
    """f₀ = first, and fₜ₊₁ = persistence · fₜ + newsₜ."""
    path = np.empty(len(news) + 1)
    path[0] = first
    for t in range(len(news)):
        path[t + 1] = persistence * path[t] + news[t]
    return path


@compiled
def track(
    y: Floats, level: float, gain: float, slope_gain: float, sharpness: float, tie: float
) -> tuple[Floats, float]:
    """Follow a quantile from zero by its hits; returns the path and the last slope.

    With νₜ = level - hitₜ: sₜ₊₁ = sₜ + slope_gain · νₜ, and fₜ₊₁ = fₜ + sₜ₊₁ + gain · νₜ.
    A hit is logistic in sharpness · (fₜ - yₜ), or at infinite sharpness it is 1[yₜ < fₜ - tie].
    """
    path, slope = np.zeros(len(y) + 1), 0.0
    for t in range(len(y)):
        gap = y[t] - path[t]
        hit = 1.0 * (gap < -tie) if np.isinf(sharpness) else 1 / (1 + np.exp(sharpness * gap))
        slope += slope_gain * (level - hit)
        path[t + 1] = path[t] + slope + gain * (level - hit)
    return path, slope


@compiled
def volatility(
    x: Floats,
    averages: Floats,
    weights: Floats,
    rates: Floats,
    leverage: float,
    squared: bool,
    largest: float,
    unit: float,
) -> Floats:
    """σ for each of some paths of x, and for the row after; `averages` moves on in place.

    σ, or σ² if `squared`, is `weights` · averages, where each average of the news e follows
    aₜ₊₁ = aₜ + rate · (eₜ - aₜ). The news is |x|, or its square, over `unit`, with x first divided
    by (1 + (x / (largest · σ))²)^½. The fastest average weighs a fall by 1 + leverage and a rise by
    1 - leverage. A zero is no news.
    """
    paths, rows = x.shape
    sigma = np.empty((paths, rows + 1))
    for i in range(paths):
        fast, slow, slowest = averages[i]
        for t in range(rows + 1):
            size = weights[0] * fast + weights[1] * slow + weights[2] * slowest
            sigma[i, t] = np.sqrt(size) if squared else size
            if t < rows and x[i, t] != 0:
                square = x[i, t] ** 2 / (1 + (x[i, t] / (largest * sigma[i, t])) ** 2)
                news = (square if squared else np.sqrt(square)) / unit
                fast += rates[0] * (news * (1 - leverage * np.sign(x[i, t])) - fast)
                slow += rates[1] * (news - slow)
                slowest += rates[2] * (news - slowest)
        averages[i, 0], averages[i, 1], averages[i, 2] = fast, slow, slowest
    return sigma
