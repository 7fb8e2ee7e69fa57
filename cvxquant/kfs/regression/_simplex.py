"""Plain quantile regressions on a few columns, by the simplex method of `_pivots`.

Only rows near the fit can change side, so the pivots heed those alone, and then every sign is
checked (Portnoy and Koenker, 1997). A level starts from its neighbours (Chernozhukov,
Fernández-Val and Melly, 2022), or else from a subsample.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from cvxquant._arrays import Floats, Ints
from cvxquant._parallel import checkpoint
from cvxquant.kfs.program._costs import RowGroup, stack
from cvxquant.kfs.program._gram import Cholesky, as_band, gram
from cvxquant.kfs.program._optimum import RESOLUTION, TOLERANCE, graph_distance
from cvxquant.kfs.regression._curves import is_stateless, with_constant
from cvxquant.kfs.regression._pivots import HELD, classify, descend, jittered, most_pivots
from cvxquant.kfs.regression._screening import (
    BAND,
    SHORTEST,
    STRIDE,
    row_lengths,
    solve_screened,
)
from cvxquant.problem import Estimate, Problem
from cvxquant.terms import QuantileLoss

# These affect only the time taken, and were chosen by trial.
_MOST_COLUMNS = 50  # beyond it, the interior point is quicker
_FEW_ROWS = 5000  # up to it, a level starts from the vertex of the level before
_NEIGHBOURS = 0.11  # the widest gap across which levels are extrapolated; deciles qualify
_MOST_STRETCH = 3  # an extrapolation goes at most so many times as far as the last gap
_WARM_BAND = 8  # as `BAND`, in standard errors of the difference between two levels
_LEAST_SUBSAMPLE = 150  # rows
_SUBSAMPLE_PER_COLUMN = 20
_SPARE_ROWS = 10  # that are heeded beyond the band, for each coefficient
_SAMPLED_DISTANCES = 2000  # from which the edge of the band is estimated
_ROUNDS = 12  # each doubles the band
_LEAST_LOGIT_GAP = 1e-9  # keeps equal levels from dividing by zero


def applies(problems: Sequence[Problem]) -> bool:
    """Whether they are the same unpenalised quantile regression at several levels."""
    first = problems[0]
    if not 0 < first.regressors.count <= _MOST_COLUMNS:
        return False
    return all(_is_plain(problem) and _has_same_rows(problem, first) for problem in problems)


def _is_plain(problem: Problem) -> bool:
    """Whether it is a regression with no penalty, under the check loss itself and no subclass."""
    penalties = problem.ridge, problem.l1
    is_penalised = any(weights is not None and weights.any() for weights in penalties)
    return type(problem.loss) is QuantileLoss and not is_penalised and is_stateless(problem)


def _has_same_rows(problem: Problem, other: Problem) -> bool:
    return (
        problem.regressors is other.regressors
        and problem.y is other.y
        and problem.weights is other.weights
        and problem.system.has_free_constant == other.system.has_free_constant
    )


class Vertex(NamedTuple):
    """Coefficients that fit as many rows exactly as there are of them.

    `corners` and `edges` are as in `_pivots`, and `dual` has the corners' dual values once those
    are known.
    """

    coef: Floats
    corners: Ints
    edges: Floats
    dual: Floats = np.empty(0)

    @classmethod
    def held(cls, coef: Floats) -> "Vertex":
        """A start at any coefficients, with no row yet a corner."""
        return cls(coef, np.full(len(coef), HELD), np.eye(len(coef)))

    def corner_weights(self, weight: Floats) -> Floats:
        """Each corner's weight, given every row's; zero for a coefficient that is held."""
        return weight[self.corners] * (self.corners != HELD)

    def is_within(self, level: float, weight: Floats, margin: float) -> bool:
        """Whether each corner's dual value lies in its range, narrowed by `margin` at both ends.

        The range is from weight · (level - 1) to weight · level.
        """
        weights = self.corner_weights(weight)
        from_middle = np.abs(self.dual - weights * (level - 0.5))
        return bool((from_middle <= weights / 2 - margin).all())


class LevelFit(NamedTuple):
    """`is_unique` if every edge from the vertex leads uphill. Otherwise it may be one of many."""

    estimate: Estimate
    error: float
    pivots: int
    is_unique: bool


def solve(problems: Sequence[Problem]) -> Iterator[LevelFit]:
    """The fit at each of these rising levels, with its error measured but not judged."""
    first = problems[0]
    has_constant = first.system.has_free_constant
    x = first.dense_regressors
    if has_constant:
        x = with_constant(x, x.shape[1] + 1)
    x = np.ascontiguousarray(x)
    y = np.ascontiguousarray(first.y)
    weight = first.weights.copy()
    metric = Cholesky(as_band(gram(x, weight)), RESOLUTION)
    simplex = _Simplex(x, jittered(y), weight)
    levels = [problem.loss.level for problem in problems]
    vertices: list[Vertex] = []
    for j, (problem, level) in enumerate(zip(problems, levels, strict=True)):
        checkpoint()
        simplex.pivots = 0
        vertex = simplex.from_neighbours(levels[: j + 1], vertices)
        vertices.append(vertex)
        coef, error = simplex.measured(level, vertex, y, metric)
        states = np.full((problem.system.knot_count, 1), coef[0] if has_constant else 0.0)
        estimate = Estimate(states, coef[1:] if has_constant else coef, 0.0)
        yield LevelFit(estimate, error, simplex.pivots, vertex.is_within(level, weight, TOLERANCE))


class _Simplex:
    """A regression's rows, with the `residual` and `descent` that `classify` last worked out."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.x = x
        self.y = y
        self.weight = weight
        self.pivots = 0
        self.residual = np.empty(len(y))
        self.descent = np.empty(x.shape[1])

    def from_neighbours(self, levels: Sequence[float], earlier: Sequence[Vertex]) -> Vertex:
        """The optimal vertex of the last of some rising levels, given those of the others.

        With few rows it starts at the vertex before. With many it extrapolates the last two, if
        those are near enough, and otherwise starts from a subsample.
        """
        level = levels[-1]
        if not earlier:
            return self.from_subsample(level)
        rows, size = self.x.shape
        gap = level - levels[-2]
        share = _WARM_BAND * np.sqrt(gap * size / rows)
        if rows <= _FEW_ROWS:  # the rows between the two levels change side as well
            return self.optimal(level, earlier[-1], share + 2 * gap)
        if len(earlier) < 2 or max(gap, levels[-2] - levels[-3]) > _NEIGHBOURS:
            return self.from_subsample(level)
        # Extrapolate the last two levels' coefficients, linearly in the logit of the level.
        last_gap, this_gap = np.diff([np.log(tau / (1 - tau)) for tau in levels[-3:]])
        stretch = this_gap / max(last_gap, this_gap / _MOST_STRETCH, _LEAST_LOGIT_GAP)
        coef = earlier[-1].coef + stretch * (earlier[-1].coef - earlier[-2].coef)
        return self.optimal(level, Vertex.held(coef), share + gap / 3)

    def from_subsample(self, level: float) -> Vertex:
        """The optimal vertex, starting from that of a subsample, or from zero if rows are few."""
        rows, size = self.x.shape
        if rows <= STRIDE * max(_LEAST_SUBSAMPLE, _SUBSAMPLE_PER_COLUMN * size):
            return self.optimal(level, Vertex.held(np.zeros(size)), 1.0)
        sample = _Simplex(*(values[::STRIDE].copy() for values in (self.x, self.y, self.weight)))
        vertex = sample.from_subsample(level)
        self.pivots += sample.pivots
        start = Vertex(vertex.coef, np.maximum(vertex.corners * STRIDE, HELD), vertex.edges)
        share = BAND * np.sqrt(level * (1 - level) * size * STRIDE / rows)
        return self.optimal(level, start, share)

    def optimal(self, level: float, start: Vertex, share: float) -> Vertex:
        """The optimal vertex, expecting that only the `share` of rows nearest to `start` move."""
        self.classify(level, start.coef)
        return solve_screened(_NearRows(self, level, start, share), _ROUNDS)

    def classify(self, level: float, coef: Floats) -> None:
        classify(self.x, self.y, self.weight, level, coef, self.residual, self.descent)

    def pivot(self, level: float, start: Vertex, rows: Ints) -> Vertex:
        """The best vertex while only `rows` may change side, with its corners' dual values.

        `start` must be what was last classified, and the result is so in its turn.
        """
        x = self.x
        coef = start.coef.copy()
        places = np.where(start.corners == HELD, HELD, rows.searchsorted(start.corners))
        edges = start.edges.copy()
        most = most_pivots(len(coef))
        self.pivots += descend(
            x, self.weight, level, self.residual, rows, places, edges, coef, self.descent, most
        )
        is_row = places != HELD
        corners = np.where(is_row, rows[places], HELD)
        self.classify(level, coef)

        # The edges are worked out afresh, without the rounding that the pivots gathered.
        identity = np.eye(len(coef))
        _, _, inverse, _ = dgesv(np.where(is_row[:, None], x[corners], identity), identity)
        vertex = Vertex(coef, corners, inverse.T)
        # The corners balance the dual values of all other rows, but `descent` has theirs in it too.
        as_classified = vertex.corner_weights(self.weight) * (level - (self.residual[corners] <= 0))
        return vertex._replace(dual=as_classified - vertex.edges @ self.descent)

    def measured(
        self, level: float, vertex: Vertex, y: Floats, metric: Cholesky
    ) -> tuple[Floats, float]:
        """The coefficients of the last vertex for y without its jitter, and their error."""
        x = self.x
        corners = vertex.corners
        is_row = corners != HELD
        dual = self.weight * (level - (self.residual <= 0))
        dual[corners[is_row]] = vertex.dual[is_row]
        jitter = is_row * (y[corners] - x[corners] @ vertex.coef)
        coef = vertex.coef + jitter @ vertex.edges
        costs, _ = stack([RowGroup.of(QuantileLoss(level), y, self.weight)])
        return coef, float(np.maximum(graph_distance(costs, x @ coef, dual), metric.norm(dual @ x)))

    def nearest(self, share: float, corners: Ints) -> Ints:
        """About that share of the rows, those nearest to the fit, and always the `corners`.

        `_SPARE_ROWS` are added for each coefficient. From a share of a half on, it is all the rows.
        """
        if share >= 0.5:
            return np.arange(len(self.y))
        distance = np.abs(self.residual) / self._lengths
        sampled = distance[:: len(distance) // _SAMPLED_DISTANCES | 1]  # with an odd stride
        share += _SPARE_ROWS * len(corners) / len(distance)
        rank = min(int(share * len(sampled)) + 1, len(sampled) - 1)
        is_near = distance <= np.partition(sampled, rank)[rank]
        is_near[corners] = True
        return np.flatnonzero(is_near)

    @cached_property
    def _lengths(self) -> Floats:
        """The rows' lengths. A row without weight has next to none, so that it is never near."""
        return np.where(self.weight > 0, row_lengths(self.x), SHORTEST)


class _NearRows:
    """The `Relaxation` in which only the `share` of rows nearest to the latest vertex may move."""

    def __init__(self, simplex: _Simplex, level: float, start: Vertex, share: float) -> None:
        self._simplex = simplex
        self._level = level
        self._vertex = start
        self._share = share

    def solve(self) -> Vertex:
        rows = self._simplex.nearest(self._share, self._vertex.corners)
        self._vertex = self._simplex.pivot(self._level, self._vertex, rows)
        return self._vertex

    def confirms(self, answer: Vertex) -> bool:
        if answer.is_within(self._level, self._simplex.weight, margin=-TOLERANCE / 10):
            return True
        self._share *= 2
        return False
