"""The values that y has shown it can take, to which its forecasts are kept."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cvxquant._arrays import Floats

# Whole numbers are forecast as counts if there are so many rows for each distinct value.
_ROWS_PER_COUNT = 3
_FEWEST_COUNTS = 20


@dataclass(frozen=True)
class Support:
    """y lies between `low` and `high`, and has been seen between `least` and `most`."""

    low: float
    high: float
    least: float
    most: float
    is_count: bool

    @classmethod
    def of(cls, y: Floats, atoms: tuple[float, float]) -> Self:
        """A series keeps its sign, a share stays one, and no value passes an atom at an end."""
        least = float(y.min())
        most = float(y.max())
        low = 0.0 if least >= 0 else -np.inf
        high = np.inf
        if most <= 0 and least < 0:
            high = 0.0
        elif least >= 0 and 0 < most < 1:
            high = 1.0
        is_whole = len(y) >= _FEWEST_COUNTS and bool((y == y.round()).all())
        is_count = is_whole and _ROWS_PER_COUNT * len(np.unique(y)) <= len(y)
        return cls(max(low, atoms[0]), min(high, atoms[1]), least, most, is_count)

    def excludes(self, y: Floats) -> np.ndarray:
        """Which of these values it rules out."""
        is_fraction = self.is_count & (np.abs(y - y.round()) > 0)
        return (y < self.low) | (y > self.high) | is_fraction

    def widened(self, y: Floats) -> Self:
        """Without whatever these values have disproved."""
        y = y[~np.isnan(y)]
        if not self.excludes(y).any():
            return self
        return replace(
            self,
            low=-np.inf if y.min() < self.low else self.low,
            high=np.inf if y.max() > self.high else self.high,
            is_count=self.is_count and bool((y == y.round()).all()),
        )

    def kept(self, values: Floats) -> Floats:
        """A rising function of the values, which leaves alone all that are well inside."""
        if np.isfinite(self.low):
            values = _above(values, self.low, self.least)
        if np.isfinite(self.high):
            values = -_above(-values, -self.high, -self.most)
        if not self.is_count:
            return values
        reaches_low = self.least == self.low
        return np.maximum(values.round(), self.low if reaches_low else self.low + 1) + 0.0


def _above(values: Floats, bound: float, nearest: float) -> Floats:
    """Clipped at a bound that y has reached. Any other is approached, along a hyperbola."""
    margin = (nearest - bound) / 2
    if margin <= 0:
        return np.maximum(values, bound)
    is_near = values < bound + margin
    if not is_near.any():
        return values
    values = values.copy()
    values[is_near] = bound + margin / (2 - (values[is_near] - bound) / margin)
    return values
