"""The Green's function of a smoothing problem whose variances may be zero or infinite.

A change x = (α, ρ) of the state and its costate must suit both the earlier rows and the later ones.
Each side allows an m-dimensional space of them, and a pass in each direction carries a basis along:
the two-filter smoother, with neither a covariance nor its inverse, since either may not exist. Each
row and each move adds unknowns and as many equations, which are eliminated with partial pivoting.

Perturbations and responses are as in `_influence`. The changes of row i's signal f and dual value u
obey its *law*, by_signal · df + by_dual · du = ± perturbation. The response at a later row j is

    sense[j]′ · carry[j - 1] ⋯ carry[i + 1] · emit[i],

and the same from j to i. The vector in the middle holds coordinates in the later rows' basis.

The *tableau* has a line for each unknown, and its first m lines are the basis. The columns say what
one unit of that unknown adds to:

    0 to m         α
    m to 2m        ρ
    2m to 3m       the coordinates in the basis before this row
    3m             the row's response
    from 3m + 1    each equation that is still to be eliminated
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvxquant._arrays import Bools, Floats
from cvxquant._compiled import helper, in_place
from cvxquant._parallel import batches
from cvxquant.kfs.filtering._chain import Chain

_FORWARDS = 1.0
_BACKWARDS = -1.0
# The columns of `laws`.
_BY_SIGNAL = 0
_BY_DUAL = 1


class BlockResponses(NamedTuple):
    """The Green's function for rows that are cut into blocks of one length."""

    within: Floats  # rows by that length: the responses of a row's block to the row
    emitted: Floats  # rows by 2m: the coordinates that it sends out at the block's start, and end
    through: Floats  # for each block, the product of its `carry`


