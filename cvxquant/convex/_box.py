"""`NonCrossingBox` in cvxpy."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from cvxquant.constraints import NonCrossingBox
from cvxquant.problem import Specification
from cvxquant.terms import CONSTANT


def ordered_on_box(
    box: NonCrossingBox, spec: Specification, coef: cp.Expression | None
) -> Sequence[cp.Constraint]:
    """The gap between neighbouring levels is at least zero at the corner where it is least."""
    sides, order = box._sides(spec), np.argsort(spec.levels)
    if len(order) < 2 or coef is None:
        return []
    gaps = coef[:, order[1:]] - coef[:, order[:-1]]
    has_constant = box.term is None and spec.design.carrier == CONSTANT
    least, unbounded = gaps[0] if has_constant else cp.Constant(np.zeros(len(order) - 1)), []
    for side in sides:
        slope, ends = gaps[side.row], (side.low, side.high)
        unbounded += [np.sign(end) * slope >= 0 for end in ends if np.isinf(end)]
        if finite := [end for end in ends if np.isfinite(end)]:
            # The kink is taken at unit scale, where a solver can resolve it.
            unit = spec.design.scaling.scale / side.spread
            middle, half = np.mean(finite), np.ptp(finite) / 2
            least = least + middle * slope - half * unit * cp.abs(slope / unit)
    return [least >= 0, *unbounded]
