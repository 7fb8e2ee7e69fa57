"""Linear constraints, and the orderings between levels, as more rows of a program.

A hard constraint is a row whose cost is infinite on one side or both, and a soft one has its weight
as the slope there. The row's dual value is the constraint's.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.kfs._costs import AT_LEAST, Group
from cvxquant.problem import ConstraintRows, Estimate, Problem, slices

_ROOM = 1e-9


class Constraints(NamedTuple):
    """Rows over the unknowns of some problems, which are laid out as in `ConstraintRows`.

    `groups` has their costs. Each is the row `origin` of those first given, or -1 for an ordering.
    """

    matrix: sparse.csr_array
    groups: Sequence[Group]
    origin: Ints

    @classmethod
    def of(cls, given: Sequence[ConstraintRows]) -> "Constraints":
        matrix = sparse.vstack([rows.matrix for rows in given], "csr", float)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        groups, matters, reads = [], [], np.diff(matrix.indptr) > 0
        for rows, own in zip(given, slices([len(rows.bound) for rows in given]), strict=True):
            shape = (-rows.weight if rows.equal else 0.0, rows.weight, 0.0, 0.0)
            groups.append(Group(rows.bound, np.ones(len(rows.bound)), shape))
            can_fail = reads[own] | (rows.bound != 0 if rows.equal else rows.bound > 0)
            matters.append(can_fail & (rows.bound > -np.inf) & (rows.weight > 0))
        constraints = cls(matrix, groups, np.arange(len(reads)))
        return constraints.select(np.concatenate(matters))

    @classmethod
    def orderings(cls, problems: Sequence[Problem], rows: Mapping[int, Ints]) -> "Constraints":
        """Problem j + 1 is at least problem j at the observations `rows[j]`."""
        starts, count, entries = offsets(problems), 0, []
        for j, held in rows.items():
            for k, sign in (j, -1.0), (j + 1, 1.0):
                for row, column, value in _reading(problems[k], held):
                    entries.append((count + row, starts[k] + column, sign * value))
            count += len(held)
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((value, (row, column)), shape=(count, starts[-1]))
        matrix.eliminate_zeros()
        return cls(matrix, [Group.zeros(count, AT_LEAST)], np.full(count, -1))

    def select(self, kept: Bools) -> "Constraints":
        """The rows that are marked."""
        if kept.all():
            return self
        pairs = zip(self.groups, slices([len(group.y) for group in self.groups]), strict=True)
        groups = [
            Group(group.y[kept[own]], group.weight[kept[own]], group.shape)
            for group, own in pairs
            if kept[own].any()
        ]
        return Constraints(self.matrix[kept], groups, self.origin[kept])

    def joined(self, other: "Constraints | None") -> "Constraints":
        if other is None:
            return self
        return Constraints(
            sparse.vstack([self.matrix, other.matrix], "csr"),
            [*self.groups, *other.groups],
            np.r_[self.origin, other.origin],
        )

    def by_origin(self, values: Floats) -> Floats:
        """A value for each row first given, up to the last that is among these."""
        spread = np.zeros(self.origin.max() + 1)
        spread[self.origin[self.origin >= 0]] = values[self.origin >= 0]
        return spread

    def per_row(self) -> tuple[Floats, Floats, Floats]:
        """Each row's bound, and the least and the most that its dual value can be."""
        counts = [len(group.y) for group in self.groups]
        low, high = np.repeat([group.shape[:2] for group in self.groups], counts, axis=0).T
        weight = np.concatenate([group.weight for group in self.groups])
        return np.concatenate([group.y for group in self.groups]), weight * low, weight * high

    def violation(self, problems: Sequence[Problem], estimates: Sequence[Estimate]) -> float:
        """How far the estimates are from meeting the hard rows."""
        short, (_, low, high) = self.shortfall(problems, estimates), self.per_row()
        return float(np.maximum(short * (high == np.inf), -short * (low == -np.inf)).max())

    def are_slack(self, problems: Sequence[Problem], estimates: Sequence[Estimate]) -> bool:
        """Whether all rows are inequalities that the estimates meet with room to spare."""
        is_equality = any(group.shape[0] < 0 for group in self.groups)
        return not is_equality and bool(self.shortfall(problems, estimates).max() < -_ROOM)

    def shortfall(self, problems: Sequence[Problem], estimates: Sequence[Estimate]) -> Floats:
        """The bound less the value, with an allowance for the rounding of large rows."""
        pairs = zip(problems, estimates, strict=True)
        unknowns = [np.append(e.states, p.regressors.on_basis(e.coef)) for p, e in pairs]
        values, sizes = self.matrix @ np.concatenate(unknowns), abs(self.matrix).sum(axis=1)
        bound = np.concatenate([group.y for group in self.groups])
        return (bound - values) / (1 + np.abs(values) + 1e-3 * sizes)


def state_count(problem: Problem) -> int:
    """How many of a problem's unknowns are states."""
    return (len(problem.system.kinds) + 1) * len(problem.system.z)


def offsets(problems: Sequence[Problem]) -> Ints:
    """Where each problem's unknowns start, and where the last one's end."""
    return np.cumsum([0, *(state_count(p) + p.regressors.basis.shape[1] for p in problems)])


def extent(matrix: sparse.csr_array, label: Ints) -> tuple[Ints, Ints]:
    """The least and the greatest label of the columns that each row reads; 0 if it reads none."""
    filled, labels = np.diff(matrix.indptr) > 0, label[matrix.indices]
    least, greatest = np.zeros((2, len(filled)), np.int64)
    least[filled] = np.minimum.reduceat(labels, matrix.indptr[:-1][filled])
    greatest[filled] = np.maximum.reduceat(labels, matrix.indptr[:-1][filled])
    return least, greatest


def _reading(problem: Problem, rows: Ints) -> list[tuple[Ints, Ints, Floats]]:
    """The entries of the matrix that takes a problem's unknowns to some of its fitted values."""
    system, size, basis = problem.system, len(problem.system.z), problem.regressors.basis[rows]
    z = np.tile(system.z, len(rows)) if system.loadings is None else system.loadings[rows].ravel()
    states = (size * system.knot[rows, None] + np.arange(size)).ravel()
    row, column = basis.nonzero()
    values = basis[row, column] if len(row) else np.empty(0)
    on_states = np.arange(len(rows)).repeat(size), states, z
    return [on_states, (row, state_count(problem) + column, values)]