class Responses(NamedTuple):
    """For each row, the factors of the module's formula, and its response to itself."""

    emit: Floats
    sense: Floats
    carry: Floats
    diagonal: Floats

    @classmethod
    def of(cls, chain: Chain, curvature: Floats, variance: Floats, floor: float) -> "Responses":
        """For rows with these curvatures, and with the regressors' coefficients held.

        A row of infinite `curvature` is a corner, which is observed with its `variance`. One that
        earlier corners already determine gets at least the variance `floor`.
        """
        rows = len(curvature)
        m = len(chain.mean)
        is_corner = curvature == np.inf
        by_signal = np.where(is_corner, 1.0, curvature)
        by_dual = np.where(is_corner, variance, 1.0)
        laws = np.column_stack([by_signal, by_dual])
        steps = _Steps(
            chain.moves, chain.noises, chain.move, chain.loadings, chain.loading, chain.is_jump
        )
        found = cls(
            np.empty((rows, m)), np.empty((rows, m)), np.empty((rows, m, m)), np.empty(rows)
        )

        tableau = np.zeros((2 * m + 2, 4 * m + 2))
        tableau[:m, : 2 * m] = _first_basis(chain)
        earlier = np.empty((rows, m, 2 * m))
        for part in batches(rows):
            _forward(steps, is_corner, laws, floor, tableau, earlier, part.start, part.stop)

        tableau[:m, : 2 * m] = np.eye(m, 2 * m)  # after the last row, α is free and ρ is zero
        solved = np.zeros_like(tableau)
        for part in batches(rows):
            start = rows - part.stop
            stop = rows - part.start
            _backward(steps, is_corner, laws, tableau, solved, earlier, found, start, stop)
        return found

    def to(self, perturbations: Floats) -> Floats:
        """Every row's response to perturbations at all rows."""
        responses = self.diagonal * perturbations
        carried, spare = np.empty((2, self.emit.shape[1]))
        _sweep(self, perturbations, responses, carried, spare)
        return responses

    def in_blocks(self, length: int) -> BlockResponses:
        """Cut the rows into blocks of that length."""
        rows, m = self.emit.shape
        count = -(-rows // length)  # rounded up
        within = np.zeros((rows, length))
        emitted = np.empty((rows, 2 * m))
        through = np.tile(np.eye(m), (count, 1, 1))
        for part in batches(rows):
            _gather(self, within, emitted, through, np.empty(m), part.start, part.stop)
        return BlockResponses(within, emitted, through)


class _Steps(NamedTuple):
    """The part of a chain that is needed, without its size, so that one kernel serves all."""

    moves: Floats
    noises: Floats
    move: NDArray[np.int32]
    loadings: Floats
    loading: NDArray[np.uint32]
    is_jump: Bools


def _first_basis(chain: Chain) -> Floats:
    """The changes (α, ρ) that the prior allows, as m lines.

    α is free along a diffuse direction. ρ is orthogonal to those, and adds cov · ρ to α.
    """
    diffuse = chain.diffuse / np.abs(chain.diffuse).max(axis=0)
    orthogonal, _ = np.linalg.qr(diffuse, mode="complete")
    others = orthogonal[:, diffuse.shape[1] :].T
    return np.block([[diffuse.T, np.zeros_like(diffuse.T)], [others @ chain.cov, others]])


@in_place
def _forward(
    steps: _Steps,
    is_corner: Bools,
    laws: Floats,
    floor: float,
    tableau: Floats,
    earlier: Floats,
    start: int,
    stop: int,
) -> None:
    """Carry the basis that the earlier rows allow over the rows from `start` to `stop`.

    earlier[i] receives the basis before row i. A redundant corner's law gains the variance `floor`.
    """
    m = earlier.shape[1]
    equation = 3 * m + 1
    for i in range(start, stop):
        z = steps.loadings[steps.loading[i]]
        is_jump = steps.is_jump[steps.loading[i]]
        if steps.move[i] >= 0:
            _move(tableau, steps.moves[steps.move[i]], steps.noises[steps.move[i]], _FORWARDS)
        for c in range(m):
            for j in range(2 * m):
                earlier[i, c, j] = tableau[c, j]
        _add_row(
            tableau, z, is_jump, is_corner[i], laws[i, _BY_SIGNAL], laws[i, _BY_DUAL], _FORWARDS
        )
        if is_corner[i] and not is_jump:
            freedom = 0.0  # the most that the basis can move this row's signal
            for c in range(m):
                freedom = max(freedom, abs(tableau[c, equation]))
            if freedom < floor:
                laws[i, _BY_DUAL] = max(laws[i, _BY_DUAL], floor)
                tableau[m, equation] = laws[i, _BY_DUAL]
        _eliminate(tableau, 0, m + 1, equation)


@in_place
def _backward(
    steps: _Steps,
    is_corner: Bools,
    laws: Floats,
    tableau: Floats,
    solved: Floats,
    earlier: Floats,
    found: Responses,
    start: int,
    stop: int,
) -> None:
    """Carry the basis that the later rows allow back from `stop` to `start`, and fill in `found`.

    At each row, a unit perturbation is solved for between that basis and the `earlier` one.
    """
    m = earlier.shape[1]
    coordinates = 2 * m
    response = 3 * m
    for i in range(stop - 1, start - 1, -1):
        z = steps.loadings[steps.loading[i]]
        is_jump = steps.is_jump[steps.loading[i]]
        _add_row(
            tableau, z, is_jump, is_corner[i], laws[i, _BY_SIGNAL], laws[i, _BY_DUAL], _BACKWARDS
        )
        _solve_perturbed(tableau, earlier[i], -1.0 if is_corner[i] else 1.0, solved)
        found.diagonal[i] = solved[0, response]
        _eliminate(tableau, 0, m + 1, response + 1)
        if steps.move[i] >= 0:
            _move(tableau, steps.moves[steps.move[i]], steps.noises[steps.move[i]], _BACKWARDS)
        for c in range(m):
            found.emit[i, c] = solved[0, coordinates + c]
            found.sense[i, c] = tableau[c, response]
            for j in range(m):
                found.carry[i, j, c] = tableau[c, coordinates + j]


@helper
def _add_row(
    tableau: Floats,
    z: Floats,
    is_jump: bool,
    is_corner: bool,
    by_signal: float,
    by_dual: float,
    direction: float,
) -> None:
    """Add a row's unknown, as line m, and its law as an equation.

    An observation reads f = z′α from the state, and its unknown u takes zu from ρ. A jump reads
    u = -z′ρ, and its unknown f adds zf to α. Going backwards, those effects have the other sign.
    """
    m = len(z)
    coordinates = 2 * m
    response = 3 * m
    equation = 3 * m + 1
    by_read = by_dual if is_jump else by_signal
    by_unknown = by_signal if is_jump else by_dual
    # A corner responds with u, and any other row with f.
    responds_with_read = is_corner == is_jump
    for c in range(m):
        read = 0.0
        for j in range(m):
            read += -z[j] * tableau[c, m + j] if is_jump else z[j] * tableau[c, j]
            tableau[c, coordinates + j] = c == j
        tableau[c, response] = read if responds_with_read else 0.0
        tableau[c, equation] = by_read * read
    for j in range(m):
        tableau[m, j] = direction * z[j] if is_jump else 0.0
        tableau[m, m + j] = 0.0 if is_jump else -direction * z[j]
        tableau[m, coordinates + j] = 0.0
    tableau[m, response] = 0.0 if responds_with_read else 1.0
    tableau[m, equation] = by_unknown


@helper
def _solve_perturbed(tableau: Floats, earlier: Floats, perturbation: float, solved: Floats) -> None:
    """Solve for a perturbation of the row that the backward pass has just added.

    The equations are its law, and that the change before the row lies in the span of `earlier`,
    which it does if α′ρ̃ = ρ′α̃ for each line (α̃, ρ̃) there. `solved` is a tableau whose first
    line is the constant, so it is left with the solution's coordinates and response.
    """
    m = len(earlier)
    law = 3 * m + 1
    for column in range(2 * m, 4 * m + 2):
        solved[0, column] = -perturbation if column == law else 0.0
    for c in range(m + 1):
        for column in range(2 * m, law + 1):
            solved[c + 1, column] = tableau[c, column]
        for k in range(m):
            total = 0.0
            for j in range(m):
                total += tableau[c, j] * earlier[k, m + j] - tableau[c, m + j] * earlier[k, j]
            solved[c + 1, law + 1 + k] = total
    for k in range(m + 1):
        _eliminate(solved, 1, m + 2 - k, law + m - k)


@helper
def _move(tableau: Floats, move: Floats, noise: Floats, direction: float) -> None:
    """Carry the basis across α₊ = Tα + Qρ₊, ρ = T′ρ₊, where + marks the later knot.

    One half of (α, ρ) is carried by a product with T: α going forwards, and ρ going backwards. The
    other half is m new unknowns, with m equations that tie them to its old value.
    """
    m = len(move)
    is_forwards = direction > 0
    carried = 0 if is_forwards else m  # the first column of each half
    unknown = m if is_forwards else 0
    equations = 3 * m + 1
    if not is_forwards:
        _add_noise(tableau, noise, direction)
    for c in range(m):
        for column in range(equations):
            tableau[m + c, column] = 0.0
        for j in range(m):
            total = 0.0
            for k in range(m):
                total += (move[j, k] if is_forwards else move[k, j]) * tableau[c, carried + k]
            tableau[c, equations + j] = -tableau[c, unknown + j]
            tableau[c, unknown + j] = total  # parked here until the whole product is known
            tableau[m + c, equations + j] = move[c, j] if is_forwards else move[j, c]
        for j in range(m):
            tableau[c, carried + j] = tableau[c, unknown + j]
            tableau[c, unknown + j] = 0.0
        tableau[m + c, unknown + c] = 1.0
    for k in range(m):
        _eliminate(tableau, 0, 2 * m - k, 4 * m - k)
    if is_forwards:
        _add_noise(tableau, noise, direction)


@helper
def _add_noise(tableau: Floats, noise: Floats, direction: float) -> None:
    """α ← α + direction · Qρ, in each line of the basis."""
    m = len(noise)
    for c in range(m):
        for j in range(m):
            for k in range(m):
                tableau[c, j] += direction * noise[j, k] * tableau[c, m + k]


@helper
def _eliminate(tableau: Floats, first: int, lines: int, equation: int) -> None:
    """Solve the last equation, in the column `equation`, for one unknown, and drop both.

    The pivot is the largest entry among the lines from `first` to `lines`. It is swapped into the
    last of them, and substituted into all the others.
    """
    last = pivot = lines - 1
    for c in range(first, last):
        if abs(tableau[c, equation]) > abs(tableau[pivot, equation]):
            pivot = c
    for k in range(np.uint64(equation + 1 if pivot < last else 0)):
        tableau[pivot, k], tableau[last, k] = tableau[last, k], tableau[pivot, k]
    for c in range(last):
        if tableau[c, equation] != 0:
            ratio = tableau[c, equation] / tableau[last, equation]
            for k in range(np.uint64(equation)):
                tableau[c, k] -= ratio * tableau[last, k]


@in_place
def _sweep(
    green: Responses, perturbations: Floats, responses: Floats, carried: Floats, spare: Floats
) -> None:
    """Add to each row's response the effects of the earlier rows, and then of the later ones.

    Forwards: response += sense′ · carried, then carried ← carry · carried + emit · perturbation.
    Backwards it is the transpose. `carried` and `spare` are room for m coordinates.
    """
    rows, m = green.emit.shape
    for is_forwards in (True, False):
        source = green.emit if is_forwards else green.sense
        sink = green.sense if is_forwards else green.emit
        for j in range(m):
            carried[j] = 0.0
        for step in range(rows):
            i = step if is_forwards else rows - 1 - step
            for j in range(m):
                responses[i] += sink[i, j] * carried[j]
                spare[j] = carried[j]
            for j in range(m):
                total = source[i, j] * perturbations[i]
                for k in range(m):
                    carry = green.carry[i, j, k] if is_forwards else green.carry[i, k, j]
                    total += carry * spare[k]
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
    """Bring the rows from `start` to `stop` into the three arrays of `BlockResponses`.

    Each row is passed by all that its block has carried so far: the coordinates that came in at the
    block's start, and those that its earlier rows emitted.
    """
    m = len(spare)
    length = within.shape[1]
    for i in range(start, stop):
        block, place = divmod(i, length)
        within[i, place] = green.diagonal[i]
        for j in range(m):
            emitted[i, j] = _carry_past(green, i, through[block, :, j], spare)
            emitted[i, m + j] = green.emit[i, j]
        for before in range(i - place, i):
            response = _carry_past(green, i, emitted[before, m:], spare)
            within[i, before - i + place] = within[before, place] = response


@helper
def _carry_past(green: Responses, row: int, carried: Floats, spare: Floats) -> float:
    """Carry coordinates past a row, in place, and return its response to them."""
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
