"""Minimise a rough function over a grid: a coarse pass, then a descent from its local minima."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

Point = tuple[int, ...]

_LARGEST_PRODUCT = 400
_STARTS = 3


@dataclass(frozen=True)
class GridAxis:
    """The grid points 0 ... size - 1 of one parameter. The coarse pass tries every `stride`-th."""

    size: int
    stride: int = 1

    @property
    def coarse(self) -> range:
        return range(0, self.size, self.stride)


class Search:
    """Scores points on demand, each only once.

    Scores within `tolerance` of each other, plus rounding, are tied, and the lower points win.
    """

    def __init__(
        self,
        grids: Sequence[GridAxis],
        score: Callable[[list[Point]], Iterable[float]],
        tolerance: float,
    ) -> None:
        self.grids, self.scores = grids, dict[Point, float]()
        self._score, self._tolerance = score, tolerance

    def run(self, near: Point | None = None) -> Point:
        """The best point, or the best that is `near` one. If every stride is 1, all are tried."""
        strides = [grid.stride for grid in self.grids]
        if near is not None:
            self._descend(near, strides)
            return self._best(list(self.scores))
        coarse = [grid.coarse for grid in self.grids]
        if max(strides) == 1 or prod(map(len, coarse)) <= _LARGEST_PRODUCT:
            self._best(product(*coarse))
        else:
            self._sweep(tuple(points[len(points) // 2] for points in coarse))
        for start in self._local_minima(strides)[: _STARTS if len(strides) == 1 else _STARTS - 1]:
            self._descend(start, strides)
        return self._best(list(self.scores))

    def ties(self, point: Point, best: Point, share: float = 0.0) -> bool:
        """Whether `point` scores as well as `best`, give or take that `share` of the score."""
        self._best([point])
        return self.scores[point] <= self._tied_with(self.scores[best]) + share * abs(
            self.scores[best]
        )

    def _tied_with(self, score: float) -> float:
        return score + 1e-9 * abs(score) + self._tolerance

    def _best(self, candidates: Iterable[Point]) -> Point:
        points = list(dict.fromkeys(candidates))
        new = [point for point in points if point not in self.scores]
        self.scores.update(zip(new, self._score(new), strict=True))
        limit = self._tied_with(min(self.scores[point] for point in points))
        return min((p for p in points if self.scores[p] <= limit), key=lambda p: (sum(p), p))

    def _sweep(self, point: Point) -> None:
        """One parameter at a time over its whole range, until none moves."""
        visited = set[Point]()
        while point not in visited:
            visited.add(point)
            for axis, grid in enumerate(self.grids):
                point = self._best(_moved(point, axis, position) for position in grid.coarse)

    def _local_minima(self, strides: Sequence[int]) -> list[Point]:
        """The points that no neighbour tried so far beats, best first."""
        minima = [
            point
            for point in self.scores
            if self._best(p for p in self._around(point, strides) if p in self.scores) == point
        ]
        ranked = []
        while minima:
            ranked.append(minima.pop(minima.index(self._best(minima))))
        return ranked

    def _descend(self, point: Point, steps: Sequence[int]) -> None:
        """Compass search, with the steps halved down to one grid point."""
        while max(steps) > 1:
            steps, visited = [max(step // 2, 1) for step in steps], set[Point]()
            while point not in visited:
                visited.add(point)
                point = self._best(self._around(point, steps))

    def _around(self, point: Point, steps: Sequence[int]) -> list[Point]:
        return [point] + [
            _moved(point, axis, position)
            for axis, (grid, step) in enumerate(zip(self.grids, steps, strict=True))
            for position in (point[axis] - step, point[axis] + step)
            if 0 <= position < grid.size
        ]


def _moved(point: Point, axis: int, position: int) -> Point:
    return (*point[:axis], position, *point[axis + 1 :])
