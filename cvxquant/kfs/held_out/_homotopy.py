"""Follow the optimum exactly while one row's dual value is driven to zero, or away from it.

The optimum is piecewise linear in that value, with a break wherever another row changes side. The
*driven* row and the few that have changed are tracked, as in `_path`. Each takes whatever
perturbation keeps it on its new side. Those that need one are the *active set*, so a piece of the
path is one small linear system in their perturbations. The driven row is steered by its dual value
plus its signal over the noise, which rises strictly even where one of the two stands still.

Where a row that is out of the fit has an interval of fitted values, the result is its middle. That
depends on no scaling, and so on no row outside the fit. The interval's ends are found by driving
the dual value just past zero on either side, and extending the last piece back to zero.
"""

from typing import cast

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import helper, in_place
from cvxquant.kfs.held_out._influence import DUAL_SLACK, RESIDUAL_SLACK, Influence
from cvxquant.kfs.held_out._path import (
    CAPACITY,
    DUAL,
    ERASE,
    PERTURBATION,
    RATE,
    RESIDUAL,
    SO_FAR,
    Path,
    add_effects,
    clear,
    first_crossing,
    track,
)
from cvxquant.kfs.program._costs import OBSERVED, TINY, Costs

# These were chosen by trial.
_MOST_ACTIVE = 32  # equations, at which starting afresh is cheaper than going on
_CORNER_VARIANCE = 1e-11  # lets tied rows be corners together
_OVERSHOOT = 1e-6  # how far past zero a dual value is driven
_LARGEST_TERMS = 2e10  # in a sum that makes a step; beyond it, rounding would show
_LEAST_TERMS = 1e-3  # so that a step is bounded even where nothing responds
_LEAST_SPEED = 1e-30  # keeps a step finite
_ZERO_PIVOT = 1e-16  # a rounding error, which takes the place of a pivot of zero

# How a drive ends.
_FAILED = 0
_ARRIVED = 1
_CORNERED = 2

# The position of the row whose fitted value is wanted. A plain constant would compile each helper
# that it is passed to twice.
_ASKED = cast(int, np.int64(0))


@in_place
def drop_each(
    costs: Costs, base: Influence, path: Path, noise: float, dropped: Ints, changes: Floats
) -> None:
    """Fill in the change of each `dropped` row's signal when it is left out; NaN if given up."""
    for k, row in enumerate(dropped):
        direction = -1.0 if base.dual[row] > 0 else 1.0
        overshoot = _OVERSHOOT * costs.weight[row]
        goal = direction * overshoot
        clear(base, path)
        track(base, path, row, _ASKED)
        _, near, far = _drive(costs, base, path, noise, _ASKED, direction, goal, np.nan)
        started_between_ends = abs(base.dual[row]) <= overshoot
        if started_between_ends and not np.isnan(far):  # so go back for the near one
            _, _, near = _drive(costs, base, path, noise, _ASKED, -direction, -goal, np.nan)
        changes[k] = base.residual[row] - (near + far) / 2


@in_place
def add_each(
    costs: Costs,
    base: Influence,
    path: Path,
    noise: float,
    ends: Ints,
    residuals: Floats,
    changes: Floats,
) -> int:
    """Bring in observations with these `residuals`, in groups that lie between `ends`.

    Fills in each one's change of signal from the groups before its own. Returns the end of the last
    group that is filled in, which is early if the path fails or tracks too many rows.
    """
    for group in range(len(ends) - 1):
        # Forecast each observation: find both ends of its interval, and go back to a dual of zero.
        for i in range(ends[group], ends[group + 1]):
            if costs.kind[i] != 0:
                continue
            track(base, path, i, _ASKED)
            middle = 0.0
            for direction, goal in ((-1.0, -_OVERSHOOT), (1.0, _OVERSHOOT), (-1.0, 0.0)):
                outcome, _, end = _drive(costs, base, path, noise, _ASKED, direction, goal, np.nan)
                if outcome == _FAILED:
                    return ends[group]
                middle += end / 2 if goal else 0.0
            changes[i] = -middle

        # Then bring each in: drive its dual value from zero until it agrees with its cost.
        for i in range(ends[group], ends[group + 1]):
            weight = costs.weight[i]
            new = path.tracked[0]
            if weight == 0 or costs.kind[i] != 0:
                continue
            if new == CAPACITY:
                return ends[group + 1]
            track(base, path, i, new)
            path.residual[new] += residuals[i]
            if path.residual[new] > 0:
                direction = 1.0
                slope = weight * costs.high[OBSERVED]
                curvature = weight * costs.curvature_above[OBSERVED]
            else:
                direction = -1.0
                slope = weight * costs.low[OBSERVED]
                curvature = weight * costs.curvature_below[OBSERVED]
            outcome, _, _ = _drive(costs, base, path, noise, new, direction, slope, curvature)
            path.side[new] = 0 if outcome == _CORNERED else int(direction)
            if outcome == _FAILED:
                return ends[group + 1]
        if _find_active(costs, base, path, _ASKED) >= _MOST_ACTIVE:
            return ends[group + 1]
    return ends[-1]


