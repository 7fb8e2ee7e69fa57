"""The Kalman filter's gains, with de Jong's exact diffuse start.

The covariance form is safe as q, a gap or a variance goes to zero, where the information form is
not. Where jumps also send variances to infinity, or rounding makes one negative, the covariance is
kept in factors.
"""

from collections.abc import Sized

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Floats
from cvxquant._compiled import compiled, inlined
from cvxquant.kfs._chain import Chain, Gains
from cvxquant.kfs._gram import gram
from cvxquant.kfs._small import add_row, columns, scratch

_NEGLIGIBLE, _NEGATIVE = 1e-22, 1e-9
_WIDE = 16  # free directions, from which it pays to run along them and to sum S by BLAS


def factor(chain: Chain, gains: Gains, floor: float) -> None:
    """Fill in `gains` from its variances, with F no smaller than `floor`."""
    if chain.is_jump.any() or not _covariances(chain, gains, floor):
        _factored_covariances(chain, gains, floor)
    expose(chain, gains)
    gains.information.flat[:: len(chain.ridge) + 1] += chain.ridge


def expose(chain: Chain, gains: Gains) -> None:
    """Fill in V, and S without the ridge."""
    if len(chain.ridge) < _WIDE:
        exposures(chain, gains)
    else:
        _wide_exposures(chain, gains)
        gains.information[:] = gram(gains.exposure, gains.precision)


@compiled
def _covariances(chain: Chain, gains: Gains, floor: float) -> bool:
    """P ← TPT′ + Q between knots, and P ← P - MM′ / F at each row.

    False if rounding made a variance negative, which a long run of corners can magnify.
    """
    m, moves, noises, loadings = len(chain.size), chain.moves, chain.noises, chain.loadings
    P, half, M = scratch(chain.size, 2), scratch(chain.size, 2), scratch(chain.size, 1)
    for j in range(m):
        for k in range(m):
            P[j, k] = chain.cov[j, k]
    largest = peak = 0.0  # what the rounding errors in P are relative to, at this knot and at all
    for i in range(len(chain.move)):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            if chain.is_polynomial:
                _predict_triangular(m, moves, noises, t, P, half)
            else:
                _predict(chain.size, moves, noises, chain.move_spans, t, P, half)
            largest = 0.0
        for j in range(m):
            M[j] = P[0, j] if chain.is_polynomial else 0.0
        predicted = M[0]
        if not chain.is_polynomial:
            for k in columns(m, chain.loading_spans, z):
                add_row(M, 0, loadings[z, k], P, k, chain.size)
            for j in columns(m, chain.loading_spans, z):
                predicted += M[j] * loadings[z, j]
        if predicted < -_NEGATIVE * peak:
            return False
        precision = 1 / max(predicted + gains.variance[i], max(floor, 1e-13 * largest))
        largest, peak = max(largest, predicted), max(peak, predicted)
        gains.precision[i] = precision
        for j in range(m):
            gains.covariance[i, j] = M[j]
            add_row(P, j, -M[j] * precision, M, 0, chain.size)
    return True


