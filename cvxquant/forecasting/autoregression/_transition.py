"""The next value's quantile function given the past, on a grid of levels.

A transition reads `inputs`: one entry for each lag and then for each regressor, either a number or
an array with a value for each path. A `column` is a position in the grid, one for all paths or one
for each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from cvxquant._arrays import Floats, Ints

Inputs = Sequence[float | Floats]
Column = int | Ints

_GRID_LEVELS = 99
# A tail takes its scale from the outermost level and the one with this many times its probability.
_TAIL_REACH = 5.0


class Transition(Protocol):
    @property
    def levels(self) -> Floats:
        """The grid, rising."""

    def at(self, column: Column, inputs: Inputs) -> Floats:
        """Each path's quantile at its column."""

    def mean(self, inputs: Inputs) -> Floats:
        """Each level's expected quantile, if the inputs are samples of independent variables."""


@dataclass(frozen=True, eq=False)
class LinearTransition:
    """A regression in each regime (rᵢ₋₁, rᵢ]; without thresholds there is one.

    `coef` is regimes by 1 + inputs by levels. `delayed` has, for each level, the position of the
    threshold variable among the inputs.
    """

    levels: Floats
    coef: Floats
    thresholds: Floats
    delayed: Ints

    def at(self, column: Column, inputs: Inputs) -> Floats:
        cell: Column = column
        for position in np.unique(self.delayed) if len(self.thresholds) else ():
            regime = sum(inputs[position] > threshold for threshold in self.thresholds)
            cell = cell + len(self.levels) * regime * (self.delayed[column] == position)
        constant, *slopes = np.hstack(list(self.coef))
        value = constant[cell]
        for slope, given in zip(slopes, inputs, strict=True):
            value = value + slope[cell] * given
        return value

    def mean(self, inputs: Inputs) -> Floats:
        means = np.array([1.0, *map(np.mean, inputs)])
        if not len(self.thresholds):
            return means @ self.coef[0]
        result, count = np.empty(len(self.levels)), len(self.coef)
        for position in np.unique(self.delayed):
            values = np.atleast_1d(inputs[position])
            regime = np.searchsorted(self.thresholds, values)
            parts = np.outer(np.bincount(regime, minlength=count), means)
            parts[:, 1 + position] = np.bincount(regime, values, count)
            own = self.delayed == position
            result[own] = np.tensordot(parts, self.coef[:, :, own]) / len(values)
        return result

    def refined(self) -> "LinearTransition":
        """On a fine grid between its own levels, which must share a delay.

        Each coefficient follows a monotone cubic in the normal score. Straight lines would cut the
        bend of a heavy tail.
        """
        from scipy.interpolate import PchipInterpolator

        levels = fine_grid(self.levels[0], self.levels[-1], self.levels)
        coef = PchipInterpolator(scipy.special.ndtri(self.levels), self.coef, axis=2)(
            scipy.special.ndtri(levels)
        )
        return LinearTransition(
            levels, coef, self.thresholds, np.full(len(levels), self.delayed[0])
        )


@dataclass(frozen=True, eq=False)
class CurveTransition:
    """A function of one lag: `table` is `nodes` by levels, and joined by straight lines.

    Beyond the nodes every level goes on with the same `slope`.
    """

    levels: Floats
    nodes: Floats
    table: Floats
    slope: float

    def at(self, column: Column, inputs: Inputs) -> Floats:
        left, right, share, beyond = self._locate(inputs[0])
        low = self.table[left, column]
        return low + share * (self.table[right, column] - low) + self.slope * beyond

    def mean(self, inputs: Inputs) -> Floats:
        left, right, share, beyond = self._locate(np.atleast_1d(inputs[0]))
        count = len(self.nodes)
        weights = np.bincount(left, 1 - share, count) + np.bincount(right, share, count)
        return weights @ self.table / len(left) + self.slope * beyond.mean()

    def _locate(self, x: float | Floats) -> tuple[Ints, Ints, Floats, Floats]:
        nodes = self.nodes
        place = np.interp(x, nodes, np.arange(len(nodes)))
        left = np.asarray(place).astype(np.int64)
        right = np.minimum(left + 1, len(nodes) - 1)
        return left, right, place - left, x - np.clip(x, nodes[0], nodes[-1])


