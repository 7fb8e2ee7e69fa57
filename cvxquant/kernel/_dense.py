"""Exact Gaussian local fits at many close points, in time that grows in step with the rows.

Close points have nearly the same polynomial, so most rows lie on the same side of them all. The
loss of those rows is linear in the coefficients. As in Portnoy and Koenker (1997) they are merged
into a few rows, and their signs are checked afterwards. Moving the centre by t bandwidths
multiplies a weight by exp(t u), which for small t is a polynomial in u up to rounding. So merged
rows that keep the first moments in u serve all the points.
"""

from collections.abc import Callable
from math import comb

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.polynomial import polyval, polyvander

from cvxquant._arrays import Floats

# A solver takes x, y, weights and centres. It gives each centre's coefficients, the worst error of
# optimality, and the number of pivots.
Fits = tuple[Floats, float, int]
Solver = Callable[[Floats, Floats, Floats, Floats], Fits]

WIDTH = 0.25  # of a group of centres, in bandwidths
FEWEST = 48  # centres in a group for which merging is worth its cost
REACH = 8.0  # no row beyond this many bandwidths from a group has any weight
_NODES = hermegauss(14)[0]
_LAGRANGE = np.linalg.inv(polyvander(_NODES, len(_NODES) - 1))


def joined(parts: list[Fits]) -> Fits:
    coefs, errors, pivots = zip(*parts, strict=True)
    return np.vstack(coefs), max(errors), sum(pivots)


def fit_group(
    solve: Solver, x: Floats, y: Floats, w: Floats, centres: Floats, bandwidth: float, level: float
) -> Fits:
    """What `solve` gives, for sorted centres within `WIDTH` bandwidths of each other."""
    if len(centres) < FEWEST or len(x) < 400 or len(x) * len(centres) < 200_000:
        return solve(x, y, w, centres)
    probes = centres[[len(centres) // 2, 0, -1]]
    pilot, middle = solve(x, y, w, probes)[0], probes[0]
    residuals, distance = y - polyval(x - middle, pilot[0]), np.abs(x - middle)
    size, nodes = np.abs(residuals), middle + bandwidth * _NODES
    moves = _largest_moves(pilot, probes - middle, pilot[0])
    near = size <= np.partition(size, 50)[50] + 1e-12 * np.abs(y)
    while (near := near | (size <= 1.5 * polyval(distance, moves))).mean() < 0.7:
        slopes = (w * (level - (residuals < 0)))[~near]
        merged = _merged_slopes((x[~near] - middle) / bandwidth, slopes)
        offsets = 10 * (size.max() + polyval(np.abs(nodes - middle), moves))
        kept_x = np.r_[x[near], nodes]
        kept_y = np.r_[y[near], polyval(nodes - middle, pilot[0]) + np.copysign(offsets, merged)]
        kept_w = np.r_[w[near], merged / (level - (merged < 0))]
        order = np.argsort(kept_x, kind="stable")
        rows = kept_x[order], kept_y[order], kept_w[order]
        parts = [fit_group(solve, *rows, c, bandwidth, level) for c in np.array_split(centres, 4)]
        coef, error, pivots = joined(parts)
        if not np.isfinite(error):
            break
        moves = _largest_moves(coef, centres - middle, pilot[0])
        if (polyval(np.abs(nodes - middle), moves) >= offsets).any():
            break
        if (near | (size > polyval(distance, moves))).all():
            return coef, error, pivots
    return solve(x, y, w, centres)


def _merged_slopes(u: Floats, slopes: Floats) -> Floats:
    """The slopes of the loss at the nodes that, under the kernel, have the moments of `slopes`."""
    terms, moments = slopes * np.exp(-(u**2) / 2), []
    for _ in _NODES:
        moments.append(terms.sum())
        terms *= u
    return moments @ _LAGRANGE * np.exp(_NODES**2 / 2)


def _largest_moves(coef: Floats, offsets: Floats, reference: Floats) -> Floats:
    """How far each coefficient gets from `reference`, once all are about the same centre."""
    orders = range(coef.shape[1])
    shifted = [
        sum(comb(k, j) * coef[:, k] * (-offsets) ** (k - j) for k in orders[j:]) for j in orders
    ]
    return np.abs(np.column_stack(shifted) - reference).max(axis=0)
