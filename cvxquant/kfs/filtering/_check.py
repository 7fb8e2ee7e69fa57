"""The optimality conditions of a path of states, in the symbols of `_chain`.

    states:    α ← Tα + Qρ across a move, and α ← α + zf at a jump
    costates:  ρ = zu + (the next row's ρ, times T′ if a move lies between), and u = -z′ρ at a jump
    free:      the objective's gradient is zero

Each error is relative to the size of the terms that it sums.
"""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled
from cvxquant.kfs.filtering._chain import NO_MOVE, Chain
from cvxquant.kfs.filtering._small import columns, scratch
from cvxquant.kfs.program._gram import Cholesky, as_band
from cvxquant.kfs.program._optimum import RESOLUTION


def gradient_error(information: Floats, descent: Floats) -> float:
    """The most that the objective can fall, for each unit of change in the signals."""
    if len(descent) <= 1:
        return float(np.abs(descent / np.sqrt(information)).sum())
    return Cholesky(as_band(information), RESOLUTION).norm(descent)


@compiled
def path_error(
    chain: Chain,
    start: Floats,
    coef: Floats,
    states: Floats,
    costates: Floats,
    dual: Floats,
    signal: Floats,
    cost: Floats,
) -> float:
    """How far the states and the costates, both rows by entries, are from their recursions.

    Fills in each row's `signal`, and adds ½ Σ ρ′Qρ to `cost`, entry by entry of the state.
    """
    m = len(chain.state_entries)
    rows = len(dual)
    error = 0.0
    expected = scratch(chain.state_entries, 1)
    size = scratch(chain.state_entries, 1)
    for i in range(rows):
        t = chain.move[i]
        z = chain.loading[i]

        # The state that the last one leads to.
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

        # The signal. A jump's is the part along z of the state's departure from the expected one.
        value = 0.0
        if chain.is_jump[z]:
            mismatch = dual[i]
            squared_length = 0.0
            for j in range(m):
                value += chain.loadings[z, j] * (states[i, j] - expected[j])
                mismatch += chain.loadings[z, j] * costates[i, j]
                squared_length += chain.loadings[z, j] ** 2
            value /= squared_length
            for j in range(m):
                expected[j] += chain.loadings[z, j] * value
            error = max(error, abs(mismatch) / (1 + abs(dual[i])))
        else:
            for j in range(m):
                value += chain.loadings[z, j] * states[i, j]
            for c in range(len(coef)):
                value += chain.exog[i, c] * coef[c]
        signal[i] = value

        # The costate that the next one leads to, and both errors.
        next_move = chain.move[i + 1] if i + 1 < rows else NO_MOVE
        for j in range(m):
            summed = 0.0 if chain.is_jump[z] else chain.loadings[z, j] * dual[i]
            terms = 1 + abs(summed)
            if next_move >= 0:
                for k in range(m):
                    summed += chain.moves[next_move, k, j] * costates[i + 1, k]
                    terms += abs(chain.moves[next_move, k, j] * costates[i + 1, k])
            elif i + 1 < rows:
                summed += costates[i + 1, j]
                terms += abs(summed)
            error = max(error, abs(costates[i, j] - summed) / terms)
            error = max(error, abs(states[i, j] - expected[j]) / size[j])
    return error
