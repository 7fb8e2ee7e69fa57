"""Weighted Gram matrices of sparse rows, and their Cholesky factors in band storage.

The unknowns are several curves' coefficients, side by side. A row links curves that are at most
`reach` apart, so the Gram matrix is a band of blocks: `blocks[j, :, d]` has the rows of curve j and
the columns of curve j - reach + d.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.linalg.lapack import dpbtrf, dpbtrs

from cvxquant._arrays import Floats, Matrix
from cvxquant._compiled import vectorised

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LANES = 8  # the shortest run of columns for which vector instructions pay
_CHUNK = 2**16  # entries of a dense basis that are weighted at a time, to stay in the cache


def gram(basis: Matrix, weights: Floats) -> Floats:
    """basis′ · diag(weights) · basis, for weights of at least zero. Zeros take no time."""
    size = basis.shape[1]
    if not isinstance(basis, np.ndarray):
        return gram_blocks(basis, weights, size, 0).reshape(size, size)
    if 2 * np.count_nonzero(weights) < len(weights):
        basis, weights = basis[weights > 0], weights[weights > 0]
    total, roots, step = np.zeros((size, size)), np.sqrt(weights), _CHUNK // (size + 1) + size
    for start in range(0, len(roots), step):
        part = basis[start : start + step] * roots[start : start + step, None]
        total += part.T @ part
    return total


def gram_blocks(matrix: "csr_array", weights: Floats, size: int, reach: int) -> Floats:
    """The Gram matrix of rows over curves with `size` columns each."""
    matrix.sum_duplicates()
    columns = np.arange(matrix.shape[1])
    blocks = np.zeros((len(columns) // size, size, reach + 1, size))
    origins = (columns * (reach + 1) - columns // size + reach) * size
    _add_outer_products(
        matrix.indptr.astype(np.int32, copy=False).view(np.uint32),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(float, copy=False),
        np.ascontiguousarray(weights, float),
        origins.astype(np.uint64),
        blocks.reshape(-1),
    )
    blocks[:, :, -1] += np.tril(blocks[:, :, -1], -1).mT
    return blocks


@vectorised
def _add_outer_products(
    starts: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    values: Floats,
    weights: Floats,
    origins: NDArray[np.uint64],
    total: Floats,
) -> None:
    """The lower triangle only. Entry (a, b) is kept at origins[a] + b."""
    for i in range(len(weights)):
        if weights[i] != 0:
            first = np.uint64(starts[i])
            for a in range(first, np.uint64(starts[i + 1])):
                origin, scaled = origins[columns[a]], weights[i] * values[a]
                count = a + np.uint64(1) - first
                if count >= _LANES and columns[a] - columns[first] == a - first:  # no gaps
                    origin += columns[first]
                    for b in range(count):
                        total[origin + b] += scaled * values[first + b]
                else:
                    for b in range(first, first + count):
                        total[origin + columns[b]] += scaled * values[b]


def banded(blocks: Floats, transforms: Floats | None) -> Floats:
    """T′GT, with a T for each curve. Each row of the band ends at the diagonal."""
    curves, _, width, size = blocks.shape
    size = size if transforms is None else transforms.shape[2]
    padded = np.zeros((curves, size, width + 1, size))
    for apart in range(width):
        block = blocks[apart:, :, -1 - apart]
        if transforms is not None:
            block = transforms[apart:].mT @ block @ transforms[: curves - apart]
        padded[apart:, :, -1 - apart] = block
    curve, row, _, entry = padded.strides
    skewed = as_strided(
        padded.reshape(-1)[1:], (curves, size, width * size), (curve, row + entry, entry)
    )
    return skewed.copy().reshape(curves * size, width * size)


class Cholesky:
    """The factor of a semidefinite band, whose diagonal is raised by at least the share `lift`."""

    def __init__(self, band: Floats, lift: float = 1e-15) -> None:
        while lift < 1:
            lifted = band.copy()
            lifted[:, -1] += lift * (band[:, -1] + (band[:, -1] <= 0))
            self._factor, failed = dpbtrf(lifted.T, overwrite_ab=True)
            if not failed:
                return
            lift *= 30
        self._factor[:] = np.nan  # as the band must be, and no answer from it passes the check

    def solve(self, values: Floats) -> Floats:
        return dpbtrs(self._factor, values)[0]

    def norm(self, gradient: Floats) -> float:
        """The most that a linear function gains over a step of length 1 in this metric."""
        return float(np.sqrt(abs(gradient @ self.solve(gradient))))
