"""The exact filter and smoother of a random-walk quantile.

The least cost of the rows so far, as a function of the present level x, is convex and piecewise
quadratic, so its derivative g(x) is a rising polyline. The filter moves that polyline as Kalman's
moves a mean and a variance:

- to observe y with a loss of slopes low and high, lower g by high left of y and by low right of it;
- to predict across a variance v, shear it: x ← x + v · g.

The zero of g is the filtered quantile. The vertices live in a splay tree, each as an offset from
its parent. A shear is linear, so it applies to an offset whenever that is next read; an
observation shifts two subtrees. A row costs O(log n) at worst, and since only nearby vertices are
ever subtracted, the rounding error does not grow with n.
"""

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined

# A vertex is (x offset, g offset, the summed variance when they were written).
_X, _G, _STAMP = 0, 1, 2
_LEFT, _RIGHT = 0, 1
_CHILD = 6  # its children lie in a fourth column, so that one read of memory fetches all
# Vertex 0 stands for "none", and is read and written like any other to save branches. The next two
# hold the trees either side of a split.
_NONE, _HOLDER, _FIRST = 0, 1, 3
_FLAT = 1e-10
_Node = int | np.uint32


@compiled
def forward(
    y: Floats, weight: Floats, variance: Floats, level: float, filtering: bool
) -> tuple[Floats, Floats]:
    """Each row's predicted g at its own y, and the zero of g after it.

    `variance[i]` is gained before row i. Unless `filtering`, only the last zero is found. Where g
    is zero over an interval, the result is its middle.
    """
    rows = len(y)
    capacity = _FIRST + (4 * rows if filtering else 2 * rows + 2)
    vertices = np.empty((capacity, 4))
    children = vertices.view(np.uint32)
    _write(vertices, _NONE, 0.0, 0.0, 0.0)
    at_y, zero = np.zeros(rows), np.full(rows, np.nan)
    root, new, clock, seen = _NONE, _FIRST, 0.0, 0.0
    for i in range(rows):
        clock += variance[i]
        if weight[i] > 0:
            x0, g0, x1, g1 = _split(vertices, children, root, clock, _X, y[i])
            g = g0 if x1 == np.inf else g1
            if x0 > -np.inf and x1 < np.inf:
                g = g0 + (g1 - g0) * ((y[i] - x0) / (x1 - x0))
            at_y[i] = g
            # Relative to the new vertex on its own side, neither tree has moved.
            _join(vertices, children, new, new + 1, clock, y[i], g)
            vertices[new, _G] -= weight[i] * level
            _write(vertices, new + 1, 0.0, weight[i], clock)
            children[new, _CHILD + _RIGHT], children[new + 1, _CHILD + _LEFT] = new + 1, _NONE
            root, new, seen = new, new + 2, seen + weight[i]
        if seen > 0 and (filtering or i == rows - 1):
            flat, middle = _FLAT * min(seen, 1.0) * min(level, 1 - level), 0.0
            for edge in (-flat, flat):
                x0, g0, x1, g1 = _split(vertices, children, root, clock, _G, edge)
                crosses = g0 < -flat and g1 >= flat
                x, g = (x1, g1) if edge < 0 else (x0, g0)
                if crosses:
                    x, g = x0 - (x1 - x0) * (g0 / (g1 - g0)), 0.0
                _join(vertices, children, new, new, clock, x, g)
                root, new = new, new + 1
                middle += x if crosses else x / 2
                if crosses:
                    break
            zero[i] = middle
    return at_y, zero


