"""Rescale the rows of constraints to suit an interior point, which starts from values of size 1.

The dual value of a shape grows as a power of the number of knots, and its slack shrinks likewise.
Its size is read from a Gaussian fit in which all rows of the constraint bind.
"""

from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.kfs._interior_point import gaussian
from cvxquant.kfs._least_squares import Program
from cvxquant.kfs._rows import Rows

_BARRIER = 0.1  # the weight of a constraint's barrier, as a share of the observations'
_MARGIN = 8.0  # a start with dual values that are too small costs more steps than the opposite
_ROUNDING = 1e-13  # of a row's value, as a share of the terms that it sums


def balanced(
    rows: Program, places: Ints, sizes: Floats, variances: Floats
) -> tuple[Program, Floats]:
    """The same program, and what each row was divided by.

    The rows `places` read states of the given `sizes`, and innovations of the given `variances`.
    """
    costs, scale, resolution = rows.costs, np.ones(len(rows)), np.zeros(len(rows))
    weight, low, high = costs.weight.copy(), costs.low.copy(), costs.high.copy()
    for kind in np.flatnonzero(np.bincount(costs.loading[places])):
        is_own = costs.loading[places] == kind
        own = places[is_own]
        dual = _typical_dual(rows, own)
        weight[own] = share = _BARRIER * max((len(rows) - len(places)) / len(own), 1.0)
        largest = max(sizes[is_own].mean() / 1e3, 1.0)
        scale[own] = unit = max(min(share / dual, largest), share / high[kind])
        resolution[own] = _ROUNDING * (sizes[is_own] + variances[is_own] * dual / 10) / unit
        low[kind], high[kind] = low[kind] * unit / share, high[kind] * unit / share
    costs = costs._replace(y=costs.y / scale, weight=weight, low=low, high=high)
    if isinstance(rows, Rows):
        loadings = rows.chain.loadings.copy()
        loadings[rows.chain.loading[places]] /= scale[places, None]
        chain = rows.chain.with_loadings(loadings, rows.chain.is_jump)
        chain = chain._replace(exog=chain.exog / scale[:, None])
        return replace(rows, chain=chain, costs=costs, resolution=resolution), scale
    assert rows.matrix is not None
    matrix, end = rows.matrix.copy(), len(rows) - len(rows.lasso)
    matrix.data /= scale[end - matrix.shape[0] : end].repeat(np.diff(matrix.indptr))
    return replace(rows, matrix=matrix, costs=costs, resolution=resolution), scale


def _typical_dual(rows: Program, held: Ints) -> float:
    costs, dual = rows.costs, gaussian(rows, held).dual
    size, is_data = np.linalg.norm(dual[held]) / np.sqrt(len(held)), costs.loading == 0
    if not costs.bend_low[0]:  # a check loss bounds its dual values, unlike a Gaussian one
        bounded = np.sqrt(-costs.low[0] * costs.high[0]) * np.linalg.norm(costs.weight[is_data])
        size *= bounded / max(np.linalg.norm(dual[is_data]), bounded, 1e-300)
    return float(_MARGIN * size + 1e-300)
