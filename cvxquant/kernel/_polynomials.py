"""The compiled simplex method for local polynomial quantiles, with the arguments of `_window`.

A local fit minimises Σ wᵢ ρ(yᵢ - p(xᵢ)) over polynomials p, where ρ is the check loss at level τ
and w holds the window's weights. Some best p with k coefficients passes through k of the rows,
which are called the basis. The Lagrange polynomial lⱼ is 1 at basis row j, and 0 at the others.

Raising the curve by t lⱼ frees basis row j alone. The loss then changes at the rate
(1 - τ) wⱼ - gⱼ, and on lowering it at τ wⱼ + gⱼ, where gⱼ is the sum of w (τ - 1[residual < 0]) lⱼ
over the other rows. If no rate is negative, the curve is optimal. Otherwise it moves until the
rows that it has passed, each adding w |lⱼ|, bring the rate up to zero. The last of them replaces
row j in the basis, which is one pivot.
"""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper, vectorised
from cvxquant.kernel._kernels import Kernel
from cvxquant.kernel._window import first_from, window

# The level is lowered by this share, so that of several minimisers the lowest wins.
LEVEL_PERTURBATION = 1e-9

_EPSILON = 1e-100  # stands for the infinitesimal that separates rows on the fitted curve
_ON_CURVE = _EPSILON**0.5  # a residual below this is a multiple of that infinitesimal

# These were chosen by trial. A rounding is relative to the size of the terms that make a sum.
_MOST_PIVOTS = 2000
_FIRST_ROUNDING = 4e-15
_ROUNDING_GROWTH = 8  # each time that the pivots go in a circle
_MOST_ROUNDING = 1e-9
_OPTIMAL_ROUNDINGS = 25  # the error that is allowed in the conditions of optimality
_CYCLE_LENGTH = 16  # the basis is remembered every so many pivots, to notice a circle
_SHORT_STEP = 4  # times the last pivot's step: the line search looks this far first,
_LONG_STEP = 64  # then this far, and then at every row

# Lehmer's generator of random numbers, with the constants of MINSTD.
_MULTIPLIER = 48271
_MODULUS = 2147483647
# A hash of a row's number: multiply by about 2³² over the golden ratio, and square modulo a prime.
_HASH_MULTIPLIER = 2654435761
_HASH_MODULUS = 2147483629
_HASH_SCALE = 2**40  # turns a jitter into a whole number, so that sums are exact


@helper
def _weighted_select(keys: Floats, masses: Floats, rows: Ints, count: int, needed: float) -> int:
    """The row with the least key at which the masses, in order of key, add up to `needed`.

    This is quickselect on the first `count` entries, which it overwrites. Each pass returns the row
    that it splits at or discards it, so the entries run out.
    """
    state = 1  # of the generator that picks the splits
    while True:
        state = (state * _MULTIPLIER) % _MODULUS
        chosen = state % count
        split = keys[chosen]
        mass_below = mass_equal = 0.0
        count_above = 0
        for i in range(count):
            mass_below += masses[i] if keys[i] < split else 0.0
            mass_equal += masses[i] if keys[i] == split else 0.0
            count_above += keys[i] > split

        side = -1.0  # of the split, on which the answer lies
        if mass_below < needed or mass_below == 0:
            if mass_below + mass_equal >= needed or count_above == 0:
                return rows[chosen]
            side = 1.0
            needed = needed - mass_below - mass_equal

        # Move that side's entries to the front. Copying every entry avoids a branch.
        kept = 0
        for i in range(count):
            key = keys[i]
            keys[kept] = key
            masses[kept] = masses[i]
            rows[kept] = rows[i]
            kept += side * (key - split) > 0
        count = kept


@helper
def _complete_basis(x: Floats, w: Floats, basis: Ints) -> None:
    """Replace the basis rows that left the window by heavy ones far from the others."""
    for j in range(len(basis)):
        if not (0 <= basis[j] < len(x) and w[basis[j]] > 0):
            basis[j] = -1
    for j in range(len(basis)):
        if basis[j] < 0:
            best = -1
            best_score = 0.0
            for i in range(len(x)):
                score = w[i]
                for row in basis:
                    score *= abs(x[i] - x[row]) if row >= 0 else 1.0
                if score > best_score:
                    best = i
                    best_score = score
            basis[j] = best


@helper
def _jitter(row: int) -> float:
    """A number in [0, 1) that follows no polynomial in the row."""
    mixed = (row + 1) * _HASH_MULTIPLIER % _MODULUS
    return (mixed * mixed % _HASH_MODULUS) / _HASH_MODULUS


