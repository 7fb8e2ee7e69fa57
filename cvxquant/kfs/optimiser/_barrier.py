"""Each row's part in a step of the interior point.

Split a residual into its parts above and below zero, r = p - n. With u the row's dual value per
unit of weight w, and h₊ and h₋ its cost's curvatures above and below zero, the optimum has
p · c = 0 and n · s = 0 for the slacks

    c = high + h₊ · p - u,    s = u - low + h₋ · n.

Newton's step on p · c = n · s = μ leaves dp - dn linear in du, with slope p / (c + h₊ · p)
+ n / (s + h₋ · n). That is a Gaussian observation, and the slope is its variance.

A part that a constraint forbids stays at zero, with a slack of 1.

The kernels take `curvatures` with each row's h₊ in its first row and h₋ in its second. It is None
if all are zero, and they are then compiled without it.
"""

from typing import NamedTuple

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined, vectorised
from cvxquant.kfs.program._costs import Costs

# An inequality starts with n · s at this share of a typical residual. Chosen by trial.
_INEQUALITY_START = 0.1


class Iterate(NamedTuple):
    """A point of the interior. `damping` weighs a proximal term on each signal."""

    weight: Floats
    inverse_weight: Floats  # since the loops wait on their divisions
    above: Floats  # p
    below: Floats  # n
    slack_above: Floats  # c
    slack_below: Floats  # s
    # The smoother's side of the same quantities. Its dual values always balance, but they agree
    # with the slacks, and its signals with y - (p - n), only once the iterate is feasible.
    dual: Floats
    signal: Floats
    offset: Floats  # weight · u - dual
    damping: float


class Step(NamedTuple):
    """The changes of the fields of an `Iterate` with the same names."""

    above: Floats
    below: Floats
    dual: Floats
    signal: Floats  # its target, until the smoother has run


@compiled
def initialise(costs: Costs, at: Iterate, typical: float) -> float:
    """Fill in an interior point near the present signal. Returns Σ w (pc + ns).

    Both parts of each residual are raised by `typical`, the size of a typical residual.
    """
    total = 0.0
    for i in range(len(costs.y)):
        kind = costs.kind[i]
        low = costs.low[kind]
        high = costs.high[kind]
        r = costs.y[i] - at.signal[i]
        p = max(r, 0.0) + typical
        n = max(-r, 0.0) + typical
        # u starts at zero, unless that is the end of its range.
        u = min(_INEQUALITY_START * typical / n, high / 2) if low == 0 else 0.0
        # A part with a steep cost starts small, and a forbidden one at zero.
        p /= max(high, 1.0)
        n /= max(-low, 1.0)
        c = high + costs.curvature_above[kind] * p - u if p > 0 else 1.0
        s = u - low + costs.curvature_below[kind] * n if n > 0 else 1.0
        at.above[i] = p
        at.below[i] = n
        at.slack_above[i] = c
        at.slack_below[i] = s
        at.offset[i] = at.weight[i] * u - at.dual[i]
        total += at.weight[i] * (p * c + n * s)
    return total


@vectorised
def aim_predictor(
    y: Floats, at: Iterate, curvatures: Floats | None, step: Step, variance: Floats
) -> None:
    """Set up the smoothing problem of a step towards μ = 0: its variances, and its targets.

    `step.above` and `step.below` receive what dp and dn are when du is zero.
    """
    for i in range(len(y)):
        h_above = 0.0 if curvatures is None else curvatures[0, i]
        h_below = 0.0 if curvatures is None else curvatures[1, i]
        p = at.above[i]
        n = at.below[i]
        c = at.slack_above[i]
        s = at.slack_below[i]
        slope_above = p / (c + h_above * p)  # of dp in du
        slope_below = n / (s + h_below * n)  # of -dn in du
        damped = 1 / (1 + at.damping * (slope_above + slope_below))
        variance[i] = damped * (slope_above + slope_below) * at.inverse_weight[i]
        step.above[i] = -c * slope_above
        step.below[i] = -s * slope_below
        new_residual = h_above * p * slope_above - h_below * n * slope_below  # (p + dp) - (n + dn)
        step.signal[i] = damped * ((y[i] - at.signal[i]) - new_residual)


@vectorised
def aim_corrector(
    y: Floats, at: Iterate, curvatures: Floats | None, step: Step, mu: float, trust: float
) -> None:
    """Replace the predictor in `step` by the targets of a step towards `mu`.

    The variances stay as they are. The goals of p · c and n · s make up for the share `trust` of
    the predictor's second-order terms dp · dc and dn · ds.
    """
    for i in range(len(y)):
        h_above = 0.0 if curvatures is None else curvatures[0, i]
        h_below = 0.0 if curvatures is None else curvatures[1, i]
        p = at.above[i]
        n = at.below[i]
        c = at.slack_above[i]
        s = at.slack_below[i]
        dp = step.above[i]
        dn = step.below[i]
        du = _du(at, step, i)
        goal_above = mu - trust * dp * (h_above * dp - du) if p > 0 else 0.0
        goal_below = mu - trust * dn * (h_below * dn + du) if n > 0 else 0.0
        inverse_above = 1 / (c + h_above * p)
        inverse_below = 1 / (s + h_below * n)
        dp = (goal_above - p * c) * inverse_above
        dn = (goal_below - n * s) * inverse_below
        step.above[i] = dp
        step.below[i] = dn
        damped = 1 / (1 + at.damping * (p * inverse_above + n * inverse_below))
        step.signal[i] = damped * ((y[i] - at.signal[i]) - ((p + dp) - (n + dn)))


