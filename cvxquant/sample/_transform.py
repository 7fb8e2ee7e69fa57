"""Rising functions of y, on whose scale a model's terms add up.

Quantiles pass through a rising function, so a fit to the transformed y gives those of y itself.
Here g is the transform, and t = g(y) a value on its scale.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import comb, prod
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy

from cvxquant._arrays import Bools, Floats, Unchecked
from cvxquant.errors import InputError
from cvxquant.sample._checks import is_number
from cvxquant.sample._columns import refuse_rows
from cvxquant.sample._sample import Sample

if TYPE_CHECKING:
    from cvxpy import Expression

# The argument `transform`.
TransformName: TypeAlias = Literal["log", "logit", "auto"] | float | None


@dataclass(frozen=True)
class Transform:
    """The identity, and the base of the others."""

    # The ends of the range of y that it takes.
    ends: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    # Whether t has the sign of y.
    keeps_sign: ClassVar[bool] = True
    # That range in words, and what to do about a y outside it.
    range_in_words: ClassVar[str] = "any y"
    _remedy: ClassVar[str] = ""

    @property
    def name(self) -> str | float | None:
        """The argument `transform` that asks for it."""
        return None

    @property
    def is_identity(self) -> bool:
        return self.name is None

    def label(self, y_name: Hashable) -> str:
        """What plots and summaries call the transformed y, such as "log(sales)"."""
        return str(y_name) if self.is_identity else f"{self.name}({y_name})"

    def takes(self, y: Floats | float) -> Bools:
        """Whether each y has a value on this scale."""
        low, high = self.ends
        return np.greater(y, low) & np.less(y, high)

    def forward(self, y: Floats) -> Floats:
        """t for values of y that it `takes`."""
        return y

    def forward_expression(self, y: "Expression") -> "Expression":
        """`forward` for a cvxpy expression in Parameters."""
        return y

    def forward_anywhere(self, y: Floats) -> Floats:
        """`forward`, continued as -inf below the range of y and inf above it. NaN stays NaN."""
        takes = self.takes(y)
        beyond = np.where(y <= self.ends[0], -np.inf, np.inf)
        values = np.where(np.isnan(y), np.nan, beyond)
        values[takes] = self.forward(y[takes])
        return values

    def inverse(self, values: Floats) -> Floats:
        """Back on y's scale. A value that no y has goes to the nearest end of y's range."""
        return values

    def inverse_derivative(self, values: Floats, order: int) -> Floats:
        """The derivative of `inverse` at these t, of this `order` of at least 1."""
        return np.full(np.shape(values), 1.0 if order == 1 else 0.0)

    def log_slope(self, y: Floats) -> Floats:
        """The logarithm of the derivative of `forward`, which a likelihood for y must add."""
        return np.zeros(np.shape(y))

    def chain_rule(self, derivatives: Sequence[Floats]) -> Floats:
        """The nth derivative of g⁻¹(t(x)), from the `derivatives` t, t′ ... t⁽ⁿ⁾, for n ≥ 1.

        By Faà di Bruno's formula it is Σₖ (g⁻¹)⁽ᵏ⁾(t) B[n, k]. The Bell polynomials B start from
        B[m, 1] = t⁽ᵐ⁾, and follow B[m, k] = Σᵢ C(m - 1, i - 1) t⁽ⁱ⁾ B[m - i, k - 1].
        """
        n = len(derivatives) - 1
        bell = {(m, 1): derivatives[m] for m in range(1, n + 1)}
        for k in range(2, n + 1):
            for m in range(k, n + 1):
                bell[m, k] = np.zeros_like(derivatives[0])
                for i in range(1, m - k + 2):
                    bell[m, k] += comb(m - 1, i - 1) * derivatives[i] * bell[m - i, k - 1]
        terms = [self.inverse_derivative(derivatives[0], k) * bell[n, k] for k in range(1, n + 1)]
        return np.sum(terms, axis=0)

    def applied_to(self, sample: Sample) -> Sample:
        """The same rows with t in place of y. A row that counts must have a y that it takes."""
        if self.is_identity:
            return sample
        with np.errstate(over="ignore"):
            values = self.forward_anywhere(sample.y)
        is_lost = ~np.isfinite(values)
        refused = is_lost & sample.observed
        if refused.any():
            self._refuse(sample, refused)
        values[is_lost] = np.nan
        return replace(sample, y=values)

    def _refuse(self, sample: Sample, refused: Bools) -> None:
        """Raise an error that names the first of these sorted rows in the user's order."""
        refused = sample.unsort(refused)
        y = sample.unsort(sample.y)[refused][0]
        if self.takes(y):
            complaint = f"transform={self.name!r} overflows; rescale y, which is {y:g}"
        else:
            complaint = (
                f"the transform {self.name!r} needs {self.range_in_words} ({self._remedy}), "
                f"but y is {y:g}"
            )
        refuse_rows(refused, sample.index, complaint)


