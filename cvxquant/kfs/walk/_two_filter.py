"""Exact leave-one-out for a random-walk quantile, from a forward and a backward filter.

Without row t, the estimate at t is the zero of the sum of two polylines: the derivatives of the
least cost of the earlier rows and of the later rows. At the full fit that sum equals the row's
dual value, so only the piece of each polyline up to the largest dual value matters. Both filters
only ever spread points apart, so that piece descends from the same piece at the row before. Those
pieces, a few vertices each, are all that is kept.

A piece lists its vertices (x, g) going one way from the fit, which is its origin. It is flat
after its last vertex.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import in_place, inlined
from cvxquant._parallel import checkpoint

_FLAT, _ROUNDING = 1e-11, 1e-9
_KEPT = 6  # vertices a row, on average; longer pieces take more passes, not more memory


def displacement(distance: Floats, jump: Floats, dual: Floats, variance: Floats) -> Floats:
    """How far the fit at each row moves one way when that row is dropped.

    Going that way, the fit meets row i after `distance[i]`, where the derivative of the cost rises
    by `jump[i]`. The other rows must make up for `dual[i]`. Over an interval of minimisers the
    result is the middle.
    """
    rows, done = len(dual), 0
    # Ties leave jumps that are only rounding, of which any number would fit into one piece.
    jump = np.where(jump > _ROUNDING, jump, 0.0)
    moved, ends = np.zeros(rows), np.empty(rows + 1, np.int64)
    piece, kept = np.empty((2 * rows + 2, 2)), np.empty((_KEPT * rows + 2, 2))
    while done < rows:
        checkpoint()
        done = _two_passes(distance, jump, dual, variance, done, piece, kept, ends, moved)
    return moved


@in_place
def _two_passes(
    distance: Floats,
    jump: Floats,
    dual: Floats,
    variance: Floats,
    start: int,
    piece: Floats,
    kept: Floats,
    ends: Ints,
    moved: Floats,
) -> int:
    """Fill in `moved` from `start` on, for as many rows as `kept` has room. Returns the next."""
    rows, reach = len(dual), 0.0
    for i in range(start, rows):
        reach = max(reach, dual[i])
    reach += 2 * _FLAT
    stop = end = count = ends[start] = 0
    while stop < rows and end + count <= len(kept):
        _shear(piece, count, variance[stop])
        for k in range(count if stop >= start and dual[stop] > -_FLAT else 0):
            kept[end, 0], kept[end, 1] = piece[k, 0], piece[k, 1]
            end += 1
            if piece[k, 1] > dual[stop] + _FLAT:
                break
        ends[stop + 1] = end
        count = _observe(piece, count, distance[stop], jump[stop], reach)
        stop += 1

    count = 0
    for i in range(rows - 1, start - 1, -1):
        for goal in (dual[i] - _FLAT, dual[i] + _FLAT):
            if goal > 0 and i < stop:
                moved[i] += _solve_sum(kept, ends[i], ends[i + 1], piece, count, goal) / 2
        count = _observe(piece, count, distance[i], jump[i], reach)
        _shear(piece, count, variance[i])
    return stop


@inlined
def _shear(piece: Floats, count: int, variance: float) -> None:
    for k in range(count):
        piece[k, 0] += variance * piece[k, 1]


@inlined
def _observe(piece: Floats, count: int, x: float, jump: float, reach: float) -> int:
    """Raise the piece by `jump` beyond x, and cut it where it passes `reach`. Returns its size."""
    if jump > 0 and not (count and piece[count - 1, 1] >= reach and piece[count - 1, 0] <= x):
        at = count
        while at and piece[at - 1, 0] >= x:
            at -= 1
            piece[at + 2, 0], piece[at + 2, 1] = piece[at, 0], piece[at, 1] + jump
        x0, g = (piece[at - 1, 0], piece[at - 1, 1]) if at else (0.0, 0.0)
        if at < count and x > x0:
            g += (piece[at, 1] - g) * ((x - x0) / (piece[at, 0] - x0))
        piece[at, 0], piece[at, 1], piece[at + 1, 0], piece[at + 1, 1] = x, g, x, g + jump
        count += 2
        while count > 1 and piece[count - 2, 1] >= reach:
            count -= 1
    return count


@inlined
def _solve_sum(a: Floats, i: int, a_end: int, b: Floats, b_end: int, goal: float) -> float:
    """The x at which the sum of the pieces a[i:a_end] and b[:b_end] reaches `goal`."""
    j, x, ga, gb, found = 0, 0.0, 0.0, 0.0, np.nan
    while i < a_end or j < b_end:
        xa, xb = a[i, 0] if i < a_end else np.inf, b[j, 0] if j < b_end else np.inf
        if xa <= xb:
            next_x, next_a, next_b = xa, a[i, 1], gb
            if j < b_end and xb > x:
                next_b += (b[j, 1] - gb) * ((xa - x) / (xb - x))
            i += 1
        else:
            next_x, next_a, next_b = xb, ga, b[j, 1]
            if i < a_end:
                next_a += (a[i, 1] - ga) * ((xb - x) / (xa - x))
            j += 1
        if next_a + next_b >= goal:
            found = x + (next_x - x) * ((goal - ga - gb) / (next_a + next_b - ga - gb))
            break
        x, ga, gb = next_x, next_a, next_b
    return found
