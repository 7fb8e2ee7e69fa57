"""A cvxpy problem as matrices at unit scale, and cvxquant's own measure of optimality."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError

# At unit scale, a number beyond this is an outlier, or a bound that is meant to be idle.
FAR = 1e3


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
        only if your constraints need them, the cones `soc`, `psd`, `exp` and `p3d` as Clarabel
        takes them.
    unit, offset : float
        The objective in the data's units is `unit * objective(x) + offset`.
    """

    P: sp.csc_array
    c: Floats
    A: sp.csr_array
    b: Floats
    cones: Any
    unit: float
    offset: float
    _row_sizes: Floats
    _source: tuple[cp.Problem, Any, Any]

    @classmethod
    def _of(cls, problem: cp.Problem, unit: float) -> "StandardForm":
        """Divide the objective by `unit`, and each linear row by its largest coefficient.

        An inequality whose bound is very far away is divided further, to bring the bound near.
        """
        if not problem.is_dcp():
            raise InputError("program.problem is not convex by cvxpy's rules (DCP)")
        if problem.is_mixed_integer():
            raise InputError("constraints use integer variables, so the program is not convex")
        try:  # cvxpy converts sooner for a solver of quadratic programs
            data, chain, inverse = problem.get_problem_data(cp.OSQP, solver_opts={})
            A = sp.vstack([data["A"].tocsr(), data["F"].tocsr()])
            b, c = np.concatenate([data["b"], data["G"]]), data["q"]
        except cp.SolverError:
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
            A, b, c = data["A"].tocsr(copy=True), data["b"], data["c"]
        cones, size = data["dims"], len(c)
        A.eliminate_zeros()
        sizes, counts = np.zeros(len(b)), np.diff(A.indptr)
        sizes[counts > 0] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][counts > 0])
        sizes[cones.zero :] = np.maximum(sizes, np.where(np.isfinite(b), b, 0) / FAR)[cones.zero :]
        sizes[cones.zero + cones.nonneg :] = 0.0  # scaling single rows would change these cones
        sizes[sizes == 0] = 1.0
        A.data /= np.repeat(sizes, counts)
        P = sp.csc_array(data.get("P", (size, size))) / unit
        offset = float(inverse[-1][cp.settings.OFFSET])
        source = problem, chain, inverse
        return cls(P, c / unit, A, b / sizes, cones, unit, offset, sizes, source)

    def __repr__(self) -> str:
        others = len(self.b) - self._linear_rows
        return (
            f"<StandardForm: {len(self.c)} variables, {self.cones.zero} equalities, "
            f"{self.cones.nonneg} inequalities{f', {others} rows of cones' if others else ''}>"
        )

    def quadratic_program(self) -> dict[str, Any]:
        """P, q, G, h, A and b of: minimise ½ x′Px + q′x subject to Gx ≤ h and Ax = b.

        These are the names of CVXOPT and qpsolvers. z is the duals of Ax = b, then those of Gx ≤ h.
        """
        if not self.is_quadratic_program:
            raise InputError("this program has cones, so it is not a quadratic program")
        zero = self.cones.zero
        G, A = sp.csc_array(self.A[zero:]), sp.csc_array(self.A[:zero])
        return {"P": self.P, "q": self.c, "G": G, "h": self.b[zero:], "A": A, "b": self.b[:zero]}

    @property
    def _linear_rows(self) -> int:
        return int(self.cones.zero + self.cones.nonneg)

    @property
    def is_quadratic_program(self) -> bool:
        """Whether every row is an equality or an inequality."""
        return self._linear_rows == len(self.b)

    @cached_property
    def _floors(self) -> tuple[Ints, Ints]:
        """The rows that only say -xⱼ ≤ b, at most one for each j, and those j."""
        rows = np.flatnonzero(np.diff(self.A.indptr) == 1)
        rows = rows[(rows >= self.cones.zero) & (rows < self._linear_rows)]
        rows = rows[self.A.data[self.A.indptr[rows]] == -1]
        columns, first = np.unique(self.A.indices[self.A.indptr[rows]], return_index=True)
        return rows[first], columns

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
            -relative[self.cones.zero : self._linear_rows],
            self._outside_cones(slack),
        ]
        return float(np.nan_to_num(np.concatenate(violations).max(initial=0.0), nan=np.inf))

    def _error(self, point: Point) -> float:
        """The largest violation of feasibility, stationarity or complementary slackness.

        The first two are measured against the size of the terms in their own row, and at least 1.
        The last is the duality gap, against the objective. Its terms may not cancel, so a small
        violation at a high price counts in full.
        """
        x, z, zero, linear = point.x, point.z, self.cones.zero, self._linear_rows
        with np.errstate(invalid="ignore", over="ignore"):  # a failed solver may return anything
            curvature, slack = self.P @ x, self.b - self.A @ x
            terms = np.maximum(1.0, np.abs(curvature) + np.abs(z) @ self._magnitudes)
            priced = np.flatnonzero(z[zero:linear]) + zero
            gap = np.abs(slack[priced]) @ np.abs(z[priced]) + abs(slack[linear:] @ z[linear:])
            violations = [
                [self.infeasibility(x), gap / self._objective_size(x)],
                -z[zero:linear],
                np.abs(curvature + self.c + self._transposed @ z) / terms,
            ]
        return float(np.nan_to_num(np.concatenate(violations).max(), nan=np.inf))

    def _store(self, point: Point) -> None:
        """Give the problem's variables and constraints their values at `point`."""
        z, value = point.z * self.unit / self._row_sizes, self.objective(point.x) * self.unit
        # What Clarabel would have returned, and under other names what OSQP would.
        info = SimpleNamespace(status_val=1, obj_val=value, run_time=0.0, iter=0)
        answer = SimpleNamespace(
            status="Solved", x=point.x, z=z, obj_val=value, solve_time=0.0, iterations=0
        )
        answer.y, answer.info = z, info
        problem, chain, inverse = self._source
        problem.unpack_results(answer, chain, inverse)

    def _objective_size(self, x: Floats) -> float:
        """The lesser of its sizes with and without `offset`; near zero, what rounding allows.

        An answer with cones is not polished, so it is allowed more.
        """
        varying = self.objective(x)
        least = max(1e-3, 1e-5 * abs(varying)) * (1 if self.is_quadratic_program else 1e3)
        return max(min(abs(varying), abs(varying + self.offset / self.unit)), least)

    def _outside_cones(self, slack: Floats) -> Floats:
        """How far the slack lies outside each second-order cone."""
        starts = self._linear_rows + np.cumsum([0, *self.cones.soc])
        if len(starts) == 1:
            return np.zeros(0)
        heads = slack[starts[:-1]]
        tails = np.add.reduceat(slack[: starts[-1]] ** 2, starts[:-1]) - heads**2
        return (np.sqrt(tails.clip(0)) - heads) / np.maximum(1.0, np.abs(heads))
