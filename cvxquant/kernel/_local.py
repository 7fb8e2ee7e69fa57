"""The compiled local fits: the weights around a point, and the estimate that they give.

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
_TILT = 1e-9  # the level is lowered by this share, so that of several minimisers the lowest wins
_EPSILON = 1e-100  # stands for the infinitesimal that separates rows on the fitted curve
_MOST_PIVOTS = 2000


@helper
def _power(base: float, exponent: int) -> float:
    """For the exponents 0 to 3."""
    first, second = (base if exponent > 0 else 1.0), (base if exponent > 1 else 1.0)
    return first * second * (base if exponent > 2 else 1.0)


@helper
def _reach(x: Floats, centre: float, count: int, stop: int, drop: int) -> float:
    """The distance from `centre` within which there are `count` distinct x, or infinity."""
    right = _first_from(x, centre, stop)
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
def _first_from(x: Floats, value: float, stop: int) -> int:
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
        right = _first_from(x, centre, stop)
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
        low = _first_from(x[0], centre[0] - reach, stop)
        high = _first_from(x[0], np.nextafter(centre[0] + reach, np.inf), stop)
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


@helper
def _select(keys: Floats, masses: Floats, rows: Ints, count: int, needed: float) -> int:
    """The row with the least key at which the masses add up to `needed`. Reorders its inputs."""
    low, high, state = 0, count, 1
    while True:
        state = (state * 48271) % 2147483647
        chosen = low + state % (high - low)
        pivot, row = keys[chosen], rows[chosen]
        below = equal = 0.0
        larger = 0
        for i in range(low, high):
            below += masses[i] if keys[i] < pivot else 0.0
            equal += masses[i] if keys[i] == pivot else 0.0
            larger += keys[i] > pivot
        side = -1.0
        if below < needed or below == 0:
            if below + equal >= needed or larger == 0:
                return row
            side, needed = 1.0, needed - below - equal
        kept = low
        for i in range(low, high):
            key = keys[i]
            keys[kept], masses[kept], rows[kept] = key, masses[i], rows[i]
            kept += side * (key - pivot) > 0
        high = kept


@helper
def _complete(x: Floats, w: Floats, basis: Ints) -> None:
    """Replace the basis rows that left the window by heavy ones far from the others."""
    for j in range(len(basis)):
        if not (0 <= basis[j] < len(x) and w[basis[j]] > 0):
            basis[j] = -1
    for j in range(len(basis)):
        if basis[j] < 0:
            best, best_score = -1, 0.0
            for i in range(len(x)):
                score = w[i]
                for row in basis:
                    score *= abs(x[i] - x[row]) if row >= 0 else 1.0
                if score > best_score:
                    best, best_score = i, score
            basis[j] = best


@helper
def _jitter(row: int) -> float:
    """A number in [0, 1) that follows no polynomial in the row."""
    mixed = (row + 1) * 2654435761 % 2147483647
    return (mixed * mixed % 2147483629) / 2147483629


@helper
def _residuals(
    x: Floats, y: Floats, basis: Ints, rounding: float, lagrange: Floats, out: Floats, sizes: Floats
) -> None:
    """The basis rows' Lagrange polynomials, and the residuals from the curve through those rows.

    A row on the curve gets the residual that it would have if each y moved by ε times its jitter.
    No vertex is then degenerate, so ties cannot make the simplex method cycle.
    """
    origin = y[basis[0]]
    for i in range(len(x)):
        out[i], sizes[i] = y[i] - origin, abs(y[i]) + abs(origin)
    for j in range(len(basis)):
        values = lagrange[j]
        for i in range(len(x)):
            values[i] = 1.0
        for row in basis:
            if row != basis[j]:
                node, rate = x[row], 1 / (x[basis[j]] - x[row])
                for i in range(len(x)):
                    values[i] *= (x[i] - node) * rate
        rise = y[basis[j]] - origin
        if rise != 0:
            for i in range(len(x)):
                out[i] -= rise * values[i]
                sizes[i] += abs(rise * values[i])
    for i in range(len(x)):
        if abs(out[i]) <= rounding * sizes[i]:
            moved = _jitter(i)
            for j in range(len(basis)):
                moved -= _jitter(basis[j]) * lagrange[j, i]
            out[i] = _EPSILON * moved


@helper
def _simplex(
    x: Floats, y: Floats, w: Floats, level: float, basis: Ints, work: Floats, rows: Ints
) -> tuple[float, int]:
    """Move `basis` to the rows that the best polynomial passes through. Returns error and pivots.

    Raising the curve by t times the Lagrange polynomial lⱼ frees basis row j alone. The loss then
    changes at the rate (1 - τ) wⱼ - gⱼ, and on lowering it τ wⱼ + gⱼ, where gⱼ is the sum of
    w (τ - 1[u < 0]) lⱼ over the other rows. If no rate is negative the curve is optimal. Otherwise
    it moves until the rows that it has passed, each adding w |lⱼ|, bring the rate up to zero.
    """
    residuals, keys, masses, lagrange = work[0], work[1], work[2], work[3:]
    tilt = _TILT * min(level, 1 - level)
    lean = tilt / np.pi / (x[-1] - x[0]) if len(basis) > 1 else 0.0  # settles ties between slopes
    rounding, step, landmark = 4e-15, np.inf, -1
    for pivots in range(_MOST_PIVOTS):
        _residuals(x, y, basis, rounding, lagrange, residuals, keys)
        for i in range(len(x)):
            masses[i] = w[i] * (level - tilt - lean * (x[i] - x[0]) - (residuals[i] < 0))
        for row in basis:
            residuals[row] = masses[row] = 0.0
        error, leaving, descent, side, mark = 0.0, 0, 0.0, 0.0, 0
        for j in range(len(basis)):
            multiplier, size, values, row = 0.0, w[basis[j]], lagrange[j], basis[j]
            for i in range(len(x)):
                multiplier += masses[i] * values[i]
                size += abs(masses[i] * values[i])
            multiplier += w[row] * (level - tilt - lean * (x[row] - x[0]))
            excess = max(multiplier - w[row], -multiplier)
            if excess > error * size:
                error, leaving, descent, side = (
                    excess / size,
                    j,
                    excess,
                    1.0 if multiplier > 0 else -1.0,
                )
            mark += int(_jitter(row) * 2**40)
        if error <= 25 * rounding:
            return error, pivots
        if mark == landmark:  # rounding errors have led in a circle
            rounding *= 8
            if rounding > 1e-9:
                break
        landmark = mark if pivots % 16 == 0 else landmark

        values = lagrange[leaving]
        for limit in (4 * step, 64 * step, np.inf):  # most steps are short, and pass few rows
            count, passed = np.int64(0), 0.0  # a literal would compile _select twice
            for i in range(len(x)):
                distance = side * residuals[i] / values[i]
                if (distance > 0) & (distance < limit) & (w[i] > 0):
                    keys[count], masses[count], rows[count] = distance, w[i] * abs(values[i]), i
                    passed += masses[count]
                    count += 1
            if passed >= descent:
                break
        if count == 0:
            break
        entering = _select(keys, masses, rows, count, descent)  # type: ignore[arg-type]
        basis[leaving], step = entering, abs(residuals[entering] / values[entering])
    return np.inf, _MOST_PIVOTS


@helper
def _expand(x: Floats, y: Floats, basis: Ints, centre: float, out: Floats) -> None:
    """The coefficients about `centre` of the polynomial through the basis rows (Newton's form)."""
    for j in range(len(basis)):
        out[j] = y[basis[j]]
    for order in range(1, len(basis)):
        for j in range(len(basis) - 1, order - 1, -1):
            out[j] = (out[j] - out[j - 1]) / (x[basis[j]] - x[basis[j - order]])
    for j in range(len(basis) - 2, -1, -1):
        for k in range(j, len(basis) - 1):
            out[k] += (centre - x[basis[j]]) * out[k + 1]


@compiled
def polynomials(
    x: Floats, y: Floats, weights: Floats, centres: Floats, stops: Ints, drops: Ints,
    bandwidths: Floats, kernel: Kernel, level: float, out: Floats,
) -> tuple[float, int]:  # fmt: skip
    """Write each centre's coefficients to a row of `out`. Returns the worst error, and the pivots.

    Each fit starts from the basis of the one before, so neighbouring centres cost little.
    """
    terms, local = out.shape[1], np.empty(len(y))
    work = np.empty((3 + terms, len(y)))
    rows, basis = np.empty(len(y), np.int64), np.empty(terms, np.int64)
    for j in range(terms):
        basis[j] = -1
    worst, total, offset = 0.0, 0, 0
    for t in range(len(centres)):
        low, high = window(
            x, weights, centres[t], bandwidths[t], kernel, terms, stops[t], drops[t], local
        )
        if low == high:
            continue
        near_x, near_y, w, centre = x[0, low:high], y[low:high], local[low:high], centres[t, 0]
        for j in range(terms):
            basis[j] += offset - low if basis[j] >= 0 else 0
        offset = low
        _complete(near_x, w, basis)
        error, pivots = _simplex(near_x, near_y, w, level, basis, work, rows)
        worst, total = max(worst, error), total + pivots
        _expand(near_x, near_y, basis, centre, out[t])
        if terms > 1:  # a corner equals its observation exactly
            i = _first_from(near_x, centre, len(w))
            while i < len(w) and near_x[i] == centre:
                if w[i] > 0 and abs(work[0, i]) < _EPSILON**0.5:
                    out[t, 0] = near_y[i]
                i += 1
    return worst, total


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
        out[t, 0] = _invert(work[0, :count], work[1, :count], half_width, level * (1 - _TILT))
