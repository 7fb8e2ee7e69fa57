"""The state of a homotopy: the rows that are perturbed, and what that does to all the others.

The few rows that the homotopy has touched are *tracked*: their residuals and dual values are kept
explicitly, each at its *position* in the order in which they came. All other rows are known only
through the tree of `_influence`. The *output* of a row or a node is the m coordinates that it sends
to the left, followed by the m that it sends to the right.
"""

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._compiled import helper
from cvxquant.kfs.held_out._influence import Influence

CAPACITY = 256  # tracked rows; a longer path is given up, and its row refitted

# Effects are kept twice: of the perturbations so far, and of their rates along the present piece.
# These are passed to helpers, which a plain constant would compile once for each value.
SO_FAR = cast(int, np.int64(0))
RATE = cast(int, np.int64(1))
ERASE = -1.0  # in place of a step, which is never negative

# The rows of `Path.slopes`.
PERTURBATION = 0
RESIDUAL = 1
DUAL = 2

_CANCELLED = 1e-14  # a sum below this share of its terms is only rounding error

# Unsigned indices need no test for counting from the end.
_u = np.uint64


class Path(NamedTuple):
    """Arrays that the kernels update in place. Effects have an axis for SO_FAR and RATE."""

    tracked: Ints  # one number: how many rows are tracked
    # For each position.
    row: Ints
    side: NDArray[np.int8]
    perturbation: Floats
    residual: Floats
    dual: Floats
    coupling: Floats  # its response to each of the others
    output: Floats  # for a unit perturbation, from its block and from each node above that

    is_tracked: Bools  # for each row
    is_occupied: Bools  # for each node, whether a tracked row is below it
    # The effects of the perturbations.
    node_output: Floats
    coef: Floats
    in_block: Floats  # each row's response to the tracked rows in its own block

    # Room to work in.
    stack: Ints  # the nodes that a descent has yet to visit
    inputs: Floats  # the coordinates that come into each of those
    vector: Floats
    active: Ints  # the positions whose perturbations change along the present piece
    matrix: Floats  # their equations
    slopes: Floats  # of each position's perturbation, residual and dual value along that piece

    @classmethod
    def blank(cls, base: Influence) -> "Path":
        """A path that stands at the optimum."""
        rows, width = base.sensitivity.shape
        nodes = len(base.through)
        m = len(base.state_entries)
        depth = nodes.bit_length() - 1
        return cls(
            tracked=np.zeros(1, np.int64),
            row=np.empty(CAPACITY, np.int64),
            side=np.empty(CAPACITY, np.int8),
            perturbation=np.empty(CAPACITY),
            residual=np.empty(CAPACITY),
            dual=np.empty(CAPACITY),
            coupling=np.empty((CAPACITY, CAPACITY)),
            output=np.empty((CAPACITY, depth, 2 * m)),
            is_tracked=np.zeros(rows, bool),
            is_occupied=np.zeros(nodes, bool),
            node_output=np.zeros((nodes, 2, 2 * m)),
            coef=np.zeros((2, width - 2 * m)),
            in_block=np.zeros((rows, 2)),
            stack=np.empty(depth + 1, np.int64),
            inputs=np.empty((depth + 2, 2, 2 * m)),
            vector=np.empty(width),
            active=np.empty(CAPACITY, np.int64),
            matrix=np.empty((CAPACITY, CAPACITY + 1)),
            slopes=np.empty((3, CAPACITY)),
        )


