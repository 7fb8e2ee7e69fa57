"""Mehrotra's predictor-corrector method, with one Kalman smoother for each Newton system.

Split a residual into its parts above and below zero, r = p - n. With u the row's pull per unit of
weight, the optimum has p · c = 0 and n · s = 0 for the slacks

    c = high + bend_high · p - u,    s = u - low + bend_low · n.

Newton's step on p · c = n · s = μ leaves dp - dn linear in du, with slope p / (c + bend_high · p)
+ n / (s + bend_low · n). That is a Gaussian observation, and the slope is its variance.

Distant rows hardly interact, yet in the textbook method the one row nearest its boundary holds back
all the others, so a longer series needs more iterations. A bold step goes twice as far, and holds
back only the rows that would leave the interior; the next step makes up what they missed. That has
no proof of convergence, so the textbook method stands behind it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined, vectorised
from cvxquant.errors import SolveError
from cvxquant.kfs._chain import Gains
from cvxquant.kfs._filter import factor
from cvxquant.kfs._finish import FLOORS, finish
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._rows import Costs, Rows
from cvxquant.kfs._smoother import smooth

_MAX_ITERATIONS, _MAX_BOLD_ITERATIONS, _MAX_STALLS = 150, 50, 8
_FIRST_FINISH = 1e-10  # the μ, relative to the noise, at which the corners can usually be told
_LAST_MU = 1e-30
_FEASIBLE = 1e-7
_FLOOR = 1e-13
_PATIENCE = 0.01
_STRETCH = 2**14  # rows
_TO_BOUNDARY, _BOLD_TO_BOUNDARY, _BOLDNESS = 0.995, 0.7, 2.0


class _Iterate(NamedTuple):
    weight: Floats
    above: Floats  # p
    below: Floats  # n
    slack_above: Floats  # c
    slack_below: Floats  # s
    # The smoother's side of the same quantities, which is always in equilibrium.
    pull: Floats
    signal: Floats
    force: Floats  # weight · u - pull


class _Step(NamedTuple):
    above: Floats
    below: Floats
    pull: Floats
    signal: Floats  # its target, until the smoother has run


def interior_point(rows: Rows) -> tuple[Optimum, int]:
    """The verified optimum, and the iterations it took."""
    is_smooth = rows.costs.bend_low.all() or not rows.costs.weight.any()
    if is_smooth and (optimum := finish(rows, _gaussian(rows), rounds=30)):
        return optimum, 0
    iterations = 0
    for bold in (False,) if rows.costs.bend_low.any() else (True, False):
        path = _CentralPath.near(rows, _gaussian(rows), bold)
        threshold, floors = _FIRST_FINISH * rows.noise, cycle(FLOORS[:1] + FLOORS)
        while path.follow(threshold):
            if optimum := finish(rows, path.guess(), rounds=6, floor=next(floors)):
                return optimum, iterations + path.iterations
            threshold = path.mu / 30
        iterations += path.iterations
    raise SolveError(
        f"the KFS did not meet the optimality conditions within {TOLERANCE:g} after {iterations} "
        "iterations; try solver='clarabel'"
    )


def _gaussian(rows: Rows) -> Guess:
    """The Gaussian smoother, without the orderings."""
    costs, gains = rows.costs, Gains.blank(rows.chain)
    curved = (costs.bend_low + costs.bend_high) / 2
    precision = np.where(curved > 0, curved, 0.5 / rows.noise) * np.isfinite(costs.high)
    with np.errstate(divide="ignore"):
        np.divide(1, precision[costs.loading] * costs.weight, out=gains.variance)
    factor(rows.chain, gains, _FLOOR * rows.noise)
    force, pull, signal = np.zeros(len(rows)), np.empty(len(rows)), costs.y.copy()
    free = _smoother(rows, gains, rows.chain.mean, force, pull, signal)()
    return Guess(2 * (costs.y > signal).astype(np.int8) - 1, pull, signal, free)


def _smoother(
    rows: Rows, gains: Gains, start: Floats, force: Floats, pull: Floats, signal: Floats
) -> Callable[[], Floats]:
    """A call that smooths the targets in `signal`, in place."""
    balanced, nothing = np.zeros(gains.exposure.shape[1]), np.empty((0, len(start)))
    return lambda: smooth(
        rows.chain, gains, signal, force, start, balanced, pull, signal, nothing, nothing
    )


@dataclass
class _CentralPath:
    """The iterate. `bends` has each row's bend_high and bend_low, or is None if all are zero."""

    rows: Rows
    at: _Iterate
    bends: Floats | None
    free: Floats
    mu: float
    bold: bool
    iterations: int = 0
    infeasible: float = 1.0  # how far the two sides of the iterate differ, in the mean
    has_risen: bool = False

    @classmethod
    def near(cls, rows: Rows, guess: Guess, bold: bool) -> "_CentralPath":
        costs = rows.costs
        above, below, slack_above, slack_below, force = np.empty((5, len(rows)))
        at = _Iterate(
            costs.weight, above, below, slack_above, slack_below, guess.pull, guess.signal, force
        )
        bends = None
        if costs.bend_low.any():
            bends = np.array([costs.bend_high[costs.loading], costs.bend_low[costs.loading]])
        typical = np.average(np.abs(costs.y - at.signal), weights=costs.weight)
        total = _initialise(costs, at, max(typical, 1e-2 * rows.noise))
        return cls(rows, at, bends, guess.free, total / (2 * costs.weight.sum()), bold)

    def follow(self, threshold: float) -> bool:
        """Iterate until μ is below `threshold`; False if it cannot get there."""
        rows, at, bends, weights = self.rows, self.at, self.bends, 2 * self.at.weight.sum()
        y, gains, step = rows.costs.y, Gains.blank(rows.chain), _Step(*np.empty((4, len(rows))))
        origin, speeds = np.zeros(len(rows.chain.size)), np.empty(len(rows))
        newton = _smoother(rows, gains, origin, at.force, step.pull, step.signal)
        limit = _MAX_BOLD_ITERATIONS if self.bold else _MAX_ITERATIONS
        missed, stalls = 0.0, 0
        while self.iterations < limit and self.mu > _LAST_MU and stalls < _MAX_STALLS:
            _aim_predictor(y, at, bends, step, gains.variance)
            factor(rows.chain, gains, _FLOOR * rows.noise)
            newton()
            _direction(at, bends, step, speeds)
            length = 1 / max(self._pace(speeds), 1.0)
            shrinkage = min(_predict(at, bends, step, length) / weights / self.mu, 1.0)
            trust = length if self.has_risen else 1.0
            # μ must not run ahead of what rows have missed, or they jam at their boundaries.
            goal = max(self.mu * shrinkage**3, min(_PATIENCE * missed / weights, self.mu / 2))
            _aim_corrector(y, at, bends, step, goal, trust)
            change = newton()
            _direction(at, bends, step, speeds)
            length = _TO_BOUNDARY / max(self._pace(speeds), _TO_BOUNDARY)
            reach = min(max(1 - shrinkage, _BOLD_TO_BOUNDARY), _TO_BOUNDARY) if self.bold else 1.0
            total, missed = _advance(at, bends, step, length, reach)
            # The full second-order term can lead round in a cycle; a rise of μ is the sign of one.
            self.has_risen |= total / weights > self.mu
            self.mu, self.free = total / weights, self.free + length * change
            self.infeasible = (1 - length) * self.infeasible + missed / weights
            self.iterations += 1
            stalls += self.bold and length < 0.05
            if _LAST_MU < self.mu < threshold and self.infeasible < _FEASIBLE:
                return True
        return False

    def _pace(self, speeds: Floats) -> float:
        """One over the longest step. A bold one heeds the fastest row of a typical stretch."""
        if not self.bold:
            return float(speeds.max())
        fastest = np.maximum.reduceat(speeds, np.arange(0, len(speeds), _STRETCH))
        return float(np.sqrt(fastest @ fastest / len(fastest))) / _BOLDNESS

    def guess(self) -> Guess:
        """Of each pair whose product tends to zero, take the smaller one to be zero."""
        rows, at = self.rows, self.at
        loose = at.above > rows.noise * at.slack_above
        loose |= at.below > rows.noise * at.slack_below
        if self.bends is not None:
            loose |= self.bends[1] > 0
        side = (2 * (at.above > at.below).astype(np.int8) - 1) * loose
        return Guess(side, at.pull, at.signal, self.free)


