"""Lay out one level, or several that must stay ordered, as a single sequence of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats, Ints
from cvxquant.kfs._chain import Chain, Gains, spans
from cvxquant.kfs._filter import exposures
from cvxquant.kfs._small import sized
from cvxquant.terms._design import block_diagonal
from cvxquant.terms._problem import Problem

# A free jump would have infinite variance.
_LEAST_PRICE = 1e-10


class Costs(NamedTuple):
    """Each row's cost of a residual r = y - signal, through its derivative, the row's pull.

    The pull is weight · (low + bend_low · r) for r < 0, weight · (high + bend_high · r) for r > 0,
    and anything between at r = 0, where the row is a corner. An infinite `high` forbids r > 0.
    """

    y: Floats
    weight: Floats
    loading: np.ndarray
    # One entry for each loading.
    low: Floats
    high: Floats
    bend_low: Floats
    bend_high: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """A whole program. `last[k]` is the last row of knot k."""

    chain: Chain
    costs: Costs
    last: Ints
    noise: float

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Rows":
        """The levels' states are stacked, and each level is held at or above the one before.

        At each knot come the jumps into it, then the observations, then the orderings. A price
        on a coefficient is an observation of zero, at the first knot, that no state reaches.
        """
        first, count = problems[0], len(problems)
        systems = [problem.system for problem in problems]
        signals = block_diagonal([system.z[None] for system in systems])
        # A dear jump is measured by its cost, which makes it comparable with a residual.
        jumps = block_diagonal([s.jumps / s.l1.clip(1)[:, None] for s in systems])
        priced = int(first.l1 is not None)
        loadings = np.concatenate(
            [signals, jumps, signals[1:] - signals[:-1], 0 * signals[:priced]]
        )
        sides = np.array(
            [(*problem.loss.slopes, *problem.loss.curvatures) for problem in problems]
            + [(-1.0, 1.0, 0.0, 0.0)] * len(jumps)
            + [(0.0, np.inf, 0.0, 0.0)] * (count - 1)
            + [(-1.0, 1.0, 0.0, 0.0)] * priced
        )
        is_jump = np.zeros(len(loadings), bool)
        is_jump[count : count + len(jumps)] = True
        size, free = loadings.shape[1], count * (first.exog.shape[1] + len(first.system.diffuse.T))
        each = 130 + 24 * size + 8 * free + 16 * count * first.exog.shape[1]
        _memory.require(
            len(first.y) * (len(loadings) - priced) * each + 16 * len(first.system.moves) * size**2,
            f"the KFS on {len(first.y):,} rows with a state of size {size}"
            + (f", for {count} levels that cross" if count > 1 else ""),
            "set non_crossing=False" if count > 1 else "use fewer rows or a smaller state",
        )
        if len(loadings) == 1:
            knot, loading = first.knot, np.zeros(len(first.y), np.uint16)
            y, weight, exog = first.y, first.weights, first.exog
        else:
            knot, loading, y, weight, exog = _interleave(problems)

        entering = np.flatnonzero(knot[1:] != knot[:-1]) + 1
        move = np.full(len(knot), -1, np.int32)
        move[entering] = first.system.kinds
        moves = block_diagonal([system.moves for system in systems])
        chain = Chain(
            size=sized(size, len(knot)),
            moves=moves,
            noises=block_diagonal([system.noises for system in systems]),
            move=move,
            loadings=loadings,
            move_spans=spans(moves),
            loading_spans=spans(loadings[None]),
            is_jump=is_jump,
            loading=loading,
            exog=np.ascontiguousarray(exog),
            mean=np.concatenate([system.mean for system in systems]),
            cov=block_diagonal([system.cov for system in systems]),
            diffuse=block_diagonal([system.diffuse for system in systems]),
        )
        costs = Costs(y, weight, loading, *sides.T.copy())
        return cls(chain, costs, np.append(entering, len(knot)) - 1, first.noise)

    def __len__(self) -> int:
        return len(self.costs.y)

    def design(self) -> Floats:
        """What each free direction adds to each row's signal."""
        gains = Gains.blank(self.chain)
        exposures(self.chain, gains)  # with no gain, as if nothing were observed
        return gains.exposure


def _interleave(problems: Sequence[Problem]) -> tuple[Ints, np.ndarray, Floats, Floats, Floats]:
    first, count = problems[0], len(problems)
    knots, levels = np.arange(1, len(first.system.kinds) + 1), np.eye(count)
    prices = np.concatenate([p.system.l1 for p in problems]).clip(_LEAST_PRICE, 1)
    # Without regressors, rows that share a knot share their ordering too.
    ordered = np.r_[True, np.diff(first.knot) > 0] | bool(first.exog.size)
    no_exog = np.zeros((len(knots), count * first.exog.shape[1]))
    groups: list[tuple[Any, ...]] = [
        *((knots, count + j, 0.0, price, no_exog) for j, price in enumerate(prices)),
        *(
            (first.knot, j, problem.y, problem.weights, np.kron(levels[j], problem.exog))
            for j, problem in enumerate(problems)
        ),
        *(
            (
                first.knot[ordered],
                count + len(prices) + j,
                0.0,
                1.0,
                np.hstack([g * p.exog[ordered] for g, p in zip(gap, problems, strict=True)]),
            )
            for j, gap in enumerate(np.diff(levels, axis=0))
        ),
    ]
    if first.l1 is not None:
        each = np.array([problem.l1 for problem in problems], float).ravel()
        last = 2 * count + len(prices) - 1
        groups.insert(0, (np.zeros(len(each), np.int64), last, 0.0, each, np.eye(len(each))))
    knot, loading, y, weight = (
        np.concatenate([np.broadcast_to(group[field], len(group[0])) for group in groups])
        for field in range(4)
    )
    order = np.argsort(knot, kind="stable")
    exog = np.concatenate([group[4] for group in groups])[order]
    return knot[order], loading[order].astype(np.uint16), y[order], weight[order], exog
