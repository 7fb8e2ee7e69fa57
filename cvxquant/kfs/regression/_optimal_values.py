"""The optimal value of a plain quantile regression, for searches that need thousands of them.

Only the value is wanted, so the simplex method's vertex is checked by its duality gap alone: dual
values u that are in their range and have x′u = 0 prove that the least loss is at least u′y.
"""

from collections.abc import Sequence

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._parallel import checkpoint
from cvxquant.kfs.program._optimum import TOLERANCE
from cvxquant.kfs.regression._pivots import HELD, classify, descend, jittered, most_pivots


def optimal_values(x: Floats, y: Floats, weight: Floats, levels: Sequence[float]) -> Floats:
    """Each level's least check loss, or NaN where that could not be verified.

    The columns of x are orthogonal, and they, y and the positive weights have entries of about 1.
    Each level starts from the vertex of the one before.
    """
    count, size = x.shape
    untied = jittered(y)
    rows = np.arange(count)
    coef = np.zeros(size)
    corners = np.full(size, HELD)
    edges = np.eye(size)
    residual = np.empty(count)
    descent = np.empty(size)
    values = np.full(len(levels), np.nan)
    for j, level in enumerate(levels):
        checkpoint()
        classify(x, untied, weight, level, coef, residual, descent)
        descend(x, weight, level, residual, rows, corners, edges, coef, descent, most_pivots(size))
        classify(x, untied, weight, level, coef, residual, descent)

        # Each row's dual value is that of its side, and the corners balance them.
        dual = weight * (level - (residual <= 0))
        is_row = corners != HELD
        dual[corners[is_row]] -= (edges @ descent)[is_row]
        dual = np.minimum(np.maximum(dual, weight * (level - 1)), weight * level)

        true_residual = y - x @ coef
        lower_bound = dual @ true_residual
        loss = (weight * true_residual) @ (level - (true_residual < 0))
        imbalance = np.abs(dual @ x).max()
        if max(imbalance, loss - lower_bound) <= TOLERANCE * np.sqrt(count):
            values[j] = max(lower_bound, 0.0)
    return values
