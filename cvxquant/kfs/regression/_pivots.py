"""The kernels of the simplex method for a check loss (Barrodale and Roberts, 1973).

At a *vertex*, as many rows are corners as there are coefficients. To start from any point, a place
among the corners may instead be `HELD`: that coefficient stays where it is, and is free to leave.

Row j of `edges` is the change of the coefficients that raises the signal of corner j by 1, and
leaves the other corners where they are. `descent` is Σ dual · x over the other rows, so corner j
has the dual value -edges[j] · descent. If that is outside its range, the edge leads downhill.

A *pivot* follows the steepest edge past every row whose change of side leaves it downhill. The row
at which it turns uphill enters the corners, in place of the one that left.
"""

from functools import lru_cache

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, vectorised

HELD = -1

_DOWNHILL = 1e-11  # the least slope that is followed, well inside the tolerance of the check
_FIRST_SPEED = 1e3  # the first search along an edge looks as far as one over this
_FARTHEST = 1e30  # an edge that still falls after a step this long never turns
_LEAST_RESIDUAL = 1e-18  # keeps a speed finite
_JITTER = 1e-11  # well above the rounding of y, and well inside the tolerance of the check
_FEW_ROWS = 2**13  # for which making a generator takes longer than drawing from it


def most_pivots(size: int) -> int:
    """When to give up, with that many coefficients. A few pivots for each are usual."""
    return 100 * size + 100


def jittered(y: Floats) -> Floats:
    """y with a fixed, tiny noise that breaks its ties, among which pivots could cycle."""
    return y + _jitter(max(len(y), _FEW_ROWS))[: len(y)]


@lru_cache(1)
def _jitter(count: int) -> Floats:
    return _JITTER * np.random.default_rng(0).uniform(-1, 1, count)


@vectorised
def classify(
    x: Floats,
    y: Floats,
    weight: Floats,
    level: float,
    coef: Floats,
    residual: Floats,
    descent: Floats,
) -> None:
    """Fill in the residuals, and `descent` = Σ dual · x with each row taken to be on its side."""
    for j in range(len(descent)):
        descent[j] = 0.0
    for i in range(len(y)):
        r = y[i]
        for j in range(len(coef)):
            r -= x[i, j] * coef[j]
        residual[i] = r
        dual = weight[i] * (level - (r <= 0))
        for j in range(len(coef)):
            descent[j] += dual * x[i, j]


