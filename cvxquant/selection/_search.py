"""Minimise a rough function over a grid: a coarse pass, then a descent from its local minima.

A held-out check loss has many small dips, so one descent is not enough. The coarse pass tries all
the coarse points, or one parameter at a time if they are too many. The best few of its local minima
then each start a compass search: try a step either way along each axis, move to the best point
until none is better, and halve the steps.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

Point = tuple[int, ...]  # a position along the grid of each parameter

# These trade time against the chance of missing the best dip, and were chosen by trial.
_LARGEST_PRODUCT = 400  # the most coarse points that are all tried
_STARTS_FOR_ONE = 3  # the local minima that are followed, with one parameter
_STARTS_FOR_SEVERAL = 2

_ROUNDING = 1e-9  # scores within this share of each other are tied


@dataclass(frozen=True)
class GridAxis:
    """The grid points 0 ... size - 1 of one parameter. The coarse pass tries every `stride`-th."""

    size: int
    stride: int = 1

    @property
    def coarse(self) -> range:
        return range(0, self.size, self.stride)


class Search:
    """A search over `grids`, one for each parameter. `score` takes a list of points at once, and
    gives their scores in the same order.

    Each point is scored only once, and kept in `scores`. Scores within `tolerance` of each other,
    plus rounding, are tied. The lowest point then wins, which stands for the stiffest curve.
    """

    def __init__(
        self,
        grids: Sequence[GridAxis],
        score: Callable[[list[Point]], Iterable[float]],
        tolerance: float,
    ) -> None:
        self.grids = grids
        self.scores: dict[Point, float] = {}
        self._score = score
        self._tolerance = tolerance

    def run(self, near: Point | None = None) -> Point:
        """The best point, or the best that is `near` one. If every stride is 1, all are tried."""
        strides = [grid.stride for grid in self.grids]
        if near is not None:
            starts = [near]
        else:
            self._coarse_pass()
            count = _STARTS_FOR_ONE if len(strides) == 1 else _STARTS_FOR_SEVERAL
            starts = self._local_minima(strides)[:count]
        for start in starts:
            self._descend(start, strides)
        return self._best(list(self.scores))

    def ties(self, point: Point, best: Point, share: float = 0.0) -> bool:
        """Whether `point` scores as well as `best`, give or take that `share` of the score."""
        self._best([point])  # scores it, if it is new
        least = self.scores[best]
        return self.scores[point] <= self._tied_with(least) + share * abs(least)

    def _tied_with(self, score: float) -> float:
        """Return the highest score that ties with this one."""
        return score + _ROUNDING * abs(score) + self._tolerance

    def _best(self, candidates: Iterable[Point]) -> Point:
        """Score the candidates that are new, and return the best of them all."""
        points = list(dict.fromkeys(candidates))
        new = [point for point in points if point not in self.scores]
        self.scores.update(zip(new, self._score(new), strict=True))
        limit = self._tied_with(min(self.scores[point] for point in points))
        tied = [point for point in points if self.scores[point] <= limit]
        return min(tied, key=lambda point: (sum(point), point))

    def _coarse_pass(self) -> None:
        """Score all the coarse points, or if they are too many, sweep from the middle one."""
        coarse = [grid.coarse for grid in self.grids]
        is_exhaustive = all(grid.stride == 1 for grid in self.grids)
        if is_exhaustive or prod(map(len, coarse)) <= _LARGEST_PRODUCT:
            self._best(product(*coarse))
        else:
            self._sweep(tuple(positions[len(positions) // 2] for positions in coarse))

    def _sweep(self, point: Point) -> None:
        """Move one parameter at a time to its best coarse position, until none moves."""
        visited = set[Point]()
        while point not in visited:
            visited.add(point)
            for axis, grid in enumerate(self.grids):
                point = self._best(_moved(point, axis, position) for position in grid.coarse)

    def _local_minima(self, strides: Sequence[int]) -> list[Point]:
        """The points that no neighbour tried so far beats, best first."""
        minima = []
        for point in self.scores:
            scored = [other for other in self._around(point, strides) if other in self.scores]
            if self._best(scored) == point:
                minima.append(point)
        ranked = []
        while minima:  # a plain sort would not respect ties
            best = self._best(minima)
            minima.remove(best)
            ranked.append(best)
        return ranked

    def _descend(self, point: Point, steps: Sequence[int]) -> None:
        """Compass search, with the steps halved down to one grid point."""
        while max(steps) > 1:
            steps = [max(step // 2, 1) for step in steps]
            visited = set[Point]()
            while point not in visited:
                visited.add(point)
                point = self._best(self._around(point, steps))

    def _around(self, point: Point, steps: Sequence[int]) -> list[Point]:
        """Return the point, and those of the grid that lie a step from it along one axis."""
        points = [point]
        for axis, (grid, step) in enumerate(zip(self.grids, steps, strict=True)):
            for position in (point[axis] - step, point[axis] + step):
                if 0 <= position < grid.size:
                    points.append(_moved(point, axis, position))
        return points


def _moved(point: Point, axis: int, position: int) -> Point:
    """Return the point with another position along one axis."""
    return (*point[:axis], position, *point[axis + 1 :])
