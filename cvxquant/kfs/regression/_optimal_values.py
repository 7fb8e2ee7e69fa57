"""The optimal value of a plain quantile regression, for searches that need thousands of them.

Only the value is wanted, so the simplex method's vertex is checked by its duality gap alone.
"""

from collections.abc import Sequence

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._parallel import checkpoint
from cvxquant.kfs._optimum import TOLERANCE
from cvxquant.kfs._pivots import classify, descend, jittered


def optimal_values(x: Floats, y: Floats, weight: Floats, levels: Sequence[float]) -> Floats:
    """Each level's least check loss, or NaN where that could not be verified.

    The columns of x are orthogonal, and they, y and the positive weights have entries of about 1.
    Each level starts from the vertex of the one before.
    """
    (count, size), values = x.shape, np.full(len(levels), np.nan)
    untied = jittered(y)
    rows, corners, edges = np.arange(count), np.full(size, -1), np.eye(size)
    coef, residual, net = np.zeros(size), np.empty(count), np.empty(size)
    for j, level in enumerate(levels):
        checkpoint()
        classify(x, untied, weight, level, coef, residual, net)
        descend(x, weight, level, residual, rows, corners, edges, coef, net, 100 * size + 100)
        classify(x, untied, weight, level, coef, residual, net)
        dual, is_row = weight * (level - (residual <= 0)), corners >= 0
        dual[corners[is_row]] -= (edges @ net)[is_row]
        dual = np.minimum(np.maximum(dual, weight * (level - 1)), weight * level)
        exact = y - x @ coef
        value, loss = dual @ exact, (weight * exact) @ (level - (exact < 0))
        if max(np.abs(dual @ x).max(), loss - value) <= TOLERANCE * np.sqrt(count):
            values[j] = max(value, 0.0)
    return values
