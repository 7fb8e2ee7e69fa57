"""The kernels of the simplex method for a check loss (Barrodale and Roberts, 1973).

At a vertex, as many rows are corners as there are coefficients. Row j of `edges` is the change of
the coefficients that raises the signal of corner j by 1, and leaves the other corners where they
are. A step follows the steepest edge past every row whose change of side leaves it downhill.
"""

from functools import lru_cache

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, vectorised

_DOWNHILL = 1e-11
_FARTHEST = 1e30
_JITTER = 1e-11
_FEW_ROWS = 2**13  # for which making a generator takes longer than drawing from it


def jittered(y: Floats) -> Floats:
    """Without ties, among which pivots could go round in a circle."""
    return y + _jitter(max(len(y), _FEW_ROWS))[: len(y)]


@lru_cache(1)
def _jitter(count: int) -> Floats:
    return _JITTER * np.random.default_rng(0).uniform(-1, 1, count)


@vectorised
def classify(
    x: Floats, y: Floats, weight: Floats, level: float, coef: Floats, residual: Floats, net: Floats
) -> None:
    """Fill in the residuals, and `net` = Σ dual · x with each row taken to be on its side."""
    for j in range(len(net)):
        net[j] = 0.0
    for i in range(len(y)):
        r = y[i]
        for j in range(len(coef)):
            r -= x[i, j] * coef[j]
        residual[i], dual = r, weight[i] * (level - (r <= 0))
        for j in range(len(coef)):
            net[j] += dual * x[i, j]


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
    net: Floats,
    most: int,
) -> int:
    """Pivot until no edge leads down, heeding only `rows`. Returns the number of pivots.

    `corners` are positions in `rows`, or -1 for a coefficient that is held at no cost. `net` counts
    the corners as lying on the side that their residual gives.
    """
    size, count = len(coef), len(rows)
    columns, work = np.empty((size, count)), np.empty((5, count))
    w, r, side, rise, speed = work[0], work[1], work[2], work[3], work[4]
    live = np.empty(count, np.int64)
    for i in range(count):
        w[i], r[i] = weight[rows[i]], residual[rows[i]]
        side[i] = 1.0 if r[i] > 0 else -1.0
        for k in range(size):
            columns[k, i] = x[rows[i], k]
    for j in range(size):
        if corners[j] >= 0:
            _change_side(columns, w, level, side, net, corners[j], 0.0)
    slowest = 1e3
    for pivots in range(most):
        leaving, steepest, sign, slope = -1, 0.0, 0.0, 0.0
        for j in range(size):
            dual = length = 0.0
            for k in range(size):
                dual -= edges[j, k] * net[k]
                length += edges[j, k] ** 2
            own = w[corners[j]] if corners[j] >= 0 else 0.0
            up, down = own * (level - 1) - dual, dual - own * level
            fall = max(up, down)
            if fall > _DOWNHILL * (1 + own) and fall**2 > steepest * length:
                leaving, steepest, sign, slope = (
                    j,
                    fall**2 / length,
                    1.0 if up > down else -1.0,
                    fall,
                )
        if leaving < 0:
            return pivots

        _rates(columns, edges[leaving], sign, r, side, rise, speed)
        while _braking(w, rise, speed, slowest) < slope:
            slowest /= 4
            if slowest * _FARTHEST < 1:
                return pivots
        left = 0
        for i in range(count):
            live[left] = i
            left += speed[i] > slowest
        while True:  # a weighted quickselect for the row at which the edge turns uphill
            entering, sooner, kept = live[left // 2], 0.0, 0
            for k in range(left):
                sooner += w[live[k]] * abs(rise[live[k]]) * (speed[live[k]] > speed[entering])
            for k in range(left):
                i = live[k]
                is_sooner = speed[i] > speed[entering]
                if is_sooner and sooner < slope:
                    _change_side(columns, w, level, side, net, i, -side[i])
                elif i != entering and is_sooner == (sooner >= slope):
                    live[kept], kept = i, kept + 1
            left = kept
            if sooner < slope:
                slope -= sooner + w[entering] * abs(rise[entering])
                if slope <= 0 or left == 0:
                    break
                _change_side(columns, w, level, side, net, entering, -side[entering])

        step, slowest = 1 / speed[entering], speed[entering] / 2
        for i in range(count):
            r[i] -= step * rise[i]
        _change_side(columns, w, level, side, net, entering, 0.0)
        if corners[leaving] >= 0:
            _change_side(columns, w, level, side, net, corners[leaving], -sign)
        corners[leaving] = entering
        for k in range(size):
            coef[k] += step * sign * edges[leaving, k]
            edges[leaving, k] *= sign / rise[entering]
        for j in range(size):
            if j != leaving:
                seen = 0.0
                for k in range(size):
                    seen += edges[j, k] * columns[k, entering]
                for k in range(size):
                    edges[j, k] -= seen * edges[leaving, k]
    return most


@vectorised
def _change_side(
    columns: Floats, w: Floats, level: float, side: Floats, net: Floats, i: int, to: float
) -> None:
    """Move row i to a side, or to 0, where it is a corner and has no part in `net`."""
    change = w[i] * ((abs(to) - abs(side[i])) * (level - 0.5) + (to - side[i]) / 2)
    side[i] = to
    for k in range(len(net)):
        net[k] += change * columns[k, i]


@vectorised
def _rates(
    columns: Floats, edge: Floats, sign: float, r: Floats, side: Floats, rise: Floats, speed: Floats
) -> None:
    """How fast each signal rises along an edge. A row changes side at the step 1 / `speed`."""
    for i in range(len(r)):
        rise[i] = 0.0
    for k in range(len(edge)):
        rate = sign * edge[k]
        for i in range(len(r)):
            rise[i] += rate * columns[k, i]
    for i in range(len(r)):
        speed[i] = side[i] * rise[i] / (abs(r[i]) + 1e-18)


@vectorised
def _braking(w: Floats, rise: Floats, speed: Floats, slowest: float) -> float:
    """How much the slope along the edge has risen by the step 1 / `slowest`."""
    total = 0.0
    for i in range(len(w)):
        total += w[i] * abs(rise[i]) * (speed[i] > slowest)
    return total