@helper
def _drive(
    costs: Costs,
    base: Influence,
    path: Path,
    noise: float,
    driven: int,
    direction: float,
    goal: float,
    curvature: float,
) -> tuple[int, float, float]:
    """Drive the row at a position up or down, until its dual - curvature · residual is `goal`.

    With a `curvature` of 0 it stops early if it becomes a corner; NaN stands for a row with no
    cost. Returns how it ended, and the row's residual at a dual value of zero as extended from two
    pieces: the one through -goal, and the last.
    """
    has_corner = curvature == 0
    curvature = curvature if curvature > 0 else 0.0
    near = np.nan
    slopes = path.slopes
    for _ in range(2 * CAPACITY):  # each pass follows one piece
        count = path.tracked[0]
        active = _find_active(costs, base, path, driven)
        terms = _solve_slopes(costs, base, path, active, driven, direction, noise)

        # The step at which the driven row would arrive, or become a corner.
        r = path.residual[driven]
        dr = slopes[RESIDUAL, driven]
        progress = direction * (path.dual[driven] - curvature * r)
        speed = max(direction * (slopes[DUAL, driven] - curvature * dr), _LEAST_SPEED)
        step = max(direction * goal - progress, 0.0) / speed
        outcome = _ARRIVED
        if has_corner and direction * (r + step * dr) < 0:
            step = max(-r / dr, 0.0)
            outcome = _CORNERED

        # Shorten it to the first change of side: of a tracked row, or of any other.
        step, changing = _first_tracked_change(costs, path, driven, step)
        add_effects(base, path, RATE, active, 1.0)
        step, crossing, rate = first_crossing(base, path, step)
        add_effects(base, path, RATE, active, ERASE)
        if not step * terms < _LARGEST_TERMS:
            break

        # Take the step.
        at_zero = r - dr * (progress / speed)
        if progress <= -direction * goal:
            near = at_zero
        add_effects(base, path, SO_FAR, active, step)
        for k in range(count):
            path.perturbation[k] += step * slopes[PERTURBATION, k]
            path.residual[k] += step * slopes[RESIDUAL, k]
            path.dual[k] += step * slopes[DUAL, k]

        # Change the side of the row that ended the piece, if one did.
        if crossing >= 0:
            if count == CAPACITY:
                break
            track(base, path, crossing, count)
            changing = count
            if base.side[crossing] == 0 and _room(costs, path, changing, rate) > DUAL_SLACK:
                continue  # its limits were drawn in, and it is still a corner
        elif changing >= 0:
            rate = slopes[DUAL, changing]
        else:
            return outcome, near, at_zero
        if costs.curvature_below[costs.kind[path.row[changing]]] > 0:  # a square has no corner
            path.side[changing] = -path.side[changing]
        elif path.side[changing]:
            path.side[changing] = 0
        else:
            path.side[changing] = 1 if rate > 0 else -1
    return _FAILED, np.nan, np.nan


@helper
def _curvature(costs: Costs, row: int, side: int) -> float:
    """The curvature of a row's cost on that side; infinite at a corner."""
    kind = costs.kind[row]
    curvature = costs.curvature_above[kind] if side > 0 else costs.curvature_below[kind]
    return np.inf if side == 0 and curvature == 0 else costs.weight[row] * curvature


@helper
def _find_active(costs: Costs, base: Influence, path: Path, driven: int) -> int:
    """List the active set in `path.active`, and return its size.

    It has the driven row, and each tracked row whose curvature differs from that at the optimum.
    """
    active = 0
    for k in range(path.tracked[0]):
        row = path.row[k]
        if k == driven or (
            k != _ASKED and _curvature(costs, row, path.side[k]) != base.curvature[row]
        ):
            path.active[active] = k
            active += 1
    return active


