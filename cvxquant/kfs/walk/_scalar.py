"""The routines for a quantile whose state is one number that takes a random walk."""

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats
from cvxquant.kfs import _window
from cvxquant.kfs._costs import rounding_variance
from cvxquant.kfs._optimum import Guess, Optimum
from cvxquant.kfs._polyline import backward, forward
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._two_filter import displacement


def applies(rows: Rows) -> bool:
    chain = rows.chain
    return (
        chain.loadings.shape == chain.diffuse.shape == (1, 1)
        and chain.exog.shape[1] == 0
        and rows.costs.bend_low[0] == 0
        and rounding_variance(rows) is None
        and bool((chain.moves == 1).all())
    )


def solve(rows: Rows) -> Optimum:
    """The fit, with its error measured but not judged."""
    chain, z = rows.chain, rows.chain.loadings[0, 0]
    arguments = rows.costs.y, rows.costs.weight, _variance(rows), rows.costs.high[0]
    if (found := _window.forward(*arguments)) is None:
        at_y, zero = forward(*arguments, False)
        found = at_y, zero[-1]
    levels, dual, costates, side = backward(*arguments, *found)
    free = (levels[:1] / z - chain.mean) / chain.diffuse[0]
    guess = Guess(side, dual, levels, free)
    return Optimum.measure(rows, guess, levels[:, None] / z, costates[:, None] * z)


def filtered(rows: Rows) -> Floats:
    """The signal at each knot, from the rows up to it."""
    _memory.require(200 * len(rows), f"filtering {len(rows):,} rows", "use fewer rows")
    costs = rows.costs
    return forward(costs.y, costs.weight, _variance(rows), costs.high[0], True)[1][rows.last]


def leave_one_out(rows: Rows, optimum: Optimum) -> Floats:
    _memory.require(230 * len(rows), f"leaving out each of {len(rows):,} rows", "give q's value")
    costs, dual, variance = rows.costs, optimum.dual, _variance(rows)
    residual = np.where(optimum.side == 0, 0.0, costs.y - optimum.signal)
    low, high = costs.weight * costs.low[0], costs.weight * costs.high[0]
    up = displacement(residual.clip(0), dual - low, -dual, variance)
    down = displacement((-residual).clip(0), high - dual, dual, variance)
    return np.where(costs.weight > 0, optimum.signal + up - down, optimum.signal)


def _variance(rows: Rows) -> Floats:
    """The variance that the curve gains before each row."""
    chain = rows.chain
    return np.append(chain.noises[:, 0, 0] * chain.loadings[0, 0] ** 2, 0.0).take(chain.move)