@vectorised
def _count_within(residuals: Floats, sizes: Floats, rounding: float) -> int:
    """How many residuals are zero, up to the rounding of terms of these `sizes`."""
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
    """Write the residuals from the curve through the basis rows to `out`.

    Row j of `lagrange` gets lⱼ at each x, and `sizes` the size of the terms in each residual.

    A row on the curve gets the residual that it would have if each y moved by ε times its jitter.
    No vertex is then degenerate, so ties cannot make the simplex method cycle.
    """
    origin = y[basis[0]]
    for i in range(len(x)):
        out[i] = y[i] - origin
        sizes[i] = abs(y[i]) + abs(origin)
    for j in range(len(basis)):
        values = lagrange[j]
        for i in range(len(x)):
            values[i] = 1.0
        for row in basis:
            if row != basis[j]:
                node = x[row]
                inverse_gap = 1 / (x[basis[j]] - node)
                for i in range(len(x)):
                    values[i] *= (x[i] - node) * inverse_gap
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
    """Move `basis` to the rows that the best polynomial passes through.

    Returns the relative error in the conditions of optimality, which is infinite on failure, and
    the number of pivots. `work` and `rows` are scratch space; `work[0]` ends as the residuals.
    """
    residuals = work[0, : len(x)]
    loss_slopes = work[1, : len(x)]  # w (τ - 1[residual < 0])
    scratch = work[2]
    lagrange = work[3:]

    lowered = level - LEVEL_PERTURBATION * min(level, 1 - level)
    # The level also falls along x, which settles ties between slopes. No data share the factor π.
    fall = 0.0
    if len(basis) > 1:
        fall = LEVEL_PERTURBATION * min(level, 1 - level) / np.pi / (x[-1] - x[0])

    rounding = _FIRST_ROUNDING
    last_step = np.inf
    remembered_hash = -1
    for pivots in range(_MOST_PIVOTS):
        _residuals(x, y, basis, rounding, lagrange, residuals, scratch)
        for i in range(len(x)):
            loss_slopes[i] = w[i] * (lowered - fall * (x[i] - x[0]) - (residuals[i] < 0))
        for row in basis:
            residuals[row] = loss_slopes[row] = 0.0

        # Find the basis row whose release lowers the loss fastest, for the size of its terms.
        error = descent = direction = 0.0
        leaving = 0
        for j in range(len(basis)):
            row = basis[j]
            multiplier, size = _dot(loss_slopes, lagrange[j])
            size += w[row]
            multiplier += w[row] * (lowered - fall * (x[row] - x[0]))
            excess = max(multiplier - w[row], -multiplier)  # it is optimal between 0 and w
            if excess > error * size:
                error = excess / size
                leaving = j
                descent = excess
                direction = 1.0 if multiplier > 0 else -1.0
        if error <= _OPTIMAL_ROUNDINGS * rounding:
            return error, pivots

        basis_hash = _hash(basis)
        if basis_hash == remembered_hash:  # rounding errors have led back to an earlier basis
            rounding *= _ROUNDING_GROWTH
            if rounding > _MOST_ROUNDING:
                break
        if pivots % _CYCLE_LENGTH == 0:
            remembered_hash = basis_hash

        move = lagrange[leaving]
        steps = residuals  # overwritten by the step at which the curve passes each row
        for i in range(len(x)):
            steps[i] *= direction / move[i]
        entering = _line_search(steps, move, w, descent, last_step, scratch, loss_slopes, rows)
        if entering < 0:
            break
        basis[leaving] = entering
        last_step = steps[entering]
    return np.inf, _MOST_PIVOTS


@helper
def _hash(basis: Ints) -> int:
    """A number that tells this set of rows from others, in whatever order they come."""
    total = 0
    for row in basis:
        total += int(_jitter(row) * _HASH_SCALE)
    return total


@helper
def _line_search(
    steps: Floats, move: Floats, w: Floats, descent: float, last_step: float,
    keys: Floats, masses: Floats, rows: Ints,
) -> int:  # fmt: skip
    """The row at which the loss stops falling as the curve moves along `move`; -1 if none.

    The loss first falls at the rate `descent`, and the curve passes row i after `steps[i]`.
    `keys`, `masses` and `rows` are scratch space.
    """
    # Most steps are short, and pass few rows.
    for limit in (_SHORT_STEP * last_step, _LONG_STEP * last_step, np.inf):
        count = np.int64(0)  # a literal would compile _weighted_select twice
        passed = 0.0
        for i in range(len(steps)):
            step = steps[i]
            if (step > 0) & (step < limit) & (w[i] > 0):
                keys[count] = step
                masses[count] = w[i] * abs(move[i])
                rows[count] = i
                passed += masses[count]
                count += 1
        if passed >= descent:
            break
    if count == 0:
        return -1
    return _weighted_select(keys, masses, rows, count, descent)  # type: ignore[arg-type]


@helper
def _coefficients(x: Floats, y: Floats, basis: Ints, centre: float, out: Floats) -> None:
    """Write to `out` the coefficients about `centre` of the curve through the basis rows."""
    # First Newton's divided differences, and then Horner's rule to expand his form.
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

    Each fit starts from the basis of the one before, so neighbouring centres cost little. A row
    of `out` stays as it is if too few x are left for its fit.
    """
    terms = out.shape[1]
    local_weights = np.empty(len(y))
    work = np.empty((3 + terms, len(y)))
    rows = np.empty(len(y), np.int64)
    basis = np.empty(terms, np.int64)
    for j in range(terms):
        basis[j] = -1
    worst_error = 0.0
    total_pivots = 0
    last_low = 0
    for t in range(len(centres)):
        low, high = window(
            x, weights, centres[t], bandwidths[t], kernel, terms, stops[t], drops[t], local_weights
        )
        if low == high:
            continue
        near_x = x[0, low:high]
        near_y = y[low:high]
        w = local_weights[low:high]
        centre = centres[t, 0]

        for j in range(terms):  # the basis counts rows from the start of the window
            if basis[j] >= 0:
                basis[j] += last_low - low
        last_low = low
        _complete_basis(near_x, w, basis)
        error, pivots = _simplex(near_x, near_y, w, level, basis, work, rows)
        worst_error = max(worst_error, error)
        total_pivots += pivots

        _coefficients(near_x, near_y, basis, centre, out[t])
        if terms > 1:  # where the curve passes through a row at the centre, it equals y exactly
            i = first_from(near_x, centre, len(w))
            while i < len(w) and near_x[i] == centre:
                if w[i] > 0 and abs(work[0, i]) < _ON_CURVE:
                    out[t, 0] = near_y[i]
                i += 1
    return worst_error, total_pivots
