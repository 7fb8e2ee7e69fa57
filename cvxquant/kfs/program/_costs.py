"""What each row costs, as a function of its residual. Every solver of the KFS path sees only this.

The derivative of a row's cost, or a subgradient where it has a corner, is the row's dual value.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant.problem import Pooling, Problem
from cvxquant.terms import Loss, RoundedLoss

Shape = tuple[float, float, float, float]  # low, high, bend_low and bend_high
ABSOLUTE: Shape = (-1.0, 1.0, 0.0, 0.0)
AT_LEAST: Shape = (0.0, np.inf, 0.0, 0.0)

_LARGEST = 1e100  # stands for an infinite ridge or ℓ1 weight


class Costs(NamedTuple):
    """Each row's cost of a residual r = y - signal, through its dual value.

    That is weight · (low + bend_low · r) for r < 0, weight · (high + bend_high · r) for r > 0, and
    anything between at r = 0, where the row is a corner. An infinite `high` forbids r > 0, and an
    infinite `low` forbids r < 0.
    """

    y: Floats
    weight: Floats
    loading: NDArray[np.uint16]  # the row's kind of cost; the first level's observations have 0
    # One entry for each kind.
    low: Floats
    high: Floats
    bend_low: Floats
    bend_high: Floats


class Costed(Protocol):
    """Rows with costs, whose corners are rounded within ± `width`."""

    @property
    def costs(self) -> Costs: ...

    @property
    def width(self) -> float | Floats: ...

    @property
    def resolution(self) -> Floats | None: ...


class Group(NamedTuple):
    """Rows with one shape of cost."""

    y: Floats
    weight: Floats
    shape: Shape
    width: float | Floats = 0.0

    @classmethod
    def of(cls, loss: Loss, y: Floats, weight: Floats) -> "Group":
        width = loss.width if isinstance(loss, RoundedLoss) else 0.0
        return cls(y, weight, (*loss.slopes, *loss.curvatures), width)

    @classmethod
    def zeros(cls, count: int, shape: Shape, weight: float | Floats = 1.0) -> "Group":
        return cls(np.zeros(count), np.full(count, weight), shape)


def observations(problems: Sequence[Problem], pooling: Pooling | None) -> list[Group]:
    """The observations at each level."""
    if pooling is None:
        return [Group.of(problem.loss, problem.y, problem.weights) for problem in problems]
    first = problems[0]
    groups = [
        Group.of(replace(first.loss, level=tilt), first.y, first.weights * weight)
        for tilt, weight in zip(pooling.tilts, pooling.level_weights, strict=True)
    ]
    return [g._replace(width=pooling.widths) for g in groups] if first.loss.power == 1 else groups


def stack(groups: Sequence[Group]) -> tuple[Costs, float | Floats]:
    """The costs and the widths of the groups' rows, one group after another."""
    counts, table = [len(g.y) for g in groups], np.array([g.shape for g in groups]).T.copy()
    kinds = np.repeat(np.arange(len(groups), dtype=np.uint16), counts)
    if len(groups) == 1:
        return Costs(groups[0].y, groups[0].weight, kinds, *table), groups[0].width
    y, weight = np.concatenate([g.y for g in groups]), np.concatenate([g.weight for g in groups])
    if not any(np.any(g.width) for g in groups):
        return Costs(y, weight, kinds, *table), 0.0
    width = np.concatenate([np.broadcast_to(g.width, len(g.y)) for g in groups])
    return Costs(y, weight, kinds, *table), width


def coefficient_weights(problem: Problem) -> tuple[Floats, Floats]:
    """Each coefficient's ridge and ℓ1 weight."""
    none = np.zeros(problem.regressors.count)
    ridge, l1 = (none if w is None else w.clip(0, _LARGEST) for w in (problem.ridge, problem.l1))
    return ridge, l1


def coefficient_penalty(problem: Problem, coef: Floats) -> float:
    ridge, l1 = coefficient_weights(problem)
    return float(ridge @ coef**2 / 2 + l1 @ np.abs(coef))


def rounding_variance(rows: Costed) -> Floats | None:
    """A rounded row is a check loss seen through Gaussian noise, of variance 2 · width / weight."""
    if not (rows.width.any() if isinstance(rows.width, np.ndarray) else rows.width):
        return None
    weight = rows.costs.weight
    return np.divide(2 * rows.width, weight, out=np.zeros(len(weight)), where=weight > 0)


def sharpened(costs: Costs, variance: Floats | None, dual: Floats) -> Costs:
    """The check losses that rounded rows are, once the noise that `dual` implies has left y."""
    if variance is None:
        return costs
    centre = np.where(np.isfinite(costs.high), costs.high - 0.5, 0.0)
    return costs._replace(y=costs.y - variance * (dual - costs.weight * centre[costs.loading]))


def snapped(costs: Costs, signal: Floats, resolution: Floats | None) -> Floats:
    """The signals, with y in place of those that only rounding error keeps from it."""
    if resolution is None:
        return signal
    return np.where(np.abs(costs.y - signal) < resolution, costs.y, signal)