@helper
def track(base: Influence, path: Path, row: int, k: int) -> None:
    """Track `row` at position k, on the side that it has at the optimum, and not yet perturbed."""
    m = len(base.state_entries)
    length = base.within.shape[1]
    output = path.output
    block = row // length
    count = max(path.tracked[0], k + 1)
    path.tracked[0] = count
    path.row[k] = row
    path.side[k] = base.side[row]
    path.perturbation[k] = 0.0
    path.is_tracked[row] = True

    # Its output from each node above it. What goes towards a node's sibling passes through that.
    node = len(base.through) // 2 + block
    for j in range(2 * m):
        output[k, 0, j] = base.sensitivity[row, j]
    path.is_occupied[node] = True
    for height in range(1, output.shape[1]):
        sibling = _u(node ^ 1)
        is_right_child = node & 1
        for j in range(m):
            to_left = output[k, height - 1, j]
            to_right = output[k, height - 1, m + j]
            passed = 0.0
            for i in range(m):
                if is_right_child:
                    passed += base.through[sibling, i, j] * output[k, height - 1, i]
                else:
                    passed += base.through[sibling, j, i] * output[k, height - 1, m + i]
            output[k, height, j] = passed if is_right_child else to_left
            output[k, height, m + j] = to_right if is_right_child else passed
        node >>= 1
        path.is_occupied[node] = True

    # Its coupling with each tracked row, and its response to their perturbations so far.
    response = 0.0
    for j in range(count):
        other = path.row[j]
        differing_bits = block ^ (other // length)
        coupling = 0.0
        if differing_bits:  # their outputs meet at the height at which their nodes are siblings
            height = 0
            while differing_bits >> (height + 1):
                height += 1
            first = j if other < row else k
            second = k if other < row else j
            for i in range(m):
                coupling += output[first, height, m + i] * output[second, height, i]
        else:
            coupling = base.within[other, row - block * length]
        terms = abs(coupling)
        for c in range(2 * m, base.sensitivity.shape[1]):  # through the coefficients
            term = base.sensitivity[row, c] * base.sensitivity[other, c]
            coupling += term
            terms += abs(term)
        if abs(coupling) < _CANCELLED * terms:  # as between corners that determine the coefficients
            coupling = 0.0
        path.coupling[j, k] = path.coupling[k, j] = coupling
        response += coupling * path.perturbation[j]

    if base.curvature[row] == np.inf:
        path.residual[k] = 0.0
        path.dual[k] = base.dual[row] + response
    else:
        path.residual[k] = base.residual[row] - response
        path.dual[k] = base.dual[row] - base.curvature[row] * response


@helper
def add_effects(base: Influence, path: Path, which: int, active: int, step: float) -> None:
    """Add to the effects SO_FAR, or to their RATE, those of a `step` along the present piece.

    The rows that are perturbed are the first `active` positions in `path.active`. With ERASE for
    the step, every effect that those rows reach is set to zero.
    """
    m = len(base.state_entries)
    length = base.within.shape[1]
    adds = step != ERASE
    for a in range(active):
        k = _u(path.active[a])
        at = _u(which)
        row = path.row[k]
        change = step * path.slopes[PERTURBATION, k] if adds else 0.0
        block = row // length
        node = len(base.through) // 2 + block
        start = block * length
        for height in range(path.output.shape[1]):
            for j in range(2 * m):
                before = path.node_output[_u(node), at, j] if adds else 0.0
                path.node_output[_u(node), at, j] = before + change * path.output[k, height, j]
            node >>= 1
        for i in range(min(length, len(path.in_block) - start)):
            before = path.in_block[_u(start + i), at] if adds else 0.0
            path.in_block[_u(start + i), at] = before + change * base.within[_u(row), i]
        for c in range(path.coef.shape[1]):
            before = path.coef[at, c] if adds else 0.0
            path.coef[at, c] = before + change * base.sensitivity[_u(row), 2 * m + c]


@helper
def clear(base: Influence, path: Path) -> None:
    """Go back to the optimum, at a cost that depends only on the rows that are tracked."""
    count = path.tracked[0]
    for k in range(count):
        path.active[k] = k
        path.is_tracked[path.row[k]] = False
        node = len(base.through) // 2 + path.row[k] // base.within.shape[1]
        while node:
            path.is_occupied[node] = False
            node >>= 1
    add_effects(base, path, SO_FAR, count, ERASE)
    path.tracked[0] = 0


@helper
def first_crossing(base: Influence, path: Path, step: float) -> tuple[float, int, float]:
    """Shorten `step` to the first row that changes side, among those that are not tracked.

    Returns the step, that row or -1, and the rate of its response. The tree is descended depth
    first, and a node is passed over if its input after the step is still within its ellipsoid.
    """
    m = len(base.state_entries)
    length = base.within.shape[1]
    width = base.sensitivity.shape[1]
    inputs = path.inputs
    vector = path.vector
    bound = base.bound
    leaves = len(base.through) // 2
    crossing = np.int64(-1)
    crossing_rate = 0.0
    top = 0
    path.stack[0] = 1  # the root, into which nothing comes from either side
    for j in range(2 * m):
        inputs[0, SO_FAR, j] = inputs[0, RATE, j] = 0.0
    while top >= 0:
        at = _u(top)
        node = _u(path.stack[at])
        top -= 1

        # The ellipsoid covers only perturbations from outside the node.
        if not path.is_occupied[node]:
            for j in range(2 * m):
                vector[j] = inputs[at, SO_FAR, j] + step * inputs[at, RATE, j]
            for c in range(width - 2 * m):
                vector[2 * m + c] = path.coef[SO_FAR, c] + step * path.coef[RATE, c]
            squares = 0.0  # |R · vector|², with the loops of known length kept apart to unroll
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

        # An inner node: its left child takes its place on the stack, and its right one goes above.
        # Each gets its sibling's output, and the parent's input as it passes through the sibling.
        if node < _u(leaves):
            left = node + node
            right = left + _u(1)
            above = at + _u(1)
            for which in range(2):
                for j in range(m):
                    vector[j] = path.node_output[right, which, j]  # into the left child
                    into_right = path.node_output[left, which, m + j]
                    for i in range(m):
                        vector[j] += base.through[right, i, j] * inputs[at, which, m + i]
                        into_right += base.through[left, j, i] * inputs[at, which, i]
                    inputs[above, which, j] = into_right
                for j in range(m):
                    inputs[above, which, m + j] = inputs[at, which, m + j]
                    inputs[at, which, m + j] = vector[j]
            path.stack[at] = left
            path.stack[above] = right
            top += 2
            continue

        # A leaf: test each of its rows against its limits.
        start = (np.int64(node) - leaves) * length
        stop = max(min(start + length, len(path.in_block)), 0)
        for row in range(_u(start), _u(stop)):
            response = path.in_block[row, SO_FAR]
            rate = path.in_block[row, RATE]
            for j in range(2 * m):
                response += base.sensitivity[row, j] * inputs[at, SO_FAR, j]
                rate += base.sensitivity[row, j] * inputs[at, RATE, j]
            for c in range(width - 2 * m):
                response += base.sensitivity[row, 2 * m + c] * path.coef[SO_FAR, c]
                rate += base.sensitivity[row, 2 * m + c] * path.coef[RATE, c]
            reached = response + step * rate
            if (reached < base.limits[row, 0]) | (reached > base.limits[row, 1]):
                limit = base.limits[row, 1] if rate > 0 else base.limits[row, 0]
                room = max((limit - response) * np.sign(rate), 0.0)
                if room < step * abs(rate) and not path.is_tracked[row]:
                    step = room / abs(rate)
                    crossing = np.int64(row)
                    crossing_rate = rate
    return step, int(crossing), crossing_rate
