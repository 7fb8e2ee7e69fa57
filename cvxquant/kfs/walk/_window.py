"""The filter of a random-walk quantile on a window of its polyline, a state of bounded size.

The state is the polyline g of `_polyline`, cut to the vertices nearest its zero. A shear or an
observation acts on each piece alone, so the part that is kept stays exact for ever. If it has the
last zero, it has had the whole smoothed path. Otherwise the filter must start again.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined

_KEPT = 128  # vertices on either side of the zero
_GROWTH = 16  # how many times more are kept if it is lost
_WINDOWS = (16, 64, 256, 1024)  # that a single pass tries in turn
_AFFORDABLE = 200.0  # moves of a vertex for each row, beyond which the whole tree is quicker
_FAR, _FLAT, _NEARLY_FLAT = 1e150, 1e-10, 1e-7
_CORNERS = 30  # from one corner to the next, a piece of the polyline grows about twofold
_CORNER, _LEAST_VARIANCE, _MARGIN = 1e-12, 1e-6, 1e-2


@dataclass(frozen=True, eq=False)
class Polyline:
    """The walk gains `variance` before each row. y and the weights should be of size 1."""

    level: float
    variance: float
    x: Floats
    g: Floats
    kept: int

    @classmethod
    def of(
        cls, level: float, variance: float, y: Floats, weights: Floats, most: float = np.inf
    ) -> tuple["Polyline", Floats]:
        """As `after`, from the first row, keeping as many vertices as it takes up to the `most`."""
        empty = cls(level, variance, np.array([-_FAR, _FAR]), np.zeros(2), _KEPT)
        while True:
            line, at_y = empty.after(y, weights)
            if not np.isnan(line.zeros[0]) or empty.kept >= min(most, 2 * len(y)):
                return line, at_y
            empty = replace(empty, kept=_GROWTH * empty.kept)

    @classmethod
    def from_path(
        cls, level: float, variance: float, y: Floats, weights: Floats, path: Floats, before: int
    ) -> tuple["Polyline", Floats] | None:
        """As `of`, but only for the rows from `before` on, given the smoothed `path`.

        At a corner of the path the polyline has a vertical piece, whatever came earlier. The step
        into that row shows the g at which it stands. So the filter can start from that piece.
        """
        is_corner = (np.abs(y - path) < _CORNER) & (weights > 0.1)
        corners = np.flatnonzero(is_corner[1 : max(before, 0)]) + 1
        if len(corners) < _CORNERS or variance < _LEAST_VARIANCE:
            return None
        row = corners[-_CORNERS]
        ends = weights[row] * (np.array([_MARGIN, 1 - _MARGIN]) - level)
        g = (path[row] - path[row - 1]) / variance + ends
        start = cls(level, variance, np.full(2, y[row]), g, _KEPT)
        line, at_y = start.after(y[row + 1 :], weights[row + 1 :])
        return None if np.isnan(line.zeros[0]) else (line, at_y[before - row - 1 :])

    def after(self, y: Floats, weights: Floats) -> tuple["Polyline", Floats]:
        """The state after these rows, and each one's predicted g at its own y."""
        variance = np.full(len(y), self.variance)
        x, g, at_y = _advance(self.x, self.g, y, weights, variance, self.level, self.kept, np.inf)
        return replace(self, x=x, g=g), at_y

    @property
    def zeros(self) -> tuple[float, float]:
        """The ends of the interval of filtered quantiles, which is usually a point; NaN if lost."""
        return _zeros(self.x, self.g, self.level)


def forward(
    y: Floats, weights: Floats, variance: Floats, level: float
) -> tuple[Floats, float] | None:
    """What `backward` needs of `_polyline.forward`, or None if no window finds it more quickly.

    A window that has lost the zero meets few rows, so trying it costs little. Where g may be zero
    over an interval, the tree's smaller rounding errors are needed to find its middle.
    """
    for kept in (each for each in _WINDOWS if each**2 <= _AFFORDABLE * len(y)):
        start = np.array([-_FAR, _FAR]), np.zeros(2)
        x, g, at_y = _advance(*start, y, weights, variance, level, kept, _AFFORDABLE)
        if not len(g) or np.abs(g).min() < _NEARLY_FLAT:
            break
        if not np.isnan(zero := _zeros(x, g, level)[0]):
            return at_y, zero
    return None


