"""The compiled weights of the rows around a point.

`x` is covariates by rows, and a single covariate is sorted. Each fit uses the rows before `stop`,
except the row `drop`, and its own row of `bandwidths`. Nothing is centred or scaled, so a fit
depends on its own rows alone.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper
from cvxquant.kernel._kernels import Kernel

_FARTHEST = 18.0  # a row that the fit cannot do without has a log weight of at least minus this
_NEGLIGIBLE = 27.7  # rows with 1e-12 of that row's weight are left out
_EDGE = 1 - 1e-9  # a compact kernel is open, and rounding must not let its edge in


@helper
def _power(base: float, exponent: int) -> float:
    """For the exponents 0 to 3."""
    first, second = (base if exponent > 0 else 1.0), (base if exponent > 1 else 1.0)
    return first * second * (base if exponent > 2 else 1.0)


@helper
def _reach(x: Floats, centre: float, count: int, stop: int, drop: int) -> float:
    """The distance from `centre` within which there are `count` distinct x, or infinity."""
    right = first_from(x, centre, stop)
    left, distance = right - 1, 0.0
    taken_left = taken_right = np.nan
    for _ in range(count):
        while left >= 0 and (left == drop or x[left] == taken_left):
            left -= 1
        while right < stop and (right == drop or x[right] == taken_right):
            right += 1
        if left >= 0 and (right == stop or centre - x[left] <= x[right] - centre):
            taken_left, distance = x[left], centre - x[left]
        elif right < stop:
            taken_right, distance = x[right], x[right] - centre
        else:
            return np.inf
    return distance


@helper
def first_from(x: Floats, value: float, stop: int) -> int:
    """The first row before `stop` whose x is at least `value`, or else `stop`."""
    low, high = 0, stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if x[middle] < value else (low, middle)
    return low


@compiled
def distances(x: Floats, centres: Floats, stops: Ints, drops: Ints, count: int) -> Floats:
    """About the distance from each centre within which there are `count` rows.

    It is the mean distance of twice as many, which changes smoothly with the centre.
    """
    out = np.zeros(len(centres))
    for t in range(len(centres)):
        centre, stop = centres[t], stops[t]
        right = first_from(x, centre, stop)
        left, taken = right - 1, 0
        for _ in range(2 * count):
            left, right = left - (left == drops[t]), right + (right == drops[t])
            if left >= 0 and (right >= stop or centre - x[left] <= x[right] - centre):
                out[t], left, taken = out[t] + (centre - x[left]), left - 1, taken + 1
            elif right < stop:
                out[t], right, taken = out[t] + (x[right] - centre), right + 1, taken + 1
        out[t] /= max(taken, 1)
    return out


@compiled
def window(
    x: Floats, weights: Floats, centre: Floats, bandwidths: Floats, kernel: Kernel, terms: int,
    stop: int, drop: int, out: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Write the local weights to `out[low:high]`, and return that range: empty if there is no fit.

    The bandwidth is widened where it would not reach the `terms` distinct x that the fit needs.
    """
    if len(x) == 1:
        needed = _reach(x[0], centre[0], terms, stop, drop) / bandwidths[0]
    else:
        needed = np.inf
        for i in range(stop):
            farthest = np.inf if i == drop else 0.0
            for c in range(len(x)):
                farthest = max(farthest, abs(x[c, i] - centre[c]) / bandwidths[c])
            needed = min(needed, farthest)
    if needed == np.inf:
        return 0, 0
    compact, inner, outer = kernel
    widening = max(1.0, needed / (0.999 if compact else (inner * _FARTHEST) ** (1 / inner)))
    low, high = 0, stop
    if len(x) == 1:
        reach = (
            1.0 if compact else ((needed / widening) ** inner + inner * _NEGLIGIBLE) ** (1 / inner)
        )
        reach *= widening * bandwidths[0]
        low = first_from(x[0], centre[0] - reach, stop)
        high = first_from(x[0], np.nextafter(centre[0] + reach, np.inf), stop)
    local, given = out[low:high], weights[low:high]
    for i in range(len(local)):
        local[i] = given[i]
    for c in range(len(x)):
        near, middle, rate = x[c, low:high], centre[c], 1 / (widening * bandwidths[c])
        for i in range(len(local)):
            u = abs(near[i] - middle) * rate
            if compact:
                local[i] *= _power(1 - _power(u, inner), outer) if u < _EDGE else 0.0
            else:
                local[i] *= np.exp(-_power(u, inner) * (1 / inner))
    if low <= drop < high:
        out[drop] = 0.0
    return low, high
