"""Tables of entries by levels that are affine in the curves' unknowns, and bounds on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints, Matrix
from cvxquant.constraints._duals import Note
from cvxquant.constraints._numbers import Number, value_of
from cvxquant.errors import SolveError
from cvxquant.problem import Affine, ConstraintRows, Readout, Specification

# The most entries that multiplying out may add to a sparse matrix.
_DENSEST = 5_000_000


@dataclass(frozen=True, eq=False)
class AffineTable:
    """A table whose entries, one level after another, are `matrix` · (u, v) + `offset`.

    They are in the data's units. u holds the unknowns of all the curves. v holds auxiliary
    variables of size about 1, which are defined by `divisors` · v = `shared` · u. They stand for
    what would spoil the matrix if it were multiplied out: a mean that every entry shares, or a
    slope over a gap that may be tiny.
    """

    matrix: sp.csr_array
    offset: Floats
    shared: sp.csr_array
    divisors: Floats

    @classmethod
    def of(cls, spec: Specification, what: Callable[[Readout], Affine]) -> "AffineTable":
        """What is read off each curve, at the model's levels."""
        maps, scale = spec.maps(what), spec.design.scaling.scale
        count = maps[0].matrix.shape[0]
        matrix = _diagonal([each.matrix for each in maps])
        shared = sp.csr_array((0, matrix.shape[1]))
        if maps[0].common is not None:
            shared = _diagonal([each.common for each in maps])
            spread = sp.kron(sp.eye_array(len(maps)), np.full((count, 1), scale))
            matrix = sp.hstack([matrix, spread], format="csr")
        offset = np.column_stack([np.broadcast_to(each.offset, count) for each in maps])
        table = cls(matrix, offset, shared, np.full(shared.shape[0], scale))
        if spec.pooling is None:
            return table
        table = table.across(spec.pooling.readout.T)
        return replace(table, offset=np.broadcast_to(offset[:, :1], table.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    def along(self, weights: Matrix) -> "AffineTable":
        """`weights` times the table."""
        weights = sp.csr_array(weights)
        return self._times(_diagonal([weights] * self.shape[1]), weights @ self.offset)

    def across(self, weights: Floats) -> "AffineTable":
        """The table times `weights`."""
        by_level = sp.kron(sp.csr_array(weights.T), sp.eye_array(self.shape[0]))
        return self._times(by_level, self.offset @ weights)

    def plus(self, other: "AffineTable") -> "AffineTable":
        """The sum with a table that needs no v."""
        matrix = other.matrix.copy()
        matrix.resize(self.matrix.shape)
        return replace(self, matrix=self.matrix + matrix, offset=self.offset + other.offset)

    def entries(self, positions: Ints) -> "AffineTable":
        return self.along(sp.eye_array(self.shape[0], format="csr")[positions])

    def differences(self) -> "AffineTable":
        """Each entry less the one before."""
        identity = sp.eye_array(self.shape[0], format="csr")
        return self.along(identity[1:] - identity[:-1])

    def divided(self, gaps: Floats, size: float) -> "AffineTable":
        """Each entry over its gap, which gives numbers of about `size`."""
        count = self.offset.size
        matrix = sp.hstack(
            [sp.csr_array((count, self.shared.shape[1])), size * sp.eye_array(count)]
        )
        divisors = np.tile(size * gaps, self.shape[1])
        return AffineTable(matrix.tocsr(), self.offset / gaps[:, None], self.expanded(), divisors)

    def value(self, unknowns: Floats) -> Floats:
        values = self.matrix @ np.r_[unknowns, self.shared @ unknowns / self.divisors]
        return values.reshape(self.shape, order="F") + self.offset

    def expanded(self) -> sp.csr_array:
        """The matrix on u alone."""
        if not self.divisors.size:
            return self.matrix
        own = sp.eye_array(count := self.shared.shape[1])
        through = self.matrix.indices[self.matrix.indices >= count] - count
        if np.diff(self.shared.indptr)[through].sum() > _DENSEST + 10 * self.offset.size:
            raise SolveError(
                "a bound on a centred term with this many knots ties them all to each other, "
                "which needs a cvxpy solver"
            )
        return self.matrix @ sp.vstack([own, self.shared / self.divisors[:, None]], format="csr")

    def _times(self, weights: sp.sparray, offset: Floats) -> "AffineTable":
        """Entries that cancel but for rounding are dropped, lest a solver scale them up."""
        weights = sp.csr_array(weights)
        matrix = weights @ self.matrix
        if matrix.nnz < np.diff(self.matrix.indptr)[weights.indices].sum():  # some terms met
            matrix = matrix.multiply(
                abs(matrix) > 1e-14 * (abs(weights) @ abs(self.matrix))
            ).tocsr()
        count = self.shared.shape[1]
        used = np.unique(matrix.indices[matrix.indices >= count]) - count
        if len(used) < len(self.divisors):
            matrix = matrix[:, np.r_[:count, count + used]]
        return AffineTable(matrix, offset, self.shared[used], self.divisors[used])


@dataclass(frozen=True, eq=False)
class Restriction:
    """`table` is at least (`sign` 1), at most (-1) or equal to (0) `note.factor` times `limit`."""

    table: AffineTable
    sign: int
    limit: "Number | Floats"
    note: Note

    def rows(self, weight: float) -> ConstraintRows:
        """In scaled units. `weight` is the scaled cost of a violation of 1 in the data's units."""
        size = float(self.note.size)
        bound = (self.note.factor * value_of(self.limit) - self.table.offset).ravel("F")
        unit = (self.sign or 1) * size
        return ConstraintRows(
            self.table.expanded() / unit, bound / unit, not self.sign, weight * size
        )


def _diagonal(blocks: list[sp.csr_array]) -> sp.csr_array:
    return blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, format="csr")
