"""The compiled double-kernel estimator of Yu and Jones (1998), with the arguments of `_window`.

Each y is smoothed into a uniform distribution about it. A local least-squares polynomial in x, of
those distribution functions, estimates that of y at the centre. This estimate is a mixture of the
uniforms, whose weights are called the equivalent kernel, and the quantile is its inverse.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper
from cvxquant.kernel._kernels import Kernel
from cvxquant.kernel._polynomials import LEVEL_PERTURBATION
from cvxquant.kernel._window import window


@helper
def _equivalent_kernel(x: Floats, w: Floats, centre: float, terms: int, work: Floats) -> None:
    """Turn `w` into the weights that give the local least-squares polynomial's value at `centre`.

    They are w Σ pₖ(x) pₖ(centre), over the polynomials that are orthonormal under w. The
    Gram-Schmidt process builds those in the first `terms` rows of `work`, and the sum in the next.
    """
    at_centre = np.empty(terms)
    total = work[terms]
    for k in range(terms):
        # Start from the constant 1, and then from (x - centre) times the last polynomial.
        p = work[k]
        at_centre[k] = 0.0 if k else 1.0
        for i in range(len(w)):
            p[i] = (x[i] - centre) * work[k - 1, i] if k else 1.0

        for _ in range(2):  # twice, because the weights may differ by many digits
            for j in range(k):
                earlier = work[j]
                projection = 0.0
                for i in range(len(w)):
                    projection += w[i] * p[i] * earlier[i]
                for i in range(len(w)):
                    p[i] -= projection * earlier[i]
                at_centre[k] -= projection * at_centre[j]

        squared_norm = 0.0
        for i in range(len(w)):
            squared_norm += w[i] * p[i] * p[i]
        inverse_norm = 1 / np.sqrt(squared_norm)
        at_centre[k] *= inverse_norm
        for i in range(len(w)):
            p[i] *= inverse_norm
            total[i] = p[i] * at_centre[k] + (total[i] if k else 0.0)
    for i in range(len(w)):
        w[i] *= total[i]


@helper
def _mixture_quantile(y: Floats, w: Floats, half_width: float, level: float) -> float:
    """The quantile of a mixture of uniforms about the sorted `y`, whose weights may be negative.

    Its c.d.f. F is piecewise linear. The result is where F starts plus the length over which it is
    below the level: the root of F = level if F rises, and that of its rearrangement if not.
    """
    width = 2 * half_width
    opened = closed = 0  # how many of the uniforms have begun, and how many have ended
    place = 0.0  # measured from where F starts
    cdf = density = 0.0
    length_below = 0.0
    while closed < len(y):
        # F is linear up to the next place where a uniform begins or ends.
        opens = opened < len(y) and y[opened] - y[closed] <= width
        next_place = y[opened] - y[0] if opens else y[closed] - y[0] + width
        next_cdf = cdf + density * (next_place - place)
        least = min(cdf, next_cdf)
        if least < level:
            share_below = (level - least) / abs(next_cdf - cdf)
            length_below += (next_place - place) * min(share_below, 1.0)

        if opens:
            density += w[opened] / width
            opened += 1
        else:
            density -= w[closed] / width
            closed += 1
        if opened == closed:  # in a gap, discard what rounding has left
            density = 0.0
        place = next_place
        cdf = next_cdf
    return y[0] - half_width + length_below


@compiled
def double_kernel(
    x: Floats, y: Floats, weights: Floats, centres: Floats, stops: Ints, drops: Ints,
    bandwidths: Floats, kernel: Kernel, level: float, out: Floats, half_width: float, by_y: Ints,
) -> None:  # fmt: skip
    """Write each centre's quantile to the first column of `out`, which has one for each term.

    `half_width` is that of the uniforms, and `by_y` sorts the rows by y.
    """
    terms = out.shape[1]
    lowered = level * (1 - LEVEL_PERTURBATION)
    local = np.empty(len(y))
    work = np.empty((terms + 1, len(y) + 1))
    sorted_y = work[0]  # these reuse the space once the equivalent kernel is known
    sorted_weights = work[1]
    for t in range(len(centres)):
        low, high = window(
            x, weights, centres[t], bandwidths[t], kernel, terms, stops[t], drops[t], local
        )
        if low == high:
            continue
        _equivalent_kernel(x[0, low:high], local[low:high], centres[t, 0], terms, work)
        count = 0
        for row in by_y:
            if low <= row < high and local[row] != 0:
                sorted_y[count] = y[row]
                sorted_weights[count] = local[row]
                count += 1
        out[t, 0] = _mixture_quantile(sorted_y[:count], sorted_weights[:count], half_width, lowered)
