"""Among the dual values that prove a point optimal, the least.

Where a constraint and a kink of the objective hold a curve in the same place, as `Convex` and a
trend filter do on a straight piece, they can share the force in any way. A solver returns some
share, and a constraint that costs nothing would seem to bind. The least dual values are what
loosening the constraints gains.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from cvxquant._arrays import Bools, Floats
from cvxquant.convex._factor import factorised
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex._solve import TOLERANCE

_PIVOTS = 20_000


def store_least(
    form: StandardForm, point: Point, priced: Sequence[tuple[cp.Constraint, float | Floats]]
) -> None:
    """Give the inequalities `priced` the dual values whose sum, times their factors, is least.

    The solver's own stay if the program has cones, or if no others can be verified.
    """
    if not form.is_quadratic_program or not any(np.any(c.dual_value) for c, _ in priced):
        return
    free = np.arange(len(form.b)) < form.cones.zero
    active = free | (point.z > np.maximum(form.b - form.A @ point.x, 0.0))
    costs, rows = _costs(form, point, priced)[active], form.A[active]
    if _are_unique(rows, costs != 0):
        form._store(point)
        return
    found = linprog(
        costs,
        A_eq=rows.T,
        b_eq=np.zeros(len(form.c)),
        bounds=np.c_[np.where(free, -np.inf, -point.z), np.full(len(free), np.inf)][active],
        method="highs-ds",
        options={"maxiter": _PIVOTS, "primal_feasibility_tolerance": 1e-9},
    )
    if found.status == 0:
        least = Point(point.x, point.z.copy())
        least.z[active] += found.x
        point = least if form._error(least) <= TOLERANCE else point
    form._store(point)


def _are_unique(rows: sp.csr_array, priced: Bools) -> bool:
    """Whether the `priced` ones among the active `rows` provably have only one set of duals.

    Other duals differ by a d with rows′d = 0. If some x moves the priced rows by arbitrary amounts
    and the others not at all, then d is zero on the priced rows.
    """
    count, size = rows.shape
    amounts = priced * np.random.default_rng(0).uniform(1.0, 2.0, count)
    blocks = [[sp.eye_array(size), rows.T], [rows, -1e-12 * sp.eye_array(count)]]
    solve, x = factorised(sp.block_array(blocks, format="csc")), np.zeros(size)
    for _ in range(4):
        x += solve(np.r_[np.zeros(size), amounts - rows @ x])[:size]
        if np.abs(amounts - rows @ x).max(initial=0.0) <= 1e-8:
            return True
    return False


def _costs(
    form: StandardForm, point: Point, priced: Sequence[tuple[cp.Constraint, float | Floats]]
) -> Floats:
    """What a unit of each row's z adds to its constraint's dual values, at most 1.

    cvxpy decides which rows a constraint gets. Storing their numbers as z brings them to light.
    """

    def read(z: Floats) -> list[Floats]:
        form._store(Point(point.x, z))
        return [np.reshape(constraint.dual_value, constraint.shape) for constraint, _ in priced]

    costs = np.zeros(len(form.b))
    units, numbered = read(np.ones(len(costs))), read(np.arange(len(costs), dtype=float))
    for (_, factor), unit, number in zip(priced, units, numbered, strict=True):
        costs[np.rint(number / unit).astype(int)] = unit * factor / np.max(unit * factor)
    return costs
