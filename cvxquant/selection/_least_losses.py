"""The least check loss of a plain regression, without the time that it takes to state a design."""

from collections.abc import Sequence

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import independent_columns
from cvxquant.selection._regression import exact_coef
from cvxquant.terms import QuantileLoss


def least_losses(x: Floats, y: Floats, levels: Sequence[float], weights: Floats) -> Floats:
    """Return each level's least check loss in the regression of y on a constant and x.

    `x` is rows by columns, and may be collinear. The `weights` must be positive.
    """
    from cvxquant.kfs import optimal_values

    # A distant origin would cost digits, and the constant absorbs any shift.
    x = x - x[0]
    y = y - np.median(y)
    columns = np.column_stack([np.ones(len(y)), x])
    basis = np.linalg.qr(columns[:, independent_columns(columns)]).Q * np.sqrt(len(y))
    scale = np.abs(y).mean() or 1.0
    mean_weight = weights.mean()
    scaled = optimal_values(np.ascontiguousarray(basis), y / scale, weights / mean_weight, levels)
    losses = scale * mean_weight * scaled
    for j in np.flatnonzero(np.isnan(losses)).tolist():  # the whole KFS has more ways to solve it
        coef = exact_coef(x, y, [levels[j]], weights)[:, 0]
        losses[j] = QuantileLoss(levels[j]).total(y - columns @ coef, weights)
    return losses
