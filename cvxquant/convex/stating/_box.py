"""`NonCrossingBox` in cvxpy (Bondell, Reich and Wang, 2010).

The gap between two neighbouring levels is linear in the regressors. Along a regressor whose range
is middle ± half_width, a slope s adds at least middle · s - half_width · |s| to it. The sum of
these is the gap at the box's worst corner. It is concave, so keeping it above zero is convex.
"""

import cvxpy as cp
import numpy as np

from cvxquant.constraints import NonCrossingBox
from cvxquant.problem import Specification, box_sides
from cvxquant.terms import CONSTANT


def ordered_on_box(
    box: NonCrossingBox, spec: Specification, coef: cp.Expression | None
) -> list[cp.Constraint]:
    """The constraints that keep the levels in order on the box. `coef` is by levels."""
    sides = box_sides(box, spec)
    order = np.argsort(spec.levels)
    if len(order) < 2 or coef is None:
        return []
    coef_gaps = coef[:, order[1:]] - coef[:, order[:-1]]
    has_constant = box.term is None and spec.design.level_component == CONSTANT
    least_gap = coef_gaps[0] if has_constant else cp.Constant(np.zeros(len(order) - 1))
    towards_infinity = []
    for side in sides:
        slope = coef_gaps[side.row]
        ends = (side.low, side.high)
        # The gap may not fall at all in a direction in which the box has no end.
        towards_infinity += [np.sign(end) * slope >= 0 for end in ends if np.isinf(end)]
        finite_ends = [end for end in ends if np.isfinite(end)]
        if finite_ends:
            middle = np.mean(finite_ends)
            half_width = np.ptp(finite_ends) / 2
            # The absolute value is taken at unit scale, where a solver can resolve it.
            unit = spec.design.scaling.scale / side.spread
            least_gap = least_gap + middle * slope - half_width * unit * cp.abs(slope / unit)
    return [least_gap >= 0, *towards_infinity]
