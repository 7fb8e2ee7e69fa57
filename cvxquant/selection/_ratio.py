"""The scale that turns q into the scale-free ratio of De Rossi and Harvey (2009)."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design
from cvxquant.sample import Sample
from cvxquant.selection._held_out import scaled_leave_one_out
from cvxquant.selection._ranges import Ranges
from cvxquant.terms import Loss, QuantileLoss, RandomWalk

# The moving median's q is the best of so many values, on at most so many rows from the middle of
# the sample. A rough choice is enough, since the residuals' spread changes slowly with it.
_SEARCHED_VALUES = 12
_SEARCHED_ROWS = 5000
_ROUNDING = 1e-9  # relative, of a loss and of a spread
_MEDIAN = QuantileLoss(0.5)


def ratio_unit(sample: Sample, loss: Loss) -> float:
    """q divided by its scale-free ratio.

    That is 1 for expectiles. For quantiles it is the interquartile range of the residuals from a
    moving median, which here is always a random walk with its own q, so that the unit depends on
    the data alone. The residuals are leave-one-out, since corners could shrink the range to zero.
    Regressors are first taken out of y by least squares on differences. If the range is zero
    nonetheless, or there is one row, the scale of y stands in.
    """
    if loss.is_expectile:
        return 1.0
    rows = sample.observed
    y = sample.y[rows]
    x = sample.x[rows]
    weights = sample.weights[rows]
    if sample.exog_names:
        changes = np.diff(sample.exog[rows], axis=0)  # differences are free of any trend
        y = y - sample.exog[rows] @ np.linalg.lstsq(changes, np.diff(y))[0]

    design = Design.of(RandomWalk(), Sample.of(y, x, weights=weights))
    scale = design.scaling.scale
    if len(y) < 2:
        return scale
    residuals = _held_out_residuals(design, _median_q(y, x, weights))
    quartiles = np.quantile(residuals, [0.25, 0.75], weights=weights, method="inverted_cdf")
    spread = float(np.ptp(quartiles))
    return spread if spread > _ROUNDING * scale else scale


def _median_q(y: Floats, x: Floats, weights: Floats) -> float:
    """Return the moving median's q: the smallest of those with the least leave-one-out loss."""
    middle = slice(max(len(y) - _SEARCHED_ROWS, 0) // 2, (len(y) + _SEARCHED_ROWS) // 2)
    design = Design.of(RandomWalk(), Sample.of(y[middle], x[middle], weights=weights[middle]))
    ranges = Ranges(design, _MEDIAN)
    places = np.linspace(0, 1, _SEARCHED_VALUES)
    values = [ranges.value(design.parameters[0], place, {}) for place in places]
    losses = np.array(
        [_MEDIAN.total(_held_out_residuals(design, q), weights[middle]) for q in values]
    )
    is_best = losses <= losses.min() * (1 + _ROUNDING)
    return values[int(np.argmax(is_best))]


def _held_out_residuals(design: Design, q: float) -> Floats:
    """Return the leave-one-out residuals of the moving median, in the data's units."""
    problem = design.problem(_MEDIAN, {"q": q})
    return design.scaling.scale * (problem.y - scaled_leave_one_out(problem))
