"""The programs as a cvxpy user would write them, for evenly spaced x."""

from collections.abc import Sequence
from itertools import pairwise

import cvxpy as cp
import numpy as np

import cvxquant as cq


def fit(
    y: np.ndarray,
    levels: Sequence[float],
    penalty: cq.Penalty,
    solver: str,
    *,
    power: int = 1,
    increasing: bool = False,
    without: int | None = None,
) -> tuple[np.ndarray, float]:
    """The curves, rows by rising levels, and their objective. `power=2` gives expectiles.

    `without` is a row to leave out of the loss.
    """

    def residuals(curve: cp.Variable) -> cp.Expression:
        return y - curve if without is None else (y - curve)[np.arange(len(y)) != without]

    curves = [cp.Variable(len(y)) for _ in levels]
    cost = sum(
        _loss(residuals(curve), level, power) + _penalty(curve, penalty)
        for curve, level in zip(curves, levels, strict=True)
    )
    held = [lower <= upper for lower, upper in pairwise(curves)]
    if increasing:
        held += [cp.diff(curve) >= 0 for curve in curves]
    problem = cp.Problem(cp.Minimize(cost), held)
    problem.solve(solver=solver)
    return np.column_stack([curve.value for curve in curves]), float(problem.value)


def _loss(residuals: cp.Expression, level: float, power: int) -> cp.Expression:
    if power == 1:
        return cp.sum(0.5 * cp.abs(residuals) + (level - 0.5) * residuals)
    above, below = cp.pos(residuals), cp.neg(residuals)
    return level * cp.sum_squares(above) + (1 - level) * cp.sum_squares(below)


def _penalty(curve: cp.Variable, penalty: cq.Penalty) -> cp.Expression:
    if isinstance(penalty, cq.TrendFilter):
        return penalty.lam * cp.norm1(cp.diff(curve, penalty.order))
    if isinstance(penalty, cq.RandomWalk):
        return cp.sum_squares(cp.diff(curve)) / (2 * penalty.q)
    # On a unit gap, a cubic's ∫ f″² is 12 (Δf - mean slope)² + (Δ slope)².
    slope = cp.Variable(curve.size)
    bend = cp.diff(curve) - (slope[1:] + slope[:-1]) / 2
    return (12 * cp.sum_squares(bend) + cp.sum_squares(cp.diff(slope))) / (2 * penalty.q)
