"""The exact finish: once each residual's sign is known, the optimum is one smoothing problem.

A corner is an observation of variance zero, and any other row of a check loss has a linear cost
(De Rossi and Harvey, 2006). For expectiles this is Newton's method on the pattern of signs.
"""

from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.kfs._costs import Costs, rounding_variance, sharpened, snapped
from cvxquant.kfs._least_squares import Program, least_squares
from cvxquant.kfs._optimum import EXACT, TOLERANCE, Guess, Optimum
from cvxquant.kfs._rows import Rows

# A corner that others already determine gets one of these variances, and a linear cost a proximal
# term of this weight, so that the step is unique when the optimum is not. Refinement removes their
# bias. The larger floors do so slowly, but suit a fit that is nearly all redundant corners.
FLOORS = (1e-10, 1e-7, 1e-4)
_DAMPING, _JUMP_DAMPING = 1e-8, 1e-4
_RESOLVED = 1e-13  # the rounding error in a signal for which the floors are meant
_REFINEMENTS = 10
_WRONG_SIGNS = 1e-2  # an error that no refinement mends
_SIGN_TOLERANCE = 1e-11


def finish(
    rows: Program, guess: Guess, rounds: int, floor: float = FLOORS[0], most: float = np.inf
) -> Optimum | None:
    """The verified optimum, if at most `rounds` corrections of the guessed signs lead to it.

    It gives up on a guess with more than `most` wrong signs.
    """
    _ = rows.information  # the check needs it, and now it does not add to the peak of memory
    side, changed = guess.side.copy(), len(rows)
    for remaining in reversed(range(rounds)):
        found = _solve_signs(rows, Guess(side, guess.dual, guess.signal, guess.free), floor)
        if found.error <= EXACT:
            return found
        costs = sharpened(rows.costs, rounding_variance(rows), found.dual)
        before = changed
        changed = _correct_signs(
            costs, snapped(costs, found.signal, rows.resolution), found.dual, side
        )
        if changed == 0 or changed > min(2 * before + 4, most):
            break
        if remaining:
            del found  # here and below, to lower the peak of memory
    if changed == 0 and _has_jumps(rows):
        # Weak damping magnifies the rounding in a jump's dual value, so raise it at the end.
        loose, error = Guess(side, found.dual, found.signal, found.free), found.error
        del found
        found = _solve_signs(rows, loose, floor, 1.0)
        if error <= TOLERANCE < found.error:
            found = _solve_signs(rows, Guess(side, guess.dual, guess.signal, guess.free), floor)
    return found if found.error <= TOLERANCE else None


def _solve_signs(
    rows: Program, guess: Guess, floor: float, jump_damping: float = _JUMP_DAMPING
) -> Optimum:
    """Refine towards the solution that has the guessed signs, until that stops helping."""
    solver, rounding = least_squares(rows), rounding_variance(rows)
    dual, signal, free, offset = guess.dual.copy(), guess.signal, guess.free, np.empty(len(rows))
    slack = np.full(len(rows.costs.low), rows.noise / _DAMPING)
    if _has_jumps(rows):
        slack[rows.costs.loading[rows.chain.jump_rows()]] = rows.noise / jump_damping
    if rows.resolution is not None:  # a constraint has its own scale, and needs no damping
        slack[rows.costs.loading[rows.resolution > 0]] = np.inf
    previous, refinement = np.inf, 0
    while True:
        costs, target = sharpened(rows.costs, rounding, dual), np.empty(len(rows))
        _linearise(costs, guess.side, dual, signal, slack, solver.variance, target, offset)
        if refinement == 0:
            if rounding is not None:
                solver.variance += rounding
            if rows.resolution is not None:
                solver.variance += rows.resolution * floor / _RESOLVED
            solver.factor(floor * rows.noise)
        signal, free = target, solver.refine(target, offset, dual, free)
        if refinement:
            found = solver.measure(Guess(guess.side, dual, signal, free))
            worst = previous / 2 if floor > FLOORS[0] else min(previous / 2, _WRONG_SIGNS)
            if not EXACT < found.error < worst or refinement == _REFINEMENTS:
                return found
            previous = found.error
            del found
        refinement += 1


def _has_jumps(rows: Program) -> TypeGuard[Rows]:
    return isinstance(rows, Rows) and bool(rows.chain.is_jump.any())


@compiled
def _linearise(
    costs: Costs,
    side: NDArray[np.int8],
    dual: Floats,
    signal: Floats,
    slack: Floats,
    variance: Floats,
    target: Floats,
    offset: Floats,
) -> None:
    """Each row on its side as a Gaussian observation and an offset, beyond its present `dual`."""
    for i in range(len(side)):
        z, w = costs.loading[i], costs.weight[i]
        bend = costs.bend_high[z] if side[i] > 0 else costs.bend_low[z]
        target[i] = costs.y[i]
        offset[i] = w * (costs.high[z] if side[i] > 0 else costs.low[z]) - dual[i]
        if w == 0:
            variance[i] = np.inf
        elif bend > 0:
            variance[i] = 1 / (w * bend)
        elif side[i] == 0:
            variance[i] = offset[i] = 0.0
        else:
            variance[i], target[i] = slack[z] / w, signal[i]


@compiled
def _correct_signs(costs: Costs, signal: Floats, dual: Floats, side: NDArray[np.int8]) -> int:
    """Free corners whose dual value is too large, and hold rows that crossed. Counts changes."""
    changed = 0
    for i in range(len(side)):
        z, w, r = costs.loading[i], costs.weight[i], costs.y[i] - signal[i]
        was = side[i]
        if w == 0:
            continue
        if costs.bend_low[z] > 0:
            if abs(r) > _SIGN_TOLERANCE:
                side[i] = 1 if r > 0 else -1
        elif was != 0:
            if was * r < -_SIGN_TOLERANCE:
                side[i] = 0
        elif dual[i] > w * (costs.high[z] + _SIGN_TOLERANCE):
            side[i] = 1
        elif dual[i] < w * (costs.low[z] - _SIGN_TOLERANCE):
            side[i] = -1
        changed += side[i] != was
    return changed