@compiled
def _factored_covariances(chain: Chain, gains: Gains, floor: float) -> None:
    """The same recursion on P = UDU′, with U unit upper triangular (Bierman's update).

    No variance is ever subtracted from another, so each entry of D keeps its own digits.
    """
    m, moves, loadings = len(chain.size), chain.moves, chain.loadings
    U, D, M = scratch(chain.size, 2), scratch(chain.size, 1), scratch(chain.size, 1)
    moved, weights, vector = scratch(chain.size, 2), scratch(chain.size, 1), scratch(chain.size, 1)
    triangular, noisy = True, False
    for t in range(len(moves)):
        for j in range(m):
            noisy |= chain.noises[t, j, j] != 0
            for k in range(j + 1):
                triangular &= moves[t, j, k] == (j == k)
    for j in range(m):
        D[j] = 0.0
        for k in range(m):
            U[j, k], moved[j, k] = j == k, chain.cov[j, k]
    _add_covariance(m, U, D, moved, vector)
    for i in range(len(chain.move)):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            for j in range(m):
                for k in range(m):
                    total = moves[t, j, k]
                    for via in range(k):
                        total += moves[t, j, via] * U[via, k]
                    moved[j, k] = total
            for j in range(m):
                for k in range(j + 1, m):
                    U[j, k] = moved[j, k]
            if not triangular:
                for j in range(m):
                    weights[j], D[j] = D[j], 0.0
                    for k in range(j + 1, m):
                        U[j, k] = 0.0
                for k in range(m):
                    for j in range(m):
                        vector[j] = moved[j, k]
                    _add_outer(m, U, D, weights[k], vector)
            if noisy:
                for j in range(m):
                    for k in range(m):
                        moved[j, k] = chain.noises[t, j, k]
                _add_covariance(m, U, D, moved, vector)
        if chain.is_jump[z]:
            for j in range(m):
                vector[j] = loadings[z, j]
            _add_outer(m, U, D, gains.variance[i], vector)
            continue

        total = max(gains.variance[i], floor)
        precision, observed = 1 / total, total < np.inf
        for j in range(m):
            if chain.is_polynomial:
                seen = U[0, j] if j else 1.0
            else:
                seen = loadings[z, j]
                for k in range(j):
                    seen += loadings[z, k] * U[k, j]
            M[j] = D[j] * seen
            for k in range(j):
                entry = U[k, j]
                U[k, j] = entry - seen * M[k] * precision
                M[k] += entry * M[j]
            before, total = total, total + seen * M[j]
            precision = 1 / total
            if observed:
                D[j] = D[j] * before * precision
        gains.precision[i] = precision
        for j in range(m):
            gains.covariance[i, j] = M[j]


@compiled
def exposures(chain: Chain, gains: Gains) -> None:
    """A ← TA between knots, and A ← A - MV′ / F at each row, where V′ = z′A + exog.

    A is the predicted state's derivative in `free`. The filter forgets its start, so without
    regressors A dies out, and the rest of V is zero.
    """
    m, starts, free = len(chain.size), chain.diffuse.shape[1], gains.exposure.shape[1]
    V, S, A, before = gains.exposure, gains.information, np.empty((free, m)), scratch(chain.size, 1)
    for c in range(free):
        for j in range(m):
            A[c, j] = chain.diffuse[j, c] if c < starts else 0.0
        for b in range(free):
            S[c, b] = 0.0
    exposed = len(chain.move)
    for i in range(len(chain.move)):
        t, z, remaining = chain.move[i], chain.loading[i], 0.0
        for c in range(free if t >= 0 else 0):
            for j in range(m):
                before[j] = A[c, j]
            for j in range(m):
                total = 0.0
                for k in range(m):
                    total += chain.moves[t, j, k] * before[k]
                A[c, j] = total
        if chain.is_jump[z]:
            continue
        for c in range(free):
            exposure = chain.exog[i, c - starts] if c >= starts else 0.0
            for j in range(m):
                exposure += chain.loadings[z, j] * A[c, j]
            V[i, c] = exposure
            exposure *= gains.precision[i]
            for j in range(m):
                A[c, j] -= gains.covariance[i, j] * exposure
                remaining += abs(A[c, j])
            for b in range(c + 1):
                S[c, b] += exposure * V[i, b]
        if remaining < _NEGLIGIBLE and free == starts:
            exposed = i + 1
            break
    for i in range(exposed, gains.exposed[0]):
        for c in range(free):
            V[i, c] = 0.0
    gains.exposed[0] = exposed
    for c in range(free):
        for b in range(c):
            S[b, c] = S[c, b]


