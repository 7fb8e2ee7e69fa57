"""Among the dual values that prove a point optimal, the least.

Where a constraint and a kink of the objective hold a curve in the same place, as `Convex` and a
trend filter do on a straight piece, they can share the multiplier in any way. A solver returns some
share, and a constraint that costs nothing would seem to bind. The least dual values are what
loosening the constraints gains.
"""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cvxquant._arrays import Bools, Floats
from cvxquant.convex._factor import factorised
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._verify import TOLERANCE

_PIVOTS = 20_000


def minimum_duals(form: StandardForm, point: Point, factors: Mapping[int, float | Floats]) -> Point:
    """`point` with the dual values whose sum, times their `factors`, is least.

    The factors belong to inequalities, by their ids. The solver's own dual values stay if the
    program has cones or integers, or if no others can be verified.
    """
    assert form._source is not None
    (source, sizes), costs = form._source, np.zeros(len(form.b))
    for key, factor in factors.items():
        if (rows := source.rows.get(key)) is not None:
            per_unit = np.ravel(factor, order="F") / sizes[rows]
            costs[rows] = per_unit / per_unit.max()
    if not form.is_quadratic_program or form._whole.size or not (costs * point.z).any():
        return point
    free = np.arange(len(form.b)) < form.cones.zero
    active = free | (point.z > np.maximum(form.b - form.A @ point.x, 0.0))
    if _are_unique(form.A[active], costs[active] != 0):
        return point
    found = linprog(
        costs[active],
        A_eq=form.A[active].T,
        b_eq=np.zeros(len(form.c)),
        bounds=np.c_[np.where(free, -np.inf, -point.z), np.full(len(free), np.inf)][active],
        method="highs-ds",
        options={"maxiter": _PIVOTS, "primal_feasibility_tolerance": 1e-9},
    )
    if found.status != 0:
        return point
    least = Point(point.x, point.z.copy())
    least.z[active] += found.x
    return least if form._error(least) <= TOLERANCE else point


def _are_unique(rows: sp.csr_array, counted: Bools) -> bool:
    """Whether the `counted` ones among the active `rows` provably have only one set of duals.

    Other duals differ by a d with rows′d = 0. If some x moves the counted rows by arbitrary amounts
    and the others not at all, then d is zero on the counted rows.
    """
    count, size = rows.shape
    amounts = counted * np.random.default_rng(0).uniform(1.0, 2.0, count)
    blocks = [[sp.eye_array(size), rows.T], [rows, -1e-12 * sp.eye_array(count)]]
    solve, x = factorised(sp.block_array(blocks, format="csc")), np.zeros(size)
    for _ in range(4):
        x += solve(np.r_[np.zeros(size), amounts - rows @ x])[:size]
        if np.abs(amounts - rows @ x).max(initial=0.0) <= 1e-8:
            return True
    return False
