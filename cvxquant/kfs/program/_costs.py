"""What each row costs, as a function of its residual. Every solver of the KFS path sees only this.

A *row* is anything with such a cost: an observation, a jump of the state, an ℓ1 weight on a
coefficient, or a constraint. Its *signal* is the linear function of the unknowns that it reads, and
its *residual* is y - signal. Its *dual value* is the derivative of its cost in the residual. A row
whose residual is zero where its cost has a kink is a *corner*, and its dual value is a subgradient.

A row's *side* is the sign of its residual, or 0 at a corner. A program's *noise* is the size of a
typical residual, in units in which y has a size of about 1.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant.problem import Problem
from cvxquant.terms import Loss

# Stands for an infinite ridge or ℓ1 weight. Its square is still finite.
_LARGEST_WEIGHT = 1e100
# Takes the place of a divisor that may be zero.
TINY = 1e-300
# The kind of the first level's observations, which are the first group of every program.
OBSERVED = 0


class CostShape(NamedTuple):
    """A cost's slopes just below and just above a residual of zero, and its curvature on each side.

    An infinite `high` forbids a positive residual, and an infinite `low` forbids a negative one.
    """

    low: float
    high: float
    curvature_below: float = 0.0
    curvature_above: float = 0.0


ABSOLUTE = CostShape(-1.0, 1.0)
AT_LEAST = CostShape(0.0, np.inf)  # the signal must be at least y


class Costs(NamedTuple):
    """Each row's cost of its residual r, given by its dual value:

        weight · (low + curvature_below · r)     for r < 0,
        weight · (high + curvature_above · r)    for r > 0,

    and anything between the two at r = 0.
    """

    # One entry for each row.
    y: Floats
    weight: Floats
    kind: NDArray[np.uint16]  # which shape it has; the first level's observations have `OBSERVED`
    # One entry for each kind, as in `CostShape`.
    low: Floats
    high: Floats
    curvature_below: Floats
    curvature_above: Floats

    @property
    def has_squares(self) -> bool:
        """Whether some kind of row has a squared loss, as an expectile's observations do."""
        return bool(self.curvature_below.any())

    @property
    def has_only_squares(self) -> bool:
        """Whether every kind of row has a squared loss, so that no cost has a corner."""
        return bool(self.curvature_below.all())

    @property
    def observations_are_squared(self) -> bool:
        """Whether the loss is an expectile's. All the levels of a program have one kind of loss."""
        return bool(self.curvature_below[OBSERVED])


class Costed(Protocol):
    """Rows with costs, whose corners are rounded within ± `width`.

    `resolution` is the rounding error of each row's signal, or None if all are negligible.
    """

    @property
    def costs(self) -> Costs: ...

    @property
    def width(self) -> float | Floats: ...

    @property
    def resolution(self) -> Floats | None: ...


class RowGroup(NamedTuple):
    """Rows with one shape of cost."""

    y: Floats
    weight: Floats
    shape: CostShape
    width: float | Floats = 0.0

    @classmethod
    def of(cls, loss: Loss, y: Floats, weight: Floats) -> "RowGroup":
        """Observations under a loss."""
        return cls(y, weight, CostShape(*loss.slopes, *loss.curvatures), loss.corner_width)

    @classmethod
    def zeros(cls, count: int, shape: CostShape, weight: float | Floats = 1.0) -> "RowGroup":
        """Rows whose y is zero, as penalties and orderings are."""
        return cls(np.zeros(count), np.full(count, weight), shape)


class CoefficientWeights(NamedTuple):
    """A coefficient δ costs ½ ridge · δ² + l1 · |δ|."""

    ridge: Floats
    l1: Floats


def stack(groups: Sequence[RowGroup]) -> tuple[Costs, float | Floats]:
    """The costs and the widths of the groups' rows, one group after another."""
    counts = [len(group.y) for group in groups]
    shapes = np.array([group.shape for group in groups]).T.copy()
    kinds = np.repeat(np.arange(len(groups), dtype=np.uint16), counts)
    if len(groups) == 1:  # spares a copy of the data
        [group] = groups
        return Costs(group.y, group.weight, kinds, *shapes), group.width
    y = np.concatenate([group.y for group in groups])
    weight = np.concatenate([group.weight for group in groups])
    costs = Costs(y, weight, kinds, *shapes)
    if not any(np.any(group.width) for group in groups):
        return costs, 0.0
    return costs, np.concatenate([np.broadcast_to(group.width, len(group.y)) for group in groups])


def coefficient_weights(problem: Problem) -> CoefficientWeights:
    """Each coefficient's ridge and ℓ1 weight, finite, and zero where the problem gives none."""

    def finite(weights: Floats | None) -> Floats:
        if weights is None:
            return np.zeros(problem.regressors.count)
        return weights.clip(0, _LARGEST_WEIGHT)

    return CoefficientWeights(finite(problem.ridge), finite(problem.l1))


def coefficient_penalty(problem: Problem, coef: Floats) -> float:
    """What these coefficients cost."""
    ridge, l1 = coefficient_weights(problem)
    return float(ridge @ coef**2 / 2 + l1 @ np.abs(coef))


def rounding_variance(rows: Costed) -> Floats | None:
    """The variance of the Gaussian noise through which a rounded row is a check loss.

    A rounded check loss is the least of check(r - e) + e² / (2 · variance) over the noise e, with
    variance = 2 · width / weight. The result is None if no row is rounded.
    """
    is_rounded = rows.width.any() if isinstance(rows.width, np.ndarray) else rows.width
    if not is_rounded:
        return None
    weight = rows.costs.weight
    return np.divide(2 * rows.width, weight, out=np.zeros(len(weight)), where=weight > 0)


def sharpened(costs: Costs, variance: Floats | None, dual: Floats) -> Costs:
    """The plain check losses that rounded rows are, once their noise is taken out of y.

    `variance` is from `rounding_variance`. A row's noise is that variance times the distance of its
    dual value from the middle of its range.
    """
    if variance is None:
        return costs
    middle = np.where(np.isfinite(costs.high), costs.high - 0.5, 0.0)
    return costs._replace(y=costs.y - variance * (dual - costs.weight * middle[costs.kind]))


def snapped(costs: Costs, signal: Floats, resolution: Floats | None) -> Floats:
    """The signals, with y in place of those that differ from it by less than their `resolution`."""
    if resolution is None:
        return signal
    return np.where(np.abs(costs.y - signal) < resolution, costs.y, signal)
