"""The Kalman filter and smoother, in covariance form, with de Jong's exact diffuse start.

Rows are processed one at a time. Row i has the signal f = z′α + exog · δ and pulls on it with

    u = force + (target - f) / variance,

so variance 0 pins the signal to the target and variance ∞ leaves a constant force. The costate ρ
sums the later pulls, carried back through T′. At the optimum each innovation is Qρ, and the pulls
balance along every free direction: the diffuse start β and the coefficients δ, together `free`.

A row can also be a jump: its signal is a step along z that the state takes there, and its pull is
-z′ρ.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats
from cvxquant._compiled import compiled, helper, inlined

_NEGLIGIBLE = 1e-40


class Chain(NamedTuple):
    """The linear part of a problem. Before row i the state takes move[i], or none if that is -1."""

    # As long as the state. A tuple's length is known when compiling, which unrolls the loops.
    size: Any
    moves: Floats
    noises: Floats
    move: NDArray[np.int32]
    loadings: Floats
    is_jump: Bools
    loading: NDArray[np.int32]
    exog: Floats
    mean: Floats
    cov: Floats
    diffuse: Floats


class Gains(NamedTuple):
    """All that the filter derives from the variances; any targets and forces can reuse it."""

    variance: Floats
    covariance: Floats  # M = Pz, of the predicted state with the signal
    precision: Floats  # 1 / F, where F = z′M + variance
    exposure: Floats  # V, the predicted signal's derivative in `free`
    information: Floats  # S = Σ VV′ / F

    @classmethod
    def blank(cls, chain: Chain) -> "Gains":
        rows, free = len(chain.move), chain.diffuse.shape[1] + chain.exog.shape[1]
        return cls(
            np.empty(rows),
            np.empty((rows, len(chain.size))),
            np.empty(rows),
            np.empty((rows, free)),
            np.empty((free, free)),
        )


@compiled
def factor(chain: Chain, gains: Gains, floor: float) -> None:
    """Fill in `gains` from its variances, with F no smaller than `floor`.

        P ← TPT′ + Q,  A ← TA;    P ← P - MM′ / F,  A ← A - MV′ / F

    A is the predicted state's derivative in `free`. The filter forgets its start, so without
    regressors A dies out, and is then no longer carried.
    """
    m, starts, free = len(chain.size), chain.diffuse.shape[1], gains.exposure.shape[1]
    moves, noises, loadings, exog = chain.moves, chain.noises, chain.loadings, chain.exog
    M, V, S = gains.covariance, gains.exposure, gains.information
    P, half, A, column = np.empty((m, m)), np.empty((m, m)), np.zeros((free, m)), np.empty(m)
    for j in range(m):
        for k in range(m):
            P[j, k] = chain.cov[j, k]
        for c in range(starts):
            A[c, j] = chain.diffuse[j, c]
    S.fill(0.0)
    V.fill(0.0)
    carried, largest = free, 0.0
    for i in range(len(chain.move)):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            _multiply_transposed(m, moves, t, P, half)
            _multiply_transposed(m, moves, t, half, P)
            for j in range(m):
                for k in range(j + 1):
                    P[j, k] = P[k, j] = P[j, k] + noises[t, j, k]
            for c in range(carried):
                for j in range(m):
                    column[j] = A[c, j]
                for j in range(m):
                    total = 0.0
                    for k in range(m):
                        total += moves[t, j, k] * column[k]
                    A[c, j] = total
            largest = 0.0
        if chain.is_jump[z]:
            for j in range(m):
                for k in range(m):
                    P[j, k] += gains.variance[i] * loadings[z, j] * loadings[z, k]
            continue

        predicted = 0.0
        for j in range(m):
            total = 0.0
            for k in range(m):
                total += P[j, k] * loadings[z, k]
            M[i, j] = column[j] = total
            predicted += total * loadings[z, j]
        largest = max(largest, predicted)  # what the rounding errors in P are relative to
        precision = 1 / max(predicted + gains.variance[i], max(floor, 1e-13 * largest))
        gains.precision[i] = precision
        for j in range(m):
            for k in range(m):
                P[j, k] -= column[j] * column[k] * precision

        remaining = 0.0
        for c in range(carried):
            exposure = exog[i, c - starts] if c >= starts else 0.0
            for j in range(m):
                exposure += loadings[z, j] * A[c, j]
            V[i, c] = exposure
            exposure *= precision
            for j in range(m):
                A[c, j] -= column[j] * exposure
                remaining += abs(A[c, j])
            for b in range(c + 1):
                S[c, b] += exposure * V[i, b]
        if remaining < _NEGLIGIBLE and free == starts:
            carried = 0
    for c in range(free):
        for b in range(c):
            S[b, c] = S[c, b]


@compiled
def smooth(
    chain: Chain,
    gains: Gains,
    target: Floats,
    force: Floats,
    start: Floats,
    imbalance: Floats,
    pull: Floats,
    signal: Floats,
    costates: Floats,
    states: Floats,
) -> Floats:
    """Fill in each row's `pull` and `signal`, and return the change in `free`.

        forward:   a ← Ta;  e = (target - z′a) / F + (1 - z′M / F) force;  a ← a + Me
        between:   S · change = Σ Ve + imbalance
        backward:  u = e - (V′change + M′ρ) / F;  ρ ← ρ + zu;  f = z′a + V′change + M′ρ;  ρ ← T′ρ

    Given `costates` (else pass no rows), the pulls are changes from the ones that those sum: the
    state also drifts by Qρ, `states` receives a, and `costates` is brought up to date. Once the
    changes vanish, a is the smoothed state.
    """
    m, rows, free = len(chain.size), len(chain.move), gains.exposure.shape[1]
    moves, noises, loadings = chain.moves, chain.noises, chain.loadings
    M, V, refining = gains.covariance, gains.exposure, len(costates) > 0
    a, before, change = start.copy(), np.empty(m), imbalance.copy()
    for i in range(rows):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            for j in range(m):
                before[j] = a[j]
            for j in range(m):
                total = 0.0
                for k in range(m):
                    total += moves[t, j, k] * before[k]
                if refining:
                    for k in range(m):
                        total += noises[t, j, k] * costates[i, k]
                a[j] = total
        if chain.is_jump[z]:
            signal[i] = target[i] + gains.variance[i] * force[i]
            for j in range(m):
                a[j] += loadings[z, j] * signal[i]
        else:
            predicted = spread = 0.0
            for j in range(m):
                predicted += loadings[z, j] * a[j]
                spread += loadings[z, j] * M[i, j]
            e = force[i] + gains.precision[i] * ((target[i] - spread * force[i]) - predicted)
            signal[i], pull[i] = predicted, e
            for j in range(m):
                a[j] += M[i, j] * e
            for c in range(free):
                change[c] += V[i, c] * e
        if refining:
            for j in range(m):
                states[i, j] = a[j]

    _solve_semidefinite(gains.information, change)

    costate = np.zeros(m)
    for i in range(rows - 1, -1, -1):
        t, z = chain.move[i], chain.loading[i]
        if chain.is_jump[z]:
            u = 0.0
            for j in range(m):
                u -= loadings[z, j] * costate[j]
            signal[i] -= gains.variance[i] * u
        else:
            later = spread = 0.0
            for c in range(free):
                later += V[i, c] * change[c]
            for j in range(m):
                later += M[i, j] * costate[j]
                spread += loadings[z, j] * M[i, j]
            u = pull[i] - gains.precision[i] * later
            signal[i] += later + spread * u
            for j in range(m):
                costate[j] += loadings[z, j] * u
        pull[i] = u
        if refining:
            for j in range(m):
                costates[i, j] += costate[j]
        if t >= 0:
            _carry_back(m, moves, t, costate, before)
    return change


@compiled
def accumulate(chain: Chain, pull: Floats) -> Floats:
    """The costates of the given pulls. The pulls of jumps follow from them, and are overwritten."""
    m, rows = len(chain.size), len(chain.move)
    costates, costate, spare = np.empty((rows, m)), np.zeros(m), np.empty(m)
    for i in range(rows - 1, -1, -1):
        z = chain.loading[i]
        if chain.is_jump[z]:
            pull[i] = 0.0
            for j in range(m):
                pull[i] -= chain.loadings[z, j] * costate[j]
        else:
            for j in range(m):
                costate[j] += chain.loadings[z, j] * pull[i]
        for j in range(m):
            costates[i, j] = costate[j]
        if chain.move[i] >= 0:
            _carry_back(m, chain.moves, chain.move[i], costate, spare)
    return costates


@inlined
def _multiply_transposed(m: int, moves: Floats, t: int, matrix: Floats, product: Floats) -> None:
    """product = T · matrix′. A large T is mostly zeros, and those are skipped."""
    for j in range(m):
        for k in range(m):
            product[j, k] = 0.0
        for via in range(m):
            entry = moves[t, j, via]
            if m <= 2 or entry != 0:
                for k in range(m):
                    product[j, k] += entry * matrix[k, via]


@inlined
def _carry_back(m: int, moves: Floats, t: int, costate: Floats, spare: Floats) -> None:
    """ρ ← T′ρ."""
    for j in range(m):
        spare[j] = costate[j]
    for j in range(m):
        total = 0.0
        for k in range(m):
            total += moves[t, k, j] * spare[k]
        costate[j] = total


@helper
def _solve_semidefinite(matrix: Floats, values: Floats) -> None:
    """values ← matrix⁻¹ values by Cholesky, leaving unmoved a direction lost in rounding."""
    size = len(values)
    lower = np.zeros((size, size))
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
