"""Follow the optimum exactly while one row's dual value is driven to zero, or away from it.

The optimum is piecewise linear in that value, with a break wherever another row changes side. The
driven row and the few that have changed are the members. Each member takes whatever push keeps it
on its new side, so a piece of the path is one small linear system in the pushes. The driven row is
steered by dual value + signal, which rises strictly even where one of the two stands still.

Where a row that does not count has an interval of fitted values, the result is its middle. That
depends on no scaling, and so on no row outside the fit. The interval's ends are found by driving
the dual value just past zero on either side, and extending the last piece back to zero.
"""

from typing import cast

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import helper, in_place
from cvxquant.kfs._costs import Costs
from cvxquant.kfs._influence import DUAL_SLACK, RESIDUAL_SLACK, Influence
from cvxquant.kfs._path import (
    CAPACITY,
    ERASE,
    RATE,
    SO_FAR,
    Path,
    clear,
    enlist,
    first_crossing,
    spread,
)

_MOST_ACTIVE = 32  # equations, at which starting afresh is cheaper than going on
_CORNER_VARIANCE = 1e-11  # lets tied rows be corners together
_OVERSHOOT = 1e-6
_LARGEST_TERMS = 2e10  # in a sum that makes a step; beyond it, rounding would show
_FAILED, _ARRIVED, _CORNERED = 0, 1, 2
# The member whose fitted value is wanted. A plain constant would compile each callee twice.
_ASKED = cast(int, np.int64(0))


