"""The states of one `System` and the cost of their moves, stated in cvxpy."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxquant._arrays import Floats, Ints
from cvxquant.problem import System
from cvxquant.terms import correlation


class States:
    """The variables, costs and constraints of one system.

    The variables are the states and standardised innovations w, tied by αₖ₊₁ = Tαₖ + Rw with
    RR′ = Q, and the penalty is ½ Σ w². Nothing is divided by a variance or a gap, so a singular
    Q, q = 0 and nearly tied x need no special care. A variable with a large ℓ1 weight is counted
    in units that cost 1, or a solver's rounding error in it would show in the objective.

    cvxpy's time grows with the number of expressions, so each term is one matrix times a variable.
    """

    def __init__(self, system: System, label: str = "") -> None:
        self._label = label
        self._shape = knots, size = len(system.kinds) + 1, len(system.z)
        self._sizes = _state_sizes(system)
        self._variable = cp.Variable(knots * size, name="states" + label)
        self.flat = cp.multiply(np.tile(self._sizes, knots), self._variable)
        self.curve = self.signal = self._read(np.arange(knots), system.z)
        if system.loadings is not None:
            self.signal = self._read(system.knot, system.loadings)
        elif not np.array_equal(system.knot, np.arange(knots)):
            self.signal = self._read(system.knot, system.z)
        self.constraints: list[cp.Constraint] = []
        self.costs = self._tie(system, self._sizes)
        for position, cost in system.penalties:
            self.costs.append(cost(self._read(np.arange(knots), np.eye(size)[position])))

    @property
    def value(self) -> Floats:
        """Knots by entries, once solved."""
        return self._variable.value.reshape(self._shape) * self._sizes

    def _read(self, knot: Ints, z: Floats) -> cp.Expression:
        """z′α at each of these knots, for one z or a row of z for each."""
        seen = np.flatnonzero(np.atleast_2d(z).any(axis=0))
        columns = knot[:, None] * self._shape[1] + seen
        entries = np.arange(len(knot))[:, None], (z * self._sizes)[..., seen], columns
        return _matrix((len(knot), self._variable.size), entries) @ self._variable

    def _tie(self, system: System, sizes: Floats) -> list[cp.Expression]:
        """Add the transition equations to the constraints, and return their costs."""
        knots, size = self._shape
        # A start that is free in every direction needs no equation.
        skipped = int(system.diffuse.shape[1] == size)
        if not (count := (knots - skipped) * size):
            return []
        moves, costs = (system.moves * sizes / sizes[:, None])[system.kinds], []
        knot, row, column = np.nonzero(moves)
        itself = np.arange(count), 1.0, np.arange(count) + skipped * size
        before = (knot + 1 - skipped) * size + row, -moves[knot, row, column], knot * size + column
        unexplained = _matrix((count, knots * size), itself, before) @ self._variable

        roots = _roots(system.noises)[system.kinds]
        if not skipped:
            roots = np.concatenate([_roots(system.cov[None]), roots])
            unexplained -= np.r_[system.mean / sizes, np.zeros(count - size)]
            if system.diffuse.any():
                free = _block_columns(-system.diffuse[None] / sizes[:, None], count)
                unexplained += free @ cp.Variable(free.shape[1], name="start" + self._label)
        if roots.any():
            shocks = _block_columns(-roots / sizes[:, None], count)
            innovations = cp.Variable(shocks.shape[1], name="innovations" + self._label)
            unexplained += shocks @ innovations
            costs.append(np.full(innovations.size, 0.5) @ cp.square(innovations))

        def moved(directions: Floats, name: str) -> tuple[cp.Expression, cp.Variable]:
            blocks = np.repeat(-directions[None], knots, axis=0)
            blocks[0] = 0.0
            matrix = _block_columns(blocks[skipped:], count)
            amounts = cp.Variable(matrix.shape[1], name=name + self._label)
            return matrix @ amounts, amounts

        directions, costly = system.jumps.T / sizes[:, None], system.l1 > 0
        if knots > 1 and not costly.all():
            unexplained += moved(directions[:, ~costly], "steps")[0]
        if knots > 1 and costly.any():
            directions = np.c_[directions[:, costly], -directions[:, costly]]  # up, and down
            l1 = np.tile(system.l1[costly], 2)
            units = 1 / np.maximum(np.abs(directions).max(axis=0), l1)
            change, jumps = moved(directions * units, "jumps")
            unexplained += change
            costs.append(np.tile(l1 * units, knots - 1) @ jumps)
            self.constraints.append(cp.NonNeg(jumps))
        self.constraints.append(cp.Zero(unexplained))
        return costs


def _state_sizes(system: System) -> Floats:
    """A natural size for each state: what it takes to move the curve by about 1 in √n knots."""
    if len(system.kinds) == 0:
        return np.ones(len(system.z))
    typical = np.bincount(system.kinds) @ system.moves.transpose(1, 0, 2) / len(system.kinds)
    reach, loading = np.abs(system.z), system.z
    for _ in range(int(np.sqrt(len(system.kinds)))):
        loading = loading @ typical
        reach = np.maximum(reach, np.abs(loading))
    return 1 / np.where(reach > 0, reach, 1.0)


def _roots(covariances: Floats) -> Floats:
    """R with RR′ = Q for each Q; a direction without variance gets a column of zeros."""
    matrices, sizes = correlation(covariances)
    roots = np.zeros_like(matrices)
    for j in range(matrices.shape[-1]):  # Cholesky's steps, which keep the zeros of a block matrix
        column = matrices[:, j:, j] - np.einsum("gik,gk->gi", roots[:, j:, :j], roots[:, j, :j])
        kept = column[:, 0] > 1e-12
        roots[kept, j:, j] = column[kept] / np.sqrt(column[kept, :1])
    return sizes[:, :, None] * roots


def _block_columns(blocks: Floats, rows: int) -> sp.csc_array:
    """The matrix with `blocks` down its diagonal, without its columns of zeros."""
    block, row, column = np.nonzero(blocks)
    is_used = blocks.any(axis=1)
    places = np.cumsum(is_used).reshape(is_used.shape) - 1
    entries = block * blocks.shape[1] + row, blocks[block, row, column], places[block, column]
    return _matrix((rows, int(is_used.sum())), entries)


def _matrix(shape: tuple[int, int], *entries: tuple[ArrayLike, ...]) -> sp.csc_array:
    """The sparse matrix with these (rows, values, columns), each of which broadcast together."""
    parts = [[each.ravel() for each in np.broadcast_arrays(*entry)] for entry in entries]
    rows, values, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csc_array((values, (rows, columns)), shape=shape)
