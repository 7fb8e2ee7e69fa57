"""How an optimum responds to a small perturbation of one row, while every residual keeps its sign.

The *perturbation* of a corner is a change of its residual, and its *response* is the change of its
dual value. Any other row is perturbed by adding to its dual value, and its response is the change
of its signal. The matrix of responses to perturbations is symmetric.

The rows are cut into blocks, which are the leaves of a binary tree: node k has the children 2k and
2k + 1. Perturbations outside a node reach its rows through a few numbers, its *input*: m
coordinates that come in from the left, m that come in from the right, and the changes of the
regressors' coefficients. Each node has an ellipsoid of inputs within which none of its rows changes
side. So the next row to change is found by a descent of the tree, however far away it is.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant import _memory
from cvxquant._arrays import Bools, Floats
from cvxquant.kfs.filtering._rows import ChainRows
from cvxquant.kfs.held_out._responses import Responses
from cvxquant.kfs.program._costs import TINY, Costs, rounding_variance, sharpened
from cvxquant.kfs.program._optimum import Candidate

# How far a residual or a dual value may overshoot before it counts as having changed side.
RESIDUAL_SLACK = 1e-11
DUAL_SLACK = 1e-9

# The rest were chosen by trial.
# The variance of a corner that others already determine. It bounds the error of a followed path.
_FLOOR = 1e-8  # times the noise
# A corner's response to itself is at most 1 / its variance. This many times 1 / floor is too much.
_LARGEST_RESPONSE = 100.0
# The weight of a proximal term on each linear cost. The path is then unique where optima are not.
_DAMPING = 1e-9
# With regressors, rounding blurs the dual value of a corner that the homotopy does not yet track.
# So its limits are drawn in by this much, and it is tracked before it has to change side.
_EARLY = 1e-4
_BLOCK = 16  # the fewest rows in a block
_WELL_CONDITIONED = 0.1  # the least eigenvalue of a correlation matrix that needs no second pass
_LEAST_EIGENVALUE = 1e-16  # the rounding error in those eigenvalues


class Influence(NamedTuple):
    """An optimum, and its linear responses. Residuals are those of the `sharpened` costs."""

    state_entries: Sized  # only its length is read, as in `Chain`
    # For each row.
    side: NDArray[np.int8]
    residual: Floats
    dual: Floats
    curvature: Floats  # the dual value gained per unit of residual; infinite at a corner
    limits: Floats  # the two responses between which it keeps its side
    within: Floats  # the responses of its block to it, with the coefficients held
    sensitivity: Floats  # its response to its block's input; by symmetry, also what it sends out
    # For each node.
    through: Floats  # the coordinates that leave on the right, for those that come in on the left
    bound: Floats  # an upper triangular R; the ellipsoid is |R · input| ≤ 1

    @classmethod
    def of(
        cls, rows: ChainRows, optimum: Candidate, in_fit: Bools
    ) -> tuple["Influence", Responses]:
        """Also returns the Green's function. Rows that are not `in_fit` have the residual zero."""
        chain = rows.chain
        width = 2 * len(chain.state_entries) + chain.exog.shape[1]  # of an input
        length = max(_BLOCK, width // 2)
        _require_memory(len(rows), len(chain.state_entries), width, length)

        side = optimum.side
        rounding = rounding_variance(rows)
        costs = sharpened(rows.costs, rounding, optimum.dual)
        costs = costs._replace(weight=costs.weight * in_fit)
        curvature = costs.weight * np.where(
            side > 0, costs.curvature_above[costs.kind], costs.curvature_below[costs.kind]
        )
        is_corner = in_fit & (side == 0) & (curvature == 0)
        curvature[is_corner] = np.inf

        innovation_variance = np.einsum("kii->", chain.noises) / max(len(chain.noises), 1)
        proximal = _DAMPING / (rows.noise + innovation_variance)
        damped = np.where(in_fit & (curvature == 0), proximal, curvature)
        green = _greens_function(rows, damped, rounding)
        within, emitted, through = green.in_blocks(length)
        if rounding is not None:  # a rounded row's noise moves with its own dual value
            within[np.arange(len(rows)), np.arange(len(rows)) % length] += rounding * ~is_corner
        sensitivity = np.hstack([emitted, _to_coefficients(rows, green, damped)])

        residual = np.where(in_fit & ~is_corner, costs.y - optimum.signal, 0.0)
        early = _EARLY if chain.exog.size else 0.0
        low, high = _limits(costs, optimum, residual, curvature, early)
        through, bound = _tree(sensitivity / np.minimum(-low, high)[:, None], through, length)
        influence = cls(
            state_entries=chain.state_entries,
            side=side,
            residual=residual,
            dual=optimum.dual,
            curvature=curvature,
            limits=np.column_stack([low, high]),
            within=within,
            sensitivity=sensitivity,
            through=through,
            bound=bound,
        )
        return influence, green


def _require_memory(rows: int, m: int, width: int, length: int) -> None:
    """Refuse that many rows if they would not fit, given the sizes of state, input and block."""
    of_green = 3 * m**2
    of_tree = width * (4 + 8 * width / length)
    _memory.require(
        rows * (300 + 8 * (of_green + length + of_tree)),  # 300 bytes for the optimum and its rows
        f"leaving out or filtering {rows:,} rows with a state of size {m}",
        "give the parameters' values, or choose them by folds, as with cv=5",
    )


def _greens_function(rows: ChainRows, curvature: Floats, rounding: Floats | None) -> Responses:
    """The responses of rows with these curvatures, and with their corners exact where possible.

    Redundant corners get a small variance. If many of them hang on a few exact ones, as on two
    close points that fix a long line, the exact ones' responses are huge and lose their digits.
    Every observation that is a corner then gets that variance.
    """
    chain = rows.chain
    variance = np.zeros(len(rows)) if rounding is None else rounding
    floor = _FLOOR * rows.noise
    green = Responses.of(chain, curvature, variance, floor)
    is_observed = ~chain.is_jump[chain.loading]
    of_corners = green.diagonal[(curvature == np.inf) & is_observed]
    if (np.abs(of_corners) < _LARGEST_RESPONSE / floor).all():
        return green
    return Responses.of(chain, curvature, variance.clip(floor * is_observed), floor)


def _limits(
    costs: Costs, optimum: Candidate, residual: Floats, curvature: Floats, early: float
) -> tuple[Floats, Floats]:
    """The least and the greatest response at which each row keeps its side.

    A corner's dual value must stay in its range, less `early` at each end. Any other row's signal
    must not pass y.
    """
    kind = costs.kind
    # A square is the same on both sides, and so is a row without weight.
    is_asymmetric = (costs.curvature_below != costs.curvature_above)[kind]
    has_sides = (costs.weight > 0) & ((curvature == 0) | is_asymmetric)
    low = np.where(has_sides & (optimum.side < 0), residual.clip(None, 0) - RESIDUAL_SLACK, -np.inf)
    high = np.where(has_sides & (optimum.side > 0), residual.clip(0) + RESIDUAL_SLACK, np.inf)

    is_corner = curvature == np.inf
    to_low = costs.weight * costs.low[kind] - optimum.dual + early
    to_high = costs.weight * costs.high[kind] - optimum.dual - early
    low[is_corner] = to_low[is_corner].clip(None, 0) - DUAL_SLACK
    high[is_corner] = to_high[is_corner].clip(0) + DUAL_SLACK
    return low, high


def _to_coefficients(rows: ChainRows, green: Responses, curvature: Floats) -> Floats:
    """Rows by regressors: each row's response to a change of the coefficients.

    The coefficients are in units that make their information the identity. A perturbation then
    changes them by itself times its row of this matrix.
    """
    exog = rows.chain.exog
    if not exog.size:
        return exog
    is_corner = (curvature == np.inf)[:, None]
    ridge = np.diag(rows.chain.ridge[-exog.shape[1] :])
    for _ in range(2):  # information squares the condition number; a second pass mends that
        # A change of a coefficient perturbs every row, and moves the other rows' signals directly.
        perturbations = exog * np.where(is_corner, 1.0, -curvature[:, None])
        through_state = np.column_stack([green.to(column) for column in perturbations.T.copy()])
        responses = through_state + exog * ~is_corner
        information = ridge - perturbations.T @ responses
        sizes = np.sqrt(np.abs(np.diag(information)) + TINY)
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        whitening = vectors / sizes[:, None] / np.sqrt(values.clip(_LEAST_EIGENVALUE))
        if values[0] > _WELL_CONDITIONED:
            break
        exog = exog @ whitening
        ridge = whitening.T @ ridge @ whitening
    return responses @ whitening


def _tree(shares: Floats, blocks: Floats, length: int) -> tuple[Floats, Floats]:
    """Each node's `through` and `bound`, given each block's `through` in `blocks`.

    `shares` has each row's sensitivity divided by its nearer limit. If the squares of a node's
    responses, so divided, sum to at most 1, then each is within its limits. That sum is
    |R · input|², where R is from the QR factorisation of the node's shares.
    """
    count, m, _ = blocks.shape
    width = shares.shape[1]
    leaves = 1 << (count - 1).bit_length()  # the next power of two
    through = np.zeros((2 * leaves, m, m))
    bound = np.zeros((2 * leaves, width, width))
    padded = np.zeros((count * length, width))
    padded[: len(shares)] = shares
    through[leaves : leaves + count] = blocks
    bound[leaves : leaves + count, :length] = np.linalg.qr(padded.reshape(count, length, -1), "r")

    first = leaves  # the first node of a level, and the number of them
    while first > 1:
        left = slice(first, 2 * first, 2)
        right = slice(first + 1, 2 * first, 2)
        parents = slice(first // 2, first)
        # What comes in from the right passes through the right child to reach the left one, and
        # the other way round.
        both = np.concatenate([bound[left], bound[right]], axis=1)
        both[:, :width, m : 2 * m] = both[:, :width, m : 2 * m] @ through[right].mT
        both[:, width:, :m] = both[:, width:, :m] @ through[left]
        through[parents] = through[right] @ through[left]
        bound[parents] = np.linalg.qr(both, "r")
        first //= 2
    return through, bound