@compiled
def backward(
    y: Floats, weight: Floats, variance: Floats, level: float, at_y: Floats, last: float
) -> tuple[Floats, Floats, Floats, NDArray[np.int8]]:
    """The smoothed levels, duals, costates and sides: the filter undone along the optimum."""
    rows = len(y)
    levels, dual, costates = np.empty(rows), np.empty(rows), np.empty(rows)
    side = np.empty(rows, np.int8)
    x, g = last, 0.0
    for i in range(rows - 1, -1, -1):
        low, high = weight[i] * (level - 1), weight[i] * level
        as_corner, off_corner = min(max(at_y[i] - g, low), high), high if y[i] > x else low
        # A corner shows in both coordinates. Trust the one in which it is clearer.
        if weight[i] > 0 and abs(y[i] - x) <= abs(as_corner - off_corner):
            x, dual[i], side[i] = y[i], as_corner, 0
        else:
            dual[i], side[i] = off_corner, 1 if y[i] > x else -1
        g += dual[i]
        levels[i], costates[i] = x, g
        x -= variance[i] * g
    return levels, dual, costates, side


@inlined
def _split(
    vertices: Floats, children: NDArray[np.uint32], root: int, clock: float, axis: int, key: float
) -> tuple[float, float, float, float]:
    """Splay top-down into the vertices below `key` on `axis` and the rest, under the two holders.

    Returns the neighbours on either side, as x0, g0, x1, g1, with an infinite x for none.
    """
    # The last vertex put in each tree, and where it is. The holders stand at the origin.
    left, left_x, left_g = np.uint32(_HOLDER + _LEFT), 0.0, 0.0
    right, right_x, right_g = np.uint32(_HOLDER + _RIGHT), 0.0, 0.0
    node = np.uint32(root)
    x, g = _read(vertices, node, clock) if node != _NONE else (0.0, 0.0)
    while node != _NONE:
        way = int((x if axis == _X else g) < key)
        child = children[node, _CHILD + way]
        dx, dg = _read(vertices, child, clock)
        if child != _NONE and int((x + dx if axis == _X else g + dg) < key) == way:
            inner = children[child, _CHILD + 1 - way]  # two steps the same way: rotate
            inner_x, inner_g = _read(vertices, inner, clock)
            _write(vertices, inner, dx + inner_x, dg + inner_g, clock)
            children[node, _CHILD + way], children[child, _CHILD + 1 - way] = inner, node
            _write(vertices, node, -dx, -dg, clock)
            node, x, g = child, x + dx, g + dg
            child = children[node, _CHILD + way]
            dx, dg = _read(vertices, child, clock)
        if way == _RIGHT:
            children[left, _CHILD + _RIGHT] = node
            _write(vertices, node, x - left_x, g - left_g, clock)
            left, left_x, left_g = node, x, g
        else:
            children[right, _CHILD + _LEFT] = node
            _write(vertices, node, x - right_x, g - right_g, clock)
            right, right_x, right_g = node, x, g
        node, x, g = child, x + dx, g + dg
    children[left, _CHILD + _RIGHT] = children[right, _CHILD + _LEFT] = _NONE
    return (
        left_x if left >= _FIRST else -np.inf,
        left_g,
        right_x if right >= _FIRST else np.inf,
        right_g,
    )


@inlined
def _join(
    vertices: Floats,
    children: NDArray[np.uint32],
    left: int,
    right: int,
    clock: float,
    x: float,
    g: float,
) -> None:
    """Hang the two trees of a split under `left` and `right`, both taken to be at (x, g)."""
    for parent, way in ((left, _LEFT), (right, _RIGHT)):
        tree = children[parent, _CHILD + way] = children[_HOLDER + way, _CHILD + 1 - way]
        vertices[tree, _X] -= x
        vertices[tree, _G] -= g
    _write(vertices, left, x, g, clock)


@inlined
def _read(vertices: Floats, node: _Node, clock: float) -> tuple[float, float]:
    g = vertices[node, _G]
    return vertices[node, _X] + (clock - vertices[node, _STAMP]) * g, g


@inlined
def _write(vertices: Floats, node: _Node, x: float, g: float, clock: float) -> None:
    vertices[node, _X], vertices[node, _G], vertices[node, _STAMP] = x, g, clock
