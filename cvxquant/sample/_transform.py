"""Rising functions of y, on whose scale a model's terms add up.

Quantiles pass through a rising function, so a fit to the transformed y gives those of y itself.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from cvxquant._arrays import Floats


@dataclass(frozen=True)
class Transform:
    """The identity, and the base of the others."""

    @property
    def name(self) -> str | float | None:
        """The argument `transform` that asks for it."""
        return None

    def forward(self, y: Floats) -> Floats:
        return y

    def inverse(self, values: Floats) -> Floats:
        """Back on y's scale. A value that no y has goes to the nearest end of y's range."""
        return values

    def log_slope(self, y: Floats) -> Floats:
        """The logarithm of the derivative of `forward`, which a likelihood for y must add."""
        return np.zeros(np.shape(y))


@dataclass(frozen=True)
class Power(Transform):
    """y to a positive `power`."""

    power: float

    @property
    def name(self) -> str | float | None:
        return self.power

    def forward(self, y: Floats) -> Floats:
        return y**self.power

    def inverse(self, values: Floats) -> Floats:
        return np.maximum(values, 0.0) ** (1 / self.power)

    def log_slope(self, y: Floats) -> Floats:
        return np.log(self.power) + (self.power - 1) * np.log(y)


@dataclass(frozen=True)
class Log(Transform):
    """The natural logarithm, under which effects that multiply add up."""

    @property
    def name(self) -> str | float | None:
        return "log"

    def forward(self, y: Floats) -> Floats:
        return np.log(y)

    def inverse(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(values)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y)


@dataclass(frozen=True)
class Logit(Transform):
    """The log odds of a share."""

    @property
    def name(self) -> str | float | None:
        return "logit"

    def forward(self, y: Floats) -> Floats:
        return scipy.special.logit(y)

    def inverse(self, values: Floats) -> Floats:
        return scipy.special.expit(values)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y) - np.log1p(-y)