@compiled
def _wide_exposures(chain: Chain, gains: Gains) -> None:
    """The V of `exposures`, for many free directions."""
    m, starts, V, free = len(chain.size), chain.diffuse.shape[1], gains.exposure, chain.ridge
    A, before = np.zeros((m, len(free))), np.zeros((m, len(free)))
    for j in range(m):
        for c in range(starts):
            A[j, c] = chain.diffuse[j, c]
    for i in range(len(chain.move)):
        t, z = chain.move[i], chain.loading[i]
        if t >= 0:
            A, before = before, A
            A.fill(0.0)
            for j in range(m):
                for k in columns(m, chain.move_spans, j):
                    add_row(A, j, chain.moves[t, j, k], before, k, free)
        if chain.is_jump[z]:
            continue
        for c in range(starts):
            V[i, c] = 0.0
        for c in range(chain.exog.shape[1]):
            V[i, np.uint64(starts + c)] = chain.exog[i, c]
        for j in columns(m, chain.loading_spans, z):
            add_row(V, i, chain.loadings[z, j], A, j, free)
        for j in range(m):
            add_row(A, j, -gains.covariance[i, j] * gains.precision[i], V, i, free)
    gains.exposed[0] = len(chain.move)


@inlined
def _predict(
    size: Sized,
    moves: Floats,
    noises: Floats,
    spans: NDArray[np.uint32],
    t: int,
    P: Floats,
    half: Floats,
) -> None:
    """P ← TPT′ + Q, as T(TP)′ + Q."""
    m = len(size)
    for is_second in range(2):
        for j in range(m):
            for k in range(m):
                half[j, k] = 0.0
        for j in range(m):
            for via in columns(m, spans, j):
                add_row(half, j, moves[t, j, via], P, via, size)
        for j in range(m):
            for k in range(j + 1):
                if is_second:
                    P[j, k] = P[k, j] = half[j, k] + noises[t, j, k]
                else:
                    P[j, k], P[k, j] = half[k, j], half[j, k]


@inlined
def _predict_triangular(
    m: int, moves: Floats, noises: Floats, t: int, P: Floats, half: Floats
) -> None:
    """The same for a T that is unit upper triangular."""
    for j in range(m):
        for k in range(m):
            half[j, k] = P[j, k]
            for via in range(j + 1, m):
                half[j, k] += moves[t, j, via] * P[via, k]
    for j in range(m):
        for k in range(j, m):
            total = half[j, k] + noises[t, j, k]
            for via in range(k + 1, m):
                total += half[j, via] * moves[t, k, via]
            P[j, k] = P[k, j] = total


@inlined
def _add_outer(m: int, U: Floats, D: Floats, weight: float, vector: Floats) -> None:
    """UDU′ ← UDU′ + weight · vv′ by Gentleman's rotations. `vector` is used up."""
    for back in range(m):
        j = m - 1 - back
        entry = vector[j]
        total = D[j] + weight * (entry * entry)
        if total > 1e-200 and entry != 0:
            kept, taken = D[j] / total, weight * entry / total
            weight, D[j] = weight * kept, total
            for k in range(j):
                vector[k], U[k, j] = vector[k] - entry * U[k, j], kept * U[k, j] + taken * vector[k]


@inlined
def _add_covariance(m: int, U: Floats, D: Floats, matrix: Floats, vector: Floats) -> None:
    """UDU′ ← UDU′ + matrix, one step of elimination at a time. `matrix` is used up."""
    for j in range(m):
        pivot = matrix[j, j]
        if pivot > 0:
            for k in range(m):
                vector[k] = matrix[k, j] / pivot if k >= j else 0.0
            for k in range(j + 1, m):
                for b in range(j + 1, m):
                    entry = matrix[k, b] - pivot * vector[k] * vector[b]
                    matrix[k, b] = entry if abs(entry) > 1e-14 * abs(matrix[k, b]) else 0.0
            _add_outer(m, U, D, pivot, vector)