@compiled
def descend(
    x: Floats,
    weight: Floats,
    level: float,
    residual: Floats,
    rows: Ints,
    corners: Ints,
    edges: Floats,
    coef: Floats,
    descent: Floats,
    most: int,
) -> int:
    """Pivot until no edge leads down, heeding only `rows`. Returns the number of pivots.

    `residual` and `descent` come from `classify`, and `corners` are positions in `rows`, or HELD.
    `corners`, `edges` and `coef` are updated in place, and `descent` is used up.
    """
    size = len(coef)
    count = len(rows)
    # Copy the rows that are heeded, with x transposed so that the loops run along them.
    columns = np.empty((size, count))
    work = np.empty((5, count))
    w = work[0]
    r = work[1]
    side = work[2]
    rise = work[3]  # `rise` and `speed` are as in `_rates`
    speed = work[4]
    candidates = np.empty(count, np.int64)
    for i in range(count):
        w[i] = weight[rows[i]]
        r[i] = residual[rows[i]]
        side[i] = 1.0 if r[i] > 0 else -1.0
        for k in range(size):
            columns[k, i] = x[rows[i], k]
    for j in range(size):
        if corners[j] != HELD:
            _change_side(columns, w, level, side, descent, corners[j], 0.0)

    slowest = _FIRST_SPEED
    for pivots in range(most):
        # 1. Choose the corner that leaves: its edge, times `sign`, falls most for its length.
        leaving = -1
        steepest = sign = fall = 0.0
        for j in range(size):
            dual = squared_length = 0.0
            for k in range(size):
                dual -= edges[j, k] * descent[k]
                squared_length += edges[j, k] ** 2
            corner_weight = w[corners[j]] if corners[j] != HELD else 0.0
            fall_if_raised = corner_weight * (level - 1) - dual
            fall_if_lowered = dual - corner_weight * level
            best = max(fall_if_raised, fall_if_lowered)
            if best > _DOWNHILL * (1 + corner_weight) and best**2 > steepest * squared_length:
                leaving = j
                steepest = best**2 / squared_length
                sign = 1.0 if fall_if_raised > fall_if_lowered else -1.0
                fall = best
        if leaving < 0:
            return pivots

        # 2. Look far enough along the edge that it has turned uphill, and list the rows passed.
        _rates(columns, edges[leaving], sign, r, side, rise, speed)
        while _slope_gained(w, rise, speed, slowest) < fall:
            slowest /= 4
            if slowest * _FARTHEST < 1:
                return pivots
        left = 0
        for i in range(count):  # without a branch, which could not be predicted
            candidates[left] = i
            left += speed[i] > slowest

        # 3. Find the row at which it turns, by a weighted quickselect. Those before it change side.
        # Each pass removes `entering` from the candidates, so they run out.
        while True:
            entering = candidates[left // 2]
            gained = 0.0  # by the candidates that are met before that one
            for k in range(left):
                i = candidates[k]
                gained += w[i] * abs(rise[i]) * (speed[i] > speed[entering])
            turns_sooner = gained >= fall
            kept = 0
            for k in range(left):
                i = candidates[k]
                is_sooner = speed[i] > speed[entering]
                if is_sooner and not turns_sooner:
                    _change_side(columns, w, level, side, descent, i, -side[i])
                elif i != entering and is_sooner == turns_sooner:
                    candidates[kept] = i
                    kept += 1
            left = kept
            if not turns_sooner:
                fall -= gained + w[entering] * abs(rise[entering])
                if fall <= 0 or left == 0:
                    break
                _change_side(columns, w, level, side, descent, entering, -side[entering])

        # 4. Step to that row, and exchange the two.
        step = 1 / speed[entering]
        slowest = speed[entering] / 2  # the next search starts by looking twice as far
        for i in range(count):
            r[i] -= step * rise[i]
        _change_side(columns, w, level, side, descent, entering, 0.0)
        if corners[leaving] != HELD:
            _change_side(columns, w, level, side, descent, corners[leaving], -sign)
        corners[leaving] = entering
        for k in range(size):
            coef[k] += step * sign * edges[leaving, k]
            edges[leaving, k] *= sign / rise[entering]

        # 5. Correct the other edges, so that they leave the new corner where it is.
        for j in range(size):
            if j != leaving:
                moves_corner = 0.0
                for k in range(size):
                    moves_corner += edges[j, k] * columns[k, entering]
                for k in range(size):
                    edges[j, k] -= moves_corner * edges[leaving, k]
    return most


@vectorised
def _change_side(
    columns: Floats, w: Floats, level: float, side: Floats, descent: Floats, i: int, to: float
) -> None:
    """Move row i to the side ±1, or to 0, where it is a corner and has no part in `descent`.

    In all three cases its part is w · (|side| · (level - ½) + side / 2) · x.
    """
    change = w[i] * ((abs(to) - abs(side[i])) * (level - 0.5) + (to - side[i]) / 2)
    side[i] = to
    for k in range(len(descent)):
        descent[k] += change * columns[k, i]


@vectorised
def _rates(
    columns: Floats, edge: Floats, sign: float, r: Floats, side: Floats, rise: Floats, speed: Floats
) -> None:
    """Fill in each signal's `rise` for a unit step along sign · edge, and each row's `speed`.

    A row changes side at the step 1 / speed, and never if its speed is not positive.
    """
    for i in range(len(r)):
        rise[i] = 0.0
    for k in range(len(edge)):
        rate = sign * edge[k]
        for i in range(len(r)):
            rise[i] += rate * columns[k, i]
    for i in range(len(r)):
        speed[i] = side[i] * rise[i] / (abs(r[i]) + _LEAST_RESIDUAL)


@vectorised
def _slope_gained(w: Floats, rise: Floats, speed: Floats, slowest: float) -> float:
    """How much the slope along the edge has risen by the step 1 / `slowest`.

    Each row that changes side on the way adds w · |rise|.
    """
    total = 0.0
    for i in range(len(w)):
        total += w[i] * abs(rise[i]) * (speed[i] > slowest)
    return total
