"""The exact finish: once each residual's sign is known, the optimum is one smoothing problem.

A corner is an observation of variance zero, and any other row of a check loss is a constant force
(De Rossi and Harvey, 2006). For expectiles this is Newton's method on the pattern of signs.
"""

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.kfs._chain import Gains
from cvxquant.kfs._filter import factor
from cvxquant.kfs._optimum import EXACT, TOLERANCE, Guess, Optimum, imbalance, starting_point
from cvxquant.kfs._rows import Costs, Rows
from cvxquant.kfs._smoother import accumulate, smooth

# A corner that others already determine gets one of these variances, and a constant force a spring
# of this stiffness, so that the step is unique when the optimum is not. Refinement removes their
# bias. The larger floors do so slowly, but suit a fit that is nearly all redundant corners.
FLOORS = (1e-10, 1e-7, 1e-4)
_SPRING, _JUMP_SPRING = 1e-8, 1e-4
_REFINEMENTS = 10
_WRONG_SIGNS = 1e-2  # an error that no refinement mends
_SIGN_TOLERANCE = 1e-11


def finish(
    rows: Rows, guess: Guess, rounds: int, floor: float = FLOORS[0], most: float = np.inf
) -> Optimum | None:
    """The verified optimum, if at most `rounds` corrections of the guessed signs lead to it.

    It gives up on a guess with more than `most` wrong signs.
    """
    side, changed = guess.side.copy(), len(rows)
    for remaining in reversed(range(rounds)):
        found = _solve_signs(rows, Guess(side, guess.dual, guess.signal, guess.free), floor)
        if found.error <= EXACT:
            return found
        before, changed = changed, _correct_signs(rows.costs, found.signal, found.dual, side)
        if changed == 0 or changed > min(2 * before + 4, most):
            break
        if remaining:
            del found  # here and below, to lower the peak of memory
    if changed == 0 and rows.chain.is_jump.any():
        # A loose spring magnifies the rounding in its force, so tighten it for the last digits.
        loose, error = Guess(side, found.dual, found.signal, found.free), found.error
        del found
        found = _solve_signs(rows, loose, floor, 1.0)
        if error <= TOLERANCE < found.error:
            found = _solve_signs(rows, Guess(side, guess.dual, guess.signal, guess.free), floor)
    return found if found.error <= TOLERANCE else None


def _solve_signs(
    rows: Rows, guess: Guess, floor: float, jump_spring: float = _JUMP_SPRING
) -> Optimum:
    """Refine towards the solution that has the guessed signs, until that stops helping."""
    chain, gains, count = rows.chain, Gains.blank(rows.chain), len(rows)
    dual, signal, free = guess.dual.copy(), guess.signal, guess.free
    costates = accumulate(chain, dual)
    force, states = np.empty(count), np.empty_like(costates)
    slack = rows.noise / np.where(chain.is_jump, jump_spring, _SPRING)
    previous, refinement = np.inf, 0
    while True:
        target = np.empty(count)
        _linearise(rows.costs, guess.side, dual, signal, slack, gains.variance, target, force)
        if refinement == 0:
            factor(chain, gains, floor * rows.noise)
        start, coef = starting_point(chain, free, costates)
        explained = chain.exog @ coef if len(coef) else 0.0
        target -= explained
        net, change, signal = imbalance(chain, dual, costates), force, target
        step = smooth(chain, gains, target, force, start, net, change, signal, costates, states)
        dual += change
        signal += explained
        free = free + step
        if refinement:
            found = Optimum.measure(rows, Guess(guess.side, dual, signal, free), states, costates)
            worst = previous / 2 if floor > FLOORS[0] else min(previous / 2, _WRONG_SIGNS)
            if not EXACT < found.error < worst or refinement == _REFINEMENTS:
                return found
            previous = found.error
            del found
        refinement += 1


@compiled
def _linearise(
    costs: Costs,
    side: NDArray[np.int8],
    dual: Floats,
    signal: Floats,
    slack: Floats,
    variance: Floats,
    target: Floats,
    force: Floats,
) -> None:
    """Each row on its side as a Gaussian observation and a force, beyond its present `dual`."""
    for i in range(len(side)):
        z, w = costs.loading[i], costs.weight[i]
        bend = costs.bend_high[z] if side[i] > 0 else costs.bend_low[z]
        target[i] = costs.y[i]
        force[i] = w * (costs.high[z] if side[i] > 0 else costs.low[z]) - dual[i]
        if w == 0:
            variance[i] = np.inf
        elif bend > 0:
            variance[i] = 1 / (w * bend)
        elif side[i] == 0:
            variance[i] = force[i] = 0.0
        else:
            variance[i], target[i] = slack[z] / w, signal[i]


@compiled
def _correct_signs(costs: Costs, signal: Floats, dual: Floats, side: NDArray[np.int8]) -> int:
    """Release corners that pull too hard, and catch rows that crossed. Returns how many changed."""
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
