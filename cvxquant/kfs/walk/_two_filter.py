"""Exact leave-one-out for a random-walk quantile, from a forward and a backward filter.

Without row t, the estimate at t is the zero of the sum of two polylines, as in `_polyline`: the
derivatives of the least cost of the earlier rows and of the later rows. At the full fit that sum
equals the row's dual value, so only the piece of each polyline up to the largest dual value
matters. Both filters only ever spread points apart, so that piece descends from the same piece at
the row before. Those pieces, a few vertices each, are all that is kept.

A *piece* lists its vertices (x, g) going one way from the fit, which is its origin. It is flat
after its last vertex.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import in_place, inlined
from cvxquant._parallel import checkpoint

# The columns of a piece.
_X = 0
_G = 1

_FLAT = 1e-11  # the sum is solved this far either side of its goal, to find both ends of a flat
_ROUNDING = 1e-9  # a rise below the tolerance of the fit's dual values
_KEPT = 6  # vertices a row, on average; longer pieces take more passes, not more memory


def displacement(distance: Floats, rise: Floats, pull: Floats, variance: Floats) -> Floats:
    """How far the fit at each row moves one way when that row is dropped.

    Going that way, the fit meets row i after `distance[i]`, where the derivative of the cost gains
    `rise[i]`. The other rows must make up for `pull[i]`, with which row i holds the fit back:
    minus its dual value going up, and that value going down. A row with a negative pull gives 0.
    `variance[i]` is gained before row i. Over an interval of minimisers the result is the middle.
    """
    rows = len(pull)
    # Ties leave rises that are only rounding, of which any number would fit into one piece.
    rise = np.where(rise > _ROUNDING, rise, 0.0)
    moved = np.zeros(rows)
    piece = np.empty((2 * rows + 2, 2))
    kept = np.empty((_KEPT * rows + 2, 2))
    ends = np.empty(rows + 1, np.int64)
    done = 0
    while done < rows:
        checkpoint()
        done = _two_passes(distance, rise, pull, variance, done, piece, kept, ends, moved)
    return moved


@in_place
def _two_passes(
    distance: Floats,
    rise: Floats,
    pull: Floats,
    variance: Floats,
    start: int,
    piece: Floats,
    kept: Floats,
    ends: Ints,
    moved: Floats,
) -> int:
    """Fill in `moved` from `start` on, for as many rows as `kept` has room. Returns the next row.

    `piece` is room for the running piece of either filter. The forward filter leaves its piece
    before row i in kept[ends[i] : ends[i + 1]].
    """
    rows = len(pull)
    ceiling = 0.0  # no piece is needed above this g
    for i in range(start, rows):
        ceiling = max(ceiling, pull[i])
    ceiling += 2 * _FLAT

    # Forward, keeping each row's piece as far as its own pull.
    stop = end = count = ends[start] = 0
    while stop < rows and end + count <= len(kept):
        _shear(piece, count, variance[stop])
        is_wanted = stop >= start and pull[stop] > -_FLAT
        for k in range(count if is_wanted else 0):
            kept[end, _X] = piece[k, _X]
            kept[end, _G] = piece[k, _G]
            end += 1
            if piece[k, _G] > pull[stop] + _FLAT:
                break
        ends[stop + 1] = end
        count = _observe(piece, count, distance[stop], rise[stop], ceiling)
        stop += 1

    # Backward, adding the piece of the later rows to the one that was kept.
    count = 0
    for i in range(rows - 1, start - 1, -1):
        for goal in (pull[i] - _FLAT, pull[i] + _FLAT):
            if goal > 0 and i < stop:
                moved[i] += _solve_sum(kept, ends[i], ends[i + 1], piece, count, goal) / 2
        count = _observe(piece, count, distance[i], rise[i], ceiling)
        _shear(piece, count, variance[i])
    return stop


@inlined
def _shear(piece: Floats, count: int, variance: float) -> None:
    """x ← x + variance · g, for the `count` vertices of a piece."""
    for k in range(count):
        piece[k, _X] += variance * piece[k, _G]


@inlined
def _observe(piece: Floats, count: int, x: float, rise: float, ceiling: float) -> int:
    """Raise a piece by `rise` beyond x, and cut it where it passes `ceiling`. Returns its size."""
    is_past_the_cut = count > 0 and piece[count - 1, _G] >= ceiling and piece[count - 1, _X] <= x
    if rise > 0 and not is_past_the_cut:
        # Raise the vertices from x on, and move them up two places.
        at = count
        while at and piece[at - 1, _X] >= x:
            at -= 1
            piece[at + 2, _X] = piece[at, _X]
            piece[at + 2, _G] = piece[at, _G] + rise
        # Read g at x between its neighbours, and put in a vertical piece there.
        x0 = piece[at - 1, _X] if at else 0.0
        g = piece[at - 1, _G] if at else 0.0
        if at < count and x > x0:
            g += (piece[at, _G] - g) * ((x - x0) / (piece[at, _X] - x0))
        piece[at, _X] = piece[at + 1, _X] = x
        piece[at, _G] = g
        piece[at + 1, _G] = g + rise
        count += 2
        while count > 1 and piece[count - 2, _G] >= ceiling:
            count -= 1
    return count


@inlined
def _solve_sum(a: Floats, i: int, a_end: int, b: Floats, b_end: int, goal: float) -> float:
    """The x at which the sum of the pieces a[i:a_end] and b[:b_end] reaches `goal`, or NaN.

    It walks through the vertices of both in order of x, reading the other piece's g at each.
    """
    j = 0
    x = g_a = g_b = 0.0
    found = np.nan
    while i < a_end or j < b_end:
        x_a = a[i, _X] if i < a_end else np.inf
        x_b = b[j, _X] if j < b_end else np.inf
        if x_a <= x_b:
            next_x = x_a
            next_a = a[i, _G]
            next_b = g_b
            if j < b_end and x_b > x:
                next_b += (b[j, _G] - g_b) * ((x_a - x) / (x_b - x))
            i += 1
        else:
            next_x = x_b
            next_a = g_a
            next_b = b[j, _G]
            if i < a_end:
                next_a += (a[i, _G] - g_a) * ((x_b - x) / (x_a - x))
            j += 1
        if next_a + next_b >= goal:
            found = x + (next_x - x) * ((goal - g_a - g_b) / (next_a + next_b - g_a - g_b))
            break
        x = next_x
        g_a = next_a
        g_b = next_b
    return found
