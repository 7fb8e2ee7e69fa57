"""A candidate optimum, and the check of its optimality conditions.

A point is optimal if each row's dual value is a subgradient of its cost at its residual, and if the
dual values balance, so that the objective's gradient in the unknowns is zero. This module checks
the first. Each kind of program checks the second, in its `measure`.

The check is independent of the method by which the candidate was found. The gradient along the free
directions is measured against the change that they make to the signals, not to the coefficients. So
a small error bounds the gap in the objective even where those directions are nearly collinear.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.kfs.program._costs import Costed, Costs, rounding_variance, sharpened, snapped

# The largest optimality error that a fit may have, in scaled units.
TOLERANCE = 1e-9
# The error at which refining stops, since what is left is rounding.
EXACT = 1e-12
# The least information that a free direction is credited with, as a share of its columns' own.
RESOLUTION = 1e-10

# The methods, in the words of `Report.method`.
POLYLINE = "polyline filter"
SIMPLEX = "simplex"
NEWTON = "Newton"
INTERIOR_POINT = "interior point"


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the optimum seems to be.

    `side` is the sign of each row's residual, or 0 for a corner. `free` has the unknowns that no
    recursion determines: the diffuse start of the state, and the regressors' coefficients.
    """

    side: NDArray[np.int8]
    dual: Floats
    signal: Floats
    free: Floats


@dataclass(frozen=True, eq=False)
class Candidate(Guess):
    """A guess whose `error` has been measured. It is the optimum if that is within `TOLERANCE`.

    `states` has the state after each row, and `cost` what the innovations of each entry of the
    state cost. A regression has neither.
    """

    states: Floats
    cost: Floats
    error: float


class Attained(NamedTuple):
    """A verified optimum, with the iterations and the method that reached it."""

    optimum: Candidate
    iterations: int
    method: str


def worst_error(errors: Sequence[float], signal: Floats) -> float:
    """The largest of the errors; infinite if any of them, or any signal, is not finite."""
    return float(max(errors)) if np.isfinite(signal.sum() + sum(errors)) else np.inf


def cost_error(rows: Costed, signal: Floats, dual: Floats) -> float:
    """`graph_distance` for rows that may be rounded, or whose signals carry rounding error."""
    costs = sharpened(rows.costs, rounding_variance(rows), dual)
    return graph_distance(costs, snapped(costs, signal, rows.resolution), dual)


@compiled
def graph_distance(costs: Costs, signal: Floats, dual: Floats) -> float:
    """How far any row's residual and dual value are from the graph of its cost's derivative.

    The graph has a vertical piece at the corner and a branch on each side. Each row is measured,
    relative to its size, against the nearer of the corner and the branch of its residual.
    """
    error = 0.0
    for i in range(len(dual)):
        kind = costs.kind[i]
        weight = costs.weight[i]
        residual = costs.y[i] - signal[i]
        low = weight * costs.low[kind]
        high = weight * costs.high[kind]
        if residual > 0:
            slope = high + weight * costs.curvature_above[kind] * residual
        else:
            slope = low + weight * costs.curvature_below[kind] * residual
        size = 1 + weight + abs(dual[i])
        beyond_range = max(low - dual[i], dual[i] - high) / size
        from_corner = max(abs(residual) / (1 + abs(signal[i])), beyond_range)
        from_branch = abs(dual[i] - slope) / size
        error = max(error, min(from_corner, from_branch))
    return error
