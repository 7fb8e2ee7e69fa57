"""The compiled double-kernel estimator of Yu and Jones (1998), with the arguments of `_window`."""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper
from cvxquant.kernel._kernels import Kernel
from cvxquant.kernel._polynomials import TILT
from cvxquant.kernel._window import window


@helper
def _equivalent(x: Floats, w: Floats, centre: float, terms: int, work: Floats) -> None:
    """Turn `w` into the weights that give the local least-squares polynomial's value at `centre`.

    They are w Σ pₖ(x) pₖ(centre), over the polynomials that are orthonormal under w.
    """
    at_centre, total = np.empty(terms), work[terms]
    for k in range(terms):
        p = work[k]
        at_centre[k] = 0.0 if k else 1.0
        for i in range(len(w)):
            p[i] = (x[i] - centre) * work[k - 1, i] if k else 1.0
        for sweep in range(2 * k):  # twice, because the weights may differ by many digits
            earlier, share = work[sweep % k], 0.0
            for i in range(len(w)):
                share += w[i] * p[i] * earlier[i]
            for i in range(len(w)):
                p[i] -= share * earlier[i]
            at_centre[k] -= share * at_centre[sweep % k]
        square = 0.0
        for i in range(len(w)):
            square += w[i] * p[i] * p[i]
        rate = 1 / np.sqrt(square)
        at_centre[k] *= rate
        for i in range(len(w)):
            p[i] *= rate
            total[i] = p[i] * at_centre[k] + (total[i] if k else 0.0)
    for i in range(len(w)):
        w[i] *= total[i]


@helper
def _invert(y: Floats, w: Floats, half_width: float, level: float) -> float:
    """The quantile of a mixture of uniforms about the sorted `y`, whose weights may be negative.

    Its c.d.f. F is piecewise linear. The result is where F starts plus the length over which it is
    below the level: the root of F = level if F rises, and that of its rearrangement if not.
    """
    opened = closed = 0
    place = value = slope = length = 0.0  # places are measured from where F starts
    while closed < len(y):
        opens = opened < len(y) and y[opened] - y[closed] <= 2 * half_width
        following = y[opened] - y[0] if opens else y[closed] - y[0] + 2 * half_width
        reached = value + slope * (following - place)
        if min(value, reached) < level:
            share = (level - min(value, reached)) / abs(reached - value)
            length += (following - place) * min(share, 1.0)
        slope += (w[opened] if opens else -w[closed]) / (2 * half_width)
        opened, closed = opened + opens, closed + (not opens)
        place, value, slope = following, reached, slope if opened > closed else 0.0
    return y[0] - half_width + length


@compiled
def double_kernel(
    x: Floats, y: Floats, weights: Floats, centres: Floats, stops: Ints, drops: Ints,
    bandwidths: Floats, kernel: Kernel, level: float, out: Floats, half_width: float, by_y: Ints,
) -> None:  # fmt: skip
    """Write each centre's quantile to the first column of `out`. `by_y` sorts the rows by y."""
    terms, local = out.shape[1], np.empty(len(y))
    work = np.empty((terms + 1, len(y) + 1))
    for t in range(len(centres)):
        low, high = window(
            x, weights, centres[t], bandwidths[t], kernel, terms, stops[t], drops[t], local
        )
        if low == high:
            continue
        _equivalent(x[0, low:high], local[low:high], centres[t, 0], terms, work)
        count = 0
        for row in by_y:
            if low <= row < high and local[row] != 0:
                work[0, count], work[1, count] = y[row], local[row]
                count += 1
        out[t, 0] = _invert(work[0, :count], work[1, :count], half_width, level * (1 - TILT))
