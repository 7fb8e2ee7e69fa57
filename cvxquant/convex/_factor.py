"""Factorise a sparse symmetric system, in linear time if it is a chain with a few dense rows."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cvxquant._arrays import Bools, Floats

Solve = Callable[[Floats], Floats]

# Up to this half-width, a band is quicker to factorise than a general sparse matrix.
_NARROW = 40
# A row this long, such as a regressor's, would make a general factorisation fill in. So would the
# shorter rows of B-splines in a large system.
_DENSE, _SHORTER, _LARGE = 1000, 40, 5000


def factorised(system: sp.csc_array) -> Solve:
    """What solves `system` for a vector, or for each column of a matrix."""
    lengths = np.diff(system.indptr)
    for least in (_SHORTER, _DENSE) if len(lengths) > _LARGE else (_DENSE,):
        if 0 < np.count_nonzero(lengths > least) <= 4 * np.sqrt(len(lengths)):
            return _bordered(system, lengths > least)
    return _sparse(system)


def _bordered(system: sp.csc_array, is_dense: Bools) -> Solve:
    dense, rest = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
    inner, border = _sparse(sp.csc_array(system[:, rest][rest])), system[:, dense].toarray()
    corner, border = border[dense], border[rest]
    reach = inner(border)
    factors, pivots, _ = dgetrf(corner - border.T @ reach)  # the Schur complement

    def solve(wanted: Floats) -> Floats:
        values, alone = np.empty_like(wanted), inner(wanted[rest])
        values[dense] = dgetrs(factors, pivots, wanted[dense] - border.T @ alone)[0]
        values[rest] = alone - reach @ values[dense]
        return values

    return solve


def _sparse(system: sp.csc_array) -> Solve:
    lengths = np.diff(system.indptr)
    if lengths.max() <= 2 * _NARROW:
        order = reverse_cuthill_mckee(system, symmetric_mode=True)
        place = np.empty(len(order), np.int64)
        place[order] = np.arange(len(order))
        columns = np.repeat(place, lengths)
        below = place[system.indices] - columns
        if (width := int(below.max())) <= _NARROW:
            band = np.zeros((3 * width + 1, len(order)), order="F")
            band[2 * width + below, columns] = system.data
            factors, pivots, _ = dgbtrf(band, width, width, overwrite_ab=True)
            return lambda wanted: dgbtrs(factors, width, width, wanted[order], pivots)[0][place]
    return splu(system, relax=1, panel_size=1).solve
