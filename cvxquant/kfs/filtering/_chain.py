"""The linear part of a problem, as a sequence of rows, and what the filter derives from it.

Row i has the signal f = z′α + exog · δ and the dual value

    u = offset + (target - f) / variance,

so variance 0 pins the signal to the target and variance ∞ leaves a linear cost. The costate ρ sums
the later dual values, carried back through T′. At the optimum each innovation is Qρ, and the
gradient is zero along every free direction: the diffuse start β and the coefficients δ, together
`free`.

A row can also be a jump: its signal is a step along z that the state takes there, and its dual
value is -z′ρ.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.kfs._small import SMALL


class Chain(NamedTuple):
    """Before row i the state takes move[i], or none if it is -1. Its z is loadings[loading[i]]."""

    # As long as the state. A tuple's length is known when compiling, which unrolls the loops.
    size: Sized
    moves: Floats
    noises: Floats
    move: NDArray[np.int32]
    loadings: Floats
    # For each row of the moves, and each loading: the first and past the last column not zero.
    move_spans: NDArray[np.uint32]
    loading_spans: NDArray[np.uint32]
    # Whether every T is unit upper triangular, and every row but a jump reads the first entry. The
    # recursions wait on their own last step, so it pays to leave out products with 0 and 1.
    is_polynomial: bool
    is_jump: Bools
    loading: NDArray[np.uint32]
    exog: Floats
    mean: Floats
    cov: Floats
    diffuse: Floats
    ridge: Floats  # for each free direction

    def jump_rows(self) -> Ints:
        if not self.is_jump.any():
            return np.empty(0, np.int64)
        return np.flatnonzero(self.is_jump.take(self.loading))

    def with_loadings(self, loadings: Floats, is_jump: Bools) -> "Chain":
        return self._replace(
            loadings=loadings,
            loading_spans=spans(loadings[None]),
            is_polynomial=is_polynomial(self.moves, loadings[~is_jump]),
            is_jump=is_jump,
        )


def spans(matrices: Floats) -> NDArray[np.uint32]:
    """For each row of a stack of matrices, the range of columns outside which all are zero."""
    if matrices.shape[-1] <= SMALL:  # `columns` takes them all
        return np.full((matrices.shape[1], 2), [0, matrices.shape[-1]], np.uint32)
    used = np.asarray(matrices.any(axis=0))
    first, stop = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    return np.column_stack([first, stop * used.any(axis=1)]).astype(np.uint32)


def is_polynomial(moves: Floats, observed: Floats) -> bool:
    """`observed` has the loadings that are not those of jumps."""
    if (observed[:, 0] != 1).any() or observed[:, 1:].any():
        return False
    lower = ((j, k) for j in range(moves.shape[-1]) for k in range(j + 1))
    return all((moves[:, j, k] == (j == k)).all() for j, k in lower)


class Gains(NamedTuple):
    """All that the filter derives from the variances; any targets and offsets can reuse it."""

    variance: Floats
    covariance: Floats  # M = Pz, of the predicted state with the signal
    precision: Floats  # 1 / F, where F = z′M + variance
    exposure: Floats  # V, the predicted signal's derivative in `free`
    exposed: Ints  # one number: V is zero from this row on
    information: Floats  # S = Σ VV′ / F + ridge

    @classmethod
    def blank(cls, chain: Chain) -> "Gains":
        rows, free = len(chain.move), chain.diffuse.shape[1] + chain.exog.shape[1]
        return cls(
            np.empty(rows),
            np.zeros((rows, len(chain.size))),
            np.zeros(rows),
            np.zeros((rows, free)),
            np.zeros(1, np.int64),
            np.empty((free, free)),
        )
