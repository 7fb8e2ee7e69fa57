"""How an optimum responds to a small push at one row, while every residual keeps its sign.

A corner is pushed by changing its residual, and responds with a change of dual value. Any other row
is pushed by changing its dual value, and responds with a change of signal.

The rows are cut into blocks, which are the leaves of a binary tree: node k has the children 2k and
2k + 1. Pushes outside a node reach its rows through a few numbers, its input: coordinates that come
in from the left, coordinates that come in from the right, and the regressors' coefficients. Each
node has an ellipsoid of inputs within which none of its rows changes side, so that finding the next
row to change takes a descent of the tree, however far the pushes reach.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant import _memory
from cvxquant._arrays import Bools, Floats
from cvxquant.kfs._costs import rounding_variance, sharpened
from cvxquant.kfs._optimum import Optimum
from cvxquant.kfs._responses import Responses
from cvxquant.kfs._rows import Rows

# How far a residual or a dual value may overshoot before it counts as having changed side.
RESIDUAL_SLACK, DUAL_SLACK = 1e-11, 1e-9
# The variance of a corner that others already determine. It bounds the error of a followed path.
_FLOOR, _LEVERAGE = 1e-8, 100.0
# The weight of a proximal term on each linear cost. The path is then unique where optima are not.
_DAMPING = 1e-9
# Regressors blur a corner's dual value by rounding until it is a member, so it becomes one early.
_EARLY = 1e-4
_BLOCK = 16


class Influence(NamedTuple):
    """An optimum, and its linear responses. Residuals are those of the `sharpened` costs."""

    size: Sized
    side: NDArray[np.int8]
    residual: Floats
    dual: Floats
    stiffness: Floats  # the dual value gained per unit of residual; infinite at a corner
    limits: Floats  # the two responses between which a row keeps its side
    within: Floats  # the responses of its block to each row, with the coefficients held
    reach: Floats  # each row's response to its block's input; by symmetry, also its output
    through: Floats  # for each node, the coordinates that leave for those that come in
    bound: Floats  # for each node, an upper triangular R; the ellipsoid is |R · input| ≤ 1

    @classmethod
    def of(cls, rows: Rows, optimum: Optimum, counts: Bools) -> tuple["Influence", Responses]:
        """Only the rows that `counts` marks are in the fit. The others have the residual zero."""
        chain, side, dual = rows.chain, optimum.side, optimum.dual
        m, width = len(chain.size), 2 * len(chain.size) + chain.exog.shape[1]
        length = max(_BLOCK, width // 2)
        _memory.require(
            len(rows) * (300 + 8 * (3 * m**2 + length + width * (4 + 8 * width / length))),
            f"leaving out or filtering {len(rows):,} rows with a state of size {m}",
            "give the parameters' values, or choose them by folds, as with cv=5",
        )
        rounding = rounding_variance(rows)
        costs, kind = sharpened(rows.costs, rounding, dual), rows.costs.loading
        weight = costs.weight * counts
        bend = weight * np.where(side > 0, costs.bend_high[kind], costs.bend_low[kind])
        corner = counts & (side == 0) & (bend == 0)
        stiffness = np.where(corner, np.inf, bend)
        wandering = np.einsum("kii->", chain.noises) / max(len(chain.noises), 1)
        damped = np.where(counts & (stiffness == 0), _DAMPING / (rows.noise + wandering), stiffness)
        variance = np.zeros(len(rows)) if rounding is None else rounding
        floor, observes = _FLOOR * rows.noise, ~chain.is_jump[chain.loading]
        green = Responses.of(chain, damped, variance, floor)
        if not (np.abs(green.own[corner & observes]) < _LEVERAGE / floor).all():
            # A few rigid corners would hold many that yield, by a long lever. So all of them yield.
            green = Responses.of(chain, damped, variance.clip(floor * observes), floor)
        within, emitted, through = green.in_blocks(length)
        if rounding is not None:
            within[np.arange(len(rows)), np.arange(len(rows)) % length] += rounding * ~corner
        reach = np.hstack([emitted, _exposures(rows, green, damped)])

        residual = np.where(counts & ~corner, costs.y - optimum.signal, 0.0)
        # A square is the same on both sides.
        sided = counts & ((bend == 0) | (costs.bend_low != costs.bend_high)[kind])
        low = np.where(sided & (side < 0), residual.clip(None, 0) - RESIDUAL_SLACK, -np.inf)
        high = np.where(sided & (side > 0), residual.clip(0) + RESIDUAL_SLACK, np.inf)
        early = _EARLY if chain.exog.size else 0.0
        low[corner] = (weight * costs.low[kind] - dual + early)[corner].clip(None, 0) - DUAL_SLACK
        high[corner] = (weight * costs.high[kind] - dual - early)[corner].clip(0) + DUAL_SLACK
        tree = _tree(reach / np.minimum(-low, high)[:, None], through, length)
        limits = np.column_stack([low, high])
        return cls(chain.size, side, residual, dual, stiffness, limits, within, reach, *tree), green


def _exposures(rows: Rows, green: Responses, stiffness: Floats) -> Floats:
    """Each row's response to the coefficients, in units that make their information the identity.

    A push then changes the coefficients by itself times its row's exposure.
    """
    exog, corner = rows.chain.exog, (stiffness == np.inf)[:, None]
    if not exog.size:
        return exog
    ridge = np.diag(rows.chain.ridge[-exog.shape[1] :])
    for _ in range(2):  # information squares the condition number; a second pass mends that
        pushes = exog * np.where(corner, 1.0, -stiffness[:, None])
        exposures = np.column_stack([green.to(push) for push in pushes.T.copy()]) + exog * ~corner
        information = ridge - pushes.T @ exposures
        sizes = np.sqrt(np.abs(np.diag(information)) + 1e-300)
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        whitening = vectors / sizes[:, None] / np.sqrt(values.clip(1e-16))
        if values[0] > 0.1:
            break
        exog, ridge = exog @ whitening, whitening.T @ ridge @ whitening
    return exposures @ whitening


def _tree(shares: Floats, blocks: Floats, length: int) -> tuple[Floats, Floats]:
    """`through` and `bound`, from each row's response as a share of what it can bear.

    If the squares of those shares sum to at most 1, then each is at most 1.
    """
    (count, m, _), width = blocks.shape, shares.shape[1]
    leaves = 1 << (count - 1).bit_length()
    through, bound = np.zeros((2 * leaves, m, m)), np.zeros((2 * leaves, width, width))
    padded = np.zeros((count * length, width))
    padded[: len(shares)] = shares
    through[leaves : leaves + count] = blocks
    bound[leaves : leaves + count, :length] = np.linalg.qr(padded.reshape(count, length, -1), "r")
    while leaves > 1:
        left, right = slice(leaves, 2 * leaves, 2), slice(leaves + 1, 2 * leaves, 2)
        both = np.concatenate([bound[left], bound[right]], axis=1)
        both[:, :width, m : 2 * m] = both[:, :width, m : 2 * m] @ through[right].mT
        both[:, width:, :m] = both[:, width:, :m] @ through[left]
        through[leaves // 2 : leaves] = through[right] @ through[left]
        bound[leaves // 2 : leaves] = np.linalg.qr(both, "r")
        leaves //= 2
    return through, bound