@vectorised
def complete_step(at: Iterate, curvatures: Floats | None, step: Step, speeds: Floats) -> None:
    """Add to dp and dn what the smoother's du makes of them, and fill in each row's speed.

    One of a row's p, n, c and s reaches zero at the length 1 / speed.
    """
    for i in range(len(speeds)):
        h_above = 0.0 if curvatures is None else curvatures[0, i]
        h_below = 0.0 if curvatures is None else curvatures[1, i]
        p = at.above[i]
        n = at.below[i]
        c = at.slack_above[i]
        s = at.slack_below[i]
        du = _du(at, step, i)
        inverse_above = 1 / (c + h_above * p)
        inverse_below = 1 / (s + h_below * n)
        dp = step.above[i] + p * du * inverse_above
        dn = step.below[i] - n * du * inverse_below
        if not at.weight[i] > 0:
            dp = dn = 0.0
        dc = h_above * dp - du if p > 0 else 0.0
        ds = h_below * dn + du if n > 0 else 0.0
        step.above[i] = dp
        step.below[i] = dn
        if curvatures is None:  # the inverses are then 1 / c and 1 / s
            slack_rate = min(dc * inverse_above, ds * inverse_below)
        else:
            slack_rate = min(dc / c, ds / s)
        above_rate = dp / p if p > 0 else 0.0
        below_rate = dn / n if n > 0 else 0.0
        speeds[i] = -min(above_rate, below_rate, slack_rate)


@vectorised
def gap_after(at: Iterate, curvatures: Floats | None, step: Step, length: float) -> float:
    """What the duality gap Σ w (pc + ns) would be after a step of that length."""
    total = 0.0
    for i in range(len(at.weight)):
        h_above = 0.0 if curvatures is None else curvatures[0, i]
        h_below = 0.0 if curvatures is None else curvatures[1, i]
        p, n, c, s, _ = _moved(at, step, i, h_above, h_below, length, 1.0)
        total += at.weight[i] * (p * c + n * s)
    return total


@vectorised
def advance(
    at: Iterate, curvatures: Floats | None, step: Step, length: float, most_lost: float
) -> tuple[float, float]:
    """Take a step of that length, in which no p, n, c or s loses more than the share `most_lost`.

    Returns Σ w (pc + ns), and the weighted sum of what rows missed of the step by being held back.
    """
    total = missed = 0.0
    for i in range(len(at.weight)):
        h_above = 0.0 if curvatures is None else curvatures[0, i]
        h_below = 0.0 if curvatures is None else curvatures[1, i]
        p, n, c, s, du_missed = _moved(at, step, i, h_above, h_below, length, most_lost)
        w = at.weight[i]
        parts_if_free = at.above[i] + at.below[i] + length * (step.above[i] + step.below[i])
        at.above[i] = p
        at.below[i] = n
        at.slack_above[i] = c
        at.slack_below[i] = s
        proximal = length * at.damping * step.signal[i]
        at.offset[i] = (1 - length) * at.offset[i] + w * (proximal - du_missed)
        total += w * (p * c + n * s)
        missed += w * (abs(du_missed) + abs(p + n - parts_if_free))
    for i in range(len(at.weight)):
        at.dual[i] += length * step.dual[i]
        at.signal[i] += length * step.signal[i]
    return total, missed


@inlined
def _moved(
    at: Iterate,
    step: Step,
    i: int,
    h_above: float,
    h_below: float,
    length: float,
    most_lost: float,
) -> tuple[float, float, float, float, float]:
    """Row i's p, n, c and s after the step, and the part of du that was held back.

    None of the four loses more than the share `most_lost` of its value.
    """
    p = at.above[i]
    n = at.below[i]
    c = at.slack_above[i]
    s = at.slack_below[i]
    dp = max(length * step.above[i], -most_lost * p)
    dn = max(length * step.below[i], -most_lost * n)
    wanted = length * _du(at, step, i)
    du = max(wanted, -most_lost * s - h_below * dn) if n > 0 else wanted
    du = min(du, most_lost * c + h_above * dp) if p > 0 else du
    dc = h_above * dp - du if p > 0 else 0.0
    ds = h_below * dn + du if n > 0 else 0.0
    return p + dp, n + dn, c + dc, s + ds, wanted - du


@inlined
def _du(at: Iterate, step: Step, i: int) -> float:
    """Row i's change of u: the smoother's, less the offset, with the proximal term taken out."""
    du = (step.dual[i] - at.offset[i]) * at.inverse_weight[i] + at.damping * step.signal[i]
    return du if at.weight[i] > 0 else 0.0