def _zeros(x: Floats, g: Floats, level: float) -> tuple[float, float]:
    flat = _FLAT * min(level, 1 - level)
    low, high = g.searchsorted([-flat, flat])
    if low == 0 or high == len(g):
        return np.nan, np.nan
    if low < high:
        return x[low], x[high - 1]
    zero = x[low - 1] - (x[low] - x[low - 1]) * (g[low - 1] / (g[low] - g[low - 1]))
    return zero, zero


@compiled
def _advance(
    first_x: Floats,
    first_g: Floats,
    y: Floats,
    weights: Floats,
    variance: Floats,
    level: float,
    kept: int,
    affordable: float,
) -> tuple[Floats, Floats, Floats]:
    """The new vertices, and each row's predicted g at its own y.

    Beyond the vertices g is unknown, and an infinity of its sign serves `backward`. Such a row
    moves them all alike, which is put off until a row falls among them. No vertex is returned if
    a row takes more than the `affordable` moves on average.
    """
    size, room = len(first_x), 3 * kept
    x, g, at_y = np.empty(room), np.empty(room), np.zeros(len(y))
    for k in range(size):
        x[k], g[k] = first_x[k], first_g[k]
    shear = dx = dg = 0.0  # a vertex is really at x + shear · g + dx and g + dg
    moves = -(room**2) / 3  # filling the window is free
    for i in range(len(y)):
        shear, dx = shear + variance[i], dx + variance[i] * dg
        if weights[i] == 0:
            continue
        left, right, last = -weights[i] * level, weights[i] * (1 - level), np.uint64(size - 1)
        if y[i] > x[last] + shear * g[last] + dx:
            at_y[i], dg = np.inf, dg + left
            continue
        if y[i] <= x[0] + shear * g[0] + dx:
            at_y[i], dg = -np.inf, dg + right
            continue
        below = 0
        for k in range(size):
            x[k] = x[k] + shear * g[k] + dx
            g[k] += dg + (left if x[k] < y[i] else right)
            below += x[k] < y[i]
        shear = dx = dg = 0.0
        at_y[i], moves = np.inf if below else -np.inf, moves + size
        if moves > affordable * (i + 1):
            size = 0
            break
        if 0 < below < size:
            at_y[i] = _insert_jump(x, g, size, below, y[i], left, right)
            size += 2
        if size + 2 > room:
            negative = 0
            for k in range(size):
                negative += g[k] < 0
            start, size = np.uint64(min(max(negative - kept, 0), size - 2 * kept)), 2 * kept
            for k in range(np.uint64(size)):
                x[k], g[k] = x[start + k], g[start + k]
    for k in range(size):
        x[k], g[k] = x[k] + shear * g[k] + dx, g[k] + dg
    return x[:size], g[:size], at_y


@inlined
def _insert_jump(
    x: Floats, g: Floats, size: int, at: int, y: float, left: float, right: float
) -> float:
    """Add a row's two vertices, once the others have gained `left` or `right`. Returns g before."""
    one, here = np.uint64(1), np.uint64(at)
    low, high, share = g[here - one], g[here], (y - x[here - one]) / (x[here] - x[here - one])
    before = (low - left) + ((high - right) - (low - left)) * share
    for back in range(size - at):
        k = np.uint64(size - 1 - back)
        x[k + one + one], g[k + one + one] = x[k], g[k]
    x[here] = x[here + one] = y
    # Whatever the rounding, g must not fall.
    g[here], g[here + one] = min(max(before + left, low), high), min(max(before + right, low), high)
    return before
