"""The distinct sorted x of a sample, and the clock that discrete-time models read off them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxquant._arrays import Floats, Ints

# Gaps this close to whole steps count as evenly stepped. Calendar months need 0.1.
_STEP_TOLERANCE = 0.15


@dataclass(frozen=True, eq=False)
class Knots:
    """The points at which a curve has unknowns.

    `step` is the spacing of the lattice that `x` lies on, holes allowed, or 0 if there is none.
    """

    x: Floats
    step: float

    @classmethod
    def at(cls, x: Floats) -> "Knots":
        """Knots at the distinct sorted `x`, with their lattice detected."""
        gaps = np.diff(x)
        if gaps.size == 0:
            return cls(x, 1.0)
        single_steps = gaps[gaps <= gaps.min() * (1 + _STEP_TOLERANCE)]
        step = float(np.median(single_steps))
        return cls(x, step if _are_whole(gaps / step) else 0.0)

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def gaps(self) -> Floats:
        return self.x[1:] - self.x[:-1]

    @cached_property
    def span(self) -> float:
        """The distance from the first knot to the last; 1 for a single knot."""
        return float(self.x[-1] - self.x[0]) or 1.0

    @cached_property
    def spacing(self) -> float:
        """The mean gap."""
        return self.span / max(len(self) - 1, 1)

    @cached_property
    def distinct_gaps(self) -> tuple[Ints, Ints]:
        """The position of one gap of each length, and which of those each gap equals.

        Without a lattice, every gap is taken to have a length of its own.
        """
        gaps = self.gaps
        if not self.step:
            return np.arange(len(gaps)), np.arange(len(gaps))
        if (gaps == gaps[:1]).all():
            return np.arange(min(len(gaps), 1)), np.zeros(len(gaps), np.int64)
        _, examples, kinds = np.unique(gaps, return_index=True, return_inverse=True)
        return examples, kinds

    def ticks(self, x: Floats) -> Ints:
        """The whole steps elapsed at `x`: lattice steps, or units of x where there is none."""
        if not self.step:
            return np.floor(x).astype(np.int64)
        # Calendar steps differ in length, so beyond the knots their mean length is used.
        steps_per_unit = self._elapsed[-1] / self.span or 1 / self.step
        elapsed = extend(x, self.x, self._elapsed, steps_per_unit)
        return np.floor(elapsed + _STEP_TOLERANCE).astype(np.int64)

    @cached_property
    def _elapsed(self) -> Floats:
        """The whole steps from the first knot to each."""
        return np.r_[0.0, np.cumsum(np.round(self.gaps / self.step))]


def extend(x: Floats, known_x: Floats, known_y: Floats, slope: float) -> Floats:
    """Interpolate linearly, and go on with `slope` beyond both ends."""
    beyond = x - np.clip(x, known_x[0], known_x[-1])
    return np.interp(x, known_x, known_y) + slope * beyond


def _are_whole(steps: Floats) -> bool:
    return bool((np.abs(steps - np.round(steps)) <= _STEP_TOLERANCE).all())
