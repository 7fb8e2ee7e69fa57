"""The exact finish: once each residual's sign is known, the optimum is one smoothing problem.

A corner is an observation of variance zero, and any other row of a check loss has a linear cost
(De Rossi and Harvey, 2006). For expectiles this is Newton's method on the pattern of signs.

That problem may be singular, so it is regularised. A corner that others already determine gets a
small variance, the *floor*. A linear cost gets a proximal term, the *damping*, which makes the step
unique when the optimum is not. Iterative refinement removes the bias of both. If the result fails
the check, the signs that it contradicts are corrected, and it is solved again.
"""

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats, Ints
from cvxquant._compiled import compiled
from cvxquant.kfs.optimiser._least_squares import Rows, least_squares
from cvxquant.kfs.program._costs import Costs, rounding_variance, sharpened, snapped
from cvxquant.kfs.program._optimum import EXACT, TOLERANCE, Candidate, Guess

# Times the noise. The larger floors lose their bias slowly, but suit a fit that is nearly all
# redundant corners. These and the dampings were chosen by trial.
FLOORS = (1e-10, 1e-7, 1e-4)
# Over the noise, and for each unit of a row's weight.
_DAMPING = 1e-8
_JUMP_DAMPING = 1e-4
_FIRM_JUMP_DAMPING = 1.0

_RESOLVED = 1e-13  # the rounding error in a signal for which the floors are meant
_ROUNDS = 6  # corrections of the signs
_REFINEMENTS = 10
_WRONG_SIGNS = 1e-2  # an error that no refinement mends
_SIGN_TOLERANCE = 1e-11  # how far a row may pass its limit before it changes side
_NO_ROWS = np.empty(0, np.int64)


def finish(
    rows: Rows,
    guess: Guess,
    rounds: int = _ROUNDS,
    floor: float = FLOORS[0],
    most_wrong: float = np.inf,
    cheap: Ints = _NO_ROWS,
) -> Candidate | None:
    """The verified optimum, if at most `rounds` corrections of the guessed signs lead to it.

    It gives up on a guess with more than `most_wrong` wrong signs. The rows `cheap` have tiny
    weights, and are damped as if they did not.
    """
    _ = rows.information  # the check needs it, and here it does not add to the peak of memory
    side = guess.side.copy()

    def solve_from(start: Guess, jump_damping: float) -> Candidate:
        variances = _proximal_variances(rows, jump_damping, cheap)
        with_sides = Guess(side, start.dual, start.signal, start.free)
        return _solve_signs(rows, with_sides, floor, variances)

    changed = len(rows)
    for remaining in reversed(range(rounds)):
        found = solve_from(guess, _JUMP_DAMPING)
        if found.error <= EXACT:
            return found
        costs = sharpened(rows.costs, rounding_variance(rows), found.dual)
        most = min(2 * changed + 4, most_wrong)  # with more, the corrections are diverging
        changed = _correct_signs(
            costs, snapped(costs, found.signal, rows.resolution), found.dual, side
        )
        if changed == 0 or changed > most:
            break
        if remaining:
            del found  # here and below, to lower the peak of memory

    if changed == 0 and rows.has_jumps:
        # Weak damping magnifies the rounding in a jump's dual value, so raise it at the end.
        weakly_damped = Guess(side, found.dual, found.signal, found.free)
        had_passed = found.error <= TOLERANCE
        del found
        found = solve_from(weakly_damped, _FIRM_JUMP_DAMPING)
        if had_passed and found.error > TOLERANCE:
            found = solve_from(guess, _JUMP_DAMPING)
    return found if found.error <= TOLERANCE else None


def _proximal_variances(rows: Rows, jump_damping: float, cheap: Ints) -> Floats:
    """For each kind of row, the variance of the proximal term on a linear cost of weight 1."""
    costs = rows.costs
    variances = np.full(len(costs.low), rows.noise / _DAMPING)
    variances[costs.kind[rows.jump_rows()]] = rows.noise / jump_damping
    # Divided by a tiny weight, the variance would turn a dual value's rounding into a large step.
    variances[costs.kind[cheap]] *= costs.weight[cheap]
    if rows.has_constraints:  # a constraint has its own scale, and needs no damping
        assert rows.resolution is not None
        is_constraint = rows.resolution > 0
        variances[costs.kind[is_constraint]] = np.inf
    return variances


