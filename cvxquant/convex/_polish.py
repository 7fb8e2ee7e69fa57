"""Turn a solver's near answer to a quadratic program into an exact one.

An iterative solver stops close to the optimum, and a curve that should pass through an
observation misses it by a little. Once it is known which inequalities hold with equality, the
optimum solves one linear system.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxquant._arrays import Bools
from cvxquant.convex._form import Point, StandardForm

# An optimality error this small is rounding.
EXACT = 1e-10

_ROUNDS = 25
_REFINEMENTS = 8
# Keeps the system solvable when the optimum is not unique; refinement removes its bias.
_PROXIMAL = 1e-11
_SIGN_TOLERANCE = 1e-11


def polish(form: StandardForm, start: Point) -> Point:
    """The best point found from `start`, which is `start` itself if nothing improves on it."""
    equality = np.arange(len(form.b)) < form.cones.zero
    active = equality | (start.z > form.b - form.A @ start.x)
    for _ in range(_ROUNDS):
        point = _solve_with(form, active, start)
        slack = form.b - form.A @ point.x
        wrong = ~equality & (np.where(active, point.z, slack) < -_SIGN_TOLERANCE)
        if not wrong.any():
            break
        # Far from the start, most violations are only consequences of the first one met.
        before = np.where(active, start.z, form.b - form.A @ start.x).clip(0)[wrong]
        reached = before / (before - np.where(active, point.z, slack)[wrong])
        active[np.flatnonzero(wrong)[reached <= 100 * reached.min() + 1e-12]] ^= True
    return point if form.error(point) <= max(form.error(start), EXACT) else start


def _solve_with(form: StandardForm, active: Bools, start: Point) -> Point:
    """The optimum nearest to `start` when the `active` rows are equalities and the rest absent."""
    A, size = form.A[active], len(form.c)
    exact = sp.block_array([[form.P, A.T], [A, None]], format="csc")
    shift = np.r_[np.full(size, _PROXIMAL), np.full(A.shape[0], -_PROXIMAL)]
    factors = splu(sp.csc_array(exact + sp.diags_array(shift)))
    wanted = np.r_[-form.c, form.b[active]]
    values, previous = np.r_[start.x, start.z[active]], np.inf
    for _ in range(_REFINEMENTS):
        residual = wanted - exact @ values
        if not (largest := np.abs(residual).max()) < previous / 2:
            break
        values, previous = values + factors.solve(residual), largest
    z = np.zeros(len(form.b))
    z[active] = values[size:]
    return Point(values[:size], z)
