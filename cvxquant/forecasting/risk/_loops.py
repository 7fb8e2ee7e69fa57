"""The volatility filter's recursion, which is not linear. Importing this loads numba."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled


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
    """Return σ for paths by rows of x, and for the row after. `averages` moves on in place.

    σ, or σ² if `squared`, is `weights` · averages, where each of a path's three averages of the
    news e follows aₜ₊₁ = aₜ + rate · (eₜ - aₜ). The news is |x|, or its square, over `unit`. First
    x is divided by (1 + (x / (largest · σ))²)^½, so that no move counts for more than `largest`
    volatilities. The fastest average weighs a fall by 1 + leverage and a rise by 1 - leverage. A
    zero, as on a holiday, is no news.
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
        averages[i, 0] = fast
        averages[i, 1] = slow
        averages[i, 2] = slowest
    return sigma