@compiled
def _initialise(costs: Costs, at: _Iterate, typical: float) -> float:
    """An interior point near the present signal. Returns Σ w (pc + ns)."""
    total = 0.0
    for i in range(len(costs.y)):
        z, r = costs.loading[i], costs.y[i] - at.signal[i]
        bounded = costs.high[z] < np.inf
        p, n = max(r, 0.0) + typical, max(-r, 0.0) + typical
        u = 0.0 if bounded else costs.low[z] + 0.1 * typical / n
        at.above[i], at.below[i] = p if bounded else 0.0, n
        at.slack_above[i] = costs.high[z] + costs.bend_high[z] * p - u if bounded else 1.0
        at.slack_below[i] = u - costs.low[z] + costs.bend_low[z] * n
        at.force[i] = at.weight[i] * u - at.pull[i]
        total += at.weight[i] * (at.above[i] * at.slack_above[i] + n * at.slack_below[i])
    return total


@vectorised
def _aim_predictor(
    y: Floats, at: _Iterate, bends: Floats | None, step: _Step, variance: Floats
) -> None:
    """Set up the smoothing problem of a step towards μ = 0.

    `step.above` and `step.below` receive what dp and dn are when du is zero.
    """
    for i in range(len(y)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        give_above, give_below = p / (c + bend_high * p), n / (s + bend_low * n)
        variance[i] = (give_above + give_below) / at.weight[i]
        step.above[i], step.below[i] = -c * give_above, -s * give_below
        step.signal[i] = (y[i] - at.signal[i]) - (
            bend_high * p * give_above - bend_low * n * give_below
        )


@vectorised
def _aim_corrector(
    y: Floats, at: _Iterate, bends: Floats | None, step: _Step, mu: float, trust: float
) -> None:
    """The same towards `mu`, making up for the share `trust` of the predictor's second order."""
    for i in range(len(y)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        dp, dn, du = step.above[i], step.below[i], _unit(step.pull[i] - at.force[i], at.weight[i])
        goal_above = mu - trust * dp * (bend_high * dp - du) if p > 0 else 0.0
        goal_below = mu - trust * dn * (bend_low * dn + du)
        step.above[i] = dp = (goal_above - p * c) / (c + bend_high * p)
        step.below[i] = dn = (goal_below - n * s) / (s + bend_low * n)
        step.signal[i] = (y[i] - at.signal[i]) - ((p + dp) - (n + dn))


@vectorised
def _direction(at: _Iterate, bends: Floats | None, step: _Step, speeds: Floats) -> None:
    """Complete the step from the smoother's pulls. A row meets its boundary at 1 / `speeds`."""
    for i in range(len(speeds)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        du = _unit(step.pull[i] - at.force[i], at.weight[i])
        over_above, over_below = 1 / (c + bend_high * p), 1 / (s + bend_low * n)
        dp, dn = step.above[i] + p * du * over_above, step.below[i] - n * du * over_below
        dp, dn = (dp, dn) if at.weight[i] > 0 else (0.0, 0.0)
        dc, ds = bend_high * dp - du if p > 0 else 0.0, bend_low * dn + du
        step.above[i], step.below[i] = dp, dn
        slacks = min(dc * over_above, ds * over_below) if bends is None else min(dc / c, ds / s)
        speeds[i] = -min(dp / p if p > 0 else 0.0, dn / n, slacks)


@vectorised
def _predict(at: _Iterate, bends: Floats | None, step: _Step, length: float) -> float:
    """What Σ w (pc + ns) would be after the step."""
    total = 0.0
    for i in range(len(at.weight)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s, _ = _moved(at, step, i, bend_high, bend_low, length, 1.0)
        total += at.weight[i] * (p * c + n * s)
    return total


@vectorised
def _advance(
    at: _Iterate, bends: Floats | None, step: _Step, length: float, reach: float
) -> tuple[float, float]:
    """Take the step. Returns Σ w (pc + ns), and the weighted sum of what rows have missed of it."""
    total = missed = 0.0
    for i in range(len(at.weight)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s, held = _moved(at, step, i, bend_high, bend_low, length, reach)
        w, unheld = (
            at.weight[i],
            at.above[i] + at.below[i] + length * (step.above[i] + step.below[i]),
        )
        at.above[i], at.below[i], at.slack_above[i], at.slack_below[i] = p, n, c, s
        at.force[i] = (1 - length) * at.force[i] - w * held
        total += w * (p * c + n * s)
        missed += w * (abs(held) + abs(p + n - unheld))
    for i in range(len(at.weight)):
        at.pull[i] += length * step.pull[i]
        at.signal[i] += length * step.signal[i]
    return total, missed


@inlined
def _moved(
    at: _Iterate,
    step: _Step,
    i: int,
    bend_high: float,
    bend_low: float,
    length: float,
    reach: float,
) -> tuple[float, float, float, float, float]:
    """p, n, c and s after the step, none losing over the share `reach`; and the du held back."""
    p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
    dp, dn = max(length * step.above[i], -reach * p), max(length * step.below[i], -reach * n)
    wanted = length * _unit(step.pull[i] - at.force[i], at.weight[i])
    du = max(wanted, -reach * s - bend_low * dn)
    du = min(du, reach * c + bend_high * dp) if p > 0 else du
    dc = bend_high * dp - du if p > 0 else 0.0
    return p + dp, n + dn, c + dc, s + (bend_low * dn + du), wanted - du


@inlined
def _unit(pull: float, weight: float) -> float:
    return pull / weight if weight > 0 else 0.0
