"""The whole distribution that a pooled fit has at each of some rows."""

from dataclasses import dataclass

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.pooling import NORMAL_SCORES

_SCORE_STEP = NORMAL_SCORES[1] - NORMAL_SCORES[0]
_LAST_PIECE = len(NORMAL_SCORES) - 2
_LEAST_RISE = 1e-300  # in place of that of a flat piece, so that nothing is divided by zero


@dataclass(frozen=True, eq=False)
class QuantileFunctions:
    """Each row's quantile as a function of the level's normal score, Φ⁻¹(τ).

    The function is linear from one of `NORMAL_SCORES` to the next, and its two outer pieces go on
    for ever, which makes the tails normal. It is then clipped to `bounds`, so either may be an
    atom.

    Attributes
    ----------
    table
        Rows by `NORMAL_SCORES`: the quantiles before any clipping, rising along each row.
    bounds
        The least and the greatest value, which may be infinite.
    """

    table: Floats
    bounds: tuple[float, float]

    def at_scores(self, scores: Floats) -> Floats:
        """The quantiles at these normal scores, of which each row has any number."""
        places = (scores - NORMAL_SCORES[0]) / _SCORE_STEP
        piece = places.astype(int).clip(0, _LAST_PIECE)
        start = np.take_along_axis(self.table, piece, axis=1)
        end = np.take_along_axis(self.table, piece + 1, axis=1)
        return (start + (places - piece) * (end - start)).clip(*self.bounds)

    def scores(self, values: Floats) -> Floats:
        """The normal score at which each row's function reaches its value, before any clipping.

        If there is only one row, it serves all the values.
        """
        table = np.broadcast_to(self.table, (len(values), len(NORMAL_SCORES)))
        reached = np.sum(table <= values[:, None], axis=1)
        piece = (reached - 1).clip(0, _LAST_PIECE)
        rows = np.arange(len(values))
        start = table[rows, piece]
        rise = np.maximum(table[rows, piece + 1] - start, _LEAST_RISE)
        return NORMAL_SCORES[piece] + (values - start) / rise * _SCORE_STEP

    def probabilities(self, values: Floats) -> Floats:
        """Each row's probability of a value at or below the given one; NaN for a missing one."""
        least, greatest = self.bounds
        probabilities = scipy.special.ndtr(self.scores(values))
        probabilities[values < least] = 0.0
        probabilities[values >= greatest] = 1.0
        return probabilities
