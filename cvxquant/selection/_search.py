"""Minimise a rough function over a lattice: a coarse pass, then a look around several dips."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

Point = tuple[int, ...]

_LARGEST_PRODUCT = 400
_DIPS = 3


@dataclass(frozen=True)
class Ladder:
    """The rungs 0 ... size - 1 of one parameter. The coarse pass tries every `stride`-th."""

    size: int
    stride: int = 1

    @property
    def coarse(self) -> range:
        return range(0, self.size, self.stride)


class Search:
    """Scores points on demand, each only once.

    Scores within `tolerance` of each other, plus rounding, are tied, and the lower rungs win.
    """

    def __init__(
        self,
        ladders: Sequence[Ladder],
        score: Callable[[list[Point]], Iterable[float]],
        tolerance: float,
    ) -> None:
        self.ladders, self.scores = ladders, dict[Point, float]()
        self._score, self._tolerance = score, tolerance

    def run(self) -> Point:
        """The best point. If every stride is 1, all points are tried."""
        strides = [ladder.stride for ladder in self.ladders]
        coarse = [ladder.coarse for ladder in self.ladders]
        if max(strides) == 1 or prod(map(len, coarse)) <= _LARGEST_PRODUCT:
            self._best(product(*coarse))
        else:
            self._sweep(tuple(rungs[len(rungs) // 2] for rungs in coarse))
        for dip in self._dips(strides)[: _DIPS if len(strides) == 1 else _DIPS - 1]:
            self._descend(dip, strides)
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
            for axis, ladder in enumerate(self.ladders):
                point = self._best(_moved(point, axis, rung) for rung in ladder.coarse)

    def _dips(self, strides: Sequence[int]) -> list[Point]:
        """The points that no neighbour tried so far beats, best first."""
        dips = [
            point
            for point in self.scores
            if self._best(p for p in self._around(point, strides) if p in self.scores) == point
        ]
        ranked = []
        while dips:
            ranked.append(dips.pop(dips.index(self._best(dips))))
        return ranked

    def _descend(self, point: Point, steps: Sequence[int]) -> None:
        """Compass search, with the steps halved down to one rung."""
        while max(steps) > 1:
            steps, visited = [max(step // 2, 1) for step in steps], set[Point]()
            while point not in visited:
                visited.add(point)
                point = self._best(self._around(point, steps))

    def _around(self, point: Point, steps: Sequence[int]) -> list[Point]:
        return [point] + [
            _moved(point, axis, rung)
            for axis, (ladder, step) in enumerate(zip(self.ladders, steps, strict=True))
            for rung in (point[axis] - step, point[axis] + step)
            if 0 <= rung < ladder.size
        ]


def _moved(point: Point, axis: int, rung: int) -> Point:
    return (*point[:axis], rung, *point[axis + 1 :])
