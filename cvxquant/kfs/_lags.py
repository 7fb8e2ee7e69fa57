"""Constraints on a chain, where a row can read only the present state.

A constraint that reads several knots stands at the last of them, and the state grows to remember
the rest. It carries either each constraint's running sum, or lagged copies of the entries that are
read, whichever is less.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cvxquant._arrays import Floats, Ints
from cvxquant.kfs._constraints import Constraints, extent, offsets, state_count
from cvxquant.kfs._rows import Dynamics, Part, Rows, require_memory
from cvxquant.terms._problem import Pooling, Problem

_MOST_LAGS = 3


def constrained_rows(
    problems: Sequence[Problem], pooling: Pooling | None, constraints: Constraints
) -> Rows:
    """The constraints are the last of the parts, so the end of `position` says where they went."""
    starts, dynamics = offsets(problems), Dynamics.of(problems)
    size, knots = len(dynamics.mean), len(dynamics.kinds) + 1
    numbers = [
        start + np.arange(state_count(problem)).reshape(knots, -1)
        for problem, start in zip(problems, starts, strict=False)
    ]
    matrix = constraints.matrix[:, np.hstack(numbers).ravel()]  # by knot, and then by entry
    first, last = extent(matrix, np.arange(knots).repeat(size))
    row, (knot, entry) = (
        np.arange(len(last)).repeat(np.diff(matrix.indptr)),
        np.divmod(matrix.indices, size),
    )
    lag, span = last[row] - knot, last - first

    depth = np.zeros(size, np.int64)
    is_lagged = span <= _MOST_LAGS
    np.maximum.at(depth, entry[is_lagged[row]], lag[is_lagged[row]])
    if depth.sum() >= _slots(first, last, is_lagged & (span > 0)).max() + 1:
        depth[:], is_lagged = 0, span == 0
    copies, slot = size + np.cumsum(depth) - depth, _slots(first, last, ~is_lagged)
    grown = size + depth.sum() + slot.max() + 1
    slot += size + depth.sum()
    require_memory(problems, pooling, len(last), grown, knots * (not is_lagged.all()))

    dynamics = _grown(dynamics, grown, by_knot=not is_lagged.all())
    for j in np.flatnonzero(depth):
        own = copies[j] + np.arange(depth[j])
        dynamics.moves[:, own, np.r_[j, own[:-1]]] = 1.0
    summed = ~is_lagged[row] & (lag > 0)
    dynamics.moves[knot[summed], slot[row[summed]], entry[summed]] = matrix.data[summed]
    for i in np.flatnonzero(~is_lagged & (span > 1)):
        dynamics.moves[first[i] + 1 : last[i], slot[i], slot[i]] = 1.0
    loadings = np.zeros((len(last), grown))
    column = np.where(lag > 0, copies[entry] + lag - 1, entry)
    loadings[row[~summed], column[~summed]] = matrix.data[~summed]
    loadings[~is_lagged, slot[~is_lagged]] = 1.0

    exog, parts, start = _regressors(problems, constraints.matrix), [], 0
    for group in constraints.groups:
        own, start = slice(start, start + len(group.y)), start + len(group.y)
        parts.append(Part(group, last[own], loadings[own], [(0, exog[own])]))
    return Rows.of(problems, pooling, dynamics, parts)


def _slots(first: Ints, last: Ints, wanted: np.ndarray) -> Ints:
    """A place for the sum of each wanted row, that no other uses between its knots; else -1.

    Rows of a similar length take the same few places in turn.
    """
    slot, length = np.full(len(first), -1), np.frexp(last - first)[1] // 3
    for each in np.unique(length[wanted]):
        rows = np.flatnonzero(wanted & (length == each))
        rows, turn = rows[np.argsort(first[rows], kind="stable")], np.arange(len(rows))
        slot[rows] = slot.max() + 1 + turn % (np.searchsorted(first[rows], last[rows]) - turn).max()
    return slot


def _grown(dynamics: Dynamics, size: int, by_knot: bool) -> Dynamics:
    """With more states, which are zero; and if `by_knot`, with a move of its own for each knot."""
    moves, noises, kinds, mean, cov, diffuse = dynamics
    if by_knot:
        moves, noises, kinds = moves[kinds], noises[kinds], np.arange(len(kinds))
    none, more = (0, 0), (0, size - len(mean))
    moves, noises = np.pad(moves, (none, more, more)), np.pad(noises, (none, more, more))
    start = np.pad(mean, more), np.pad(cov, (more, more)), np.pad(diffuse, (more, none))
    return Dynamics(moves, noises, kinds, *start)


def _regressors(problems: Sequence[Problem], matrix: sparse.csr_array) -> Floats:
    """What the rows read of each problem's coefficients."""
    blocks = [np.empty((matrix.shape[0], 0))]
    for problem, end in zip(problems, offsets(problems)[1:], strict=True):
        regressors = problem.regressors
        if regressors.count:
            block = matrix[:, end - regressors.basis.shape[1] : end]
            blocks.append(block @ regressors.on_basis(np.eye(regressors.count)))
    return np.hstack(blocks)
