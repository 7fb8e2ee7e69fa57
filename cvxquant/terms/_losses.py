"""The two losses, as functions of the residual u = y - fit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cvxquant._arrays import Floats


@dataclass(frozen=True)
class Loss(ABC):
    """|level - 1[u < 0]| · |u| to the `power`."""

    level: float
    name: ClassVar[str]
    power: ClassVar[int]

    def __call__(self, residuals: Floats) -> Floats:
        return np.abs(self.level - (residuals < 0)) * np.abs(residuals) ** self.power

    def total(self, residuals: Floats, weights: Floats | None = None) -> float:
        """The weighted sum over the rows that have a residual."""
        values = self(residuals)
        return float(np.nansum(values if weights is None else weights * values))

    @property
    @abstractmethod
    def slopes(self) -> tuple[float, float]:
        """The first derivative just below zero and just above."""

    @property
    @abstractmethod
    def curvatures(self) -> tuple[float, float]:
        """The second derivative below zero and above."""


class QuantileLoss(Loss):
    """The check loss."""

    name = "quantile"
    power = 1

    @property
    def slopes(self) -> tuple[float, float]:
        return self.level - 1, self.level

    @property
    def curvatures(self) -> tuple[float, float]:
        return 0.0, 0.0


class ExpectileLoss(Loss):
    """Asymmetric least squares."""

    name = "expectile"
    power = 2

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, 0.0

    @property
    def curvatures(self) -> tuple[float, float]:
        return 2 * (1 - self.level), 2 * self.level


@dataclass(frozen=True)
class RoundedLoss(QuantileLoss):
    """The check loss, with its corner replaced by (τ - ½) u + (u² + width²) / (4 width).

    That is its average over shifts of u that are uniform within ± `width`.
    """

    width: float

    def __call__(self, residuals: Floats) -> Floats:
        return huber(residuals, self.level, self.width)


def huber(residuals: Floats, level: float | Floats, width: float | Floats) -> Floats:
    """`RoundedLoss`, for levels and widths that broadcast against the residuals."""
    inside = np.maximum(width - np.abs(residuals), 0.0)
    return residuals * (level - (residuals < 0)) + inside**2 / np.maximum(4 * width, 1e-300)


def check_losses(
    y: Floats, curves: Floats, levels: Sequence[float], weights: Floats | None = None
) -> Floats:
    """Each level's summed check loss, over the rows that have a y."""
    pairs = zip(levels, curves.T, strict=True)
    return np.array([QuantileLoss(level).total(y - curve, weights) for level, curve in pairs])
