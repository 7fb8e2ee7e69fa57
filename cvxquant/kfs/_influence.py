"""How an optimum responds to a small push at one row, while every residual keeps its sign.

A corner is pushed by moving it, and responds with a change of pull. Any other row is pushed by a
force, and responds with a change of signal. With the free directions held, the response at row j
to a push at an earlier row i is

    sense[j]′ · carry[j - 1] ⋯ carry[i + 1] · emit[i],

and the same from j to i. It dies out within a few corners. The free directions add a part of low
rank that may reach everywhere.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant import _memory
from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._compiled import compiled
from cvxquant.kfs._chain import Chain, Gains
from cvxquant.kfs._filter import factor
from cvxquant.kfs._optimum import Optimum
from cvxquant.kfs._rows import Rows

BLOCK = 64
# How far a residual or a pull may overshoot before it counts as having changed side.
RESIDUAL_SLACK, PULL_SLACK = 1e-11, 1e-9
# The variance of a corner that others already determine. It bounds the error of a followed path.
_FLOOR = 1e-8
_RIDGE = 1e-11


class Influence(NamedTuple):
    """An optimum, and its linear responses."""

    emit: Floats
    sense: Floats
    carry: Floats
    own: Floats  # the response of a row to its own push
    exposure: Floats  # free directions by rows: the response to each, and the imbalance in it
    information: Floats  # the imbalance that a change of the free directions causes, negated
    side: NDArray[np.int8]
    residual: Floats
    dual: Floats
    stiffness: Floats  # the pull gained per unit of residual; infinite at a corner
    floor: Floats  # the responses between which a row keeps its side
    ceiling: Floats
    # A block of rows keeps its sides while the change of the free directions, in the norm of
    # `information`, is below its `safe` distance. Blocks are listed nearest first.
    blocks: Ints
    safe: Floats

    @classmethod
    def of(cls, rows: Rows, optimum: Optimum) -> "Influence":
        chain, costs, side, dual = rows.chain, rows.costs, optimum.side, optimum.dual
        size = len(chain.size)
        _memory.require(
            len(rows) * (350 + 8 * size * (size + 7)),
            f"leaving out or filtering {len(rows):,} rows with a state of size {size}",
            "give the parameters' values, or choose them by folds, as with cv=5",
        )
        w, counts = costs.weight, costs.weight > 0
        bend = np.where(side > 0, costs.bend_high[0], costs.bend_low[0])
        corner = counts & (side == 0) & (bend == 0)
        stiffness = np.where(corner, np.inf, w * bend)
        gains = Gains.blank(chain)
        with np.errstate(divide="ignore"):
            gains.variance[:] = 1 / stiffness
        random, wandering = _random_states(chain), _wandering(chain)
        flexibility = max(1.0, chain.loadings[0] ** 2 @ wandering / rows.noise)
        softened = chain._replace(cov=chain.cov + _soft_start(chain, wandering))
        factor(softened, gains, _FLOOR * rows.noise * np.sqrt(flexibility))
        # One compiled version serves every size of state.
        generic = chain._replace(size=chain.mean)
        emit, sense, carry, own, exposure = _responses(generic, gains, corner, random)

        residual = np.where(corner, 0.0, costs.y - optimum.signal)
        floor = np.where(counts & (side < 0), residual.clip(None, 0) - RESIDUAL_SLACK, -np.inf)
        ceiling = np.where(counts & (side > 0), residual.clip(0) + RESIDUAL_SLACK, np.inf)
        floor[corner] = (w * costs.low[0] - dual)[corner].clip(None, 0) - PULL_SLACK
        ceiling[corner] = (w * costs.high[0] - dual)[corner].clip(0) + PULL_SLACK

        # A faint ridge makes the path unique where the optimum is not.
        information = gains.information
        reach = np.abs(gains.exposure).max(axis=0)
        information += np.diag(_RIDGE * reach**2 / (rows.noise * flexibility) + 1e-300)
        sizes = np.sqrt(np.diag(information))
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        whitened = (vectors.T / sizes / np.sqrt(values.clip(1e-16))[:, None]) @ exposure
        with np.errstate(divide="ignore", over="ignore"):
            distance = np.minimum(-floor, ceiling) / np.linalg.norm(whitened, axis=0)
        safe = np.minimum.reduceat(distance, np.arange(0, len(rows), BLOCK))
        blocks = np.argsort(safe)
        return cls(
            emit,
            sense,
            carry,
            own,
            exposure,
            information,
            side,
            residual,
            dual,
            stiffness,
            floor,
            ceiling,
            blocks,
            safe[blocks],
        )


def _wandering(chain: Chain) -> Floats:
    """The variance that each state gains over a few typical moves."""
    cov = np.zeros_like(chain.cov)
    if len(chain.moves):
        move, noise = chain.moves.mean(axis=0), chain.noises.mean(axis=0)
        for _ in range(len(cov)):
            cov = move @ cov @ move.T + noise
    return np.diag(cov).clip(0)


def _soft_start(chain: Chain, wandering: Floats) -> Floats:
    """A proper prior to add along the diffuse directions that noise also moves.

    It changes nothing, since those directions are free anyway, but without it a corner among the
    first rows has almost no variance and costs the responses half their digits.
    """
    squares = chain.diffuse**2
    ratios = np.divide(
        wandering[:, None], squares, out=np.full_like(squares, np.inf), where=squares > 0
    )
    return chain.diffuse * ratios.min(axis=0) @ chain.diffuse.T


def _random_states(chain: Chain) -> Bools:
    """The states that noise can reach. The others only respond through the free directions."""
    random = (np.diag(chain.cov) > 0) | np.einsum("gii->gi", chain.noises).any(axis=0)
    feeds = chain.moves.any(axis=0)
    for _ in range(len(random)):
        random = random | (feeds @ random)
    return random


@compiled
def _responses(
    chain: Chain, gains: Gains, corner: Bools, random: Bools
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """`emit`, `sense`, `carry`, `own` and `exposure`, by de Jong's backward recursion.

        L = T (I - Mz′ / F),    N ← zz′ / F + L′NL,    R ← L′R - zV′ / F

    -N and R are the costate's derivatives in the predicted state and in the free directions.
    """
    rows, m = gains.covariance.shape
    free, z = gains.exposure.shape[1], chain.loadings[0]
    emit, sense, carry = np.zeros((rows, m)), np.zeros((rows, m)), np.zeros((rows, m, m))
    own, exposure = np.empty(rows), np.empty((free, rows))
    N, R, product = np.zeros((m, m)), np.zeros((free, m)), np.empty((m, m))
    onward, weighted, spare = np.empty(m), np.empty(m), np.empty(m)  # TM and N·TM
    for i in range(rows - 1, -1, -1):
        t = chain.move[i + 1] if i + 1 < rows else -1
        precision, spread, later = gains.precision[i], 0.0, 0.0
        for j in range(m):
            spread += z[j] * gains.covariance[i, j]
            onward[j] = 0.0
            for k in range(m):
                carry[i, j, k] = chain.moves[t, j, k] if t >= 0 else 1.0 * (j == k)
                onward[j] += carry[i, j, k] * gains.covariance[i, k]
            for k in range(m):
                carry[i, j, k] = (carry[i, j, k] - precision * onward[j] * z[k]) * random[k]
        for j in range(m):
            weighted[j] = 0.0
            for k in range(m):
                weighted[j] += N[j, k] * onward[k]
            later += onward[j] * weighted[j]

        share = -precision if corner[i] else 1 - precision * spread
        own[i] = share * (1 + precision * later if corner[i] else spread - share * later)
        for j in range(m):
            total = z[j] * random[j]
            for k in range(m):
                total -= carry[i, k, j] * weighted[k]
            emit[i, j], sense[i, j] = share * onward[j], share * total
        for c in range(free):
            total = gains.exposure[i, c]
            for j in range(m):
                total += onward[j] * R[c, j]
                spare[j] = R[c, j]
            exposure[c, i] = share * total
            for j in range(m):
                total = -precision * gains.exposure[i, c] * z[j] * random[j]
                for k in range(m):
                    total += carry[i, k, j] * spare[k]
                R[c, j] = total

        for _ in range(2):  # N ← (L′N)′ twice, skipping the zeros of L
            product.fill(0.0)
            for k in range(m):
                for j in range(m):
                    if carry[i, k, j] != 0:
                        for b in range(m):
                            product[j, b] += carry[i, k, j] * N[k, b]
            for j in range(m):
                for k in range(m):
                    N[j, k] = product[k, j]
        for j in range(m):
            for k in range(m):
                N[j, k] += precision * z[j] * z[k] * random[j] * random[k]
    return emit, sense, carry, own, exposure
