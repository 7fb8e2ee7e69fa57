"""The Kalman smoother: the optimum of a chain of Gaussian rows, given the filter's gains."""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, helper, inlined
from cvxquant.kfs._chain import Chain, Gains
from cvxquant.kfs._small import columns, scratch


@compiled
def smooth(
    chain: Chain,
    gains: Gains,
    target: Floats,
    offset: Floats,
    start: Floats,
    imbalance: Floats,
    dual: Floats,
    signal: Floats,
    costates: Floats,
    states: Floats,
) -> Floats:
    """Fill in each row's `dual` and `signal`, and return the change in `free`.

        forward:   a ← Ta;  e = (target - z′a) / F + (1 - z′M / F) offset;  a ← a + Me
        between:   S · change = Σ Ve + imbalance
        backward:  u = e - (V′change + M′ρ) / F;  ρ ← ρ + zu;  f = z′a + V′change + M′ρ;  ρ ← T′ρ

    `target` may be the same array as `signal`, and `offset` as `dual`.

    Given `costates` (else pass no rows), the dual values are changes from the ones that those sum:
    the state also drifts by Qρ, `states` receives a, and `costates` is brought up to date. Once the
    changes vanish, a is the smoothed state.
    """
    m, rows, free = len(chain.size), len(chain.move), gains.exposure.shape[1]
    moves, noises, loadings, spans = chain.moves, chain.noises, chain.loadings, chain.loading_spans
    M, V, refining = gains.covariance, gains.exposure, len(costates) > 0
    a, costate, before = scratch(chain.size, 1), scratch(chain.size, 1), scratch(chain.size, 1)
    exposed, change = gains.exposed[0], np.empty(free)
    for j in range(m):
        a[j], costate[j] = start[j], 0.0
    for c in range(free):
        change[c] = imbalance[c]
    for i in range(rows):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            for j in range(m):
                before[j] = a[j]
            for j in range(m):
                if chain.is_polynomial:
                    total = before[j]
                    for k in range(j + 1, m):
                        total += moves[t, j, k] * before[k]
                else:
                    total = 0.0
                    for k in columns(m, chain.move_spans, j):
                        total += moves[t, j, k] * before[k]
                if refining:
                    for k in range(m):
                        total += noises[t, j, k] * costates[i, k]
                a[j] = total
        if chain.is_jump[z]:
            signal[i] = jump = target[i] + gains.variance[i] * offset[i]
            for j in columns(m, spans, z):
                a[j] += loadings[z, j] * jump
        else:
            if chain.is_polynomial:
                predicted, spread = a[0], M[i, 0]
            else:
                predicted = spread = 0.0
                for j in columns(m, spans, z):
                    predicted += loadings[z, j] * a[j]
                    spread += loadings[z, j] * M[i, j]
            e = offset[i] + gains.precision[i] * ((target[i] - spread * offset[i]) - predicted)
            signal[i], dual[i] = predicted, e
            for j in range(m):
                a[j] += M[i, j] * e
            for c in range(free if i < exposed else 0):
                change[c] += V[i, c] * e
        if refining:
            for j in range(m):
                states[i, j] = a[j]

    _solve_semidefinite(gains.information, change)

    for back in range(rows):
        i = np.uint64(rows - 1 - back)  # type: ignore[assignment]
        t, z = chain.move[i], chain.loading[i]
        if chain.is_jump[z]:
            u = 0.0
            for j in columns(m, spans, z):
                u -= loadings[z, j] * costate[j]
            signal[i] -= gains.variance[i] * u
        else:
            later = spread = 0.0
            for c in range(free if rows - back <= exposed else 0):
                later += V[i, c] * change[c]
            for j in range(m):
                later += M[i, j] * costate[j]
            u = dual[i] - gains.precision[i] * later
            if chain.is_polynomial:
                spread = M[i, 0]
                costate[0] += u
            else:
                for j in columns(m, spans, z):
                    spread += loadings[z, j] * M[i, j]
                    costate[j] += loadings[z, j] * u
            signal[i] += later + spread * u
        dual[i] = u
        if refining:
            for j in range(m):
                costates[i, j] += costate[j]
        if t >= 0 and chain.is_polynomial:
            for j in range(m - 1, 0, -1):
                for k in range(j):
                    costate[j] += moves[t, k, j] * costate[k]
        elif t >= 0:
            _carry_back(m, moves, chain.move_spans, t, costate, before)
    return change


@compiled
def accumulate(chain: Chain, dual: Floats) -> Floats:
    """The costates of these dual values. Those of jumps follow from them, and are overwritten."""
    m, rows = len(chain.size), len(chain.move)
    costates, costate, spare = np.empty((rows, m)), scratch(chain.size, 1), scratch(chain.size, 1)
    for j in range(m):
        costate[j] = 0.0
    for i in range(rows - 1, -1, -1):
        z = chain.loading[i]
        if chain.is_jump[z]:
            dual[i] = 0.0
            for j in range(m):
                dual[i] -= chain.loadings[z, j] * costate[j]
        else:
            for j in range(m):
                costate[j] += chain.loadings[z, j] * dual[i]
        for j in range(m):
            costates[i, j] = costate[j]
        if chain.move[i] >= 0:
            _carry_back(m, chain.moves, chain.move_spans, chain.move[i], costate, spare)
    return costates


@inlined
def _carry_back(
    m: int, moves: Floats, spans: np.ndarray, t: int, costate: Floats, spare: Floats
) -> None:
    """ρ ← T′ρ."""
    for j in range(m):
        spare[j], costate[j] = costate[j], 0.0
    for j in range(m):
        for k in columns(m, spans, j):
            costate[k] += moves[t, j, k] * spare[j]


@helper
def _solve_semidefinite(matrix: Floats, values: Floats) -> None:
    """values ← matrix⁻¹ values by Cholesky, leaving unmoved a direction lost in rounding."""
    size = len(values)
    lower = np.empty((size, size))
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= lower[j, k] ** 2
            values[j] -= lower[j, k] * values[k]
        lower[j, j] = np.sqrt(pivot) if pivot > 1e-15 * matrix[j, j] else np.inf
        values[j] /= lower[j, j]
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k]
            lower[i, j] = entry / lower[j, j]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            values[j] -= lower[i, j] * values[i]
        values[j] /= lower[j, j]