@dataclass(frozen=True, eq=False)
class BlendedTransition:
    """More levels than `base` has, without solving for them.

    A level's curve lies between its two neighbours in `base`, or is the outermost, and is then
    shifted to the residuals' quantile. The levels of `base` stay as they are.
    """

    levels: Floats
    base: Transition
    lower: Ints
    upper: Ints
    share: Floats
    shift: Floats

    @classmethod
    def of(cls, base: Transition, levels: Floats, y: Floats, inputs: Inputs) -> "BlendedTransition":
        """From the fitted rows' `y` and `inputs`. `levels` must include those of `base`."""
        scores, known = scipy.special.ndtri(levels), scipy.special.ndtri(base.levels)
        place = np.interp(scores, known, np.arange(len(known)))
        lower = place.astype(np.int64)
        parts = (levels, base, lower, np.minimum(lower + 1, len(known) - 1), place - lower)
        between = cls(*parts, np.zeros(len(levels)))
        shift = np.array([np.quantile(y - between.at(j, inputs), v) for j, v in enumerate(levels)])
        own = np.interp(known, scores, shift)
        return cls(*parts, shift - np.interp(scores, known, own))

    def at(self, column: Column, inputs: Inputs) -> Floats:
        low, high = (self.base.at(side[column], inputs) for side in (self.lower, self.upper))
        return low + self.share[column] * (high - low) + self.shift[column]

    def mean(self, inputs: Inputs) -> Floats:
        means = self.base.mean(inputs)
        low, high = means[self.lower], means[self.upper]
        return low + self.share * (high - low) + self.shift


def quantile_function(levels: Floats, at: Callable[[Ints], Floats], u: Floats) -> Floats:
    """The quantiles at any levels `u`, from those that `at` gives on a grid of at least two.

    They are linear in the normal score Φ⁻¹(u) between the grid's levels, and in the logarithm of
    the tail's probability beyond them: the tails are exponential. At uniform u they have the
    distribution of the rearranged quantiles, so levels that cross need no sorting.
    """
    last = len(levels) - 1
    place = np.interp(scipy.special.ndtri(u), scipy.special.ndtri(levels), np.arange(last + 1))
    near = place.astype(np.int64)
    far, share = np.minimum(near + 1, last), place - near
    tails = []
    for sign, chances, rows in [(-1, levels, u < levels[0]), (1, 1 - levels[::-1], u > levels[-1])]:
        inner = 1 + np.abs(np.log(chances[1:] / chances[0] / _TAIL_REACH)).argmin()
        far[rows] = inner if sign < 0 else last - inner
        depth = np.log(chances[0] / (u[rows] if sign < 0 else 1 - u[rows]))
        tails.append((sign, rows, depth / np.log(chances[inner] / chances[0])))
    start = at(near)
    gap = at(far) - start
    values = start + share * gap
    for sign, rows, reach in tails:
        values[rows] += sign * reach * np.abs(gap[rows])
    return values


def fine_grid(lowest: float, highest: float, own: Sequence[float] | Floats) -> Floats:
    """Levels from `lowest` to `highest`, evenly spaced in normal scores, and `own`."""
    scores = np.linspace(scipy.special.ndtri(lowest), scipy.special.ndtri(highest), _GRID_LEVELS)
    crowded = (
        np.abs(scores[:, None] - scipy.special.ndtri(own)).min(axis=1) < (scores[1] - scores[0]) / 2
    )
    return np.union1d(scipy.special.ndtr(scores[~crowded]), own)
