"""Search the grid of a system's parameters for the greatest restricted likelihood.

A first search *scans* each axis in turn over its whole range, since a quick wave has an optimum far
from the stiff one. A descent along the axes then refines the best point. Later searches go on from
the last.

A rough state in independent noise and a stiff one in correlated noise can be about as likely, with
a narrow ridge between them that such a descent cannot follow. So if the correlation is unknown,
the parameters are searched anew at each of a ladder of correlations.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cvxquant.selection._search import Point, Search
from cvxquant.selection.working_model._state_grid import AXIS, ParameterGrid, moved
from cvxquant.selection.working_model._state_likelihood import KnownNoise, UnknownNoise
from cvxquant.selection.working_model._states import StateParameters

# Values of -2 log likelihood that are this close are tied, and the stiffer parameters win.
_TIE = 0.01
# A ladder stops at a score this far above the best, a likelihood 20 times smaller.
_HOPELESS = 6.0
# From one correlation on the ladder to the next, the inflation grows by at most this factor.
_RUNG = 1.6
# The steps along the grid with which a point is refined, and with which rungs are compared.
_FINE_STEPS = (4, 2, 1)
_ROUGH_STEPS = (4, 2)


class Trial(NamedTuple):
    """Parameters that a search tried, and their -2 log (restricted likelihood)."""

    states: StateParameters
    score: float


class SerialChoice(NamedTuple):
    """The most likely parameters, and the correlation of the noise that goes with them."""

    states: StateParameters
    correlation: float


def search_states(
    grid: ParameterGrid, likelihood: KnownNoise, near: Point | None, *, scans: bool
) -> list[Trial]:
    """The parameters that were tried, best first. The search starts `near` a point if there is one.

    Unless it `scans`, it is the slower `Search`, whose first pass is over the whole grid.
    """
    scores: dict[Point, float] = {}

    def score(point: Point) -> float:
        if point not in scores:
            scores[point] = likelihood.score(grid.system(point))
        return scores[point]

    if scans:
        best = _descend(near or _scan(grid.stiffest, score), score, _FINE_STEPS)
    else:
        best = Search(grid.axes, lambda points: map(score, points), _TIE).run(near)
    order = [best, *(point for point in scores if point != best)]
    return [Trial(grid.at(point), scores[point]) for point in order]


def search_states_and_noise(
    grid: ParameterGrid, likelihood: UnknownNoise, highest: float, last: SerialChoice | None
) -> SerialChoice:
    """The most likely parameters, in noise whose correlation is between 0 and `highest`.

    A first search climbs the ladder from 0. A later one goes up and down from the `last` choice,
    for as long as the score falls.
    """

    @cache
    def score(correlation: float, point: Point) -> float:
        return likelihood.score(grid.system(point), correlation)

    ladder = _ladder(highest)
    if last is None:
        rung = 0
        start = _scan(grid.stiffest, partial(score, 0.0))
    else:
        rung = int(np.abs(np.array(ladder) - last.correlation).argmin())
        start = last.states.points[0]
    patience = _HOPELESS if last is None else 0.0
    start = _descend(start, partial(score, ladder[rung]), _ROUGH_STEPS)
    best = ladder[rung], start
    for correlations in (ladder[rung + 1 :], ladder[:rung][::-1]):
        point = start
        for correlation in correlations:
            point = _descend(point, partial(score, correlation), _ROUGH_STEPS)
            if score(correlation, point) < score(*best) - _TIE:
                best = correlation, point
            elif score(correlation, point) > score(*best) + patience:
                break
    correlation, point = best
    point = _descend(point, partial(score, correlation), _FINE_STEPS[-1:])
    return SerialChoice(grid.at(point), correlation)


def _ladder(highest: float) -> list[float]:
    """Correlations from 0 to `highest`, whose inflations are evenly spaced in the logarithm."""
    most = (1 + highest) / (1 - highest)
    inflations = np.geomspace(1, most, 1 + int(np.ceil(np.log(most) / np.log(_RUNG))))
    return [float((inflation - 1) / (inflation + 1)) for inflation in inflations]


def _scan(point: Point, score: Callable[[Point], float]) -> Point:
    """The best coarse point, found one axis at a time."""
    for axis in range(len(point)):
        for position in AXIS.coarse:
            other = moved(point, axis, position)
            if score(other) < score(point) - _TIE:
                point = other
    return point


def _descend(point: Point, score: Callable[[Point], float], steps: Sequence[int]) -> Point:
    """A point near this one that no step along an axis improves, for each of `steps` in turn."""
    for step in steps:
        visited = set[Point]()
        while point not in visited:
            visited.add(point)
            for axis in range(len(point)):
                stiffer = _walk(point, score, axis, -step)
                point = stiffer if stiffer != point else _walk(point, score, axis, step)
    return point


def _walk(point: Point, score: Callable[[Point], float], axis: int, step: int) -> Point:
    """Step along an axis while the score falls, and at most to the axis's end.

    A tie counts as a fall towards the stiff end.
    """
    margin = _TIE if step < 0 else -_TIE
    while True:
        position = min(max(point[axis] + step, 0), AXIS.size - 1)
        other = moved(point, axis, position)
        if other == point or not score(other) <= score(point) + margin:
            return point
        point = other
