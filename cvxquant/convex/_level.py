"""One level's loss and penalty, stated in cvxpy."""

from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints
from cvxquant.terms._penalty import correlation
from cvxquant.terms._problem import Estimate, Problem, System


class Level:
    """The variables and terms of one scaled `Problem`.

    The variables are the states and standardised innovations w, tied by αₖ₊₁ = Tαₖ + Rw with
    RR′ = Q, and the penalty is ½ Σ w². Nothing is divided by a variance or a gap, so a singular
    Q, q = 0 and nearly tied x need no special care. A variable with a high price is counted in
    units that cost 1, or a solver's rounding error in it would show in the objective.

    cvxpy's time grows with the number of expressions, so each term is one matrix times a variable.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        self._shape = knots, size = len(system.kinds) + 1, len(system.z)
        sizes = _state_sizes(system)
        self._sizes = np.tile(sizes, knots)
        self._states = cp.Variable(knots * size, name="states")
        seen = np.flatnonzero(system.z)

        def loadings(knot: Ints) -> sp.csc_array:
            entries = (system.z * sizes)[seen], knot[:, None] * size + seen
            return _matrix((len(knot), knots * size), (np.arange(len(knot))[:, None], *entries))

        self.curve = self.fitted = loadings(np.arange(knots)) @ self._states
        if len(problem.knot) > knots:
            self.fitted = loadings(problem.knot) @ self._states
        self.coef: Any = None
        costs = []
        if problem.exog.shape[1]:
            self.coef = cp.Variable(problem.exog.shape[1], name="coef")
            if problem.l1 is not None:
                costs.append(np.minimum(problem.l1, 1.0) @ cp.abs(self.coef))
                self.coef = cp.multiply(1 / np.maximum(problem.l1, 1.0), self.coef)
            self.fitted = self.fitted + problem.exog @ self.coef

        rows = np.flatnonzero(problem.weights)
        fitted = self.fitted if rows.size == len(problem.y) else self.fitted[rows]
        state = _check_loss if problem.loss.power == 1 else _squared_loss
        self.loss, self.constraints = state(
            problem.loss.level, problem.y[rows], fitted, problem.weights[rows]
        )
        costs += self._tie_states(system, sizes)
        self.penalty = reduce(add, costs) if costs else cp.Constant(0.0)

    @property
    def states(self) -> cp.Expression:
        """The states at the first knot, then those at the second, and so on."""
        return cp.multiply(self._sizes, self._states)

    def estimate(self) -> Estimate:
        return Estimate(
            states=(self._states.value * self._sizes).reshape(self._shape),
            coef=np.zeros(0) if self.coef is None else self.coef.value,
            penalty=float(self.penalty.value),
        )

    def _tie_states(self, system: System, sizes: Floats) -> list[cp.Expression]:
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
        unexplained = _matrix((count, knots * size), itself, before) @ self._states

        roots = _roots(system.noises)[system.kinds]
        if not skipped:
            roots = np.concatenate([_roots(system.cov[None]), roots])
            unexplained -= np.r_[system.mean / sizes, np.zeros(count - size)]
            if system.diffuse.any():
                free = _block_columns(-system.diffuse[None] / sizes[:, None], count)
                unexplained += free @ cp.Variable(free.shape[1], name="start")
        if roots.any():
            shocks = _block_columns(-roots / sizes[:, None], count)
            innovations = cp.Variable(shocks.shape[1], name="innovations")
            unexplained += shocks @ innovations
            costs.append(np.full(innovations.size, 0.5) @ cp.square(innovations))
        if len(system.jumps) and knots > 1:
            directions = np.r_[system.jumps, -system.jumps].T / sizes[:, None]  # up, and down
            prices = np.tile(system.l1, 2)
            units = 1 / np.maximum(np.abs(directions).max(axis=0), prices)
            blocks = np.repeat(-(directions * units)[None], knots, axis=0)
            blocks[0] = 0.0
            moved = _block_columns(blocks[skipped:], count)
            jumps = cp.Variable(moved.shape[1], name="jumps")
            unexplained += moved @ jumps
            costs.append(np.tile(prices * units, knots - 1) @ jumps)
            self.constraints.append(cp.NonNeg(jumps))
        self.constraints.append(cp.Zero(unexplained))
        return costs


def _check_loss(
    level: float, y: Floats, fitted: cp.Expression, weights: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The weighted loss, and no constraints.

    Each row's loss is the line that holds at a fitted value of zero, plus what is owed once the
    fit passes y. So an outlier's size is in a constant and in one idle inequality, and neither in
    a variable nor in the objective against which a solver measures its gap.
    """
    side = np.where(y < 0, -1.0, 1.0)
    slopes = weights * (level - (y < 0))
    passed = cp.pos(cp.multiply(side, fitted) + -np.abs(y))
    return weights @ passed + -slopes @ fitted + slopes @ y, []


def _squared_loss(
    level: float, y: Floats, fitted: cp.Expression, weights: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The weighted loss, and the constraints that define its variables.

    It is the lighter side's square everywhere, plus the rest of the heavier side's.
    """
    tilt, errors = level - 0.5, cp.Variable(len(weights), name="residuals")
    total, constraints = (0.5 - abs(tilt)) * weights @ cp.square(errors), [errors + fitted == y]
    if tilt:
        excess = cp.Variable(len(weights), name="excess")
        total += 2 * abs(tilt) * weights @ cp.square(excess)
        constraints.append(excess >= np.sign(tilt) * errors)
    return total, constraints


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


def _matrix(shape: tuple[int, int], *entries: tuple[Any, Any, Any]) -> sp.csc_array:
    """The sparse matrix with these (rows, values, columns), each of which broadcast together."""
    parts = [[each.ravel() for each in np.broadcast_arrays(*entry)] for entry in entries]
    rows, values, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csc_array((values, (rows, columns)), shape=shape)
