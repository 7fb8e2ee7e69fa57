"""The quantiles of the members' mixture one row ahead, without simulation."""

from collections.abc import Sequence

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.forecasting.averaging._paths import FEWEST_FREEDOM
from cvxquant.pooling import NORMAL_SCORES

# Each halves the members' disagreement about a quantile.
_BISECTIONS = 14


def with_doubt_of_scale(shapes: Floats, freedom: Floats) -> Floats:
    """Each row's shape, stretched as Student's t with that row's `freedom` stretches a normal."""
    distinct, which = np.unique(np.maximum(freedom, FEWEST_FREEDOM).round(1), return_inverse=True)
    scores = np.maximum(np.abs(NORMAL_SCORES), 1e-3)  # at 0 the ratio is its limit
    stretch = scipy.special.stdtrit(distinct[:, None], scipy.special.ndtr(scores)) / scores
    return np.sort(shapes * stretch[which], axis=1)


def mixture_quantiles(functions: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Rows by levels, from each member's quantile function: rows by members by `NORMAL_SCORES`."""
    wanted = np.asarray(levels)
    step = NORMAL_SCORES[1] - NORMAL_SCORES[0]
    places = (scipy.special.ndtri(wanted) - NORMAL_SCORES[0]) / step
    left = places.astype(int).clip(0, len(NORMAL_SCORES) - 2)
    own = functions[..., left] + (places - left) * (functions[..., left + 1] - functions[..., left])
    low = own.min(axis=1)
    high = own.max(axis=1)
    for _ in range(_BISECTIONS if len(weights) > 1 else 0):
        middle = (low + high) / 2
        is_below = weights @ scipy.special.ndtr(_scores_of(functions, middle)) < wanted
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return (low + high) / 2


def _scores_of(functions: Floats, values: Floats) -> Floats:
    """Rows by members by values: the normal score at which each function reaches each value."""
    values = values[:, None, :]
    flat = functions.ravel()
    first = len(NORMAL_SCORES) * np.arange(functions[..., 0].size).reshape(*functions.shape[:2], 1)
    left = np.zeros((*functions.shape[:2], values.shape[2]), int)
    for bit in reversed(range(len(NORMAL_SCORES).bit_length())):  # a binary search of all at once
        further = np.minimum(left + 2**bit, len(NORMAL_SCORES) - 2)
        left = np.where(flat[first + further] <= values, further, left)
    low = flat[first + left]
    high = flat[first + left + 1]
    with np.errstate(over="ignore"):
        share = (values - low) / np.maximum(high - low, 1e-300)
    return NORMAL_SCORES[left] + share * (NORMAL_SCORES[1] - NORMAL_SCORES[0])
