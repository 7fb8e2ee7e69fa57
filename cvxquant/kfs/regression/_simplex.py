"""Plain quantile regressions on a few columns, by the simplex method.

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
from cvxquant.kfs._costs import Group, stack
from cvxquant.kfs._gram import Cholesky, banded, gram
from cvxquant.kfs._optimum import RESOLUTION, TOLERANCE, graph_distance
from cvxquant.kfs._pivots import classify, descend, jittered
from cvxquant.kfs._regression import is_stateless, with_constant
from cvxquant.kfs._screening import STRIDE, row_lengths
from cvxquant.problem import Estimate, Problem
from cvxquant.terms import QuantileLoss

_MOST_COLUMNS = 50
_FEW_ROWS, _NEIGHBOURS = 5000, 0.11
_ROUNDS = 12


def applies(problems: Sequence[Problem]) -> bool:
    """Whether they are the same unpenalised quantile regression at several levels."""
    first = problems[0]
    return 0 < first.regressors.count <= _MOST_COLUMNS and all(
        type(problem.loss) is QuantileLoss
        and (problem.regressors, id(problem.y), id(problem.weights))
        == (first.regressors, id(first.y), id(first.weights))
        and not any(weight is not None and weight.any() for weight in (problem.ridge, problem.l1))
        and is_stateless(problem)
        and problem.system.diffuse.any() == first.system.diffuse.any()
        for problem in problems
    )


class Vertex(NamedTuple):
    """`corners` has a row for each coefficient, or -1 where that is held at no cost.

    `edges` are as in `_pivots`, and `dual` has the corners' dual values once those are known.
    """

    coef: Floats
    corners: Ints
    edges: Floats
    dual: Floats = np.empty(0)

    @classmethod
    def held(cls, coef: Floats) -> "Vertex":
        return cls(coef, np.full(len(coef), -1), np.eye(len(coef)))


class Found(NamedTuple):
    """`is_unique` if every edge from the vertex leads uphill. Otherwise it may be one of many."""

    estimate: Estimate
    error: float
    pivots: int
    is_unique: bool


def solve(problems: Sequence[Problem]) -> Iterator[Found]:
    """Each level's vertex, with its error measured but not judged."""
    first, has_constant = problems[0], int(problems[0].system.diffuse.any())
    x = with_constant(first.exog, first.exog.shape[1] + 1) if has_constant else first.exog
    x, y, weight = np.ascontiguousarray(x), np.ascontiguousarray(first.y), first.weights.copy()
    metric = Cholesky(banded(gram(x, weight)[None, :, None], None), RESOLUTION)
    data = _Data(x, jittered(y), weight)
    vertices: list[Vertex] = []
    levels = [problem.loss.level for problem in problems]
    for j, (problem, level) in enumerate(zip(problems, levels, strict=True)):
        checkpoint()
        data.pivots = 0
        vertices.append(vertex := data.following(levels[: j + 1], vertices))
        coef, error = data.verified(level, vertex, y, metric)
        states = np.full((len(problem.system.kinds) + 1, 1), coef[0] * has_constant)
        own = weight[vertex.corners] * (vertex.corners >= 0)
        is_unique = bool((np.abs(vertex.dual - own * (level - 0.5)) < own / 2 - TOLERANCE).all())
        yield Found(Estimate(states, coef[has_constant:], 0.0), error, data.pivots, is_unique)


