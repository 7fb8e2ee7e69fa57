"""One level's loss and penalty, stated in cvxpy."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.terms._losses import Loss
from cvxquant.terms._penalty import correlation
from cvxquant.terms._problem import Problem, Solution, System


class Level:
    """The variables and terms of one scaled `Problem`.

    The variables are the states and standardised innovations w, tied by αₖ₊₁ = Tαₖ + Rw with
    RR′ = Q, and the penalty is ½ Σ w². Nothing is divided by a variance or a gap, so a singular
    Q, q = 0 and nearly tied x need no special care.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        self._shape = (len(system.kinds) + 1, len(system.z))
        self._sizes = np.tile(_state_sizes(system), self._shape[0])
        self._states = cp.Variable(len(self._sizes), name="states")
        count = problem.exog.shape[1]
        self.coef = cp.Variable(count, name="coef") if count else None

        loadings = sp.kron(sp.eye_array(self._shape[0]), system.z[None, :], format="csr")
        loadings = sp.csr_array(loadings @ sp.diags_array(self._sizes))
        self.curve = loadings @ self._states
        self.fitted = loadings[problem.knot] @ self._states
        if self.coef is not None:
            self.fitted = self.fitted + problem.exog @ self.coef

        rows = np.flatnonzero(problem.weights)
        residuals = problem.y[rows] - (
            self.fitted if rows.size == len(problem.y) else self.fitted[rows]
        )
        self.loss, self.constraints = loss_term(problem.loss, residuals, problem.weights[rows])
        self.penalty = self._tie_states(system)
        if problem.prices is not None:
            self.penalty = self.penalty + problem.prices @ cp.abs(self.coef)

    def solution(self) -> Solution:
        return Solution(
            states=(self._states.value * self._sizes).reshape(self._shape),
            coef=np.zeros(0) if self.coef is None else self.coef.value,
            penalty=float(self.penalty.value),
        )

    def _tie_states(self, system: System) -> cp.Expression:
        """Add the transition equations to the constraints, and return their cost."""
        knots, size = self._shape
        shifted = _diagonal(system.moves[system.kinds], knots, below=1)
        per_size = sp.diags_array(1 / self._sizes)
        changes = per_size @ (sp.eye_array(knots * size) - shifted) @ sp.diags_array(self._sizes)

        roots = np.concatenate([_roots(system.cov[None]), _roots(system.noises)[system.kinds]])
        shocks = _used_columns(_diagonal(roots, knots, below=0))
        free = sp.vstack(
            [system.diffuse, sp.csr_array(((knots - 1) * size, system.diffuse.shape[1]))]
        )
        explained = np.r_[system.mean, np.zeros((knots - 1) * size)] / self._sizes
        penalty: Any = cp.Constant(0.0)
        if shocks.shape[1]:
            innovations = cp.Variable(shocks.shape[1], name="innovations")
            explained = explained + per_size @ shocks @ innovations
            penalty = cp.sum(cp.square(innovations)) / 2
        if free.shape[1]:
            explained = explained + per_size @ free @ cp.Variable(free.shape[1], name="start")
        for direction, price in zip(system.jumps, system.prices, strict=True):
            if knots > 1:
                moved = per_size @ sp.kron(sp.eye_array(knots, knots - 1, k=-1), direction[:, None])
                length = moved.max()
                jumps = cp.Variable(knots - 1, name="jumps")
                explained = explained + moved / length @ jumps
                penalty = penalty + price / length * cp.norm1(jumps)
        self.constraints.append(changes @ self._states == explained)
        return penalty


def loss_term(
    loss: Loss, residuals: cp.Expression, weights: Floats
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The weighted loss, and the constraints that define its auxiliary variables."""
    tilt = loss.level - 0.5
    if loss.power == 1:
        return weights @ (0.5 * cp.abs(residuals) + tilt * residuals), []
    # The lighter side's square everywhere, plus the rest of the heavier side's.
    errors = cp.Variable(len(weights), name="residuals")
    total, constraints = (0.5 - abs(tilt)) * weights @ cp.square(errors), [errors == residuals]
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


def _diagonal(blocks: Floats, count: int, below: int) -> sp.csc_array:
    """A `count` by `count` block matrix with `blocks` on the diagonal or `below` it."""
    size = blocks.shape[-1]
    block, row, column = np.nonzero(blocks)
    places = ((block + below) * size + row, block * size + column)
    return sp.csc_array((blocks[block, row, column], places), shape=(count * size, count * size))


def _used_columns(matrix: sp.csc_array) -> sp.csc_array:
    return matrix[:, np.flatnonzero(np.diff(matrix.indptr))]
