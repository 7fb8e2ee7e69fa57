"""The filter of a random-walk quantile on a window of its polyline, a state of bounded size.

The state is the polyline g of `_polyline`, cut to the vertices nearest its zero. A shear or an
observation acts on each piece alone, so the part that is kept stays exact for ever. If it has the
last zero, it has had the whole smoothed path. Otherwise the zero is *lost*, and the filter must
start again with a wider window.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined
from cvxquant.kfs.walk._polyline import FLAT

_FAR = 1e150  # stands for an infinite x; products with it are still finite
_NEARLY_FLAT = 1e-7  # a g that may be zero, given the rounding that a window gathers

# The widths of windows, in vertices on either side of the zero. These were chosen by trial.
_KEPT = 128
_GROWTH = 16  # how many times more are kept if the zero is lost
_WINDOWS = (16, 64, 256, 1024)  # that a single pass tries in turn
_AFFORDABLE = 200.0  # moves of a vertex for each row, beyond which the whole tree is quicker

# For starting at a corner of a smoothed path.
_CORNERS = 30  # how many back; from one to the next, a piece of the polyline grows about twofold
_CORNER = 1e-12  # a residual that is only rounding
_LEAST_WEIGHT = 0.1  # a lighter corner has too short a vertical piece
_LEAST_VARIANCE = 1e-6  # the path's step is divided by the variance, which magnifies its rounding
_MARGIN = 1e-2  # the share of the vertical piece that is left out at each end, against that


@dataclass(frozen=True, eq=False)
class Polyline:
    """The filter's state: the vertices (x, g), of which about `kept` lie on each side of the zero.

    The walk gains `variance` before each row. y and the weights should be of size 1.
    """

    level: float
    variance: float
    x: Floats
    g: Floats
    kept: int

    @classmethod
    def of(
        cls, level: float, variance: float, y: Floats, weights: Floats, most: float = np.inf
    ) -> tuple["Polyline", Floats]:
        """As `after`, from the first row, keeping as many vertices as it takes up to the `most`.

        It tries again with more until the filter is not lost. Two for each row are all there are.
        """
        empty = cls(level, variance, *_before_any_row(), _KEPT)
        while True:
            line, at_y = empty.after(y, weights)
            if not line.is_lost or empty.kept >= min(most, 2 * len(y)):
                return line, at_y
            empty = replace(empty, kept=_GROWTH * empty.kept)

    @classmethod
    def from_path(
        cls, level: float, variance: float, y: Floats, weights: Floats, path: Floats, before: int
    ) -> tuple["Polyline", Floats] | None:
        """As `of`, but only for the rows from `before` on, given the smoothed `path`; or None.

        At a corner of the path the polyline has a vertical piece, whatever came earlier. The step
        into that row shows the g at which it stands. So the filter can start from that piece.
        """
        is_corner = (np.abs(y - path) < _CORNER) & (weights > _LEAST_WEIGHT)
        corners = np.flatnonzero(is_corner[1 : max(before, 0)]) + 1
        if len(corners) < _CORNERS or variance < _LEAST_VARIANCE:
            return None
        row = corners[-_CORNERS]
        predicted_g = (path[row] - path[row - 1]) / variance
        ends = predicted_g + weights[row] * (np.array([_MARGIN, 1 - _MARGIN]) - level)
        start = cls(level, variance, np.full(2, y[row]), ends, _KEPT)
        line, at_y = start.after(y[row + 1 :], weights[row + 1 :])
        return None if line.is_lost else (line, at_y[before - row - 1 :])

    def after(self, y: Floats, weights: Floats) -> tuple["Polyline", Floats]:
        """The state after these rows, and each one's predicted g at its own y."""
        variance = np.full(len(y), self.variance)
        x, g, at_y = _advance(self.x, self.g, y, weights, variance, self.level, self.kept, np.inf)
        return replace(self, x=x, g=g), at_y

    @property
    def zeros(self) -> tuple[float, float]:
        """The ends of the interval of filtered quantiles, which is usually a point; NaN if lost."""
        return _zeros(self.x, self.g, self.level)

    @property
    def is_lost(self) -> bool:
        return bool(np.isnan(self.zeros[0]))


