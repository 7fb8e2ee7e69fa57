"""The Green's function of a smoothing problem whose variances may be zero or infinite.

A change x = (α, ρ) of the state and its costate must suit both the earlier rows and the later ones.
Each side allows an m-dimensional space of them, and a pass in each direction carries a basis along:
the two-filter smoother, with neither a covariance nor its inverse, since either may not exist. Each
row and each move adds unknowns and as many equations, which are eliminated with partial pivoting.

Row i obeys by_signal · df + by_dual · du = ± push. Its response at a later row j is

    sense[j]′ · carry[j - 1] ⋯ carry[i + 1] · emit[i],

and the same from j to i. The vector in the middle holds coordinates in the later rows' basis.

`work` has a line for each unknown. Its fields are what one unit of that unknown adds to α, to ρ, to
the coordinates in the last basis, to the row's response, and to each equation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats
from cvxquant._compiled import helper, in_place
from cvxquant._parallel import batches
from cvxquant.kfs._chain import Chain


class Responses(NamedTuple):
    emit: Floats
    sense: Floats
    carry: Floats
    own: Floats  # of a row to its own push

    @classmethod
    def of(cls, chain: Chain, stiffness: Floats, variance: Floats, floor: float) -> "Responses":
        """A row of infinite `stiffness` is a corner, which yields by its `variance`.

        One that earlier corners already determine gets at least the variance `floor`.
        """
        rows, m = len(stiffness), len(chain.mean)
        corner = stiffness == np.inf
        laws = np.column_stack([np.where(corner, 1.0, stiffness), np.where(corner, variance, 1.0)])
        free = chain.diffuse / np.abs(chain.diffuse).max(axis=0)
        fixed = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :].T
        work = np.zeros((2 * m + 2, 4 * m + 2))
        work[:m, : 2 * m] = np.block([[free.T, 0 * free.T], [fixed @ chain.cov, fixed]])
        found = cls(
            np.empty((rows, m)), np.empty((rows, m)), np.empty((rows, m, m)), np.empty(rows)
        )
        steps = _Steps(
            chain.moves, chain.noises, chain.move, chain.loadings, chain.loading, chain.is_jump
        )
        earlier, solved = np.empty((rows, m, 2 * m)), np.zeros_like(work)
        for part in batches(rows):
            _forward(steps, corner, laws, floor, work, earlier, part.start, part.stop)
        work[:m, : 2 * m] = np.eye(m, 2 * m)  # after the last row, α is free and ρ is zero
        for part in batches(rows):
            ends = rows - part.stop, rows - part.start
            _backward(steps, corner, laws, work, solved, earlier, found, *ends)
        return found

    def to(self, pushes: Floats) -> Floats:
        """Every row's response to pushes at all rows."""
        responses = self.own * pushes
        _sweep(self, pushes, responses, *np.empty((2, self.emit.shape[1])))
        return responses

    def in_blocks(self, length: int) -> tuple[Floats, Floats, Floats]:
        """Cut the rows into blocks of that length.

        Returns the responses within a block to each of its rows; what each row emits from the
        block's start and from its end; and each block's product of `carry`.
        """
        rows, m = self.emit.shape
        within, emitted = np.zeros((rows, length)), np.empty((rows, 2 * m))
        through = np.tile(np.eye(m), (-(-rows // length), 1, 1))
        for part in batches(rows):
            _gather(self, within, emitted, through, np.empty(m), part.start, part.stop)
        return within, emitted, through


class _Steps(NamedTuple):
    """The part of a chain that is needed, without its size, so that one kernel serves all."""

    moves: Floats
    noises: Floats
    move: NDArray[np.int32]
    loadings: Floats
    loading: NDArray[np.uint32]
    is_jump: Bools


@in_place
def _forward(
    steps: _Steps,
    corner: Bools,
    laws: Floats,
    floor: float,
    work: Floats,
    earlier: Floats,
    start: int,
    stop: int,
) -> None:
    """`work` starts with the basis that the prior allows; `earlier` keeps it before each row."""
    m = earlier.shape[1]
    for i in range(start, stop):
        z = steps.loadings[steps.loading[i]]
        jumps = steps.is_jump[steps.loading[i]]
        if steps.move[i] >= 0:
            _move(work, steps.moves[steps.move[i]], steps.noises[steps.move[i]], 1.0)
        for c in range(m):
            for j in range(2 * m):
                earlier[i, c, j] = work[c, j]
        _add_row(work, z, jumps, corner[i], laws[i, 0], laws[i, 1], 1.0)
        if corner[i] and not jumps:
            leeway = 0.0
            for c in range(m):
                leeway = max(leeway, abs(work[c, 3 * m + 1]))
            if leeway < floor:
                work[m, 3 * m + 1] = laws[i, 1] = max(laws[i, 1], floor)
        _eliminate(work, 0, m + 1, 3 * m + 1)


@in_place
def _backward(
    steps: _Steps,
    corner: Bools,
    laws: Floats,
    work: Floats,
    solved: Floats,
    earlier: Floats,
    found: Responses,
    start: int,
    stop: int,
) -> None:
    """`work` has the basis that the later rows allow. Each row's push meets the two."""
    m = earlier.shape[1]
    for i in range(stop - 1, start - 1, -1):
        z = steps.loadings[steps.loading[i]]
        jumps = steps.is_jump[steps.loading[i]]
        _add_row(work, z, jumps, corner[i], laws[i, 0], laws[i, 1], -1.0)
        _meet(work, earlier[i], -1.0 if corner[i] else 1.0, solved)
        found.own[i] = solved[0, 3 * m]
        _eliminate(work, 0, m + 1, 3 * m + 1)
        if steps.move[i] >= 0:
            _move(work, steps.moves[steps.move[i]], steps.noises[steps.move[i]], -1.0)
        for c in range(m):
            found.emit[i, c], found.sense[i, c] = solved[0, 2 * m + c], work[c, 3 * m]
            for j in range(m):
                found.carry[i, j, c] = work[c, 2 * m + j]


@helper
def _add_row(
    work: Floats, z: Floats, jumps: bool, corner: bool, by_signal: float, by_dual: float, way: float
) -> None:
    """Add a row's unknown and its equation, going forwards if `way` is 1.

    An observation reads f = z′α and takes zu from ρ. A jump reads u = -z′ρ and adds zf to α.
    """
    m = len(z)
    by_read, by_new = (by_dual, by_signal) if jumps else (by_signal, by_dual)
    for c in range(m):
        read = 0.0
        for j in range(m):
            read += -z[j] * work[c, m + j] if jumps else z[j] * work[c, j]
            work[c, 2 * m + j] = c == j
        work[c, 3 * m], work[c, 3 * m + 1] = read if corner == jumps else 0.0, by_read * read
    for j in range(m):
        work[m, j], work[m, m + j] = (way * z[j], 0.0) if jumps else (0.0, -way * z[j])
        work[m, 2 * m + j] = 0.0
    work[m, 3 * m], work[m, 3 * m + 1] = corner != jumps, by_new


@helper
def _meet(work: Floats, earlier: Floats, push: float, solved: Floats) -> None:
    """Solve for a push at the row that the backward pass has stated, into the first line.

    The change before the row lies in the span of `earlier` if α′ρ̃ = ρ′α̃ for each (α̃, ρ̃) in it.
    """
    m = len(earlier)
    for field in range(2 * m, 4 * m + 2):
        solved[0, field] = -push if field == 3 * m + 1 else 0.0
    for c in range(m + 1):
        for field in range(2 * m, 3 * m + 2):
            solved[c + 1, field] = work[c, field]
        for k in range(m):
            total = 0.0
            for j in range(m):
                total += work[c, j] * earlier[k, m + j] - work[c, m + j] * earlier[k, j]
            solved[c + 1, 3 * m + 2 + k] = total
    for k in range(m + 1):
        _eliminate(solved, 1, m + 2 - k, 4 * m + 1 - k)


@helper
def _move(work: Floats, move: Floats, noise: Floats, way: float) -> None:
    """Cross α₊ = Tα + Qρ₊, ρ = T′ρ₊. The unknown is ρ₊ going forwards, and α going backwards."""
    m = len(move)
    carried, unknown = (0, m) if way > 0 else (m, 0)
    if way < 0:
        _add_noise(work, noise, way)
    for c in range(m):
        for field in range(3 * m + 1):
            work[m + c, field] = 0.0
        for j in range(m):
            total = 0.0
            for k in range(m):
                total += (move[j, k] if way > 0 else move[k, j]) * work[c, carried + k]
            work[c, 3 * m + 1 + j], work[c, unknown + j] = -work[c, unknown + j], total
            work[m + c, 3 * m + 1 + j] = move[c, j] if way > 0 else move[j, c]
        for j in range(m):
            work[c, carried + j], work[c, unknown + j] = work[c, unknown + j], 0.0
        work[m + c, unknown + c] = 1.0
    for k in range(m):
        _eliminate(work, 0, 2 * m - k, 4 * m - k)
    if way > 0:
        _add_noise(work, noise, way)


@helper
def _add_noise(work: Floats, noise: Floats, way: float) -> None:
    m = len(noise)
    for c in range(m):
        for j in range(m):
            for k in range(m):
                work[c, j] += way * noise[j, k] * work[c, m + k]


@helper
def _eliminate(work: Floats, first: int, lines: int, equation: int) -> None:
    """Solve the last equation for one of the unknowns from `first` to `lines`, and drop both."""
    last = pivot = lines - 1
    for c in range(first, last):
        if abs(work[c, equation]) > abs(work[pivot, equation]):
            pivot = c
    for field in range(np.uint64(equation + 1 if pivot < last else 0)):
        work[pivot, field], work[last, field] = work[last, field], work[pivot, field]
    for c in range(last):
        if work[c, equation] != 0:
            ratio = work[c, equation] / work[last, equation]
            for field in range(np.uint64(equation)):
                work[c, field] -= ratio * work[last, field]


@in_place
def _sweep(
    green: Responses, pushes: Floats, responses: Floats, carried: Floats, spare: Floats
) -> None:
    rows, m = green.emit.shape
    for ahead in (True, False):
        source, sink = (green.emit, green.sense) if ahead else (green.sense, green.emit)
        for j in range(m):
            carried[j] = 0.0
        for step in range(rows):
            i = step if ahead else rows - 1 - step
            for j in range(m):
                responses[i] += sink[i, j] * carried[j]
                spare[j] = carried[j]
            for j in range(m):
                total = source[i, j] * pushes[i]
                for k in range(m):
                    total += (green.carry[i, j, k] if ahead else green.carry[i, k, j]) * spare[k]
                carried[j] = total


@in_place
def _gather(
    green: Responses,
    within: Floats,
    emitted: Floats,
    through: Floats,
    spare: Floats,
    start: int,
    stop: int,
) -> None:
    m, length = len(spare), within.shape[1]
    for i in range(start, stop):
        block, place = divmod(i, length)
        within[i, place] = green.own[i]
        for j in range(m):
            emitted[i, j] = _pass(green, i, through[block, :, j], spare)
            emitted[i, m + j] = green.emit[i, j]
        for before in range(i - place, i):
            response = _pass(green, i, emitted[before, m:], spare)
            within[i, before - i + place] = within[before, place] = response


@helper
def _pass(green: Responses, row: int, carried: Floats, spare: Floats) -> float:
    """Carry coordinates past a row, and return its response to them."""
    response = 0.0
    for j in range(len(spare)):
        spare[j] = carried[j]
        response += green.sense[row, j] * spare[j]
    for j in range(len(spare)):
        total = 0.0
        for k in range(len(spare)):
            total += green.carry[row, j, k] * spare[k]
        carried[j] = total
    return response
