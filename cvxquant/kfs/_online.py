"""The filter of a random-walk quantile as a state of bounded size, which new rows move on.

The state is the polyline g of `_polyline`, cut to the vertices nearest its zero. A shear or an
observation acts on each piece alone, so the part that is kept stays exact for ever. Only if the
zero leaves that part must the filter start again from the first row.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled

_KEPT = 128  # vertices on either side of the zero
_GROWTH = 16  # how many times more are kept if it is lost
_FAR, _FLAT = 1e150, 1e-10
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
        x, g, at_y = _advance(self.x, self.g, y, weights, self.variance, self.level, self.kept)
        return replace(self, x=x, g=g), at_y

    @property
    def zeros(self) -> tuple[float, float]:
        """The ends of the interval of filtered quantiles, which is usually a point; NaN if lost."""
        x, g, flat = self.x, self.g, _FLAT * min(self.level, 1 - self.level)
        low, high = np.searchsorted(g, [-flat, flat])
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
    variance: float,
    level: float,
    kept: int,
) -> tuple[Floats, Floats, Floats]:
    """Beyond the vertices g at y is unknown, and an infinity of its sign serves `backward`."""
    size, room = len(first_x), 4 * kept
    x, g, at_y = np.empty(room), np.empty(room), np.zeros(len(y))
    for k in range(size):
        x[k], g[k] = first_x[k], first_g[k]
    for i in range(len(y)):
        below, negative = 0, 0
        for k in range(size):
            x[k] += variance * g[k]
            below += x[k] < y[i]
            negative += g[k] < 0
        if weights[i] == 0:
            continue
        at_y[i] = np.inf if below else -np.inf
        if 0 < below < size:
            share = (y[i] - x[below - 1]) / (x[below] - x[below - 1])
            at_y[i] = g[below - 1] + (g[below] - g[below - 1]) * share
            for k in range(size - 1, below - 1, -1):
                x[k + 2], g[k + 2] = x[k], g[k]
            x[below], x[below + 1], g[below], g[below + 1] = y[i], y[i], at_y[i], at_y[i]
            size, below = size + 2, below + 1
        for k in range(size):
            g[k] += weights[i] * (-level if k < below else 1 - level)
        if size + 2 > room:
            start = min(max(negative - kept, 0), size - 2 * kept)
            size = 2 * kept
            for k in range(size):
                x[k], g[k] = x[start + k], g[start + k]
    return x[:size], g[:size], at_y
