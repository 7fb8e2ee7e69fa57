"""Each row's part in a step of the interior point.

Split a residual into its parts above and below zero, r = p - n. With u the row's dual value per
unit of weight, the optimum has p · c = 0 and n · s = 0 for the slacks

    c = high + bend_high · p - u,    s = u - low + bend_low · n.

Newton's step on p · c = n · s = μ leaves dp - dn linear in du, with slope p / (c + bend_high · p)
+ n / (s + bend_low · n). That is a Gaussian observation, and the slope is its variance.

A part that a constraint forbids stays at zero, with a slack of 1.
"""

from typing import NamedTuple

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined, vectorised
from cvxquant.kfs._costs import Costs


class Iterate(NamedTuple):
    weight: Floats
    inverse_weight: Floats  # since the loops wait on their divisions
    above: Floats  # p
    below: Floats  # n
    slack_above: Floats  # c
    slack_below: Floats  # s
    # The smoother's side of the same quantities, which is always in equilibrium.
    dual: Floats
    signal: Floats
    offset: Floats  # weight · u - dual
    damping: float


class Step(NamedTuple):
    above: Floats
    below: Floats
    dual: Floats
    signal: Floats  # its target, until the smoother has run


@compiled
def initialise(costs: Costs, at: Iterate, typical: float) -> float:
    """An interior point near the present signal. Returns Σ w (pc + ns)."""
    total = 0.0
    for i in range(len(costs.y)):
        z, r = costs.loading[i], costs.y[i] - at.signal[i]
        low, high = costs.low[z], costs.high[z]
        p, n = max(r, 0.0) + typical, max(-r, 0.0) + typical
        u = min(0.1 * typical / n, high / 2) if low == 0 else 0.0
        p, n = p / max(high, 1.0), n / max(-low, 1.0)
        c = high + costs.bend_high[z] * p - u if p > 0 else 1.0
        s = u - low + costs.bend_low[z] * n if n > 0 else 1.0
        at.above[i], at.below[i], at.slack_above[i], at.slack_below[i] = p, n, c, s
        at.offset[i] = at.weight[i] * u - at.dual[i]
        total += at.weight[i] * (p * c + n * s)
    return total


@vectorised
def aim_predictor(
    y: Floats, at: Iterate, bends: Floats | None, step: Step, variance: Floats
) -> None:
    """Set up the smoothing problem of a step towards μ = 0.

    `step.above` and `step.below` receive what dp and dn are when du is zero.
    """
    for i in range(len(y)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        give_above, give_below = p / (c + bend_high * p), n / (s + bend_low * n)
        damped = 1 / (1 + at.damping * (give_above + give_below))
        variance[i] = damped * (give_above + give_below) * at.inverse_weight[i]
        step.above[i], step.below[i] = -c * give_above, -s * give_below
        residual = bend_high * p * give_above - bend_low * n * give_below
        step.signal[i] = damped * ((y[i] - at.signal[i]) - residual)


@vectorised
def aim_corrector(
    y: Floats, at: Iterate, bends: Floats | None, step: Step, mu: float, trust: float
) -> None:
    """The same towards `mu`, making up for the share `trust` of the predictor's second order."""
    for i in range(len(y)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        dp, dn, du = step.above[i], step.below[i], _du(at, step, i)
        goal_above = mu - trust * dp * (bend_high * dp - du) if p > 0 else 0.0
        goal_below = mu - trust * dn * (bend_low * dn + du) if n > 0 else 0.0
        over_above, over_below = 1 / (c + bend_high * p), 1 / (s + bend_low * n)
        step.above[i] = dp = (goal_above - p * c) * over_above
        step.below[i] = dn = (goal_below - n * s) * over_below
        damped = 1 / (1 + at.damping * (p * over_above + n * over_below))
        step.signal[i] = damped * ((y[i] - at.signal[i]) - ((p + dp) - (n + dn)))


@vectorised
def direction(at: Iterate, bends: Floats | None, step: Step, speeds: Floats) -> None:
    """Complete the step from the dual values. A row meets its boundary at 1 / `speeds`."""
    for i in range(len(speeds)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
        du = _du(at, step, i)
        over_above, over_below = 1 / (c + bend_high * p), 1 / (s + bend_low * n)
        dp, dn = step.above[i] + p * du * over_above, step.below[i] - n * du * over_below
        dp, dn = (dp, dn) if at.weight[i] > 0 else (0.0, 0.0)
        dc, ds = bend_high * dp - du if p > 0 else 0.0, bend_low * dn + du if n > 0 else 0.0
        step.above[i], step.below[i] = dp, dn
        slacks = min(dc * over_above, ds * over_below) if bends is None else min(dc / c, ds / s)
        speeds[i] = -min(dp / p if p > 0 else 0.0, dn / n if n > 0 else 0.0, slacks)


@vectorised
def predict(at: Iterate, bends: Floats | None, step: Step, length: float) -> float:
    """What Σ w (pc + ns) would be after the step."""
    total = 0.0
    for i in range(len(at.weight)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s, _ = _moved(at, step, i, bend_high, bend_low, length, 1.0)
        total += at.weight[i] * (p * c + n * s)
    return total


@vectorised
def advance(
    at: Iterate, bends: Floats | None, step: Step, length: float, reach: float
) -> tuple[float, float]:
    """Take the step. Returns Σ w (pc + ns), and the weighted sum of what rows have missed of it."""
    total = missed = 0.0
    for i in range(len(at.weight)):
        bend_high, bend_low = (0.0, 0.0) if bends is None else (bends[0, i], bends[1, i])
        p, n, c, s, held = _moved(at, step, i, bend_high, bend_low, length, reach)
        w = at.weight[i]
        unheld = at.above[i] + at.below[i] + length * (step.above[i] + step.below[i])
        at.above[i], at.below[i], at.slack_above[i], at.slack_below[i] = p, n, c, s
        at.offset[i] = (1 - length) * at.offset[i] + w * (
            length * at.damping * step.signal[i] - held
        )
        total += w * (p * c + n * s)
        missed += w * (abs(held) + abs(p + n - unheld))
    for i in range(len(at.weight)):
        at.dual[i] += length * step.dual[i]
        at.signal[i] += length * step.signal[i]
    return total, missed


@inlined
def _moved(
    at: Iterate,
    step: Step,
    i: int,
    bend_high: float,
    bend_low: float,
    length: float,
    reach: float,
) -> tuple[float, float, float, float, float]:
    """p, n, c and s after the step, none losing over the share `reach`; and the du held back."""
    p, n, c, s = at.above[i], at.below[i], at.slack_above[i], at.slack_below[i]
    dp, dn = max(length * step.above[i], -reach * p), max(length * step.below[i], -reach * n)
    wanted = length * _du(at, step, i)
    du = max(wanted, -reach * s - bend_low * dn) if n > 0 else wanted
    du = min(du, reach * c + bend_high * dp) if p > 0 else du
    dc, ds = bend_high * dp - du if p > 0 else 0.0, bend_low * dn + du if n > 0 else 0.0
    return p + dp, n + dn, c + dc, s + ds, wanted - du


@inlined
def _du(at: Iterate, step: Step, i: int) -> float:
    du = (step.dual[i] - at.offset[i]) * at.inverse_weight[i] + at.damping * step.signal[i]
    return du if at.weight[i] > 0 else 0.0
