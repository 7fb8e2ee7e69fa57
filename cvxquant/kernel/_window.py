"""The compiled weights of the rows around a point.

A local fit is made at a `centre`, and its window is the rows that get a weight. The compiled
functions of this package share these arguments:

x : covariates by rows
    A single covariate is sorted.
y, weights : rows
    The observations, and the user's weights, which are positive.
centres, bandwidths : fits by covariates
stops, drops : fits
    Each fit uses the rows before its stop, except the row that is its drop; -1 drops none.
terms : int
    The number of coefficients of the local polynomial, which is its degree plus one.

Nothing is centred or scaled, so a fit depends only on the rows that it uses.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper
from cvxquant.kernel._kernels import Kernel

# A window is widened until the farthest row that its fit cannot do without has some weight.
_LOG_WEIGHT_DROP = 18.0  # that row's log weight is at least minus this: about half a float's digits
_INSIDE_EDGE = 0.999  # or, under a compact kernel, it is at most so many bandwidths away

_NEGLIGIBLE = 27.7  # log(1e12): rows with 1e-12 of that row's weight are left out
_EDGE = 1 - 1e-9  # a compact kernel is open, and rounding must not let its edge in


@helper
def _power(base: float, exponent: int) -> float:
    """`base` to an exponent from 0 to 3, without a loop or a call to the slow general power."""
    first = base if exponent > 0 else 1.0
    second = base if exponent > 1 else 1.0
    third = base if exponent > 2 else 1.0
    return first * second * third


@helper
def _radius_of_distinct(x: Floats, centre: float, count: int, stop: int, drop: int) -> float:
    """The distance from `centre` within which there are `count` distinct x, or infinity."""
    right = first_from(x, centre, stop)
    left = right - 1
    distance = 0.0
    last_left = last_right = np.nan  # the values that were last counted on each side
    for _ in range(count):
        while left >= 0 and (left == drop or x[left] == last_left):
            left -= 1
        while right < stop and (right == drop or x[right] == last_right):
            right += 1
        if left >= 0 and (right == stop or centre - x[left] <= x[right] - centre):
            last_left = x[left]
            distance = centre - x[left]
        elif right < stop:
            last_right = x[right]
            distance = x[right] - centre
        else:
            return np.inf
    return distance


@helper
def _nearest_row_distance(
    x: Floats, centre: Floats, bandwidths: Floats, stop: int, drop: int
) -> float:
    """How many bandwidths away the nearest row is, in the covariate in which it is farthest."""
    nearest = np.inf
    for i in range(stop):
        distance = np.inf if i == drop else 0.0
        for c in range(len(x)):
            distance = max(distance, abs(x[c, i] - centre[c]) / bandwidths[c])
        nearest = min(nearest, distance)
    return nearest


@helper
def first_from(x: Floats, value: float, stop: int) -> int:
    """The first row before `stop` whose x is at least `value`, or else `stop`."""
    low = 0
    high = stop
    while low < high:
        middle = (low + high) // 2
        if x[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def neighbour_radii(x: Floats, centres: Floats, stops: Ints, drops: Ints, count: int) -> Floats:
    """About the distance from each centre within which there are `count` rows.

    It is the mean distance of twice as many, which changes smoothly with the centre. `x` and
    `centres` are those of a single covariate.
    """
    radii = np.zeros(len(centres))
    for t in range(len(centres)):
        centre = centres[t]
        stop = stops[t]
        right = first_from(x, centre, stop)
        left = right - 1
        total = 0.0
        taken = 0
        for _ in range(2 * count):
            if left == drops[t]:
                left -= 1
            if right == drops[t]:
                right += 1
            if left >= 0 and (right >= stop or centre - x[left] <= x[right] - centre):
                total += centre - x[left]
                left -= 1
                taken += 1
            elif right < stop:
                total += x[right] - centre
                right += 1
                taken += 1
        radii[t] = total / max(taken, 1)
    return radii


@compiled
def window(
    x: Floats, weights: Floats, centre: Floats, bandwidths: Floats, kernel: Kernel, terms: int,
    stop: int, drop: int, out: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Write the local weights to `out[low:high]`, and return that range: empty if there is no fit.

    The bandwidth is widened where it would not reach the `terms` distinct x that the fit needs.
    """
    # How many bandwidths away the farthest row is that the fit cannot do without.
    if len(x) == 1:
        needed = _radius_of_distinct(x[0], centre[0], terms, stop, drop) / bandwidths[0]
    else:
        needed = _nearest_row_distance(x, centre, bandwidths, stop, drop)
    if needed == np.inf:
        return 0, 0
    compact, inner, outer = kernel
    allowed = _INSIDE_EDGE if compact else (inner * _LOG_WEIGHT_DROP) ** (1 / inner)
    widening = max(1.0, needed / allowed)

    low = 0
    high = stop
    if len(x) == 1:  # the rows are sorted, so those with any weight are a range
        radius = 1.0
        if not compact:
            radius = ((needed / widening) ** inner + inner * _NEGLIGIBLE) ** (1 / inner)
        radius *= widening * bandwidths[0]
        low = first_from(x[0], centre[0] - radius, stop)
        high = first_from(x[0], np.nextafter(centre[0] + radius, np.inf), stop)

    local = out[low:high]
    given = weights[low:high]
    for i in range(len(local)):
        local[i] = given[i]
    for c in range(len(x)):
        covariate = x[c, low:high]
        middle = centre[c]
        inverse_width = 1 / (widening * bandwidths[c])
        for i in range(len(local)):
            u = abs(covariate[i] - middle) * inverse_width
            if compact:
                local[i] *= _power(1 - _power(u, inner), outer) if u < _EDGE else 0.0
            else:
                local[i] *= np.exp(-_power(u, inner) * (1 / inner))
    if low <= drop < high:
        out[drop] = 0.0
    return low, high
