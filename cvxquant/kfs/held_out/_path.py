"""The state of a homotopy: the rows that are pushed, and what that does to all the others."""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._compiled import helper
from cvxquant.kfs._influence import Influence

CAPACITY = 256  # members; a longer path is given up, and its row refitted
# Effects are kept for the pushes so far, and for their rates along the present piece.
SO_FAR, RATE = cast(int, np.int64(0)), cast(int, np.int64(1))
ERASE = -1.0
_CANCELLED = 1e-14


class Path(NamedTuple):
    """The members are the rows that are pushed."""

    used: Ints  # one number: how many there are
    member: Ints
    side: NDArray[np.int8]
    push: Floats
    residual: Floats
    dual: Floats
    coupling: Floats  # their responses to each other
    output: Floats  # to the left and to the right, from each node above each of them

    is_member: Bools
    occupied: Bools  # the nodes with a member below them
    node_output: Floats
    coef: Floats
    local: Floats  # each row's response to the members in its own block

    # Room to work in.
    stack: Ints
    inputs: Floats
    vector: Floats
    active: Ints
    matrix: Floats
    slopes: Floats  # of the members' pushes, residuals and dual values

    @classmethod
    def blank(cls, base: Influence) -> "Path":
        (rows, width), nodes, m = base.reach.shape, len(base.through), len(base.size)
        depth = nodes.bit_length() - 1
        return cls(
            used=np.zeros(1, np.int64),
            member=np.empty(CAPACITY, np.int64),
            side=np.empty(CAPACITY, np.int8),
            push=np.empty(CAPACITY),
            residual=np.empty(CAPACITY),
            dual=np.empty(CAPACITY),
            coupling=np.empty((CAPACITY, CAPACITY)),
            output=np.empty((CAPACITY, depth, 2 * m)),
            is_member=np.zeros(rows, bool),
            occupied=np.zeros(nodes, bool),
            node_output=np.zeros((nodes, 2, 2 * m)),
            coef=np.zeros((2, width - 2 * m)),
            local=np.zeros((rows, 2)),
            stack=np.empty(depth + 1, np.int64),
            inputs=np.empty((depth + 2, 2, 2 * m)),
            vector=np.empty(width),
            active=np.empty(CAPACITY, np.int64),
            matrix=np.empty((CAPACITY, CAPACITY + 1)),
            slopes=np.empty((3, CAPACITY)),
        )


# Unsigned indices need no test for counting from the end.
_u = np.uint64


