"""The programs as a cvxpy user would write them, for evenly spaced x."""

from collections.abc import Sequence
from itertools import pairwise

import cvxpy as cp
import numpy as np

import cvxquant as cq


def fit(
    y: np.ndarray,
    levels: Sequence[float],
    penalty: cq.Penalty | Sequence[cq.Penalty],
    solver: str,
    *,
    power: int = 1,
    increasing: bool = False,
    without: int | None = None,
    exog: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """The curves, rows by rising levels, and their objective. `power=2` gives expectiles.

    `without` is a row to leave out of the loss. Each level may have its own penalty.
    """

    def residuals(curve: cp.Expression) -> cp.Expression:
        return y - curve if without is None else (y - curve)[np.arange(len(y)) != without]

    penalties = [penalty] * len(levels) if isinstance(penalty, cq.Penalty) else penalty
    curves, costs = zip(*(_curve(len(y), each) for each in penalties), strict=True)
    if exog is not None:
        curves = tuple(curve + exog @ cp.Variable(exog.shape[1]) for curve in curves)
    cost = sum(costs) + sum(
        loss(residuals(curve), level, power) for curve, level in zip(curves, levels, strict=True)
    )
    held = [lower <= upper for lower, upper in pairwise(curves)]
    if increasing:
        held += [cp.diff(curve) >= 0 for curve in curves]
    problem = cp.Problem(cp.Minimize(cost), held)
    problem.solve(solver=solver)
    return np.column_stack([curve.value for curve in curves]), float(problem.value)


def loss(residuals: cp.Expression, level: float, power: int = 1) -> cp.Expression:
    if power == 1:
        return cp.sum(0.5 * cp.abs(residuals) + (level - 0.5) * residuals)
    above, below = cp.pos(residuals), cp.neg(residuals)
    return level * cp.sum_squares(above) + (1 - level) * cp.sum_squares(below)


def _curve(n: int, penalty: cq.Penalty) -> tuple[cp.Expression, cp.Expression | float]:
    """A curve and its cost. A spline with q = 0 is a straight line."""
    if isinstance(penalty, cq.Spline) and penalty.q == 0:
        return cp.Variable() + cp.Variable() * np.linspace(0, 1, n), 0.0
    curve = cp.Variable(n)
    return curve, _penalty(curve, penalty)


def _penalty(curve: cp.Variable, penalty: cq.Penalty) -> cp.Expression:
    if isinstance(penalty, cq.TrendFilter):
        return penalty.lam * cp.norm1(cp.diff(curve, penalty.order))
    if isinstance(penalty, cq.RandomWalk):
        return cp.sum_squares(cp.diff(curve)) / (2 * penalty.q)
    # On a unit gap, a cubic's ∫ f″² is 12 (Δf - mean slope)² + (Δ slope)².
    slope = cp.Variable(curve.size)
    bend = cp.diff(curve) - (slope[1:] + slope[:-1]) / 2
    return (12 * cp.sum_squares(bend) + cp.sum_squares(cp.diff(slope))) / (2 * penalty.q)
