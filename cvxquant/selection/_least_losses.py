"""The least check loss of a plain regression, without the time that it takes to state a design."""

from collections.abc import Sequence

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import independent_columns
from cvxquant.selection._regression import exact_coef
from cvxquant.terms import QuantileLoss


def least_losses(x: Floats, y: Floats, levels: Sequence[float], weights: Floats) -> Floats:
    """Each level's check loss in its regression of y on a constant and x, for positive weights."""
    from cvxquant.kfs import optimal_values

    x, y = x - x[0], y - np.median(y)  # a distant origin would cost digits
    columns = np.column_stack([np.ones(len(y)), x])
    basis = np.linalg.qr(columns[:, independent_columns(columns)])[0] * np.sqrt(len(y))
    scale, unit = np.abs(y).mean() or 1.0, weights.mean()
    values = optimal_values(np.ascontiguousarray(basis), y / scale, weights / unit, levels)
    losses = scale * unit * values
    for j in np.flatnonzero(np.isnan(losses)).tolist():  # the whole KFS has more ways to solve it
        coef = exact_coef(x, y, [levels[j]], weights)[:, 0]
        losses[j] = QuantileLoss(levels[j]).total(y - columns @ coef, weights)
    return losses
