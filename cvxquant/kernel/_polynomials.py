"""The compiled simplex method for local polynomial quantiles, with the arguments of `_window`."""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper, vectorised
from cvxquant.kernel._kernels import Kernel
from cvxquant.kernel._window import first_from, window

TILT = 1e-9  # the level is lowered by this share, so that of several minimisers the lowest wins
_EPSILON = 1e-100  # stands for the infinitesimal that separates rows on the fitted curve
_MOST_PIVOTS = 2000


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


@vectorised
def _count_within(residuals: Floats, sizes: Floats, rounding: float) -> int:
    count = 0
    for i in range(len(residuals)):
        count += abs(residuals[i]) <= rounding * sizes[i]
    return count


@vectorised
def _dot(a: Floats, b: Floats) -> tuple[float, float]:
    """Σ a b, and Σ |a b|, which bounds its rounding error."""
    total = size = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
        size += abs(a[i] * b[i])
    return total, size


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
    if _count_within(out, sizes, rounding) == len(basis):  # no row but theirs is on the curve
        return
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
    residuals, masses, keys, lagrange = work[0, : len(x)], work[1, : len(x)], work[2], work[3:]
    tilt = TILT * min(level, 1 - level)
    # The tilt also grows along x, which settles ties between slopes.
    tilt_slope = tilt / np.pi / (x[-1] - x[0]) if len(basis) > 1 else 0.0
    rounding, step, visited = 4e-15, np.inf, -1
    for pivots in range(_MOST_PIVOTS):
        _residuals(x, y, basis, rounding, lagrange, residuals, keys)
        for i in range(len(x)):
            masses[i] = w[i] * (level - tilt - tilt_slope * (x[i] - x[0]) - (residuals[i] < 0))
        for row in basis:
            residuals[row] = masses[row] = 0.0
        error, leaving, descent, side, digest = 0.0, 0, 0.0, 0.0, 0
        for j in range(len(basis)):
            row = basis[j]
            multiplier, size = _dot(masses, lagrange[j])
            size += w[row]
            multiplier += w[row] * (level - tilt - tilt_slope * (x[row] - x[0]))
            excess = max(multiplier - w[row], -multiplier)
            if excess > error * size:
                error, leaving, descent = excess / size, j, excess
                side = 1.0 if multiplier > 0 else -1.0
            digest += int(_jitter(row) * 2**40)
        if error <= 25 * rounding:
            return error, pivots
        if digest == visited:  # the basis is an earlier one: rounding errors have led in a circle
            rounding *= 8
            if rounding > 1e-9:
                break
        visited = digest if pivots % 16 == 0 else visited

        values = lagrange[leaving]
        for i in range(len(x)):
            residuals[i] *= side / values[i]  # now the step at which each row is passed
        for limit in (4 * step, 64 * step, np.inf):  # most steps are short, and pass few rows
            count, passed = np.int64(0), 0.0  # a literal would compile _select twice
            for i in range(len(x)):
                distance = residuals[i]
                if (distance > 0) & (distance < limit) & (w[i] > 0):
                    keys[count], masses[count], rows[count] = distance, w[i] * abs(values[i]), i
                    passed += masses[count]
                    count += 1
            if passed >= descent:
                break
        if count == 0:
            break
        entering = _select(keys, masses, rows, count, descent)  # type: ignore[arg-type]
        basis[leaving], step = entering, residuals[entering]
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
            i = first_from(near_x, centre, len(w))
            while i < len(w) and near_x[i] == centre:
                if w[i] > 0 and abs(work[0, i]) < _EPSILON**0.5:
                    out[t, 0] = near_y[i]
                i += 1
    return worst, total