class _Data:
    """Rows, with the residuals and the summed dual values that were last worked out."""

    def __init__(self, x: Floats, y: Floats, weight: Floats) -> None:
        self.x, self.y, self.weight, self.pivots = x, y, weight, 0
        self.residual, self.net = np.empty(len(y)), np.empty(x.shape[1])

    @cached_property
    def reach(self) -> Floats:
        """A row without weight never matters."""
        return np.where(self.weight > 0, row_lengths(self.x), 1e-200)

    def following(self, levels: Sequence[float], earlier: Sequence[Vertex]) -> Vertex:
        """The vertex of the last of some rising levels, given those of the others."""
        level, (rows, size) = levels[-1], self.x.shape
        apart = level - levels[-2] if earlier else np.inf
        share = 8 * np.sqrt(apart * size / rows)
        if earlier and rows <= _FEW_ROWS:
            return self.improved(level, earlier[-1], share + 2 * apart)
        if len(earlier) < 2 or max(apart, levels[-2] - levels[-3]) > _NEIGHBOURS:
            return self.cold(level)
        before, now = np.diff([np.log(each / (1 - each)) for each in levels[-3:]])
        onward = now / max(before, now / 3, 1e-9)
        coef = earlier[-1].coef + onward * (earlier[-1].coef - earlier[-2].coef)
        return self.improved(level, Vertex.held(coef), share + apart / 3)

    def cold(self, level: float) -> Vertex:
        rows, size = self.x.shape
        if rows <= STRIDE * max(150, 20 * size):
            return self.improved(level, Vertex.held(np.zeros(size)), 1.0)
        sample = _Data(*(values[::STRIDE].copy() for values in (self.x, self.y, self.weight)))
        coef, corners, edges, _ = sample.cold(level)
        self.pivots += sample.pivots
        share = 7 * np.sqrt(level * (1 - level) * size * STRIDE / rows)
        return self.improved(level, Vertex(coef, np.maximum(corners * STRIDE, -1), edges), share)

    def improved(self, level: float, start: Vertex, share: float) -> Vertex:
        """The optimal vertex, for which about the `share` of rows nearest to `start` may move."""
        x, y, weight, residual, net = self.x, self.y, self.weight, self.residual, self.net
        coef, corners, edges = start.coef.copy(), start.corners, start.edges.copy()
        identity, most = np.eye(len(coef)), 100 * len(coef) + 100
        classify(x, y, weight, level, coef, residual, net)
        for _ in range(_ROUNDS):
            rows = np.arange(len(y)) if share >= 0.5 else self._near(share, corners)
            places = np.where(corners >= 0, rows.searchsorted(corners), -1)
            self.pivots += descend(x, weight, level, residual, rows, places, edges, coef, net, most)
            is_row, corners = places >= 0, np.where(places >= 0, rows[places], -1)
            classify(x, y, weight, level, coef, residual, net)
            edges = dgesv(np.where(is_row[:, None], x[corners], identity), identity)[2].T
            own = weight[corners] * is_row  # the corners balance the dual values of all other rows
            dual = own * (level - (residual[corners] <= 0)) - edges @ net
            if (np.abs(dual - own * (level - 0.5)) <= own / 2 + TOLERANCE / 10).all():
                break
            share *= 2
        return Vertex(coef, corners, edges, dual)

    def verified(
        self, level: float, vertex: Vertex, y: Floats, metric: Cholesky
    ) -> tuple[Floats, float]:
        """The vertex for y without its jitter, and the error in its optimality conditions."""
        x, weight, corners, is_row = self.x, self.weight, vertex.corners, vertex.corners >= 0
        dual = weight * (level - (self.residual <= 0))
        dual[corners[is_row]] = vertex.dual[is_row]
        coef = vertex.coef + (is_row * (y[corners] - x[corners] @ vertex.coef)) @ vertex.edges
        costs = stack([Group.of(QuantileLoss(level), y, weight)])[0]
        return coef, float(np.maximum(graph_distance(costs, x @ coef, dual), metric.norm(dual @ x)))

    def _near(self, share: float, corners: Ints) -> Ints:
        distance = np.abs(self.residual) / self.reach
        some = distance[:: len(distance) // 2000 | 1]
        rank = min(int((share + 10 * len(corners) / len(distance)) * len(some)) + 1, len(some) - 1)
        is_near = distance <= np.partition(some, rank)[rank]
        is_near[corners] = True
        return np.flatnonzero(is_near)
