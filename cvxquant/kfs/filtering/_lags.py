"""Constraints on a chain, where a row can read only the present state.

A constraint that reads several knots stands at the last of them, and the state grows by its running
sum. One on neighbouring knots is first rewritten with αₖ₊₁ = Tαₖ + ηₖ, as a sum of innovations: the
levels then cancel in its coefficients, and not in the filter's covariances. If many constraints
share their knots, the state carries lagged copies of what they read instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant._compiled import compiled
from cvxquant.kfs._constraints import Constraints, extent, offsets, state_count
from cvxquant.kfs._rows import Dynamics, Part, Rows, require_memory
from cvxquant.kfs._smoother import accumulate
from cvxquant.problem import Pooling, Problem

_MOST_LAGS = 3
_CANCELLED = 1e-15


class _Entries(NamedTuple):
    """What constraints read of the stacked states."""

    row: Ints
    lag: Ints  # before the row's last knot
    entry: Ints
    value: Floats

    def of(self, rows: Bools) -> "_Entries":
        kept = rows[self.row]
        return _Entries(self.row[kept], self.lag[kept], self.entry[kept], self.value[kept])


class Augmented(NamedTuple):
    """`sizes` has the summed size of what each constraint reads, and its innovations' variance."""

    rows: Rows
    sizes: Floats
    dynamics: Dynamics

    def costs(self, dual: Floats) -> Floats:
        """½ Σ η′Q⁻¹η for each of the problems' own states, which also pay for the running sums."""
        chain, shocks = self.rows.chain, self.dynamics.shocks
        costates = accumulate(chain, dual.copy())
        own, entering = shocks.shape[2], costates[chain.move >= 0]
        felt = np.einsum("kij,ki->kj", shocks, entering)
        cost = np.einsum("ki,kij,kj->i", felt, chain.noises[:, :own, :own], felt)
        return (cost + (costates[0] * (chain.cov @ costates[0]))[:own]) / 2