def _solve_signs(rows: Rows, guess: Guess, floor: float, proximal_variances: Floats) -> Candidate:
    """Refine towards the solution that has the guessed signs, and return it with its error.

    It stops once the error is only rounding or has failed to halve, and after `_REFINEMENTS` at
    the latest. With the least `floor` it also stops at an error that shows the signs to be wrong.
    """
    solver = least_squares(rows)
    rounding = rounding_variance(rows)
    side = guess.side
    dual = guess.dual.copy()
    signal = guess.signal
    free = guess.free
    offset = np.empty(len(rows))
    previous = np.inf
    refinement = 0
    while True:
        costs = sharpened(rows.costs, rounding, dual)
        target = np.empty(len(rows))
        _linearise(costs, side, dual, signal, proximal_variances, solver.variance, target, offset)
        if refinement == 0:  # the variances depend only on the signs
            if rounding is not None:
                solver.variance += rounding
            if rows.has_constraints:  # each gets a floor in step with its own rounding error
                assert rows.resolution is not None
                solver.variance += rows.resolution * floor / _RESOLVED
            solver.factor(floor * rows.noise)
        free = solver.refine(target, offset, dual, free)
        signal = target  # which `refine` has overwritten
        if refinement > 0:  # the first pass does not yet leave the smoothed states
            found = solver.measure(Guess(side, dual, signal, free))
            worth_refining = previous / 2
            if floor <= FLOORS[0]:  # its bias is small, so a large error is one of signs
                worth_refining = min(worth_refining, _WRONG_SIGNS)
            if not EXACT < found.error < worth_refining or refinement == _REFINEMENTS:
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
    proximal_variances: Floats,
    variance: Floats,
    target: Floats,
    offset: Floats,
) -> None:
    """Fill in the `variance`, `target` and `offset` that make each row, on its side, Gaussian.

    The offset is beyond the row's present `dual`.
    """
    for i in range(len(side)):
        kind = costs.kind[i]
        weight = costs.weight[i]
        if side[i] > 0:
            slope = costs.high[kind]
            curvature = costs.curvature_above[kind]
        else:
            slope = costs.low[kind]
            curvature = costs.curvature_below[kind]
        target[i] = costs.y[i]
        offset[i] = weight * slope - dual[i]
        if weight == 0:
            variance[i] = np.inf
        elif curvature > 0:  # a square
            variance[i] = 1 / (weight * curvature)
        elif side[i] == 0:  # a corner
            variance[i] = 0.0
            offset[i] = 0.0
        else:  # a linear cost, with a proximal term around the present signal
            variance[i] = proximal_variances[kind] / weight
            target[i] = signal[i]


@compiled
def _correct_signs(costs: Costs, signal: Floats, dual: Floats, side: NDArray[np.int8]) -> int:
    """Correct each `side` that a solution contradicts, and return how many changed.

    A square takes the side of its residual. Any other row that crossed zero becomes a corner, and a
    corner whose dual value is beyond its range leaves for that side.
    """
    changed = 0
    for i in range(len(side)):
        kind = costs.kind[i]
        weight = costs.weight[i]
        residual = costs.y[i] - signal[i]
        before = side[i]
        if weight == 0:
            continue
        if costs.curvature_below[kind] > 0:
            if abs(residual) > _SIGN_TOLERANCE:
                side[i] = 1 if residual > 0 else -1
        elif before != 0:
            if before * residual < -_SIGN_TOLERANCE:
                side[i] = 0
        elif dual[i] > weight * (costs.high[kind] + _SIGN_TOLERANCE):
            side[i] = 1
        elif dual[i] < weight * (costs.low[kind] - _SIGN_TOLERANCE):
            side[i] = -1
        if side[i] != before:
            changed += 1
    return changed
