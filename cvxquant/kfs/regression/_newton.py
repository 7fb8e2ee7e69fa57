"""A finite Newton method for regressions whose costs have no corner.

Expectiles and rounded check losses are piecewise quadratic, so once every residual is on its final
piece, one full step reaches the optimum. A line search gets there from anywhere.
"""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant._parallel import checkpoint
from cvxquant.kfs._costs import Costs
from cvxquant.kfs._gram import Cholesky
from cvxquant.kfs._optimum import EXACT, TOLERANCE, Guess, Optimum
from cvxquant.kfs._regression import Regression

_ITERATIONS = 40
_SEARCHES = 30
_DAMPING = 1e-3  # the share of least squares that is added to the Hessian, far from the optimum
_FEWEST = 2.0  # rows within their width for each unknown, below which an interior point is quicker


def newton(rows: Regression, start: Floats | None) -> tuple[Optimum | None, int]:
    """The verified optimum, or None if this method does not suit; and the iterations taken."""
    costs, ridge = rows.costs, rows.curves.ridge.ravel()
    width = np.array(np.broadcast_to(rows.width, len(rows)), float)
    if not costs.bend_low.all():
        share = np.minimum(width[costs.weight > 0] / rows.noise, 1.0)
        too_few = start is None and share.sum() < _FEWEST * len(ridge) and share.mean() < 0.1
        if not share.all() or too_few:
            return None, 0
    free = start
    if free is None:
        near = costs.y if costs.bend_low.all() else costs.y.clip(-10, 10)
        free = rows.metric.solve(rows.imbalance(costs.weight * near, 0 * ridge))
    residual, change = costs.y - rows.signal(free), np.zeros(len(rows))
    dual, curvature, error = np.empty(len(rows)), np.empty(len(rows)), np.inf
    _derivatives(costs, width, residual, change, 0.0, dual, curvature)
    for iteration in range(_ITERATIONS + 1):
        checkpoint()
        net = rows.imbalance(dual, free)
        before, error = error, rows.metric.norm(net)
        if error <= 10 * EXACT or before / 2 < error <= TOLERANCE or iteration == _ITERATIONS:
            break
        damping = _DAMPING * min(error, 1.0) / (1.0 if costs.bend_low.all() else rows.noise)
        step = Cholesky(rows.hessian(curvature) + damping * rows.information).solve(net)
        change = rows.signal(step)
        length, low, high = 1.0, 0.0, np.inf
        for search in range(_SEARCHES):
            slope, bend = _derivatives(costs, width, residual, change, length, dual, curvature)
            slope -= float(ridge * step @ (free + length * step))
            if abs(slope) <= 0.1 * (net @ step) or search == _SEARCHES - 1:
                break
            low, high = (length, high) if slope > 0 else (low, length)
            root = length + slope / max(bend + float(ridge @ step**2), 1e-300)
            length = (
                root if low < root < min(high, 4 * length) else min((low + high) / 2, 4 * length)
            )
        free = free + length * step
        residual -= length * change
    side = (np.sign(residual) * (np.abs(residual) >= width)).astype(np.int8)
    optimum = rows.measure(Guess(side, dual, costs.y - residual, free))
    return optimum if optimum.error <= TOLERANCE else None, iteration


@compiled
def _derivatives(
    costs: Costs,
    width: Floats,
    residual: Floats,
    change: Floats,
    length: float,
    dual: Floats,
    curvature: Floats,
) -> tuple[float, float]:
    """Each cost's two derivatives after a step of `length`, and their sums along the step."""
    slope = bend = 0.0
    for i in range(len(residual)):
        z, w, r = costs.loading[i], costs.weight[i], residual[i] - length * change[i]
        above, is_inside = 1.0 * (r > 0), abs(r) < width[i]
        outer = costs.bend_low[z] + above * (costs.bend_high[z] - costs.bend_low[z])
        inner = is_inside / max(2 * width[i], 1e-300)
        share = above + is_inside * (0.5 - above)
        curvature[i] = w * (outer + inner)
        dual[i] = w * (costs.low[z] + share * (costs.high[z] - costs.low[z])) + curvature[i] * r
        slope += dual[i] * change[i]
        bend += curvature[i] * change[i] ** 2
    return slope, bend
