"""The scale that turns q into the scale-free ratio of De Rossi and Harvey (2009)."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design
from cvxquant.sample import Sample
from cvxquant.selection._ranges import Ranges
from cvxquant.terms import Loss, QuantileLoss, RandomWalk

_PILOT_ROWS = 5000
_PILOT_VALUES = 12


def ratio_unit(sample: Sample, loss: Loss) -> float:
    """q divided by its scale-free ratio.

    That is 1 for expectiles. For quantiles it is the interquartile range of the residuals from a
    moving median, which here is always a random walk with its own q, so that the unit depends on
    the data alone. The residuals are leave-one-out, since corners could shrink the range to zero.
    """
    if loss.power == 2:
        return 1.0
    from cvxquant.kfs import leave_one_out

    rows, median = sample.observed, QuantileLoss(0.5)
    y, x, weights = sample.y[rows], sample.x[rows], sample.weights[rows]
    if sample.exog_names:
        changes = np.diff(sample.exog[rows], axis=0)  # differences are free of any trend
        y = y - sample.exog[rows] @ np.linalg.lstsq(changes, np.diff(y))[0]

    def residuals(design: Design, q: float) -> Floats:
        problem = design.problem(median, {"q": q})
        return design.scaling.scale * (problem.y - leave_one_out(problem))

    whole = Design.of(RandomWalk(), Sample.of(y, x, weights=weights))
    if len(y) < 2:
        return whole.scaling.scale
    middle = slice(max(len(y) - _PILOT_ROWS, 0) // 2, (len(y) + _PILOT_ROWS) // 2)
    pilot = Design.of(RandomWalk(), Sample.of(y[middle], x[middle], weights=weights[middle]))
    ranges, places = Ranges(pilot, median), np.linspace(0, 1, _PILOT_VALUES)
    values = [ranges.value(pilot.parameters[0], place, {}) for place in places]
    scores = np.array([median.total(residuals(pilot, q), weights[middle]) for q in values])
    best = values[int(np.argmax(scores <= scores.min() * (1 + 1e-9)))]
    quartiles = np.quantile(
        residuals(whole, best), [0.25, 0.75], weights=weights, method="inverted_cdf"
    )
    spread = float(np.ptp(quartiles))
    return spread if spread > 1e-9 * whole.scaling.scale else whole.scaling.scale