@dataclass(frozen=True)
class Power(Transform):
    """y to a positive `power`."""

    power: float

    ends = (0.0, np.inf)
    range_in_words = "y of zero or more"
    _remedy = "for negative values, fit with transform=None"

    @property
    def name(self) -> str | float | None:
        return self.power

    def label(self, y_name: Hashable) -> str:
        return f"{y_name}^{self.power:g}"

    def takes(self, y: Floats | float) -> Bools:
        return super().takes(y) | np.equal(y, 0)

    def forward(self, y: Floats) -> Floats:
        return y**self.power

    def forward_expression(self, y: "Expression") -> "Expression":
        return y**self.power

    def inverse(self, values: Floats) -> Floats:
        return np.maximum(values, 0.0) ** (1 / self.power)

    def inverse_derivative(self, values: Floats, order: int) -> Floats:
        """It is zero wherever t is not positive, since y stays at zero there."""
        exponent = 1 / self.power
        factor = prod(exponent - k for k in range(order))
        is_flat = values <= 0
        return np.where(is_flat, 0.0, factor * np.where(is_flat, 1.0, values) ** (exponent - order))

    def log_slope(self, y: Floats) -> Floats:
        return np.log(self.power) + (self.power - 1) * np.log(y)


@dataclass(frozen=True)
class Log(Transform):
    """The natural logarithm, under which effects that multiply add up."""

    ends = (0.0, np.inf)
    keeps_sign = False
    range_in_words = "y above zero"
    _remedy = "for zeros, fit with a power such as transform=0.5, and for negative values with None"

    @property
    def name(self) -> str | float | None:
        return "log"

    def forward(self, y: Floats) -> Floats:
        return np.log(y)

    def forward_expression(self, y: "Expression") -> "Expression":
        import cvxpy as cp

        return cp.log(y)

    def inverse(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(values)

    def inverse_derivative(self, values: Floats, order: int) -> Floats:
        return self.inverse(values)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y)


@dataclass(frozen=True)
class Logit(Transform):
    """The log odds of a share."""

    ends = (0.0, 1.0)
    keeps_sign = False
    range_in_words = "shares strictly between 0 and 1"
    _remedy = "divide percentages by 100; for shares of exactly 0 or 1, fit with transform=None"

    @property
    def name(self) -> str | float | None:
        return "logit"

    def forward(self, y: Floats) -> Floats:
        return scipy.special.logit(y)

    def forward_expression(self, y: "Expression") -> "Expression":
        import cvxpy as cp

        return cp.log(y) - cp.log(1 - y)

    def inverse(self, values: Floats) -> Floats:
        return scipy.special.expit(values)

    def inverse_derivative(self, values: Floats, order: int) -> Floats:
        """Each is a polynomial in the share s, because ds/dt = s (1 - s)."""
        slope = np.polynomial.Polynomial([0.0, 1.0, -1.0])
        derivative = slope
        for _ in range(order - 1):
            derivative = derivative.deriv() * slope
        return derivative(self.inverse(values))

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y) - np.log1p(-y)


class Response(NamedTuple):
    """What leads back from a program on the scale of `transform`: the sorted rows' `y` as given."""

    transform: Transform
    y: Floats


def as_transform(name: Unchecked) -> Transform:
    """The transform that the argument `transform` asks for. The caller deals with "auto"."""
    if name is None:
        return Transform()
    if isinstance(name, str) and name in ("log", "logit"):
        return Log() if name == "log" else Logit()
    power = float(name) if is_number(name) else np.nan
    if not 0 <= power < np.inf:
        raise InputError(
            "transform must be None, 'log', 'logit', 'auto' or a positive power such as 0.5, "
            f"not {name!r}"
        )
    if power == 0:  # the limit of the powers, as in Box and Cox (1964)
        return Log()
    return Transform() if power == 1 else Power(power)
