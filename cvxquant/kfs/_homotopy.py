"""Follow the optimum exactly while one row's pull is taken away, or brought in.

The optimum is piecewise linear in that pull, with a break wherever another row changes side. The
driven row and the few that have changed are the members. Each member takes whatever push keeps it
on its new side, so a piece of the path is one small linear system in the pushes and the free
directions. The driven row is steered by pull + signal, which rises strictly even where one of the
two stands still.

Only the blocks of rows within a member's reach are watched, and those that the free directions
have moved too close to.
"""

from typing import Any

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled, helper, inlined
from cvxquant.kfs._influence import BLOCK, PULL_SLACK, RESIDUAL_SLACK, Influence
from cvxquant.kfs._path import CAPACITY, Path
from cvxquant.kfs._rows import Costs

_COMFORT = 24  # members at which starting afresh is cheaper than going on
_DECAY = 1e-12
_CORNER_GIVE = 1e-11  # lets tied rows be corners together
_OVERSHOOT = 1e-6  # how far past zero a pull is followed, to see an interval of minimisers
_MEMBERS, _WATCHED, _NEXT_FAR, _STORED = 0, 1, 2, 3
_FAILED, _ARRIVED, _CORNERED = 0, 1, 2


@compiled
def drop_each(costs: Costs, base: Influence, path: Path, noise: float, dropped: Ints) -> Floats:
    """The residual of each of the `dropped` rows when it alone is left out; NaN if given up."""
    residuals, marks, found = np.full(len(dropped), np.nan), np.empty(3), np.empty(3)
    for k, row in enumerate(dropped):
        way, overshoot = -1.0 if base.dual[row] > 0 else 1.0, _OVERSHOOT * costs.weight[row]
        exact = near = far = np.nan
        # A row that hardly pulls starts within the overshoot, so its path is followed both ways.
        for turn in range(1 + (abs(base.dual[row]) < overshoot)):
            _clear(path)
            for mark in range(3):
                marks[mark] = (mark - 1) * way * overshoot
            if not (
                _enlist(base, path, row)
                and _follow(costs, base, path, noise, way, 0.0, marks, found)
            ):
                exact = near = np.nan
                break
            near = found[2] if turn else found[0]
            if not turn:
                exact, far = found[1], found[2]
            way = -way
        residuals[k] = (near + far) / 2 if abs(far - near) > 1e3 * _OVERSHOOT * noise else exact
    return residuals


@inlined
def _clear(path: Path) -> None:
    """Go back to the optimum. The stored responses stay until they take too much room."""
    for b in range(path.counts[_WATCHED]):
        path.is_watched[path.watched[b]] = False
    path.counts[_MEMBERS] = path.counts[_WATCHED] = path.counts[_NEXT_FAR] = 0
    path.free.fill(0.0)
    if path.counts[_STORED] > len(path.pool) // 8:
        path.offset.fill(-1)
        path.counts[_STORED] = 0


