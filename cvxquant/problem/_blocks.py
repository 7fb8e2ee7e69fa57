"""A term laid over a sample: its unknowns, and how they reach any point."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Bools, Floats, Ints, Matrix
from cvxquant.errors import InputError
from cvxquant.sample import Knots, Points, as_floats, column_of, is_numeric
from cvxquant.terms import Basis, Categories, Coefficients, Component, State, Term, row_products


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A term's `by`: a numeric column divided by its `size`, or an indicator for each category."""

    column: Hashable = None
    categories: Categories | None = None
    size: float = 1.0

    @classmethod
    def of(cls, column: Hashable, points: Points, weights: Floats) -> "Multiplier":
        if column is None:
            return cls()
        values = column_of(points.table, column)
        if values.dtype == "category" or not is_numeric(values):
            return cls(column, Categories.of(column, points, weights))
        size = np.sqrt(np.mean(as_floats(values, f"x column {column!r}")[weights > 0] ** 2))
        if size == 0:
            raise InputError(f"x column {column!r} is zero on every row that counts; drop its term")
        return cls(column, size=float(size))

    @property
    def count(self) -> int:
        """The copies of the term."""
        return 1 if self.categories is None else len(self.categories.values)

    @property
    def is_numeric(self) -> bool:
        return self.column is not None and self.categories is None

    def times(self, matrix: Matrix, points: Points) -> Matrix:
        """The copies' columns side by side, each multiplied by its own column."""
        if self.column is None:
            return matrix
        if self.categories is not None:
            return row_products(self.categories.at(points), sp.csr_array(matrix))
        values = as_floats(column_of(points.table, self.column), f"x column {self.column!r}")
        return sp.diags_array(values / self.size, format="csr") @ matrix

    def copies(self, matrix: Floats) -> Floats:
        """A matrix, or a stack of them, once along the diagonal for each copy."""
        return matrix if self.count == 1 else np.kron(np.eye(self.count), matrix).astype(float)

    def repeated(self, vector: np.ndarray) -> np.ndarray:
        """A vector, once for each copy."""
        return vector if self.count == 1 else np.tile(vector, self.count)

    def names(self, names: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
        if self.categories is None:
            return names
        return tuple(f"{n}:{self.column}[{c}]" for c in self.categories.values for n in names)


@dataclass(frozen=True, eq=False)
class StateBlock:
    """A state at each of `knots`. The rows lie on `knot`; `kept` marks its free start."""

    name: str
    term: Component
    by: Multiplier
    knots: Knots
    knot: Ints
    kept: Bools | None = None

    @cached_property
    def state(self) -> State:
        """That of one copy, with open parameters at zero."""
        return self.stiffest.state(self.knots)

    def keeping(self, kept: Bools | None) -> "StateBlock":
        settled = replace(self, kept=kept)
        vars(settled).update(state=self.state, stiffest=self.stiffest)
        return settled

    @cached_property
    def stiffest(self) -> Component:
        return self.term._with(**{name: self.term._value(name) for name in self.term._parameters})

    @property
    def size(self) -> int:
        return len(self.state.z) * self.by.count

    @property
    def has_level(self) -> bool:
        return self.state.level is not None and not self.by.is_numeric

    def loadings(self, points: Points) -> Floats | None:
        """Each point's z, unless all have the state's own."""
        z = self.term._row_loadings(points)
        if self.by.column is None:
            return z
        return dense(self.by.times(self._z(points.size, z), points))

    def free_curves(self, rows: Points) -> Floats:
        """What each diffuse direction adds to the sample's rows."""
        curves = self.stiffest._free_curves(self.knots, self.knot, self.term._row_loadings(rows))
        return dense(self.by.times(curves, rows))

    def at(self, term: Component, points: Points, derivative: int) -> sp.csr_array:
        """Points by the states, knot after knot, for the `term` with its parameters' values."""
        knots, z = self.knots, self._z(points.size, term._row_loadings(points))
        x = points.axes[term.on] if term._axes else np.zeros(points.size)
        left = np.searchsorted(knots.x, x).clip(0, len(knots) - 1)
        if derivative or (knots.x[left] != x).any():
            left, weights = term._weights(knots, x, z, derivative)
        else:
            weights = z[:, None]
        matrix = sp.csr_array((points.size, len(knots) * self.size))
        for step in range(weights.shape[1]):
            own = sp.coo_array(self.by.times(weights[:, step], points))
            columns = (left[own.row] + step).clip(0, len(knots) - 1) * self.size + own.col
            matrix += sp.csr_array((own.data, (own.row, columns)), matrix.shape)
        return matrix

    def _z(self, count: int, own: Floats | None) -> Floats:
        return np.broadcast_to(self.state.z, (count, len(self.state.z))) if own is None else own


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """A few columns. `kept` marks the directions that the rest of the model does not span."""

    name: str
    term: Term
    by: Multiplier
    basis: Basis
    kept: Bools | None = None

    @property
    def size(self) -> int:
        return len(self.basis.rotation) * self.by.count

    @property
    def has_level(self) -> bool:
        return self.basis.has_level and not self.by.is_numeric

    @property
    def rotation(self) -> Floats:
        """Columns by the directions that are kept."""
        return self.by.copies(self.basis.rotation)[:, self._kept]

    @cached_property
    def free(self) -> Bools:
        return self.by.repeated(self.basis.free)[self._kept]

    @property
    def penalties(self) -> dict[str, Floats]:
        """Each parameter's weight on the directions that are kept; see `Basis`."""
        return {
            name: self.by.repeated(weights)[self._kept]
            / self.by.size ** (2 if name in self.term.variances else 1)
            for name, weights in self.basis.penalties.items()
        }

    @property
    def coefficients(self) -> Coefficients | None:
        own, by = self.basis.coefficients, self.by
        if own is None or by.column is None:
            return own
        names = by.names(own.names) if by.categories else [f"{n}:{by.column}" for n in own.names]
        return Coefficients(tuple(names), by.copies(own.matrix) / by.size, own.level)

    def keeping(self, kept: Bools) -> "ColumnBlock":
        return replace(self, kept=kept)

    def at(self, term: Term, points: Points, derivative: int = 0) -> Matrix:
        return self.by.times(self.basis.at(points, derivative), points)

    @property
    def _kept(self) -> Bools | slice:
        return slice(None) if self.kept is None else self.kept


Block = StateBlock | ColumnBlock


def slices(sizes: Sequence[int]) -> list[slice]:
    """Consecutive ranges of these lengths."""
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def is_identity(matrix: Floats) -> bool:
    is_diagonal = len(matrix) == matrix.shape[1] == np.count_nonzero(matrix)
    return is_diagonal and bool((matrix.diagonal() == 1).all())


def side_by_side(matrices: list[Matrix], rows: int) -> Matrix:
    """One matrix, which is sparse if any of these is."""
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return matrices[0] if len(matrices) == 1 else np.hstack([np.empty((rows, 0)), *matrices])
    return sp.hstack([sp.csr_array(matrix) for matrix in matrices], format="csr")


def block_diagonal(blocks: list[Floats] | tuple[Floats, ...]) -> Floats:
    """Matrices, or equally long stacks of them, along one diagonal."""
    if len(blocks) == 1:
        return np.array(blocks[0], float, order="C")
    rows, columns = (sum(block.shape[axis] for block in blocks) for axis in (-2, -1))
    joined = np.zeros((*(blocks[0].shape[:-2] if blocks else ()), rows, columns))
    top = left = 0
    for block in blocks:
        height, width = block.shape[-2:]
        joined[..., top : top + height, left : left + width] = block
        top, left = top + height, left + width
    return joined