def augmented(
    problems: Sequence[Problem], pooling: Pooling | None, constraints: Constraints
) -> Augmented:
    plain = Dynamics.of(problems)
    size, knots = len(plain.mean), len(plain.kinds) + 1
    numbers = [
        start + np.arange(state_count(problem)).reshape(knots, -1)
        for problem, start in zip(problems, offsets(problems), strict=False)
    ]
    matrix = constraints.matrix[:, np.hstack(numbers).ravel()]  # by knot, and then by entry
    first, last = extent(matrix, np.arange(knots).repeat(size))
    row, span = np.arange(len(last)).repeat(np.diff(matrix.indptr)), last - first
    entries = _Entries(row, last[row] - matrix.indices // size, matrix.indices % size, matrix.data)

    is_short, depth = (span > 0) & (span <= _MOST_LAGS), np.zeros(size, np.int64)
    np.maximum.at(depth, entries.entry, entries.lag * is_short[row])
    is_lagged = is_short & (_slots(first, last, is_short).max() > depth.sum() + 1)
    depth, is_summed = depth * is_lagged.any(), (span > 0) & ~is_lagged
    slot = size + depth.sum() + _slots(first, last, is_summed)
    grown = slot.max() + 1
    require_memory(problems, pooling, len(last), grown, knots * is_summed.any())
    dynamics, loadings = _grown(plain, grown, is_summed.any()), np.zeros((len(last), grown))

    copies = size + np.cumsum(depth) - depth
    for j in np.flatnonzero(depth):
        own = copies[j] + np.arange(depth[j])
        dynamics.moves[:, own, np.append(j, own[:-1])] = 1.0
    row, lag, entry, value = entries.of(~(is_short & is_summed))
    now = (lag == 0) | is_lagged[row]
    loadings[row[now], np.where(lag > 0, copies[entry] + lag - 1, entry)[now]] = value[now]
    dynamics.moves[(last[row] - lag)[~now], slot[row[~now]], entry[~now]] = value[~now]
    for i in np.flatnonzero(is_summed & ~is_short):
        dynamics.moves[first[i] + 1 : last[i], slot[i], slot[i]] = 1.0
    loadings[is_summed, slot[is_summed]] = 1.0

    exog = _regressors(problems, constraints.matrix)
    sizes = np.zeros((2, len(last)))
    sizes[0] = np.bincount(row, np.abs(value), len(last)) + np.abs(exog).sum(axis=1)
    if (is_short & is_summed).any():
        row, lag, entry, value = entries.of(is_short)
        reads = np.zeros((len(last), lag.max() + 1, size))
        reads[row, lag, entry] = value
        _in_innovations(dynamics, reads, last, span * is_short, slot, sizes)
    parts, start = [], 0
    for group in constraints.groups:
        rows, start = slice(start, start + len(group.y)), start + len(group.y)
        parts.append(Part(group, last[rows], loadings[rows], [(0, exog[rows])]))
    return Augmented(Rows.of(problems, pooling, dynamics, parts), sizes, dynamics)


@compiled
def _in_innovations(
    dynamics: Dynamics, reads: Floats, last: Ints, span: Ints, slot: Ints, sizes: Floats
) -> None:
    """Make the slots sum the rows that have a span. Row i has reads[i, lag] before its last knot.

    Carried back through T, that is its coefficient on each innovation, and then on its first knot.
    """
    moves, noises, shocks = dynamics.moves, dynamics.noises, dynamics.shocks
    grown, size = shocks.shape[1:]
    for i in range(len(last)):
        for lag in range(span[i]):
            knot, s, begins = last[i] - lag - 1, slot[i], lag + 1 == span[i]
            moves[knot, s, s] = not begins
            for j in range(size):
                carried = reads[i, lag + 1, j]
                terms = abs(carried)
                for k in range(size):
                    carried += reads[i, lag, k] * moves[knot, k, j]
                    terms += abs(reads[i, lag, k] * moves[knot, k, j])
                    noises[knot, s, j] += reads[i, lag, k] * noises[knot, k, j]
                reads[i, lag + 1, j] = carried = carried * (abs(carried) > _CANCELLED * terms)
                shocks[knot, s, j], noises[knot, j, s] = reads[i, lag, j], noises[knot, s, j]
                moves[knot, s, j] = carried * begins
                sizes[0, i] += abs(carried) * begins
            for other in range(size, grown):
                covariance = 0.0
                for j in range(size):
                    covariance += noises[knot, s, j] * shocks[knot, other, j]
                noises[knot, s, other] = noises[knot, other, s] = covariance
            sizes[1, i] += noises[knot, s, s]


def _slots(first: Ints, last: Ints, wanted: Bools) -> Ints:
    """A place for the sum of each wanted row, that no other uses between its knots; else -1.

    Rows of a similar length take the same few places in turn.
    """
    slot, length = np.full(len(first), -1), np.frexp(last - first)[1] // 3
    for each in np.flatnonzero(np.bincount(length[wanted])):
        rows = np.flatnonzero(wanted & (length == each))
        rows, turn = rows[np.argsort(first[rows], kind="stable")], np.arange(len(rows))
        slot[rows] = slot.max() + 1 + turn % (np.searchsorted(first[rows], last[rows]) - turn).max()
    return slot


def _grown(dynamics: Dynamics, size: int, by_knot: bool) -> Dynamics:
    """With more states, which are zero; and if `by_knot`, with a move of its own for each knot."""
    moves, noises, kinds, mean, cov, diffuse, shocks = dynamics

    def padded(values: Floats, *shape: int) -> Floats:
        grown = np.zeros(shape)
        grown[tuple(map(slice, values.shape))] = values
        return grown

    moves, noises = (padded(each, len(each), size, size) for each in (moves, noises))
    if by_knot:
        moves, noises, kinds = moves.take(kinds, 0), noises.take(kinds, 0), np.arange(len(kinds))
        shocks = np.eye(size, len(mean))[None].repeat(len(kinds), 0)
    start = padded(mean, size), padded(cov, size, size), padded(diffuse, size, diffuse.shape[1])
    return Dynamics(moves, noises, kinds, *start, shocks)


def _regressors(problems: Sequence[Problem], matrix: sparse.csr_array) -> Floats:
    """What the rows read of each problem's coefficients."""
    blocks = [np.empty((matrix.shape[0], 0))]
    for problem, end in zip(problems, offsets(problems)[1:], strict=True):
        regressors = problem.regressors
        if regressors.count:
            block = matrix[:, end - regressors.basis.shape[1] : end]
            blocks.append(block @ regressors.on_basis(np.eye(regressors.count)))
    return np.hstack(blocks)
