"""The losses, stated in cvxpy. Each comes with the constraints that define its variables."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.problem import Pooling, Problem
from cvxquant.terms import ConvexLoss, RoundedLoss

Stated = tuple[cp.Expression, list[cp.Constraint]]


def level_loss(problem: Problem, fitted: cp.Expression) -> Stated:
    """The weighted loss of one level."""
    rows, loss = np.flatnonzero(problem.weights), problem.loss
    y, weights = problem.y[rows], problem.weights[rows]
    fitted = fitted if rows.size == len(problem.y) else fitted[rows]
    if isinstance(loss, ConvexLoss):
        return weights @ loss.expression(y - fitted), []
    if loss.power == 2:
        return _squared_loss(np.full(len(y), loss.level), y, fitted, weights)
    width = loss.width if isinstance(loss, RoundedLoss) else 0.0
    return _check_loss(loss.level, y, fitted, weights, width), []


def pooled_loss(problem: Problem, pooling: Pooling, contrasts: Sequence[cp.Expression]) -> Stated:
    """The loss over the inner grid of levels, given each contrast's fitted values."""
    rows, count = np.flatnonzero(problem.weights), len(pooling.tilts)
    # Each value enters at every inner level, so a variable for it keeps the matrices sparse.
    values = cp.Variable(len(contrasts) * len(rows), name="contrasts")
    tie = cp.Zero(values - cp.hstack([contrast[rows] for contrast in contrasts]))
    fitted = sp.kron(pooling.contrasts, sp.eye_array(len(rows)), format="csc") @ values
    y, levels = np.tile(problem.y[rows], count), np.repeat(pooling.tilts, len(rows))
    weights = np.outer(pooling.level_weights, problem.weights[rows]).ravel()
    if problem.loss.power == 2:
        loss, defining = _squared_loss(levels, y, fitted, weights)
        return loss, [tie, *defining]
    return _check_loss(levels, y, fitted, weights, np.tile(pooling.widths[rows], count)), [tie]


def _check_loss(
    level: float | Floats, y: Floats, fitted: cp.Expression, weights: Floats, width: float | Floats
) -> cp.Expression:
    """The check loss, with its corner rounded within ± `width`.

    Each row's loss is the line that holds at a fitted value of zero, plus what is owed once the
    fit passes y. So an outlier's size is in a constant and in one idle inequality, and neither in
    a variable nor in the objective against which a solver measures its gap.

    Rounded, max(v, 0) becomes the least value over d of max(v + width - 2 √width d, 0) + d².
    """
    side = np.where(y < 0, -1.0, 1.0)
    slopes = weights * (level - (y < 0))
    passed = cp.multiply(side, fitted) + (width - np.abs(y))
    line = -slopes @ fitted + slopes @ y
    if not np.any(width):
        return weights @ cp.pos(passed) + line
    rounding = cp.Variable(len(y), name="rounding")
    passed -= cp.multiply(2 * np.sqrt(width), rounding)
    return weights @ cp.pos(passed) + weights @ cp.square(rounding) + line


def _squared_loss(levels: Floats, y: Floats, fitted: cp.Expression, weights: Floats) -> Stated:
    """The lighter side's square everywhere, plus the rest of the heavier side's."""
    tilts, errors = levels - 0.5, cp.Variable(len(weights), name="residuals")
    total, defining = (0.5 - abs(tilts)) * weights @ cp.square(errors), [errors + fitted == y]
    if (tilted := np.flatnonzero(tilts)).size:
        excess = cp.Variable(tilted.size, name="excess")
        total += (2 * abs(tilts) * weights)[tilted] @ cp.square(excess)
        signs = sp.diags_array(np.sign(tilts), format="csr")[tilted]
        defining.append(excess >= signs @ errors)
    return total, defining
