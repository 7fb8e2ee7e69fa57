"""Curves with no moving state, as rows that are linear in a few coefficients.

The filter of a constant state only sums the information of its rows. So a smoothing problem is one
Cholesky factorisation of a weighted Gram matrix, which is formed on the sparse basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant import _memory
from cvxquant._arrays import Floats, Ints, Matrix
from cvxquant.kfs._constraints import extent, state_count
from cvxquant.kfs._costs import (
    ABSOLUTE,
    Costs,
    Group,
    coefficient_penalty,
    coefficient_weights,
    stack,
)
from cvxquant.kfs._gram import Cholesky, banded, gram, gram_blocks
from cvxquant.kfs._optimum import RESOLUTION, Guess, Optimum, cost_error
from cvxquant.problem import Estimate, Problem


def is_stateless(problem: Problem) -> bool:
    """Whether the state is only a constant, which is free or zero."""
    system = problem.system
    return (
        system.z.tolist() == [1.0]
        and system.loadings is None
        and not (system.mean.any() or system.cov.any() or system.noises.any())
        and not (len(system.kinds) and len(system.jumps))
        and bool((system.moves == 1).all())
    )


class Curves(NamedTuple):
    """Some problems' unknowns. Each has its constant and then its coefficients, padded to one size.

    `transforms` take them to the constant and the coefficients on the basis; None is the identity.
    """

    problems: Sequence[Problem]
    transforms: Floats | None
    ridge: Floats
    l1: Floats

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Curves":
        columns = 1 + max(problem.regressors.basis.shape[1] for problem in problems)
        size = 1 + max(problem.regressors.count for problem in problems)
        _memory.require(
            24 * len(problems) * columns**2, f"{columns:,} regressors", "use fewer columns"
        )
        transforms = np.zeros((len(problems), columns, size))
        ridge, l1 = np.ones((len(problems), size)), np.zeros((len(problems), size))
        for j, problem in enumerate(problems):
            regressors, is_free = problem.regressors, problem.system.diffuse.any()
            own = slice(1, 1 + regressors.count)
            transforms[j, 0, 0], ridge[j, 0] = is_free, not is_free
            transforms[j, 1 : 1 + regressors.basis.shape[1], own] = (
                np.eye(regressors.count) if regressors.transform is None else regressors.transform
            )
            ridge[j, own], l1[j, own] = coefficient_weights(problem)
        is_plain = columns == size and (transforms == np.eye(size)).all()
        return cls(problems, None if is_plain else transforms, ridge, l1)

    @property
    def columns(self) -> int:
        """How many coefficients a curve has on its basis, with the constant."""
        return int((self.ridge if self.transforms is None else self.transforms).shape[1])

    def on_basis(self, free: Floats) -> Floats:
        each = free.reshape(self.ridge.shape)
        return each if self.transforms is None else (self.transforms @ each[:, :, None])[:, :, 0]

    def from_basis(self, gradient: Floats) -> Floats:
        """The adjoint of `on_basis`."""
        return (
            gradient if self.transforms is None else gradient[:, None] @ self.transforms
        ).ravel()

    def reading(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Rows over the unknowns of `ConstraintRows`, as rows over those of `on_basis`."""
        own = [
            j * self.columns
            + np.arange(1 - state_count(p), 1 + p.regressors.basis.shape[1]).clip(0)
            for j, p in enumerate(self.problems)
        ]
        entries = matrix.data.copy(), np.concatenate(own)[matrix.indices], matrix.indptr.copy()
        return sparse.csr_array(entries, shape=(matrix.shape[0], len(own) * self.columns))

    def unknowns(self, estimates: Sequence[Estimate]) -> Floats:
        free = np.zeros(self.ridge.shape)
        for own, estimate in zip(free, estimates, strict=True):
            own[0], own[1 : 1 + len(estimate.coef)] = estimate.states[0, 0], estimate.coef
        return free.ravel()

    def estimates(self, free: Floats) -> list[Estimate]:
        estimates = []
        for problem, own in zip(self.problems, free.reshape(self.ridge.shape), strict=True):
            system, coef = problem.system, own[1 : 1 + problem.regressors.count]
            states = np.full((len(system.kinds) + 1, 1), own[0] * system.diffuse.any())
            estimates.append(Estimate(states, coef, coefficient_penalty(problem, coef)))
        return estimates


def with_constant(basis: Matrix, columns: int) -> Matrix:
    """A column of ones, the basis, and zeros up to `columns`."""
    rows, own = basis.shape
    if isinstance(basis, np.ndarray):
        padded = np.zeros((rows, columns))
        padded[:, 0], padded[:, 1 : 1 + own] = 1.0, basis
        return padded
    starts = basis.indptr[:-1]
    parts = np.insert(basis.data, starts, 1.0), np.insert(basis.indices + 1, starts, 0)
    indptr = basis.indptr + np.arange(rows + 1, dtype=basis.indptr.dtype)
    return sparse.csr_array((*parts, indptr), shape=(rows, columns))