@compiled
def add_each(
    costs: Costs, base: Influence, path: Path, noise: float, last: Ints, row: int, changes: Floats
) -> int:
    """Bring in the rows from `row` on, a knot at a time; `last` ends each knot.

    Fills in each row's change of signal up to its own knot. Returns the first row that is not
    filled in, once the members have grown too many.
    """
    marks, found = np.empty(1), np.empty(1)
    for end in last:
        for i in range(row, end + 1):
            _watch(base, path, i // BLOCK)
            changes[i] = path.response[i]
        for i in range(row, end + 1):
            w, r = costs.weight[i], base.residual[i] - path.response[i]
            if w == 0:
                continue
            if not _enlist(base, path, i):
                return end + 1
            way, new = 1.0 if r > 0 else -1.0, path.counts[_MEMBERS] - 1
            marks[0] = w * (costs.high[0] if r > 0 else costs.low[0])
            bend = w * (costs.bend_high[0] if r > 0 else costs.bend_low[0])
            outcome = _follow(costs, base, path, noise, way, bend, marks, found)
            path.side[new] = 0 if outcome == _CORNERED else int(way)
            if outcome == _FAILED:
                return end + 1
        row = end + 1
        if path.counts[_MEMBERS] >= _COMFORT:
            break
    return row


@helper
def _follow(
    costs: Costs,
    base: Influence,
    path: Path,
    noise: float,
    way: float,
    bend: float,
    marks: Floats,
    found: Floats,
) -> int:
    """Drive the newest member `way` until its pull - bend · residual has passed all `marks`.

    `found` receives its residual at each. A check-loss row that is coming in (it has one mark)
    stops early if it becomes a corner.
    """
    driven, passed = path.counts[_MEMBERS] - 1, 0
    for _ in range(4 * CAPACITY):
        members = path.counts[_MEMBERS]
        _solve_slopes(costs, base, path, driven, way, noise)
        r, dr = path.residual[driven], path.slopes[1, driven]
        value = way * (path.dual[driven] - bend * r)
        speed = way * (path.slopes[2, driven] - bend * dr)
        length, outcome = max(way * marks[-1] - value, 0.0) / max(speed, 1e-30), _ARRIVED
        if len(marks) == 1 and bend == 0 and way * (r + length * dr) < 0:
            length, outcome = max(-r / dr, 0.0), _CORNERED

        length, changing = _first_member_change(costs, path, driven, length)
        length, newcomer = _first_outside_change(base, path, length)
        if not length < 1e25:
            return _FAILED
        stopped = changing < 0 and newcomer < 0
        while passed < len(marks) and (stopped or value + length * speed >= way * marks[passed]):
            share = max(way * marks[passed] - value, 0.0) / max(speed, 1e-30)
            found[passed] = r + dr * min(share, length)
            passed += 1
        if stopped and len(marks) > 1:
            return outcome

        for k in range(members):
            path.residual[k] += length * path.slopes[1, k]
            path.dual[k] += length * path.slopes[2, k]
        for c in range(len(path.free)):
            path.free[c] += length * path.slopes[0, members + c]
        for b in range(path.counts[_WATCHED]):
            start = path.watched[b] * BLOCK
            _add_multiple(path.response, start, length, path.rate, start, _extent(path, start))
        if stopped:
            return outcome
        if newcomer >= 0:
            rising = path.rate[newcomer] > 0
            if not _enlist(base, path, newcomer):
                return _FAILED
            changing = members
        else:
            rising = path.slopes[2, changing] > 0
        if costs.bend_low[0] > 0:
            path.side[changing] = -path.side[changing]
        else:
            path.side[changing] = 0 if path.side[changing] else (1 if rising else -1)
    return _FAILED


@helper
def _solve_slopes(
    costs: Costs, base: Influence, path: Path, driven: int, way: float, noise: float
) -> None:
    """The present piece's direction. Each member obeys a · d(residual) + b · d(pull) = 0."""
    members, free, matrix = path.counts[_MEMBERS], len(path.free), path.matrix
    size = members + free
    for k in range(members):
        row, side = path.member[k], path.side[k]
        a, b = -costs.weight[row] * (costs.bend_high[0] if side > 0 else costs.bend_low[0]), 1.0
        if k == driven:
            a = -1 / noise
        elif side == 0:
            a, b = 1.0, -_CORNER_GIVE
        # The same equation in the row's response and its push.
        stiffness = base.stiffness[row]
        by_response, by_push = (b, a) if stiffness == np.inf else (-a - b * stiffness, b)
        for j in range(members):
            matrix[k, j] = by_response * path.coupling[k, j]
        matrix[k, k] += by_push
        for c in range(free):
            matrix[k, members + c] = by_response * base.exposure[c, row]
            matrix[members + c, k] = base.exposure[c, row]
        matrix[k, size] = way if k == driven else 0.0
    for c in range(free):
        for j in range(free):
            matrix[members + c, members + j] = -base.information[c, j]
        matrix[members + c, size] = 0.0
    _eliminate(matrix, size, path.slopes)
    for k in range(members):
        row, push, response = path.member[k], path.slopes[0, k], 0.0
        for j in range(members):
            response += path.coupling[k, j] * path.slopes[0, j]
        for c in range(free):
            response += base.exposure[c, row] * path.slopes[0, members + c]
        if base.stiffness[row] == np.inf:
            path.slopes[1, k], path.slopes[2, k] = push, response
        else:
            path.slopes[1, k], path.slopes[2, k] = -response, push - base.stiffness[row] * response


@helper
def _eliminate(matrix: Floats, size: int, slopes: Floats) -> None:
    """Gaussian elimination with scaled partial pivoting; the solution goes to slopes[0]."""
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
        for i in range(k + 1, size):
            ratio = matrix[i, k] / matrix[k, k]
            if ratio != 0:
                for j in range(k + 1, size + 1):
                    matrix[i, j] -= ratio * matrix[k, j]
    for i in range(size - 1, -1, -1):
        total = matrix[i, size]
        for j in range(i + 1, size):
            total -= matrix[i, j] * slopes[0, j]
        slopes[0, i] = total / matrix[i, i]


@helper
def _first_member_change(costs: Costs, path: Path, driven: int, length: float) -> tuple[float, int]:
    """Shorten `length` to the first member that changes side, and name it; -1 for none."""
    changing = -1
    for k in range(path.counts[_MEMBERS]):
        w, side = costs.weight[path.member[k]], path.side[k]
        if side:
            room, speed = (
                max(side * path.residual[k], 0.0) + RESIDUAL_SLACK,
                -side * path.slopes[1, k],
            )
        else:
            speed = path.slopes[2, k]
            room = (
                w * costs.high[0] - path.dual[k] if speed > 0 else path.dual[k] - w * costs.low[0]
            )
            room, speed = max(room, 0.0) + PULL_SLACK, abs(speed)
        if k != driven and room < length * speed:
            length, changing = room / speed, k
    return length, changing


@helper
def _first_outside_change(base: Influence, path: Path, length: float) -> tuple[float, int]:
    """The same for all other rows. Fills in the watched rows' rates, watching more as needed."""
    members, free = path.counts[_MEMBERS], len(path.free)
    rate, response, floor, ceiling = path.rate, path.response, base.floor, base.ceiling
    exposure, newcomer, done = base.exposure.reshape(-1), -1, 0
    while True:
        for b in range(done, path.counts[_WATCHED]):
            start = path.watched[b] * BLOCK
            extent = _extent(path, start)
            for i in range(np.uint64(start), np.uint64(start + extent)):
                rate[i] = 0.0
            for c in range(free):
                slope = path.slopes[0, members + c]
                _add_multiple(rate, start, slope, exposure, c * len(rate) + start, extent)
            for k in range(members):
                row = path.member[k]
                if path.first[row] <= start < path.stop[row]:
                    stored = path.offset[row] + start - path.first[row]
                    _add_multiple(rate, start, path.slopes[0, k], path.pool, stored, extent)
            crossings = 0
            for i in range(np.uint64(start), np.uint64(start + extent)):
                reached = response[i] + length * rate[i]
                crossings += (reached > ceiling[i]) | (reached < floor[i])
            for j in range(start, start + extent if crossings else start):
                room = ceiling[j] - response[j] if rate[j] > 0 else response[j] - floor[j]
                if room < length * abs(rate[j]):
                    length, newcomer = max(room, 0.0) / abs(rate[j]), j
        done = path.counts[_WATCHED]

        distance = 0.0
        for c in range(free):
            for j in range(free):
                distance += (
                    (path.free[c] + length * path.slopes[0, members + c])
                    * base.information[c, j]
                    * (path.free[j] + length * path.slopes[0, members + j])
                )
        far = path.counts[_NEXT_FAR]
        if far == len(base.blocks) or base.safe[far] ** 2 > distance:
            return length, newcomer
        _watch(base, path, base.blocks[far])
        path.counts[_NEXT_FAR] += 1


@helper
def _enlist(base: Influence, path: Path, row: int) -> bool:
    """Make `row` a member, on the side that it started on. False if there is no room."""
    k = path.counts[_MEMBERS]
    if k == CAPACITY:
        return False
    if path.offset[row] < 0:
        if path.counts[_STORED] + len(path.rate) > len(path.pool):
            return False
        if base.emit.shape[1] == 1:
            _store_responses((0,), base, path, row)
        elif base.emit.shape[1] == 2:
            _store_responses((0, 0), base, path, row)
        else:
            _store_responses(base.emit[0], base, path, row)
    for block in range(path.first[row] // BLOCK, (path.stop[row] - 1) // BLOCK + 1):
        if not path.is_watched[block]:
            _watch(base, path, block)
    path.member[k], path.side[k] = row, base.side[row]
    response, stiffness = path.response[row], base.stiffness[row]
    if stiffness == np.inf:
        path.residual[k], path.dual[k] = 0.0, base.dual[row] + response
    else:
        path.residual[k] = base.residual[row] - response
        path.dual[k] = base.dual[row] - stiffness * response
    path.response[row] = np.nan
    for j in range(k + 1):
        other = path.member[j]
        within = path.first[row] <= other < path.stop[row]
        value = path.pool[path.offset[row] + other - path.first[row]] if within else 0.0
        path.coupling[j, k] = path.coupling[k, j] = value
    path.counts[_MEMBERS] += 1
    return True


@helper
def _store_responses(size: Any, base: Influence, path: Path, row: int) -> None:
    """Every row's response to a push at `row`, out to the blocks where it has died away."""
    m, rows, out = len(size), len(path.rate), path.rate
    carried, spare, peak = np.empty(m), np.empty(m), np.empty(m)
    out[row] = base.own[row]
    for way in (1, -1):
        source, sink = (base.emit, base.sense) if way > 0 else (base.sense, base.emit)
        carry = base.carry if way > 0 else base.carry.transpose(0, 2, 1)
        for j in range(m):
            carried[j] = source[row, j]
            peak[j] = abs(carried[j])
        i, alive = row + way, True
        while alive and 0 <= i < rows:
            edge = min((i // BLOCK + 1) * BLOCK, rows) if way > 0 else i // BLOCK * BLOCK - 1
            while i != edge:
                at, total = np.uint64(i), 0.0
                for j in range(m):
                    total += sink[at, j] * carried[j]
                    spare[j] = carried[j]
                out[at] = total
                for j in range(m):
                    total = carry[at, j, 0] * spare[0]
                    for k in range(1, m):
                        total += carry[at, j, k] * spare[k]
                    carried[j] = total
                i += way
            alive = False
            for j in range(m):
                peak[j] = max(peak[j], abs(carried[j]))
                alive |= abs(carried[j]) > _DECAY * peak[j]
        if way > 0:
            path.stop[row] = i
        else:
            path.first[row] = i + 1
    path.offset[row] = path.counts[_STORED]
    path.counts[_STORED] += path.stop[row] - path.first[row]
    for i in range(path.stop[row] - path.first[row]):
        path.pool[np.uint64(path.offset[row] + i)] = out[np.uint64(path.first[row] + i)]


@helper
def _watch(base: Influence, path: Path, block: int) -> None:
    """Start to track a block. No member has reached it yet, only the free directions."""
    if not path.is_watched[block]:
        path.is_watched[block], path.watched[path.counts[_WATCHED]] = True, block
        path.counts[_WATCHED] += 1
        start, exposure = block * BLOCK, base.exposure.reshape(-1)
        extent = _extent(path, start)
        for i in range(np.uint64(start), np.uint64(start + extent)):
            path.response[i] = 0.0
        for c in range(len(path.free)):
            at = c * len(path.rate) + start
            _add_multiple(path.response, start, path.free[c], exposure, at, extent)


@inlined
def _extent(path: Path, start: int) -> int:
    return min(BLOCK, len(path.rate) - start)


@inlined
def _add_multiple(
    to: Floats, at: int, factor: float, values: Floats, start: int, count: int
) -> None:
    """to[at:at + count] += factor · values[start:start + count]. Unsigned indices vectorise."""
    if factor != 0:
        for i in range(count):
            to[np.uint64(at + i)] += factor * values[np.uint64(start + i)]
