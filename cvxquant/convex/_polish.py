"""Turn a solver's near answer to a quadratic program into an exact one.

An iterative solver stops close to the optimum, and a curve that should pass through an
observation misses it by a little. Once it is known which inequalities hold with equality, the
optimum solves one linear system.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Bools, Floats
from cvxquant.convex._factor import factorised
from cvxquant.convex._form import Point, StandardForm

# An optimality error this small is rounding.
EXACT = 1e-10

_ROUNDING = 2e-15
# Corrections of the active set: a small program can afford more of them.
_FEWEST_ROUNDS, _MOST_ROUNDS, _BUDGET = 25, 200, 500_000
_REFINEMENTS = 8
# Keeps the system solvable when the optimum is not unique; refinement removes its bias.
_PROXIMAL = 1e-11
_SIGN_TOLERANCE = 1e-11


def polish(form: StandardForm, start: Point, rounds: int | None = None) -> tuple[Point, float]:
    """The best point found from `start`, which may be `start` itself, and its error."""
    equality, room = np.arange(len(form.b)) < form.cones.zero, form.b - form.A @ start.x
    active = equality | (start.z > room)
    affordable = _BUDGET // (len(form.c) + len(form.b))
    for _ in range(rounds or np.clip(affordable, _FEWEST_ROUNDS, _MOST_ROUNDS)):
        point = _solve_with(form, active, start)
        slack = form.b - form.A @ point.x
        wrong = ~equality & (np.where(active, point.z, slack) < -_SIGN_TOLERANCE)
        if not wrong.any():
            break
        # Far from the start, most violations are only consequences of the first one met.
        before = np.where(active, start.z, room).clip(0)[wrong]
        reached = before / (before - np.where(active, point.z, slack)[wrong])
        active[np.flatnonzero(wrong)[reached <= 100 * reached.min() + 1e-12]] ^= True
    if (error := form._error(point)) <= EXACT:
        return point, error
    return min((point, error), (start, form._error(start)), key=lambda pair: pair[1])


def _solve_with(form: StandardForm, active: Bools, start: Point) -> Point:
    """The optimum nearest to `start` when the `active` rows are equalities and the rest absent.

    A variable on its floor is known, so it and its row stay out of the linear system.
    """
    floors, fixed = (each[active[form._floors[0]]] for each in form._floors)
    x, z = start.x.copy(), np.where(active, start.z, 0.0)
    x[fixed], z[floors] = -form.b[floors], 0.0
    is_free, is_held = np.ones(len(x), bool), active.copy()
    is_free[fixed] = is_held[floors] = False
    # A curve that nearly interpolates has tiny multipliers, which the shift must not swamp.
    multiplier = np.clip(np.abs(z[: form.cones.zero]).max(initial=0.0), 1e-8, 1.0)
    solve, previous = _step_solver(form, is_free, is_held, multiplier), np.inf
    free, held = np.flatnonzero(is_free), np.flatnonzero(is_held)
    for remaining in range(_REFINEMENTS, -1, -1):
        gradient = form.P @ x + form.c + form._transposed @ z
        residual = np.concatenate([-gradient[free], (form.b - form.A @ x)[held]])
        largest = np.abs(residual).max(initial=0.0)
        if not (remaining and _ROUNDING * multiplier < largest < previous / 2):
            break
        step, previous = solve(residual), largest
        x[free] += step[: len(free)]
        z[held] += step[len(free) :]
    z[floors] = gradient[fixed]
    return Point(x, z)


def _step_solver(
    form: StandardForm, free: Bools, held: Bools, multiplier: float
) -> Callable[[Floats], Floats]:
    """What solves [P + δ, A′; A, -δ], for the `free` variables and the `held` rows."""
    kept = np.concatenate([free, held])
    diagonal = np.arange(np.count_nonzero(kept), dtype=np.int32)
    if not len(diagonal):
        return lambda wanted: wanted
    rows, columns, values = form._optimality_entries
    inside, place = kept[rows] & kept[columns], np.cumsum(kept, dtype=np.int32) - 1
    places = tuple(np.concatenate([place[each[inside]], diagonal]) for each in (rows, columns))
    shift = np.where(diagonal < np.count_nonzero(free), _PROXIMAL * multiplier, -_PROXIMAL)
    system = sp.csc_array((np.concatenate([values[inside], shift]), places))
    return factorised(system)
