"""The state of a smoother that is a random walk along the rows, and nothing else."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Solution, Specification
from cvxquant.sample import Sample, Scaling
from cvxquant.terms import QuantileLoss, RandomWalk

if TYPE_CHECKING:
    from cvxquant.kfs import Polyline

_MOST_VERTICES = 2048
_WINDOW = 1024  # rows
_ROUNDING = 1e-10  # of the data's scale


@dataclass(frozen=True, eq=False)
class Order:
    """The proof that the levels' own smoothed paths do not cross, and so solve the joint program.

    Its arrays are for the last rows, by rising levels, and `margins` are the least gaps before
    those. No earlier row of a path moves further than its first row here does, nor the other way.
    """

    y: Floats
    weights: Floats
    at_y: Floats
    paths: Floats
    margins: Floats

    def after(
        self, lines: list["Polyline"], y: Floats, weights: Floats, at_y: Floats
    ) -> "Order | None":
        from cvxquant.kfs import backward

        y, weights, at_y = np.r_[self.y, y], np.r_[self.weights, weights], np.c_[self.at_y, at_y]
        paths = np.array(
            [
                backward(y, weights, np.full(len(y), v.variance), v.level, own, v.zeros[0])[0]
                for v, own in zip(lines, np.ascontiguousarray(at_y), strict=True)
            ]
        )
        moves, gaps = paths[:, 0] - self.paths[:, 0], np.diff(paths, axis=0)
        margins = self.margins - moves[:-1].clip(min=0) + moves[1:].clip(max=0)
        if not min(margins.min(), gaps.min()) > -_ROUNDING:
            return None
        margins = np.minimum(margins, gaps[:, :-_WINDOW].min(axis=1, initial=np.inf))
        y, weights, at_y, paths = (v[..., -_WINDOW:].copy() for v in (y, weights, at_y, paths))
        return Order(y, weights, at_y, paths, margins)


@dataclass(frozen=True, eq=False)
class Walk:
    """A filter for each level, the lowest first, in scaled units."""

    scaling: Scaling
    lines: list["Polyline"]
    order: Order | None

    @classmethod
    def of(cls, spec: Specification, solution: Solution) -> "Walk | None":
        design, (term, *others) = spec.design, [block.term for block in spec.design.blocks]
        is_walk = type(term) is RandomWalk and not (others or term._columns)
        is_plain = spec.pooling is None and type(spec.losses[0]) is QuantileLoss
        if not (is_walk and is_plain) or spec.constraints:
            return None
        from cvxquant.kfs import Polyline

        scaling, rising = design.scaling, np.argsort(spec.levels)
        (y, weights), unit = _scaled(scaling, design.sample), scaling.weight / scaling.scale
        walks = [(spec.levels[j], spec.values[j]["q"] * unit, y, weights) for j in rising]
        paths = [solution.estimates[j].states[:, 0] for j in rising]
        margins = np.array([(upper - lower).min() for lower, upper in pairwise(paths)])
        start, found = len(y) - _WINDOW, []
        are_separate = not spec.ordered or margins.min() > 100 * _ROUNDING
        if are_separate and solution.report.optimality_error < _ROUNDING:
            pairs = zip(walks, paths, strict=True)
            found = [got for v, path in pairs if (got := Polyline.from_path(*v, path, start))]
        if len(found) < len(walks):
            found = [Polyline.of(*each, _MOST_VERTICES) for each in walks]
            start, margins = 0, np.full(len(margins), np.inf)
        none, first = np.empty(0), np.array([[path[start]] for path in paths])
        order = Order(none, none, first[:, :0], first, margins) if spec.ordered else None
        return cls(scaling, [], order)._with(found, y[start:], weights[start:])

    def after(self, new: Sample) -> "Walk | None":
        """None also where the forecast is not unique, since each solver then has its own."""
        rows = _scaled(self.scaling, new)
        walk = self._with([line.after(*rows) for line in self.lines], *rows)
        return walk if walk and all(np.ptp(v.zeros) < _ROUNDING for v in walk.lines) else None

    def forecast(self, levels: tuple[float, ...]) -> Floats:
        rising = self.scaling.restore(np.array([line.zeros[0] for line in self.lines]))
        return (np.sort(rising) if self.order else rising)[np.argsort(np.argsort(levels))]

    def _with(
        self, found: list[tuple["Polyline", Floats]], y: Floats, weights: Floats
    ) -> "Walk | None":
        lines, at_y = [line for line, _ in found], np.array([each for _, each in found])
        if np.isnan([line.zeros for line in lines]).any():
            return None
        order = self.order and self.order.after(lines, y, weights, at_y)
        return None if self.order and not order else replace(self, lines=lines, order=order)


def _scaled(scaling: Scaling, sample: Sample) -> tuple[Floats, Floats]:
    return scaling.y(sample), sample.weights / scaling.weight