def forward(
    y: Floats, weights: Floats, variance: Floats, level: float
) -> tuple[Floats, float] | None:
    """Each row's predicted g at its y, and the last zero; None if the whole tree is to be used.

    A window that has lost the zero meets few rows, so trying it costs little. Where g may be zero
    over an interval, the tree's smaller rounding errors are needed to find its middle.
    """
    for kept in _WINDOWS:
        if kept**2 > _AFFORDABLE * len(y):  # filling the window would cost too much
            break
        x, g, at_y = _advance(*_before_any_row(), y, weights, variance, level, kept, _AFFORDABLE)
        if not len(g) or np.abs(g).min() < _NEARLY_FLAT:
            break
        zero, _ = _zeros(x, g, level)
        if not np.isnan(zero):
            return at_y, zero
    return None


def _before_any_row() -> tuple[Floats, Floats]:
    """The x and g of a polyline that is zero everywhere."""
    return np.array([-_FAR, _FAR]), np.zeros(2)


def _zeros(x: Floats, g: Floats, level: float) -> tuple[float, float]:
    """The least and the greatest x at which g is zero, or NaN if either is beyond the vertices."""
    flat = FLAT * min(level, 1 - level)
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
    """Filter these rows. Returns the new vertices' x and g, and each row's predicted g at its y.

    Beyond the vertices g is unknown, and an infinity of its sign serves `smooth_walk`. Such a row
    moves them all alike, which is put off until a row falls among them. No vertex is returned if
    a row takes more than the `affordable` moves on average.
    """
    size = len(first_x)
    room = 3 * kept
    x = np.empty(room)
    g = np.empty(room)
    at_y = np.zeros(len(y))
    for k in range(size):
        x[k] = first_x[k]
        g[k] = first_g[k]
    shear = dx = dg = 0.0  # what is put off: a vertex is really at x + shear · g + dx and g + dg
    moves = -(room**2) / 3  # filling the window is free
    for i in range(len(y)):
        shear += variance[i]
        dx += variance[i] * dg
        if weights[i] == 0:
            continue
        gain_left = -weights[i] * level  # what g gains on each side of y
        gain_right = weights[i] * (1 - level)

        # A row beyond the window.
        last = np.uint64(size - 1)
        if y[i] > x[last] + shear * g[last] + dx:
            at_y[i] = np.inf
            dg += gain_left
            continue
        if y[i] <= x[0] + shear * g[0] + dx:
            at_y[i] = -np.inf
            dg += gain_right
            continue

        # A row within it: bring every vertex up to date, and add its two.
        below = 0
        for k in range(size):
            x[k] = x[k] + shear * g[k] + dx
            g[k] += dg + (gain_left if x[k] < y[i] else gain_right)
            below += x[k] < y[i]
        shear = dx = dg = 0.0
        at_y[i] = np.inf if below else -np.inf  # in case rounding has put it beyond after all
        moves += size
        if moves > affordable * (i + 1):
            size = 0
            break
        if 0 < below < size:
            at_y[i] = _insert_vertical(x, g, size, below, y[i], gain_left, gain_right)
            size += 2

        if size + 2 > room:  # keep only the vertices around the zero
            negative = 0
            for k in range(size):
                negative += g[k] < 0
            start = np.uint64(min(max(negative - kept, 0), size - 2 * kept))
            size = 2 * kept
            for k in range(np.uint64(size)):
                x[k] = x[start + k]
                g[k] = g[start + k]
    for k in range(size):
        x[k] = x[k] + shear * g[k] + dx
        g[k] = g[k] + dg
    return x[:size], g[:size], at_y


@inlined
def _insert_vertical(
    x: Floats, g: Floats, size: int, at: int, y: float, gain_left: float, gain_right: float
) -> float:
    """Add a row's two vertices at the position `at`, and return what g was at its y.

    The other vertices have already gained `gain_left` or `gain_right`.
    """
    one = np.uint64(1)  # unsigned indices need no test for counting from the end
    here = np.uint64(at)
    low = g[here - one]
    high = g[here]
    share = (y - x[here - one]) / (x[here] - x[here - one])
    before = (low - gain_left) + ((high - gain_right) - (low - gain_left)) * share
    for back in range(size - at):
        k = np.uint64(size - 1 - back)
        x[k + one + one] = x[k]
        g[k + one + one] = g[k]
    x[here] = x[here + one] = y
    # Whatever the rounding, g must not fall.
    g[here] = min(max(before + gain_left, low), high)
    g[here + one] = min(max(before + gain_right, low), high)
    return before
