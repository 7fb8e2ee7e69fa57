"""Turn a solver's near answer to a quadratic program into an exact one.

An iterative solver stops close to the optimum, and a curve that should pass through an
observation misses it by a little. The active set is the rows that hold with equality. Once it is
known, the optimum solves the linear system

    [P, A′; A, 0] [x; z] = [-c; b],   with only the active rows of A and b.

The set is guessed from the near answer. If the solution then breaks an inactive row, or gives an
active one a negative dual value, that row changes sides and the system is solved again.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Bools, Floats
from cvxquant.convex._form import Point, StandardForm
from cvxquant.convex.verifying._factor import LinearSolver, factorised

# An optimality error this small is rounding.
EXACT = 1e-10

# The corrections of the active set, times the rows and variables, that a polish may spend;
_BUDGET = 500_000
# but it gets at least and at most this many. All three were chosen by trial.
_FEWEST_ROUNDS = 25
_MOST_ROUNDS = 200
# A slack or a dual value is negative only if it is below zero by more than this.
_SIGN_TOLERANCE = 1e-11
# Rows change sides together if they go wrong within this multiple of the way to the first one,
_NEAR_FIRST = 100
# or within this share of the whole way, since the first may be wrong from the start.
_AT_START = 1e-12

# The shift of the diagonal that keeps the system solvable when the optimum is not unique.
_REGULARISATION = 1e-11
# Iterative refinement removes the shift's bias, in at most so many steps.
_REFINEMENTS = 8
# A residual this small, beside the dual values, is a few roundings, and cannot be refined.
_ROUNDING = 2e-15
# The dual values count as at least this large, so that the shift never vanishes.
_LEAST_DUAL_SIZE = 1e-8


class Polished(NamedTuple):
    """A point, and its largest violation of the optimality conditions."""

    point: Point
    error: float


def polish(form: StandardForm, start: Point, rounds: int | None = None) -> Polished:
    """The best point found from `start`, which may be `start` itself.

    `rounds` is the most active sets to try. By default a small program gets more of them.
    """
    if rounds is None:
        affordable = _BUDGET // (len(form.c) + len(form.b))
        rounds = int(np.clip(affordable, _FEWEST_ROUNDS, _MOST_ROUNDS))
    is_equality = form._is_equality
    start_slack = form.b - form.A @ start.x
    is_active = is_equality | (start.z > start_slack)
    for _ in range(rounds):
        point = _solve_active_set(form, is_active, start)
        # An inequality's margin may not be negative: its dual value if active, else its slack.
        margins = np.where(is_active, point.z, form.b - form.A @ point.x)
        wrong = np.flatnonzero(~is_equality & (margins < -_SIGN_TOLERANCE))
        if not wrong.size:
            break
        start_margins = np.where(is_active, start.z, start_slack)
        switched = wrong[_first_to_go_wrong(start_margins[wrong], margins[wrong])]
        is_active[switched] = ~is_active[switched]

    error = form._error(point)
    if error <= EXACT:
        return Polished(point, error)
    start_error = form._error(start)
    return Polished(point, error) if error <= start_error else Polished(start, start_error)


def _first_to_go_wrong(start_margins: Floats, end_margins: Floats) -> Bools:
    """Which margins turn negative about first, on the line from the start to the new point.

    Far from the start, most violations are only consequences of the first one met.
    """
    start_margins = start_margins.clip(0)
    share_of_way = start_margins / (start_margins - end_margins)
    return share_of_way <= _NEAR_FIRST * share_of_way.min() + _AT_START


def _solve_active_set(form: StandardForm, is_active: Bools, start: Point) -> Point:
    """The optimum nearest to `start` when the active rows are equalities and the rest absent.

    A variable on its lower bound is known, so it and its row stay out of the linear system.
    """
    bounds = form._bound_rows
    is_on_bound = is_active[bounds.rows]
    bound_rows = bounds.rows[is_on_bound]
    known = bounds.variables[is_on_bound]
    x = start.x.copy()
    x[known] = -form.b[bound_rows]
    z = np.where(is_active, start.z, 0.0)
    z[bound_rows] = 0.0
    is_free = np.ones(len(x), bool)
    is_free[known] = False
    is_solved_row = is_active.copy()
    is_solved_row[bound_rows] = False

    # A curve that nearly interpolates has tiny dual values, which the shift must not swamp.
    dual_size = np.clip(np.abs(z[: form.cones.zero]).max(initial=0.0), _LEAST_DUAL_SIZE, 1.0)
    solve = _shifted_system(form, is_free, is_solved_row, dual_size)
    free = np.flatnonzero(is_free)
    rows = np.flatnonzero(is_solved_row)
    previous = np.inf
    for refinement in range(_REFINEMENTS + 1):
        gradient = form.P @ x + form.c + form._transposed @ z
        residual = np.concatenate([-gradient[free], (form.b - form.A @ x)[rows]])
        largest = np.abs(residual).max(initial=0.0)
        is_improving = _ROUNDING * dual_size < largest < previous / 2
        if refinement == _REFINEMENTS or not is_improving:
            break
        step = solve(residual)
        x[free] += step[: len(free)]
        z[rows] += step[len(free) :]
        previous = largest
    # A bound's dual value is whatever makes its variable stationary.
    z[bound_rows] = gradient[known]
    return Point(x, z)


def _shifted_system(
    form: StandardForm, is_free: Bools, is_solved_row: Bools, dual_size: float
) -> LinearSolver:
    """What solves [P + δ · dual_size, A′; A, -δ], on only these variables and rows."""
    is_kept = np.concatenate([is_free, is_solved_row])
    diagonal = np.arange(np.count_nonzero(is_kept), dtype=np.int32)
    if not len(diagonal):
        return lambda right_side: right_side
    is_variable = diagonal < np.count_nonzero(is_free)
    shift = np.where(is_variable, _REGULARISATION * dual_size, -_REGULARISATION)

    entries = form._kkt_entries
    is_inside = is_kept[entries.rows] & is_kept[entries.columns]
    kept_position = np.cumsum(is_kept, dtype=np.int32) - 1
    rows = np.concatenate([kept_position[entries.rows[is_inside]], diagonal])
    columns = np.concatenate([kept_position[entries.columns[is_inside]], diagonal])
    values = np.concatenate([entries.values[is_inside], shift])
    return factorised(sp.csc_array((values, (rows, columns))))
