"""A cvxpy problem as matrices at unit scale, and cvxquant's own measure of optimality."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Point:
    """Primal values x and dual values z, for a `StandardForm`."""

    x: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ½ x′Px + c′x subject to b - Ax in a cone.

    The cone's rows are `cones.zero` equalities, `cones.nonneg` inequalities, and then any others
    in Clarabel's order. The objective is divided by `unit` and each linear row by its largest
    coefficient, so that terms written in the data's units reach the solver at a size near 1.
    """

    P: sp.csc_array
    c: Floats
    A: sp.csr_array
    b: Floats
    cones: Any
    unit: float
    row_sizes: Floats
    problem: cp.Problem
    chain: Any
    inverse: Any

    @classmethod
    def of(cls, problem: cp.Problem, unit: float) -> "StandardForm":
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        A, cones, size = sp.csr_array(data["A"]), data["dims"], len(data["c"])
        A.eliminate_zeros()
        sizes = np.zeros(A.shape[0])
        filled = np.diff(A.indptr) > 0
        sizes[filled] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][filled])
        sizes[cones.zero + cones.nonneg :] = 0.0  # scaling single rows would change these cones
        sizes[sizes == 0] = 1.0
        return cls(
            P=sp.csc_array(data.get("P", (size, size))) / unit,
            c=data["c"] / unit,
            A=sp.csr_array(sp.diags_array(1 / sizes) @ A),
            b=data["b"] / sizes,
            cones=cones,
            unit=unit,
            row_sizes=sizes,
            problem=problem,
            chain=chain,
            inverse=inverse,
        )

    @property
    def linear_rows(self) -> int:
        return int(self.cones.zero + self.cones.nonneg)

    @property
    def is_quadratic_program(self) -> bool:
        return self.linear_rows == len(self.b)

    @cached_property
    def floors(self) -> tuple[Ints, Ints]:
        """The rows that only say -xⱼ ≤ b, at most one for each j, and those j."""
        rows = np.flatnonzero(np.diff(self.A.indptr) == 1)
        rows = rows[(rows >= self.cones.zero) & (rows < self.linear_rows)]
        rows = rows[self.A.data[self.A.indptr[rows]] == -1]
        columns, first = np.unique(self.A.indices[self.A.indptr[rows]], return_index=True)
        return rows[first], columns

    def objective(self, x: Floats) -> float:
        return float(x @ (self.P @ x) / 2 + self.c @ x)

    def infeasibility(self, x: Floats) -> float:
        """The largest violation of a constraint, against the size of its terms and at least 1."""
        slack = self.b - self.A @ x
        relative = slack / np.maximum(1.0, abs(self.A) @ np.abs(x))
        violations = [
            np.abs(relative[: self.cones.zero]),
            -relative[self.cones.zero : self.linear_rows],
            self._outside_cones(slack),
        ]
        return float(np.nan_to_num(np.concatenate(violations).max(initial=0.0), nan=np.inf))

    def error(self, point: Point) -> float:
        """The largest violation of feasibility, stationarity or complementary slackness.

        Each is measured against the size of the terms in its own row, and at least 1.
        """
        x, z, sizes = point.x, point.z, abs(self.A)
        curvature = self.P @ x
        terms = np.maximum(1.0, np.abs(curvature) + sizes.T @ np.abs(z))
        inequalities = slice(self.cones.zero, self.linear_rows)
        products = (self.b - self.A @ x)[self.cones.zero :] @ z[self.cones.zero :]
        violations = [
            [self.infeasibility(x)],
            -z[inequalities],
            np.abs(curvature + self.c + self.A.T @ z) / terms,
            np.abs([products]) / max(1.0, abs(self.objective(x))),
        ]
        return float(np.nan_to_num(np.concatenate(violations).max(), nan=np.inf))

    def store(self, point: Point) -> None:
        """Give the problem's variables and constraints their values at `point`."""
        answer = SimpleNamespace(
            status="Solved",
            x=point.x,
            z=point.z * self.unit / self.row_sizes,
            obj_val=self.objective(point.x) * self.unit,
            solve_time=0.0,
            iterations=0,
        )
        self.problem.unpack_results(answer, self.chain, self.inverse)

    def _outside_cones(self, slack: Floats) -> Floats:
        """How far the slack lies outside each second-order cone."""
        starts = self.linear_rows + np.cumsum([0, *self.cones.soc])
        if len(starts) == 1:
            return np.zeros(0)
        heads = slack[starts[:-1]]
        tails = np.add.reduceat(slack[: starts[-1]] ** 2, starts[:-1]) - heads**2
        return (np.sqrt(tails.clip(0)) - heads) / np.maximum(1.0, np.abs(heads))