@helper
def enlist(base: Influence, path: Path, row: int, k: int) -> None:
    """Make `row` the member k, on the side that it started on."""
    m, length, output = len(base.size), base.within.shape[1], path.output
    block, members = row // length, max(path.used[0], k + 1)
    path.used[0], path.member[k], path.side[k], path.push[k] = members, row, base.side[row], 0.0
    path.is_member[row] = True

    node = len(base.through) // 2 + block
    for j in range(2 * m):
        output[k, 0, j] = base.reach[row, j]
    path.occupied[node] = True
    for level in range(1, output.shape[1]):
        sibling = _u(node ^ 1)
        for j in range(m):
            left, right = output[k, level - 1, j], output[k, level - 1, m + j]
            total = 0.0
            for i in range(m):
                if node & 1:
                    total += base.through[sibling, i, j] * output[k, level - 1, i]
                else:
                    total += base.through[sibling, j, i] * output[k, level - 1, m + i]
            output[k, level, j] = total if node & 1 else left
            output[k, level, m + j] = right if node & 1 else total
        node >>= 1
        path.occupied[node] = True

    response = 0.0
    for j in range(members):
        other = path.member[j]
        apart, level, total = block ^ (other // length), 0, 0.0
        if apart:
            while apart >> (level + 1):
                level += 1
            first, second = (j, k) if other < row else (k, j)
            for i in range(m):
                total += output[first, level, m + i] * output[second, level, i]
        else:
            total = base.within[other, row - block * length]
        terms = abs(total)
        for c in range(2 * m, base.reach.shape[1]):
            term = base.reach[row, c] * base.reach[other, c]
            total, terms = total + term, terms + abs(term)
        if abs(total) < _CANCELLED * terms:  # as between corners that determine the coefficients
            total = 0.0
        path.coupling[j, k] = path.coupling[k, j] = total
        response += total * path.push[j]
    if base.stiffness[row] == np.inf:
        path.residual[k], path.dual[k] = 0.0, base.dual[row] + response
    else:
        path.residual[k] = base.residual[row] - response
        path.dual[k] = base.dual[row] - base.stiffness[row] * response


@helper
def spread(base: Influence, path: Path, which: int, members: int, step: float) -> None:
    """Add the effects of a step of the first `active` members' pushes; or else ERASE theirs."""
    m, length, keep = len(base.size), base.within.shape[1], step != ERASE
    for a in range(members):
        k, at = _u(path.active[a]), _u(which)
        row, push = path.member[k], step * path.slopes[0, k] if keep else 0.0
        block = row // length
        node, start = len(base.through) // 2 + block, block * length
        for level in range(path.output.shape[1]):
            for j in range(2 * m):
                before = path.node_output[_u(node), at, j] if keep else 0.0
                path.node_output[_u(node), at, j] = before + push * path.output[k, level, j]
            node >>= 1
        for i in range(min(length, len(path.local) - start)):
            before = path.local[_u(start + i), at] if keep else 0.0
            path.local[_u(start + i), at] = before + push * base.within[_u(row), i]
        for c in range(path.coef.shape[1]):
            before = path.coef[at, c] if keep else 0.0
            path.coef[at, c] = before + push * base.reach[_u(row), 2 * m + c]


@helper
def clear(base: Influence, path: Path) -> None:
    """Go back to the optimum."""
    members = path.used[0]
    for k in range(members):
        path.active[k], path.is_member[path.member[k]] = k, False
        node = len(base.through) // 2 + path.member[k] // base.within.shape[1]
        while node:
            path.occupied[node], node = False, node >> 1
    spread(base, path, SO_FAR, members, ERASE)
    path.used[0] = 0


@helper
def first_crossing(base: Influence, path: Path, step: float) -> tuple[float, int, float]:
    """Shorten `step` to the first row that changes side and is no member.

    Returns the step, that row or -1, and the rate of its response.
    """
    m, length, width = len(base.size), base.within.shape[1], base.reach.shape[1]
    inputs, vector, bound, leaves = path.inputs, path.vector, base.bound, len(base.through) // 2
    crossing, crossing_rate, top = np.int64(-1), 0.0, 0
    path.stack[0] = 1
    for j in range(2 * m):
        inputs[0, SO_FAR, j] = inputs[0, RATE, j] = 0.0
    while top >= 0:
        at = _u(top)
        node = _u(path.stack[at])
        top -= 1
        if not path.occupied[node]:
            for j in range(2 * m):
                vector[j] = inputs[at, SO_FAR, j] + step * inputs[at, RATE, j]
            for c in range(width - 2 * m):
                vector[2 * m + c] = path.coef[SO_FAR, c] + step * path.coef[RATE, c]
            squares = 0.0
            for j in range(2 * m):
                total = 0.0
                for i in range(j, 2 * m):
                    total += bound[node, j, i] * vector[i]
                for c in range(_u(2 * m), _u(width)):
                    total += bound[node, j, c] * vector[c]
                squares += total * total
            for j in range(_u(2 * m), _u(width)):
                total = 0.0
                for c in range(j, _u(width)):
                    total += bound[node, j, c] * vector[c]
                squares += total * total
            if squares <= 1:
                continue

        if node < _u(leaves):  # the left child takes its place, and the right one goes above
            left, right, above = node + node, node + node + _u(1), at + _u(1)
            for which in range(2):
                for j in range(m):
                    vector[j] = path.node_output[right, which, j]
                    total = path.node_output[left, which, m + j]
                    for i in range(m):
                        vector[j] += base.through[right, i, j] * inputs[at, which, m + i]
                        total += base.through[left, j, i] * inputs[at, which, i]
                    inputs[above, which, j] = total
                for j in range(m):
                    inputs[above, which, m + j] = inputs[at, which, m + j]
                    inputs[at, which, m + j] = vector[j]
            path.stack[at], path.stack[above], top = left, right, top + 2
            continue

        start = (np.int64(node) - leaves) * length
        for row in range(_u(start), _u(max(min(start + length, len(path.local)), 0))):
            response, rate = path.local[row, SO_FAR], path.local[row, RATE]
            for j in range(2 * m):
                response += base.reach[row, j] * inputs[at, SO_FAR, j]
                rate += base.reach[row, j] * inputs[at, RATE, j]
            for c in range(width - 2 * m):
                response += base.reach[row, 2 * m + c] * path.coef[SO_FAR, c]
                rate += base.reach[row, 2 * m + c] * path.coef[RATE, c]
            reached = response + step * rate
            if (reached < base.limits[row, 0]) | (reached > base.limits[row, 1]):
                room = max((base.limits[row, int(rate > 0)] - response) * np.sign(rate), 0.0)
                if room < step * abs(rate) and not path.is_member[row]:
                    step, crossing, crossing_rate = room / abs(rate), np.int64(row), rate
    return step, int(crossing), crossing_rate
