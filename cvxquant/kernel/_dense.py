"""Exact Gaussian local fits at many close points, in time that grows in step with the rows.

Close points have nearly the same polynomial, so most rows lie on the same side of them all. The
loss of those rows is linear in the coefficients. As in Portnoy and Koenker (1997) they are merged
into a few rows, and their signs are checked afterwards. Moving the centre by t bandwidths
multiplies a weight by exp(t u), which for small t is a polynomial in u up to rounding. So merged
rows that keep the first moments in u serve all the points.

Here u is a row's distance from the middle of a group of points, in bandwidths. The reference is the
polynomial that is fitted at that middle, and the merged rows stand at fixed values of u, the nodes.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.polynomial import polyval, polyvander

from cvxquant._arrays import Bools, Floats

GROUP_WIDTH = 0.25  # of a group of centres, in bandwidths
GROUP_RADIUS = 8.0  # no row beyond this many bandwidths from a group has any weight

# Fourteen moments reproduce exp(t u) up to rounding, within a group of that width.
_NODES = hermegauss(14)[0]
_LAGRANGE = np.linalg.inv(polyvander(_NODES, len(_NODES) - 1))

# These were chosen by trial. They bear on the speed, and not on the answer.
FEWEST_CENTRES = 48  # in a group for which merging is worth its cost
_FEWEST_ROWS = 400
_LEAST_WORK = 200_000  # rows times centres
_SUBGROUPS = 4  # a group is split into so many, each of which merges more rows
_ALWAYS_KEPT = 50  # the rows nearest to the reference are never merged
_ROUNDING = 1e-12  # of y: rows that tie with those are kept too
_SAFETY = 1.5  # a row is kept if it is within so many times the curves' movement
_MOST_KEPT = 0.7  # with a greater share of the rows kept, merging does not pay
_CLEARANCE = 10  # merged rows stand so many times farther off than any row or curve


class Polynomials(NamedTuple):
    """Local fits: centres by coefficients, the worst error of optimality, and the pivots taken."""

    coef: Floats
    error: float
    pivots: int


class Rows(NamedTuple):
    """Weighted observations, sorted by x."""

    x: Floats
    y: Floats
    weights: Floats


# Fits the rows at each of some centres. It applies the kernel's weights itself, so the rows that it
# is given, merged or not, carry only their own.
Solver = Callable[[Rows, Floats], Polynomials]


def joined(parts: list[Polynomials]) -> Polynomials:
    """The fits at several runs of centres, as one."""
    coefs, errors, pivots = zip(*parts, strict=True)
    return Polynomials(np.vstack(coefs), max(errors), sum(pivots))


def fit_group(
    solve: Solver, rows: Rows, centres: Floats, bandwidth: float, level: float
) -> Polynomials:
    """What `solve` gives, for sorted centres within `GROUP_WIDTH` bandwidths of each other.

    Each round keeps the rows that the curves may reach, merges the rest, and fits the centres in
    subgroups on those fewer rows. It is repeated only if a curve may have reached a row that was
    merged, which is then kept. So the kept rows grow until merging does not pay. In that case, or
    if anything else goes wrong, `solve` gets all the rows.
    """
    count = len(rows.x)
    if len(centres) < FEWEST_CENTRES or count < _FEWEST_ROWS or count * len(centres) < _LEAST_WORK:
        return solve(rows, centres)

    # The fits at the two ends give a first guess at how far the curves move from the reference.
    probes = centres[[len(centres) // 2, 0, -1]]
    probed = solve(rows, probes).coef
    middle = probes[0]
    reference = probed[0]
    moves = _largest_moves(probed, probes - middle, reference)

    residuals = rows.y - polyval(rows.x - middle, reference)
    gaps = np.abs(residuals)
    distances = np.abs(rows.x - middle)
    nodes = middle + bandwidth * _NODES
    node_distances = np.abs(nodes - middle)
    reference_at_nodes = polyval(nodes - middle, reference)
    kept = gaps <= np.partition(gaps, _ALWAYS_KEPT)[_ALWAYS_KEPT] + _ROUNDING * np.abs(rows.y)
    while True:
        kept |= gaps <= _SAFETY * polyval(distances, moves)
        if kept.mean() >= _MOST_KEPT:
            break

        slopes = (rows.weights * (level - (residuals < 0)))[~kept]
        node_slopes = _merged_slopes((rows.x[~kept] - middle) / bandwidth, slopes)
        clearances = _CLEARANCE * (gaps.max() + polyval(node_distances, moves))
        merged = _rows_with_slopes(nodes, node_slopes, reference_at_nodes, clearances, level)
        fewer = _with_merged(rows, kept, merged)

        subgroups = np.array_split(centres, _SUBGROUPS)
        fits = joined([fit_group(solve, fewer, group, bandwidth, level) for group in subgroups])
        if not np.isfinite(fits.error):  # some fit did not reach its optimum
            break

        # The fits are exact if no curve can have reached a merged row, or a row that it replaces.
        moves = _largest_moves(fits.coef, centres - middle, reference)
        if (polyval(node_distances, moves) >= clearances).any():
            break
        if (kept | (gaps > polyval(distances, moves))).all():
            return fits
    return solve(rows, centres)


def _rows_with_slopes(
    x: Floats, slopes: Floats, reference: Floats, clearances: Floats, level: float
) -> Rows:
    """Rows at `x` whose losses have these `slopes`, for curves within `clearances` of `reference`.

    A row's slope is its weight times `level` above the curve, and times `level` - 1 below it.
    """
    y = reference + np.copysign(clearances, slopes)
    weights = slopes / (level - (slopes < 0))
    return Rows(x, y, weights)


def _with_merged(rows: Rows, kept: Bools, merged: Rows) -> Rows:
    """The `kept` rows and the `merged` ones together."""
    x = np.r_[rows.x[kept], merged.x]
    y = np.r_[rows.y[kept], merged.y]
    weights = np.r_[rows.weights[kept], merged.weights]
    order = np.argsort(x, kind="stable")
    return Rows(x[order], y[order], weights[order])


def _merged_slopes(u: Floats, slopes: Floats) -> Floats:
    """The slopes of the loss at the nodes that, under the kernel, have the moments of `slopes`."""
    terms = slopes * np.exp(-(u**2) / 2)
    moments = []
    for _ in _NODES:
        moments.append(terms.sum())
        terms *= u
    return moments @ _LAGRANGE * np.exp(_NODES**2 / 2)


def _largest_moves(coef: Floats, offsets: Floats, reference: Floats) -> Floats:
    """How far each coefficient gets from `reference`, once all are about the same centre.

    Row i of `coef` is about a centre `offsets[i]` from the reference's. As a polynomial in the
    distance from that centre, the result bounds how far any of the curves is from the reference.
    """
    terms = coef.shape[1]
    shifted = np.zeros_like(coef)
    for j in range(terms):
        for k in range(j, terms):
            shifted[:, j] += comb(k, j) * coef[:, k] * (-offsets) ** (k - j)
    return np.abs(shifted - reference).max(axis=0)
