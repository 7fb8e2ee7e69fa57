"""Mehrotra's predictor-corrector method, with one Kalman smoother for each Newton system.

Split a residual into its parts above and below zero, r = p - n. With u the row's pull per unit of
weight, the optimum has p · c = 0 and n · s = 0 for the slacks

    c = high + bend_high · p - u,    s = u - low + bend_low · n.

Newton's step on p · c = n · s = μ leaves dp - dn linear in du, with slope p / (c + bend_high · p)
+ n / (s + bend_low · n). That is a Gaussian observation, and the slope is its variance.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.errors import SolveError
from cvxquant.kfs._chain import Gains
from cvxquant.kfs._filter import factor
from cvxquant.kfs._finish import FLOORS, finish
from cvxquant.kfs._optimum import TOLERANCE, Guess, Optimum
from cvxquant.kfs._rows import Costs, Rows
from cvxquant.kfs._smoother import smooth

_MAX_ITERATIONS = 150
_FIRST_FINISH = 1e-8  # the μ, relative to the noise, at which the corners can usually be told
_FLOOR = 1e-13
_TO_BOUNDARY = 0.995


class _Iterate(NamedTuple):
    above: Floats  # p
    below: Floats  # n
    slack_above: Floats  # c
    slack_below: Floats  # s
    unit_pull: Floats  # u
    # The smoother's side of the same quantities, which is always in equilibrium.
    pull: Floats
    signal: Floats


class _Step(NamedTuple):
    above: Floats
    below: Floats
    unit_pull: Floats
    pull: Floats
    signal: Floats
    target: Floats
    force: Floats


def interior_point(rows: Rows) -> tuple[Optimum, int]:
    """The verified optimum, and the iterations it took."""
    chain, costs, gains = rows.chain, rows.costs, Gains.blank(rows.chain)
    step = _Step(*np.zeros((len(_Step._fields), len(rows))))
    origin, nothing = np.zeros(len(chain.size)), np.empty((0, len(chain.size)))
    balanced = np.zeros(gains.exposure.shape[1])

    def newton(start: Floats = origin) -> Floats:
        outputs = step.pull, step.signal, nothing, nothing
        return smooth(chain, gains, step.target, step.force, start, balanced, *outputs)

    # Start from the Gaussian smoother.
    curved = (costs.bend_low + costs.bend_high)[costs.loading] / 2
    bounded = np.isfinite(costs.high)[costs.loading]
    with np.errstate(divide="ignore"):
        gains.variance[:] = np.where(curved > 0, 1 / curved, 2 * rows.noise) / (
            costs.weight * bounded
        )
    step.target[:] = costs.y
    factor(chain, gains, _FLOOR * rows.noise)
    free = newton(chain.mean)
    if curved.all() or not costs.weight.any():
        side = np.where(costs.y > step.signal, 1, -1).astype(np.int8)
        if optimum := finish(rows, Guess(side, step.pull, step.signal, free), rounds=30):
            return optimum, 0

    at = _Iterate(*np.empty((len(_Iterate._fields), len(rows))))
    at.pull[:], at.signal[:] = step.pull, step.signal
    typical = costs.weight @ np.abs(costs.y - at.signal) / costs.weight.sum()
    mu = _initialise(costs, at, max(typical, 1e-2 * rows.noise))
    threshold, left, has_risen = _FIRST_FINISH * rows.noise, 1.0, False
    floors = cycle(FLOORS[:1] + FLOORS)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        _aim(costs, at, step, gains.variance, -1.0, 0.0)
        factor(chain, gains, _FLOOR * rows.noise)
        newton()
        length, second_order = _direction(costs, at, step)
        predicted = max((1 - length) * mu + length**2 * second_order, 0.0)
        goal = mu * min(predicted / mu, 1.0) ** 3
        _aim(costs, at, step, gains.variance, goal, min(length, 1.0) if has_risen else 1.0)
        change = newton()
        length = min(1.0, _TO_BOUNDARY * _direction(costs, at, step)[0])
        before, mu = mu, _advance(costs, at, step, length)
        # The full second-order term can lead round in a cycle; a rise of μ is the sign of one.
        has_risen |= mu > before
        free, left = free + length * change, left * (1 - length)
        if not mu > 1e-30:
            break
        if mu < threshold and left < 1e-6:
            if optimum := finish(rows, _guess(rows, at, free), rounds=6, floor=next(floors)):
                return optimum, iteration
            threshold = mu / 30
    raise SolveError(
        f"the KFS did not meet the optimality conditions within {TOLERANCE:g} after {iteration} "
        "iterations; try solver='clarabel'"
    )


def _guess(rows: Rows, at: _Iterate, free: Floats) -> Guess:
    """Of each pair whose product tends to zero, take the smaller one to be zero."""
    above = at.above > rows.noise * at.slack_above
    below = at.below > rows.noise * at.slack_below
    loose = above | below | (rows.costs.bend_low > 0)[rows.costs.loading]
    side = np.where(loose, np.where(at.above > at.below, 1, -1), 0).astype(np.int8)
    return Guess(side, at.pull, at.signal, free)


@compiled
def _initialise(costs: Costs, at: _Iterate, typical: float) -> float:
    """An interior point near the present signal. Returns μ."""
    total = weights = 0.0
    for i in range(len(costs.y)):
        z, r = costs.loading[i], costs.y[i] - at.signal[i]
        bounded = costs.high[z] < np.inf
        p, n = max(r, 0.0) + typical, max(-r, 0.0) + typical
        u = 0.0 if bounded else costs.low[z] + 0.1 * typical / n
        at.above[i], at.below[i], at.unit_pull[i] = p if bounded else 0.0, n, u
        at.slack_above[i] = costs.high[z] + costs.bend_high[z] * p - u if bounded else 1.0
        at.slack_below[i] = u - costs.low[z] + costs.bend_low[z] * n
        total += costs.weight[i] * (at.above[i] * at.slack_above[i] + n * at.slack_below[i])
        weights += 2 * costs.weight[i]
    return total / weights


@compiled
def _aim(
    costs: Costs, at: _Iterate, step: _Step, variance: Floats, mu: float, trust: float
) -> None:
    """Set up the smoothing problem of the predictor (mu < 0) or of the corrector towards `mu`.

    `step.above` and `step.below` receive what dp and dn are when du is zero. `trust` is the
    share of the predictor's second-order term that the corrector makes up for.
    """
    for i in range(len(costs.y)):
        z, w, p, n = costs.loading[i], costs.weight[i], at.above[i], at.below[i]
        c, s = at.slack_above[i], at.slack_below[i]
        over_above = 1 / (c + costs.bend_high[z] * p)
        over_below = 1 / (s + costs.bend_low[z] * n)
        goal_above = goal_below = 0.0
        if mu < 0:
            variance[i] = (p * over_above + n * over_below) / w
            step.force[i] = w * at.unit_pull[i] - at.pull[i]
        else:
            dp, dn, du = step.above[i], step.below[i], step.unit_pull[i]
            goal_above = mu - trust * dp * (costs.bend_high[z] * dp - du) if p > 0 else 0.0
            goal_below = mu - trust * dn * (costs.bend_low[z] * dn + du)
        step.above[i] = dp = (goal_above - p * c) * over_above
        step.below[i] = dn = (goal_below - n * s) * over_below
        step.target[i] = (costs.y[i] - at.signal[i]) - ((p + dp) - (n + dn))


@compiled
def _direction(costs: Costs, at: _Iterate, step: _Step) -> tuple[float, float]:
    """Complete the step from the smoother's pulls.

    Returns the length at which it leaves the interior, and the coefficient of length² in μ.
    """
    fastest, total, weights = _TO_BOUNDARY, 0.0, 0.0
    for i in range(len(costs.y)):
        z, w, p, n = costs.loading[i], costs.weight[i], at.above[i], at.below[i]
        if w == 0:
            step.above[i] = step.below[i] = step.unit_pull[i] = 0.0
            continue
        c, s = at.slack_above[i], at.slack_below[i]
        du = (step.pull[i] - step.force[i]) / w
        dp = step.above[i] + p * du / (c + costs.bend_high[z] * p)
        dn = step.below[i] - n * du / (s + costs.bend_low[z] * n)
        dc = costs.bend_high[z] * dp - du if p > 0 else 0.0
        ds = costs.bend_low[z] * dn + du
        step.above[i], step.below[i], step.unit_pull[i] = dp, dn, du
        for value, change in ((p, dp), (n, dn), (c, dc), (s, ds)):
            if change < -fastest * value:
                fastest = -change / value
        total += w * (dp * dc + dn * ds)
        weights += 2 * w
    return 1 / fastest, total / weights


@compiled
def _advance(costs: Costs, at: _Iterate, step: _Step, length: float) -> float:
    """Take the step. Returns μ."""
    total = weights = 0.0
    for i in range(len(costs.y)):
        z, w = costs.loading[i], costs.weight[i]
        dp, dn, du = length * step.above[i], length * step.below[i], length * step.unit_pull[i]
        if at.above[i] > 0:
            at.slack_above[i] += costs.bend_high[z] * dp - du
        at.slack_below[i] += costs.bend_low[z] * dn + du
        at.above[i] += dp
        at.below[i] += dn
        at.unit_pull[i] += du
        at.pull[i] += length * step.pull[i]
        at.signal[i] += length * step.signal[i]
        total += w * (at.above[i] * at.slack_above[i] + at.below[i] * at.slack_below[i])
        weights += 2 * w
    return total / weights