@in_place
def drop_each(
    costs: Costs, base: Influence, path: Path, noise: float, dropped: Ints, changes: Floats
) -> None:
    """The change in each of the `dropped` rows' signal when it is left out; NaN if given up."""
    for k, row in enumerate(dropped):
        way, overshoot = -1.0 if base.dual[row] > 0 else 1.0, _OVERSHOOT * costs.weight[row]
        clear(base, path)
        enlist(base, path, row, _ASKED)
        _, near, far = _drive(costs, base, path, noise, _ASKED, way, way * overshoot, np.nan)
        if abs(base.dual[row]) <= overshoot and far == far:  # it started between the two ends
            near = _drive(costs, base, path, noise, _ASKED, -way, -way * overshoot, np.nan)[2]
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
    group that is filled in, once the members have grown too many.
    """
    for group in range(len(ends) - 1):
        for i in range(ends[group], ends[group + 1]):
            if costs.loading[i] != 0:
                continue
            enlist(base, path, i, _ASKED)
            middle = 0.0
            for way, goal in ((-1.0, -_OVERSHOOT), (1.0, _OVERSHOOT), (-1.0, 0.0)):
                outcome, _, end = _drive(costs, base, path, noise, _ASKED, way, goal, np.nan)
                if outcome == _FAILED:
                    return ends[group]
                middle += end / 2 if goal else 0.0
            changes[i] = -middle
        for i in range(ends[group], ends[group + 1]):
            w, new = costs.weight[i], path.used[0]
            if w == 0 or costs.loading[i] != 0:
                continue
            if new == CAPACITY:
                return ends[group + 1]
            enlist(base, path, i, new)
            path.residual[new] += residuals[i]
            way = 1.0 if path.residual[new] > 0 else -1.0
            slope = w * (costs.high[0] if way > 0 else costs.low[0])
            bend = w * (costs.bend_high[0] if way > 0 else costs.bend_low[0])
            outcome = _drive(costs, base, path, noise, new, way, slope, bend)[0]
            path.side[new] = 0 if outcome == _CORNERED else int(way)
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
    way: float,
    goal: float,
    bend: float,
) -> tuple[int, float, float]:
    """Drive a member `way` until its dual value - bend · residual reaches `goal`.

    With a `bend` of 0 it stops early if it becomes a corner; NaN stands for a row with no cost.
    Returns the outcome, and the residual at dual value zero on the pieces through ∓ `goal`.
    """
    has_corner, bend = bend == 0, bend if bend > 0 else 0.0
    near, slopes = np.nan, path.slopes
    for _ in range(2 * CAPACITY):
        members, active = path.used[0], _find_active(costs, base, path, driven)
        terms = _solve_slopes(costs, base, path, active, driven, way, noise)
        r, dr = path.residual[driven], slopes[1, driven]
        value = way * (path.dual[driven] - bend * r)
        speed = max(way * (slopes[2, driven] - bend * dr), 1e-30)
        step, outcome = max(way * goal - value, 0.0) / speed, _ARRIVED
        if has_corner and way * (r + step * dr) < 0:
            step, outcome = max(-r / dr, 0.0), _CORNERED

        step, changing = _first_member_change(costs, path, driven, step)
        spread(base, path, RATE, active, 1.0)
        step, crossing, rate = first_crossing(base, path, step)
        spread(base, path, RATE, active, ERASE)
        if not step * terms < _LARGEST_TERMS:
            break
        at_zero = r - dr * (value / speed)
        if value <= -way * goal:
            near = at_zero
        spread(base, path, SO_FAR, active, step)
        for k in range(members):
            path.push[k] += step * slopes[0, k]
            path.residual[k] += step * slopes[1, k]
            path.dual[k] += step * slopes[2, k]
        if crossing >= 0:
            if members == CAPACITY:
                break
            enlist(base, path, crossing, members)
            changing = members
            if base.side[crossing] == 0 and _room(costs, path, changing, rate) > DUAL_SLACK:
                continue  # it was enlisted early
        elif changing >= 0:
            rate = slopes[2, changing]
        else:
            return outcome, near, at_zero
        if costs.bend_low[costs.loading[path.member[changing]]] > 0:
            path.side[changing] = -path.side[changing]
        else:
            path.side[changing] = 0 if path.side[changing] else (1 if rate > 0 else -1)
    return _FAILED, np.nan, np.nan


@helper
def _stiffness(costs: Costs, row: int, side: int) -> float:
    kind = costs.loading[row]
    bend = costs.bend_high[kind] if side > 0 else costs.bend_low[kind]
    return np.inf if side == 0 and bend == 0 else costs.weight[row] * bend


@helper
def _find_active(costs: Costs, base: Influence, path: Path, driven: int) -> int:
    """List the members whose push must change: those not as stiff as at the optimum."""
    active = 0
    for k in range(path.used[0]):
        row = path.member[k]
        if k == driven or (
            k != _ASKED and _stiffness(costs, row, path.side[k]) != base.stiffness[row]
        ):
            path.active[active] = k
            active += 1
    return active


@helper
def _solve_slopes(
    costs: Costs, base: Influence, path: Path, active: int, driven: int, way: float, noise: float
) -> float:
    """The present piece's direction. Each member obeys a · d(residual) + b · d(dual) = 0.

    Returns the size of the terms that the responses are sums of.
    """
    matrix, slopes, terms = path.matrix, path.slopes, 1e-3
    for i in range(active):
        k = path.active[i]
        a, b = -_stiffness(costs, path.member[k], path.side[k]), 1.0
        if k == driven:
            a = -1 / noise
        elif a == -np.inf:
            a, b = 1.0, -_CORNER_VARIANCE
        # The same equation in the row's response and its push.
        stiffness = base.stiffness[path.member[k]]
        by_response, by_push = (b, a) if stiffness == np.inf else (-a - b * stiffness, b)
        for j in range(active):
            matrix[i, j] = by_response * path.coupling[k, path.active[j]]
        matrix[i, i] += by_push
        matrix[i, active] = way if k == driven else 0.0
    _solve(matrix, active)
    for k in range(path.used[0]):
        push = response = 0.0
        for j in range(active):
            term = path.coupling[k, path.active[j]] * matrix[j, active]
            response, terms = response + term, terms + abs(term)
            push += matrix[j, active] if path.active[j] == k else 0.0
        stiffness, slopes[0, k] = base.stiffness[path.member[k]], push
        if stiffness == np.inf:
            slopes[1, k], slopes[2, k] = push, response
        else:
            slopes[1, k], slopes[2, k] = -response, push - stiffness * response
    return terms


@helper
def _solve(matrix: Floats, size: int) -> None:
    """Gaussian elimination with scaled partial pivoting, for the column after the last."""
    for i in range(size):
        largest = 1e-300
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
            matrix[k, k] = 1e-16
        for i in range(k + 1, size):
            ratio = matrix[i, k] / matrix[k, k]
            for j in range(np.uint64(k + 1), np.uint64(size + 1 if ratio else 0)):
                matrix[i, j] -= ratio * matrix[k, j]
    for i in range(size - 1, -1, -1):
        total = matrix[i, size]
        for j in range(i + 1, size):
            total -= matrix[i, j] * matrix[j, size]
        matrix[i, size] = total / matrix[i, i]


@helper
def _first_member_change(costs: Costs, path: Path, driven: int, step: float) -> tuple[float, int]:
    """Shorten `step` to the first member that changes side, and name it; -1 for none."""
    changing = -1
    for k in range(_ASKED + 1, path.used[0]):
        side = path.side[k]
        if side:
            room = max(side * path.residual[k], 0.0) + RESIDUAL_SLACK
            speed = -side * path.slopes[1, k]
        else:
            room = _room(costs, path, k, path.slopes[2, k]) + DUAL_SLACK
            speed = abs(path.slopes[2, k])
        if k != driven and room < step * speed:
            step, changing = room / speed, k
    return step, changing


@helper
def _room(costs: Costs, path: Path, k: int, rate: float) -> float:
    """How far a corner's dual value can go on at that `rate`."""
    weight, kind = costs.weight[path.member[k]], costs.loading[path.member[k]]
    if rate > 0:
        return max(weight * costs.high[kind] - path.dual[k], 0.0)
    return max(path.dual[k] - weight * costs.low[kind], 0.0)