@helper
def _solve_slopes(
    costs: Costs,
    base: Influence,
    path: Path,
    active: int,
    driven: int,
    direction: float,
    noise: float,
) -> float:
    """Fill in `path.slopes` for the present piece.

    Each active row obeys by_residual · d(residual) + by_dual · d(dual) = 0 on its side, except that
    the driven row has `direction` on the right. Returns the size of the terms that the responses
    are sums of, to which their rounding errors are relative.
    """
    matrix = path.matrix
    slopes = path.slopes
    for i in range(active):
        k = path.active[i]
        by_residual = -_curvature(costs, path.row[k], path.side[k])
        by_dual = 1.0
        if k == driven:
            by_residual = -1 / noise
        elif by_residual == -np.inf:  # a corner
            by_residual = 1.0
            by_dual = -_CORNER_VARIANCE
        # The same equation in the row's response and its perturbation.
        at_optimum = base.curvature[path.row[k]]
        if at_optimum == np.inf:
            by_response = by_dual
            by_perturbation = by_residual
        else:
            by_response = -by_residual - by_dual * at_optimum
            by_perturbation = by_dual
        for j in range(active):
            matrix[i, j] = by_response * path.coupling[k, path.active[j]]
        matrix[i, i] += by_perturbation
        matrix[i, active] = direction if k == driven else 0.0
    _solve(matrix, active)

    terms = _LEAST_TERMS
    for k in range(path.tracked[0]):
        perturbation = response = 0.0
        for j in range(active):
            term = path.coupling[k, path.active[j]] * matrix[j, active]
            response += term
            terms += abs(term)
            perturbation += matrix[j, active] if path.active[j] == k else 0.0
        at_optimum = base.curvature[path.row[k]]
        slopes[PERTURBATION, k] = perturbation
        if at_optimum == np.inf:
            slopes[RESIDUAL, k] = perturbation
            slopes[DUAL, k] = response
        else:
            slopes[RESIDUAL, k] = -response
            slopes[DUAL, k] = perturbation - at_optimum * response
    return terms


@helper
def _solve(matrix: Floats, size: int) -> None:
    """Solve `size` equations in place, by Gaussian elimination with scaled partial pivoting.

    Column `size` has their right-hand side, and is left with the solution.
    """
    for i in range(size):  # scale each equation
        largest = TINY
        for j in range(size):
            largest = max(largest, abs(matrix[i, j]))
        for j in range(size + 1):
            matrix[i, j] *= 1 / largest
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        for j in range(k, size + 1):
            matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        if matrix[k, k] == 0:  # corners that determine each other may share their duals anyhow
            matrix[k, k] = _ZERO_PIVOT
        for i in range(k + 1, size):
            ratio = matrix[i, k] / matrix[k, k]
            stop = size + 1 if ratio else 0  # many entries are zero already
            for j in range(np.uint64(k + 1), np.uint64(stop)):
                matrix[i, j] -= ratio * matrix[k, j]
    for i in range(size - 1, -1, -1):  # back substitution
        total = matrix[i, size]
        for j in range(i + 1, size):
            total -= matrix[i, j] * matrix[j, size]
        matrix[i, size] = total / matrix[i, i]


@helper
def _first_tracked_change(costs: Costs, path: Path, driven: int, step: float) -> tuple[float, int]:
    """Shorten `step` to the first tracked row that changes side. Also its position, or -1."""
    changing = -1
    for k in range(_ASKED + 1, path.tracked[0]):
        side = path.side[k]
        if side:  # its residual may reach zero
            room = max(side * path.residual[k], 0.0) + RESIDUAL_SLACK
            speed = -side * path.slopes[RESIDUAL, k]
        else:  # its dual value may leave its range
            room = _room(costs, path, k, path.slopes[DUAL, k]) + DUAL_SLACK
            speed = abs(path.slopes[DUAL, k])
        if k != driven and room < step * speed:
            step = room / speed
            changing = k
    return step, changing


@helper
def _room(costs: Costs, path: Path, k: int, rate: float) -> float:
    """How far the dual value of the corner at position k can go, in the direction of `rate`."""
    weight = costs.weight[path.row[k]]
    kind = costs.kind[path.row[k]]
    if rate > 0:
        return max(weight * costs.high[kind] - path.dual[k], 0.0)
    return max(path.dual[k] - weight * costs.low[kind], 0.0)
