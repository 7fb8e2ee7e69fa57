"""Carry the corrections of a few levels' quantiles over to a whole distribution.

Paths are drawn from the smooth law, while each fitted level has its own correction to that law.
A correction says something only of levels near its own. Were it spread further, it would move the
mean of every row, and that error would add up in a sum over the horizon.
"""

import numpy as np

from cvxquant._arrays import Floats

# A correction fades over no more than this distance in level. Chosen by trial.
_WIDEST_FADE = 0.1


def spread_corrections(levels: Floats, corrections: Floats, count: int) -> Floats:
    """Return what to add to each of `count` sorted draws, given the `corrections` at `levels`.

    The corrections are joined by straight lines. Where no other level is near, one fades to zero
    over a distance equal to its tail's chance, or `_WIDEST_FADE` if that is less. The correction
    of a level in a tail thus holds out to that tail's end.
    """
    widths = np.minimum(np.minimum(levels, 1 - levels), _WIDEST_FADE)
    starts = levels - widths
    ends = levels + widths
    edges = np.r_[starts, ends]
    is_within_a_fade = ((starts < edges[:, None]) & (edges[:, None] < ends)).any(axis=1)
    is_at_a_level = np.isclose(edges[:, None], levels).any(axis=1)
    is_at_an_end = np.isclose(edges, 0) | np.isclose(edges, 1)
    zeros = edges[~(is_within_a_fade | is_at_a_level | is_at_an_end)]

    knots = np.r_[levels, zeros]
    heights = np.r_[corrections, np.zeros(len(zeros))]
    order = np.argsort(knots)
    return np.interp((np.arange(count) + 0.5) / count, knots[order], heights[order])
