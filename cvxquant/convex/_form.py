"""A cvxpy problem as matrices at unit scale, and cvxquant's own measure of optimality."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from cvxquant._arrays import Floats, Ints
from cvxquant.convex._cones import Cones
from cvxquant.convex._cvxpy import Compiled
from cvxquant.convex._npz import read
from cvxquant.errors import InputError
from cvxquant.terms import require_values

# At unit scale, a number beyond this is an outlier, or a bound that is meant to be idle.
FAR = 1e3
# The share of the terms of a sum that rounding alone may leave in it.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Point:
    """Primal values x and dual values z, for a `StandardForm`."""

    x: Floats
    z: Floats


@dataclass(frozen=True, eq=False, repr=False)
class StandardForm:
    """A program as matrices: minimise ½ x′Px + c′x subject to b - Ax in a cone.

    It is at unit scale, whatever the data's units. The dual values z have one entry for each row of
    A, satisfy Px + c + A′z = 0, and are not negative on the inequalities.

    Attributes
    ----------
    P : scipy.sparse.csc_array
        Symmetric and positive semidefinite, with both triangles filled.
    c, b : numpy.ndarray
    A : scipy.sparse.csr_array
    cones
        The rows are `cones.zero` equalities Ax = b, `cones.nonneg` inequalities Ax ≤ b, and then,
        only if your constraints need them, the cones `soc`, `psd`, `exp`, `p3d` and `pnd` as
        Clarabel takes them.
    unit, offset : float
        The objective in the data's units is `unit * objective(x) + offset`.
    integers, booleans : numpy.ndarray
        The positions in x that must be whole numbers, and those that must be 0 or 1.
    variable_names, row_names : sequence of str
        A name for each entry of x and of b, in a form that a program gave or a file held.
    """

    P: sp.csc_array
    c: Floats
    A: sp.csr_array
    b: Floats
    cones: Cones
    unit: float = 1.0
    offset: float = 0.0
    integers: Ints = field(default_factory=lambda: np.zeros(0, int))
    booleans: Ints = field(default_factory=lambda: np.zeros(0, int))
    variable_names: Sequence[str] = ()
    row_names: Sequence[str] = ()
    # Where it came from, and what each row was divided by.
    _source: tuple[Compiled, Floats] | None = None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "StandardForm":
        """Read the `.npz` file that `Program.write` wrote."""
        return cls(**read(path))

    @classmethod
    def _of(cls, problem: cp.Problem, unit: float, reusable: bool = False) -> "StandardForm":
        """Divide the objective by `unit`, and each linear row or cone by its largest coefficient.

        An inequality whose bound is very far away is divided further, to bring the bound near.
        """
        if not problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        require_values(problem.parameters())
        source = Compiled(problem, reusable)
        A, b, cones = source.A, source.b, source.cones
        # Not every solver takes an infinite bound. Its row becomes 0 ≤ 1, or else 0 ≤ -1.
        infinite = np.isinf(b) & (np.arange(len(b)) < cones.linear)
        A.data[np.repeat(infinite, np.diff(A.indptr))], b[infinite] = 0.0, np.sign(b[infinite])
        A.eliminate_zeros()
        sizes, counts = np.zeros(len(b)), np.diff(A.indptr)
        sizes[counts > 0] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][counts > 0])
        inequalities, conic = slice(cones.zero, cones.linear), slice(cones.linear, None)
        sizes[inequalities] = np.maximum(sizes, b / FAR)[inequalities]
        if (lengths := cones.sizes).size:
            largest = np.maximum.reduceat(sizes[conic], np.cumsum(lengths) - lengths)
            sizes[conic] = np.repeat(largest, lengths)
        sizes[sizes == 0] = 1.0
        A.data /= np.repeat(sizes, counts)
        whole = source.integers, source.booleans
        scaled = source.P / unit, source.c / unit, A, b / sizes
        return cls(*scaled, cones, unit, source.offset, *whole, _source=(source, sizes))

    def __repr__(self) -> str:
        others = len(self.b) - self.cones.linear
        return (
            f"<StandardForm: {len(self.c)} variables, {self.cones.zero} equalities, "
            f"{self.cones.nonneg} inequalities{f', {others} rows of cones' if others else ''}>"
        )

    def quadratic_program(self) -> dict[str, sp.csc_array | Floats]:
        """P, q, G, h, A and b of: minimise ½ x′Px + q′x subject to Gx ≤ h and Ax = b.

        These are the names of CVXOPT and qpsolvers. z is the duals of Ax = b, then those of Gx ≤ h.
        """
        if not self.is_quadratic_program:
            raise InputError("this program has cones, so it is not a quadratic program")
        if self._whole.size:
            raise InputError("this program has integer variables, which those matrices would relax")
        zero = self.cones.zero
        G, A = sp.csc_array(self.A[zero:]), sp.csc_array(self.A[:zero])
        return {"P": self.P, "q": self.c, "G": G, "h": self.b[zero:], "A": A, "b": self.b[:zero]}

    @property
    def _whole(self) -> Ints:
        """The positions in x that must be whole numbers, of either kind."""
        return np.union1d(self.integers, self.booleans)

    @property
    def is_quadratic_program(self) -> bool:
        """Whether every row is an equality or an inequality."""
        return self.cones.linear == len(self.b)

    @cached_property
    def _floors(self) -> tuple[Ints, Ints]:
        """The rows that only say -xⱼ ≤ b, at most one for each j, and those j."""
        rows = np.flatnonzero(np.diff(self.A.indptr) == 1)
        rows = rows[(rows >= self.cones.zero) & (rows < self.cones.linear)]
        rows = rows[self.A.data[self.A.indptr[rows]] == -1]
        columns, first = np.unique(self.A.indices[self.A.indptr[rows]], return_index=True)
        return rows[first], columns

    @property
    def _general_rows(self) -> tuple[Ints, Floats]:
        """The rows other than `_floors`, and the lower bound that those set on each variable."""
        (floors, floored), lowest = self._floors, np.full(len(self.c), -np.inf)
        lowest[floored] = -self.b[floors]
        return np.delete(np.arange(len(self.b)), floors), lowest

    @cached_property
    def _transposed(self) -> sp.csc_array:
        return self.A.T

    @cached_property
    def _optimality_entries(self) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values of [P, A′; A, 0]."""
        P, A, size = self.P.tocoo(), self.A.tocoo(), len(self.c)
        return (
            np.concatenate([P.row, A.row + size, A.col], dtype=np.int64),
            np.concatenate([P.col, A.col, A.row + size], dtype=np.int64),
            np.concatenate([P.data, A.data, A.data]),
        )

    @cached_property
    def _magnitudes(self) -> sp.csr_array:
        return abs(self.A)

    def objective(self, x: Floats) -> float:
        """½ x′Px + c′x."""
        return float(x @ (self.P @ x) / 2 + self.c @ x)

    def infeasibility(self, x: Floats) -> float:
        """The largest violation of a constraint, against the size of its terms and at least 1."""
        slack = self.b - self.A @ x
        relative = slack / np.maximum(1.0, self._magnitudes @ np.abs(x))
        violations = [
            np.abs(relative[: self.cones.zero]),
            -relative[self.cones.zero : self.cones.linear],
            [self.cones.outside(slack)],
            np.abs(x[self.integers] - np.rint(x[self.integers])),
            np.abs(x[self.booleans] - (x[self.booleans] > 0.5)),
        ]
        return float(np.nan_to_num(np.concatenate(violations).max(initial=0.0), nan=np.inf))

    def _error(self, point: Point) -> float:
        """The largest violation of primal or dual feasibility, or the relative objective gap.

        Each row's violation is measured against the size of its terms, and at least 1. With the
        slack s = b - Ax and r = Px + c + A′z, the objective exceeds that at any feasible x* by at
        most s′z + r′(x - x*). The gap is that bound for every x* as near to x as x is large, or
        within 1. Its terms may not cancel, so a small violation with a large dual counts in full.
        """
        x, z, zero, linear = point.x, point.z, self.cones.zero, self.cones.linear
        with np.errstate(all="ignore"):  # a failed solver may return anything
            curvature, slack = self.P @ x, self.b - self.A @ x
            terms = np.maximum(1.0, np.abs(curvature) + np.abs(z) @ self._magnitudes)
            residuals = np.abs(curvature + self.c + self._transposed @ z)
            if not self.is_quadratic_program and self.P.nnz == np.count_nonzero(self.P.diagonal()):
                # No polish follows, and along a square a residual costs only r² / 2P.
                residuals = np.fmin(residuals, residuals**2 / (2 * self.P.diagonal()))
            misses = np.abs(slack[:linear])
            misses[:zero] -= _ROUNDING * (self._magnitudes @ np.abs(x))[:zero]
            gap = misses.clip(0) @ np.abs(z[:linear]) + abs(slack[linear:] @ z[linear:])
            gap += (residuals - _ROUNDING * terms).clip(0) @ np.maximum(1.0, np.abs(x))
            violations: list[ArrayLike] = [
                [self.infeasibility(x), self.cones.outside(z, dual=True)],
                -z[zero:linear],
                residuals / terms,
                [gap / self._objective_size(x)],
            ]
        return float(np.nan_to_num(np.concatenate(violations).max(), nan=np.inf))

    def _store(self, point: Point, problem: cp.Problem) -> None:
        """Give the variables and constraints of the problem that it came from their values."""
        assert self._source is not None
        source, sizes = self._source
        source.store(problem, point.x, point.z * self.unit / sizes)

    def _objective_size(self, x: Floats) -> float:
        """The lesser of its sizes with and without `offset`; near zero, what rounding allows.

        An answer with cones is not polished, so it is allowed more.
        """
        varying = self.objective(x)
        least = max(1e-3, 1e-5 * abs(varying)) * (1 if self.is_quadratic_program else 1e3)
        return max(min(abs(varying), abs(varying + self.offset / self.unit)), least)