@dataclass(frozen=True, eq=False)
class Regression:
    """A whole program, with three kinds of row in this order.

    Each row of `mix` combines the curves, which the rows of `basis` then read. Each row of `matrix`
    reads all curves' coefficients on the basis. An ℓ1 weight is an observation of zero.
    """

    curves: Curves
    basis: Matrix
    mix: Floats
    matrix: sparse.csr_array | None
    lasso: Ints
    scales: (
        Floats  # a dear coefficient is measured by its cost, which is comparable with a residual
    )
    costs: Costs
    width: float | Floats
    noise: float
    resolution: Floats | None = None  # as in `Rows`

    @classmethod
    def of(
        cls,
        curves: Curves,
        groups: Sequence[Group],
        basis: Matrix,
        mix: Floats,
        matrix: sparse.csr_array | None = None,
    ) -> "Regression":
        """`groups` has the costs of the rows of `basis` and of `matrix`."""
        lasso = np.flatnonzero(curves.l1)
        l1 = curves.l1.ravel()[lasso]
        if len(lasso):
            groups = [*groups, Group.zeros(len(lasso), ABSOLUTE, l1.clip(0, 1))]
        noise = curves.problems[0].noise
        rows = cls(curves, basis, mix, matrix, lasso, l1.clip(1), *stack(groups), noise)
        _memory.require(
            150 * len(rows) + 48 * len(curves.ridge) * (rows.reach + 1) * curves.columns**2,
            f"the KFS on {len(rows):,} rows and {curves.ridge.size:,} coefficients",
            "use fewer rows, levels or columns",
        )
        return rows

    def __len__(self) -> int:
        return len(self.costs.y)

    @cached_property
    def reach(self) -> int:
        """How far apart the curves are that one row reads."""
        if len(self.mix) or self.matrix is None:
            return len(self.curves.ridge) - 1
        first, last = extent(self.matrix, np.arange(self.matrix.shape[1]) // self.curves.columns)
        return int((last - first).max(initial=0))

    def signal(self, free: Floats) -> Floats:
        coef, signal = self.curves.on_basis(free), np.empty(len(self))
        mixed, general, lasso = self._parts(signal)
        if self.mix.shape == (1, 1):
            mixed[0] = self.basis @ (self.mix[0, 0] * coef[0])
        elif len(self.mix):
            np.matmul(self.mix, (self.basis @ coef.T).T, out=mixed)
        if self.matrix is not None:
            general[:] = self.matrix @ coef.ravel()
        lasso[:] = self.scales * free[self.lasso]
        return signal

    def imbalance(self, dual: Floats, free: Floats) -> Floats:
        """Minus the objective's gradient, given each row's dual value."""
        mixed, general, lasso = self._parts(dual)
        basis, matrix = self._transposed
        if self.mix.shape == (1, 1):
            total = self.mix * (basis @ mixed[0])
        else:
            total = (basis @ (mixed.T @ self.mix)).T
        if matrix is not None:
            total = total + (matrix @ general).reshape(total.shape)
        net = self.curves.from_basis(total) - self.curves.ridge.ravel() * free
        net[self.lasso] += self.scales * lasso
        return net

    def hessian(self, precision: Floats) -> Floats:
        """In band storage, for rows with these second derivatives."""
        mixed, general, lasso = self._parts(precision)
        return self._band([gram(self.basis, weights) for weights in mixed], general, lasso)

    @cached_property
    def information(self) -> Floats:
        """The Hessian of least squares. The levels' weights are multiples of each other."""
        mixed, general, lasso = self._parts(self.costs.weight)
        totals = mixed.sum(axis=1)
        shared = gram(self.basis, mixed.sum(axis=0)) / max(totals.sum(), 1e-300)
        return self._band([total * shared for total in totals], general, lasso)

    @cached_property
    def metric(self) -> Cholesky:
        return Cholesky(self.information, RESOLUTION)

    def measure(self, guess: Guess) -> Optimum:
        """Check every optimality condition; the signals are derived afresh."""
        signal, dual, nothing = self.signal(guess.free), guess.dual, np.empty(0)
        errors = [
            cost_error(self, signal, dual),
            self.metric.norm(self.imbalance(dual, guess.free)),
        ]
        error = max(errors) if np.isfinite(signal.sum() + sum(errors)) else np.inf
        return Optimum(guess.side, dual, signal, guess.free, nothing, nothing, float(error))

    @cached_property
    def _transposed(self) -> tuple[Matrix, sparse.csc_array | None]:
        return self.basis.T, None if self.matrix is None else self.matrix.T

    def _parts(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        shape = len(self.mix), self.basis.shape[0]
        first, last = shape[0] * shape[1], len(values) - len(self.lasso)
        return values[:first].reshape(shape), values[first:last], values[last:]

    def _band(self, grams: Sequence[Floats], general: Floats, lasso: Floats) -> Floats:
        count, size = len(self.curves.ridge), self.curves.columns
        if self.matrix is None:
            blocks = np.zeros((count, size, self.reach + 1, size))
        else:
            blocks = gram_blocks(self.matrix, general, size, self.reach)
        flat = np.reshape(grams, (len(grams), size * size))
        for apart in range(count if len(grams) else 0):
            pairs = self.mix[:, apart:] * self.mix[:, : count - apart]
            blocks[apart:, :, -1 - apart] += (pairs.T @ flat).reshape(-1, size, size)
        band = banded(blocks, self.curves.transforms)
        band[:, -1] += self.curves.ridge.ravel()
        band[self.lasso, -1] += self.scales**2 * lasso
        return band
