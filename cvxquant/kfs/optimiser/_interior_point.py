"""Mehrotra's predictor-corrector method, with one Kalman smoother for each Newton system.

Two departures from the textbook method are tried in turn with it:

- Distant rows hardly interact, yet the one row nearest its boundary holds back all the others, so
  a longer series needs more iterations. A long step goes twice as far, and holds back only the
  rows that would leave the interior; the next step makes up what they missed.
- The variances tend to zero and to infinity, where a fit that nearly interpolates runs out of
  digits. A damped step puts a floor under them, and ties each signal to its present value by a
  weak proximal term. Neither moves the point that the steps converge to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._parallel import checkpoint
from cvxquant.errors import SolveError
from cvxquant.kfs._barrier import (
    Iterate,
    Step,
    advance,
    aim_corrector,
    aim_predictor,
    direction,
    initialise,
    predict,
)
from cvxquant.kfs._costs import Costs, rounding_variance, sharpened
from cvxquant.kfs._finish import FLOORS, finish
from cvxquant.kfs._least_squares import Program, least_squares
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum

_FIRST_FINISH = 1e-9  # the μ, relative to the noise, at which the corners can usually be told
_MANY_ROWS = 100_000
_FEW_WRONG = 10  # with more wrong signs, another iteration is cheaper than correcting them
_LAST_MU = 1e-30
_FEASIBLE = 1e-7
_PATIENCE = 0.01
_NEAR, _FAR = 10.0, 1e4  # in the data's scale
_STRETCH = 2**14  # rows
_TO_BOUNDARY, _LONG_TO_BOUNDARY, _OVERSHOOT = 0.995, 0.7, 2.0


class _Strategy(NamedTuple):
    """How to step, and after how many iterations, or very short steps, to give up."""

    iterations: int
    stalls: int
    long: bool = False
    centred: bool = False
    floor: float = 1e-13  # times the noise
    damping: float = 0.0  # over the noise


_LONG = _Strategy(80, 6, long=True)
_CENTRED = _Strategy(250, 40, long=True, centred=True)  # for constraints
_DAMPED = _Strategy(80, 12, floor=1e-8, damping=1e-6)
_WELL_DAMPED = _Strategy(80, 12, floor=1e-6, damping=1e-4)
_TEXTBOOK = _Strategy(150, 150)


@np.errstate(all="ignore")  # a run that overflows fails the check, and the next strategy takes over
def interior_point(
    rows: Program, on_failure: Callable[[], None] | None = None
) -> tuple[Optimum, int]:
    """The verified optimum, and the iterations it took.

    `on_failure` is called when the first strategy gives up, and may raise the reason why.
    """
    is_smooth = rows.costs.bend_low.all() or not rows.costs.weight.any()
    if is_smooth and (optimum := finish(rows, gaussian(rows), rounds=30)):
        return optimum, 0
    long = _LONG if rows.resolution is None else _CENTRED
    first = (_TEXTBOOK, _DAMPED) if rows.costs.bend_low.any() else (long, _DAMPED, _TEXTBOOK)
    iterations = 0
    for strategy in (*first, _WELL_DAMPED):
        near = _clipped(rows) if strategy.long else rows
        path = _CentralPath.near(near, gaussian(near), strategy)
        floors, most = cycle(FLOORS[:1] + FLOORS), _FEW_WRONG if strategy.long else np.inf
        # The more rows, the nearer the nearest of them comes to being a corner.
        threshold = _FIRST_FINISH * rows.noise * min(_MANY_ROWS / len(rows), 1.0) ** 2
        while path.follow(threshold):
            if optimum := finish(rows, path.guess(), 6, next(floors), most):
                return optimum, iterations + path.iterations
            threshold, most = path.mu / 30, 10 * most
        iterations += path.iterations
        if on_failure is not None and strategy is first[0]:
            on_failure()
    raise SolveError(
        f"the KFS did not meet the optimality conditions within {TOLERANCE:g} after {iterations} "
        "iterations"
    )


def _clipped(rows: Program) -> Program:
    """Far outliers drawn in. A check loss sees only their side, and they would cost digits."""
    if max(rows.costs.y.max(), -rows.costs.y.min()) <= _FAR:
        return rows
    return replace(rows, costs=rows.costs._replace(y=rows.costs.y.clip(-_FAR, _FAR)))


def gaussian(rows: Program, held: Ints | None = None) -> Guess:
    """The Gaussian smoother, without the constraints but for those rows `held` at zero."""
    costs, solver = rows.costs, least_squares(rows)
    curved = (costs.bend_low + costs.bend_high) / 2
    precision = np.where(curved > 0, curved, 0.5 / rows.noise) * _is_fitted(costs)
    with np.errstate(divide="ignore"):
        np.divide(1, precision.take(costs.loading) * costs.weight, out=solver.variance)
    dual, signal = np.empty(len(rows)), costs.y.copy()
    if held is not None:
        signal.clip(-_NEAR, _NEAR, out=signal)
        solver.variance[held] = signal[held] = 0.0
    solver.factor(_TEXTBOOK.floor * rows.noise)
    free = solver.fit(signal, dual)
    return Guess(2 * (costs.y > signal).astype(np.int8) - 1, dual, signal, free)


def _is_fitted(costs: Costs) -> Bools:
    """Which kinds of row cost something on both sides, and are not held by a constraint."""
    return ((costs.low < 0) | (costs.bend_low > 0)) & (costs.high <= 1)


@dataclass
class _CentralPath:
    """The iterate. `bends` has each row's bend_high and bend_low, or is None if all are zero."""

    rows: Program
    at: Iterate
    bends: Floats | None
    free: Floats
    mu: float
    strategy: _Strategy
    iterations: int = 0
    stalls: int = 0
    infeasible: float = 1.0  # how far the two sides of the iterate differ, in the mean
    has_risen: bool = False
    earlier: Floats | None = None  # `_ratio` before the last step

    @classmethod
    def near(cls, rows: Program, guess: Guess, strategy: _Strategy) -> "_CentralPath":
        costs = rows.costs
        p, n, c, s, offset = np.empty((5, len(rows)))
        damping, bends = strategy.damping / rows.noise, None
        weights = costs.weight, 1 / costs.weight
        at = Iterate(*weights, p, n, c, s, guess.dual, guess.signal, offset, damping)
        if costs.bend_low.any():
            bends = np.array([costs.bend_high[costs.loading], costs.bend_low[costs.loading]])
        weight = costs.weight * _is_fitted(costs).take(costs.loading)
        typical = float(np.abs(costs.y - at.signal) @ weight / max(weight.sum(), 1e-300))
        # Constraints can hold the curve as far from the data as the data are large.
        least = 1e-2 * rows.noise if rows.resolution is None else 0.1
        typical = max(typical * (0.3 if strategy.long else 1.0), least)
        total = initialise(sharpened(costs, rounding_variance(rows), at.dual), at, typical)
        return cls(rows, at, bends, guess.free, total / (2 * costs.weight.sum()), strategy)

    def follow(self, threshold: float) -> bool:
        """Iterate until μ is below `threshold`; False if it cannot get there."""
        rows, at, bends, weights = self.rows, self.at, self.bends, 2 * self.at.weight.sum()
        solver, step = least_squares(rows), Step(*np.empty((4, len(rows))))
        rounding, speeds = rounding_variance(rows), np.empty(len(rows))
        strategy, missed, last = self.strategy, 0.0, 1.0

        def newton() -> Floats:
            if rounding is not None:
                step.signal[:] -= rounding * at.offset
            return solver.step(step.signal, at.offset, step.dual, at.dual, self.free)

        while self.iterations < strategy.iterations and self.stalls < strategy.stalls:
            checkpoint()
            y = sharpened(rows.costs, rounding, at.dual).y
            aim_predictor(y, at, bends, step, solver.variance)
            if rounding is not None:
                solver.variance += rounding
            solver.factor(strategy.floor * rows.noise)
            newton()
            direction(at, bends, step, speeds)
            length = 1 / max(self._pace(speeds), 1.0)
            shrinkage = min(predict(at, bends, step, length) / weights / self.mu, 1.0)
            trust = length if self.has_risen else 1.0
            # μ must not run ahead of what rows have missed, or they jam at their boundaries.
            goal = max(self.mu * shrinkage**3, min(_PATIENCE * missed / weights, self.mu / 2))
            if strategy.centred:  # a short step is a sign of rows far from the central path
                goal, trust = max(goal, self.mu * (1 - last)), last
            aim_corrector(y, at, bends, step, goal, trust)
            change = newton()
            direction(at, bends, step, speeds)
            length = last = _TO_BOUNDARY / max(self._pace(speeds), _TO_BOUNDARY)
            reach = (
                min(max(1 - shrinkage, _LONG_TO_BOUNDARY), _TO_BOUNDARY) if strategy.long else 1.0
            )
            self.earlier = self._ratio() if self.mu < 1e5 * threshold else None
            total, missed = advance(at, bends, step, length, reach)
            # The full second-order term can lead round in a cycle; a rise of μ is the sign of one.
            self.has_risen |= total / weights > self.mu
            self.mu, self.free = total / weights, self.free + length * change
            self.infeasible = (1 - length) * self.infeasible + missed / weights
            self.iterations += 1
            self.stalls += length < 0.05
            if not self.mu > _LAST_MU:
                break
            if self.mu < threshold and self.infeasible < _FEASIBLE:
                return True
        return False

    def _pace(self, speeds: Floats) -> float:
        """One over the longest step. A long one heeds the fastest row of a typical stretch."""
        if not self.strategy.long:
            return float(speeds.max())
        fastest = np.maximum.reduceat(speeds, np.arange(0, len(speeds), _STRETCH))
        return float(np.sqrt(fastest @ fastest / len(fastest))) / _OVERSHOOT

    def _ratio(self) -> Floats:
        above = self.at.above / self.at.slack_above
        return np.maximum(above, self.at.below / self.at.slack_below, out=above)

    def guess(self) -> Guess:
        """Of each pair whose product tends to zero, take the smaller one to be zero.

        Their ratio is first carried four steps further, since its rate of change has no scale.
        """
        at, ratio = self.at, self._ratio()
        if self.earlier is not None:
            ratio *= np.square(np.square((ratio / (self.earlier + 1e-100)).clip(1e-6, 1e6)))
            self.earlier = None  # to lower the peak of memory
        loose = ratio > self.rows.noise
        if self.bends is not None:
            loose |= self.bends[1] > 0
        side = (2 * (at.above > at.below).astype(np.int8) - 1) * loose
        return Guess(side, at.dual, at.signal, self.free)
