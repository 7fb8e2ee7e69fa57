"""A candidate optimum, and the check of its optimality conditions.

The check is independent of the route by which the candidate was found. The gradient along the free
directions is measured against the change that they make to the signals, not to the coefficients. So
a small error bounds the gap in the objective even where those directions are nearly collinear.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.kfs._chain import Chain
from cvxquant.kfs._costs import Costed, Costs, rounding_variance, sharpened, snapped
from cvxquant.kfs._gram import Cholesky, banded
from cvxquant.kfs._rows import Rows
from cvxquant.kfs._small import columns, scratch

# The largest optimality error that a fit may have, and the one at which refining stops.
TOLERANCE = 1e-9
EXACT = 1e-12
# The least information that a free direction is credited with, as a share of its columns' own.
RESOLUTION = 1e-10


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the optimum seems to be. `side` is the sign of each residual, 0 for a corner."""

    side: NDArray[np.int8]
    dual: Floats
    signal: Floats
    free: Floats


@dataclass(frozen=True, eq=False)
class Optimum(Guess):
    """A guess with the state after each row, its cost by state, and its measured error."""

    states: Floats
    cost: Floats
    error: float

    @classmethod
    def measure(cls, rows: Rows, guess: Guess, states: Floats, costates: Floats) -> "Optimum":
        """Check every optimality condition; the signals are derived afresh from the states."""
        chain = rows.chain
        signal, cost = np.empty(len(rows)), np.zeros(len(chain.size))
        start, coef = starting_point(chain, guess.free, costates)
        errors = [
            _path_error(chain, start, coef, states, costates, guess.dual, signal, cost),
            cost_error(rows, signal, guess.dual),
            _distance(rows.information, imbalance(chain, guess.dual, costates, guess.free)),
        ]
        cost += costates[0] * (chain.cov @ costates[0]) / 2
        error = max(errors) if np.isfinite(signal.sum() + sum(errors)) else np.inf
        return cls(guess.side, guess.dual, signal, guess.free, states, cost, float(error))


def starting_point(chain: Chain, free: Floats, costates: Floats) -> tuple[Floats, Floats]:
    """The first state and the regressors' coefficients."""
    starts = chain.diffuse.shape[1]
    return chain.mean + chain.diffuse @ free[:starts] + chain.cov @ costates[0], free[starts:]


def imbalance(chain: Chain, dual: Floats, costates: Floats, free: Floats) -> Floats:
    """Minus the objective's gradient along each free direction."""
    return np.concatenate([costates[0] @ chain.diffuse, dual @ chain.exog]) - chain.ridge * free


def _distance(information: Floats, net: Floats) -> float:
    """The most that the objective can fall, for each unit of change in the signals."""
    if len(net) <= 1:
        return float(np.abs(net / np.sqrt(information)).sum())
    return Cholesky(banded(information[None, :, None], None), RESOLUTION).norm(net)


@compiled
def _path_error(
    chain: Chain,
    start: Floats,
    coef: Floats,
    states: Floats,
    costates: Floats,
    dual: Floats,
    signal: Floats,
    cost: Floats,
) -> float:
    """How far α and ρ are from their recursions. Fills in `signal`, and `cost` = ½ Σ ρ′Qρ."""
    m, rows, error = len(chain.size), len(dual), 0.0
    expected, size = scratch(chain.size, 1), scratch(chain.size, 1)
    for i in range(rows):
        t, z = chain.move[i], chain.loading[i]
        for j in range(m):
            size[j] = 1 + abs(states[i, j])
            if t < 0:
                expected[j] = states[i - 1, j] if i else start[j]
                continue
            moved = innovation = 0.0
            for k in columns(m, chain.move_spans, j):
                moved += chain.moves[t, j, k] * states[i - 1, k]
            for k in range(m):
                innovation += chain.noises[t, j, k] * costates[i, k]
            expected[j] = moved + innovation
            size[j] += chain.noises[t, j, j]
            cost[j] += costates[i, j] * innovation / 2

        value = 0.0
        if chain.is_jump[z]:
            mismatch, length = dual[i], 0.0
            for j in range(m):
                value += chain.loadings[z, j] * (states[i, j] - expected[j])
                mismatch += chain.loadings[z, j] * costates[i, j]
                length += chain.loadings[z, j] ** 2
            value /= length
            for j in range(m):
                expected[j] += chain.loadings[z, j] * value
            error = max(error, abs(mismatch) / (1 + abs(dual[i])))
        else:
            for j in range(m):
                value += chain.loadings[z, j] * states[i, j]
            for c in range(len(coef)):
                value += chain.exog[i, c] * coef[c]
        signal[i] = value

        onward = chain.move[i + 1] if i + 1 < rows else -1
        for j in range(m):
            summed = 0.0 if chain.is_jump[z] else chain.loadings[z, j] * dual[i]
            terms = 1 + abs(summed)
            if onward >= 0:
                for k in range(m):
                    summed += chain.moves[onward, k, j] * costates[i + 1, k]
                    terms += abs(chain.moves[onward, k, j] * costates[i + 1, k])
            elif i + 1 < rows:
                summed += costates[i + 1, j]
                terms += abs(summed)
            error = max(error, abs(costates[i, j] - summed) / terms)
            error = max(error, abs(states[i, j] - expected[j]) / size[j])
    return error


def cost_error(rows: Costed, signal: Floats, dual: Floats) -> float:
    """How far any row's residual and dual value are from the graph of its cost's derivative."""
    costs = sharpened(rows.costs, rounding_variance(rows), dual)
    return graph_distance(costs, snapped(costs, signal, rows.resolution), dual)


@compiled
def graph_distance(costs: Costs, signal: Floats, dual: Floats) -> float:
    error = 0.0
    for i in range(len(dual)):
        z, w, r = costs.loading[i], costs.weight[i], costs.y[i] - signal[i]
        low, high = w * costs.low[z], w * costs.high[z]
        slope = high + w * costs.bend_high[z] * r if r > 0 else low + w * costs.bend_low[z] * r
        size = 1 + w + abs(dual[i])
        as_corner = max(abs(r) / (1 + abs(signal[i])), max(low - dual[i], dual[i] - high) / size)
        error = max(error, min(as_corner, abs(dual[i] - slope) / size))
    return error
