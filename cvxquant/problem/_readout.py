"""Everything that is read off a curve, as affine maps from its unknowns to the data's units.

The unknowns are the scaled states of each system, knot after knot, and then the coefficients on the
design's basis. The same maps serve numbers and cvxpy's variables.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints, Matrix
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Block, ColumnBlock, StateBlock, slices
from cvxquant.problem._design import Design, Values, qualified
from cvxquant.sample import Points
from cvxquant.terms import CONSTANT, Component

Unknowns = TypeVar("Unknowns")


@dataclass(frozen=True, eq=False)
class Affine:
    """matrix · u + common · u + offset. `common` is one row that all share, such as a mean."""

    matrix: sp.csr_array
    offset: Floats | float = 0.0
    common: sp.csr_array | None = None

    def linear(self, unknowns: Unknowns) -> Unknowns:
        values = self.matrix @ unknowns
        return values if self.common is None else values + self.common @ unknowns

    def whole(self) -> sp.csr_array:
        """`matrix` with `common` added to every row."""
        if self.common is None:
            return self.matrix
        return self.matrix + sp.csr_array(np.ones((self.matrix.shape[0], 1))) @ self.common


class Readout:
    """The maps of one curve: a level, or a contrast across the levels."""

    def __init__(self, design: Design, values: Values) -> None:
        self.design, self.values = design, values

    def at(self, points: Points, term: str | None = None, derivative: int = 0) -> Affine:
        """The curve, or the share of the term with that name, or a derivative along its axis."""
        design = self.design
        blocks = [b for b in design.blocks if term in (None, b.name)]
        if derivative or term == CONSTANT:
            blocks = [block for block in blocks if block.term._axes]
        matrix = sp.csr_array((points.size, self.size))
        for block in blocks:
            matrix += self._placed(block, block.at(self._terms[block.name], points, derivative))
        if derivative or term is None:
            return Affine(matrix, 0.0 if derivative else design.scaling.centre)
        added = self._added(term)
        return Affine(matrix, added.offset, added.matrix if added.matrix.nnz else None)

    @property
    def names(self) -> list[str]:
        """The components: the terms as they were given, after the constant if that is one."""
        design = self.design
        places = {id(term): i for i, term in enumerate(design.penalty.components)}
        blocks = [block for block in design.blocks if not block.term._is_constant]
        blocks.sort(key=lambda block: places.get(id(block.term), len(places)))
        return [CONSTANT] * (design.carrier == CONSTANT) + [block.name for block in blocks]

    def block(self, name: Hashable) -> Block:
        """The term with this name, or the only one that reads this column alone."""
        blocks = [b for b in self.design.blocks if not b.term._is_constant]
        found = [block for block in blocks if block.name == name]
        found = found or [block for block in blocks if block.term._columns == (name,)]
        if len(found) != 1:
            names = [each for each in self.names if each != CONSTANT]
            raise InputError(f"there is no term {name!r}; the model has {names}")
        return found[0]

    @cached_property
    def coef_names(self) -> tuple[Hashable, ...]:
        own = [block.coefficients for block in self.design.column_blocks]
        names = tuple(name for each in own if each is not None for name in each.names)
        if self.design.carrier == CONSTANT and CONSTANT in names:
            raise InputError(f"the column {CONSTANT!r} has the constant's name; rename it")
        return (CONSTANT,) * (self.design.carrier == CONSTANT) + names

    @cached_property
    def coef(self) -> Affine:
        """The coefficients `coef_names`."""
        matrices, offsets = [sp.csr_array((0, self.size))], [np.zeros(0)]
        if self.design.carrier == CONSTANT:
            matrices.append(self._added(CONSTANT).matrix)
            offsets.append(np.array([self.design.scaling.centre]))
        for block in self.design.column_blocks:
            if (own := block.coefficients) is not None:
                added, level = self._added(block.name), np.broadcast_to(own.level, len(own.names))
                raised = sp.csr_array(level[:, None]) @ added.matrix
                matrices.append(self._placed(block, own.matrix) + raised)
                offsets.append(level * added.offset + own.offset)
        return Affine(sp.vstack(matrices, format="csr"), np.concatenate(offsets))

    def states(self) -> dict[str, tuple[Affine, Ints]]:
        """Each entry of the states at its knots, and the knot that each row lies on."""
        fields, maps = [], []
        for block in self.design.state_blocks:
            if block.term._is_constant:
                continue
            state, added = block.state, self._added(block.name)
            identity = sp.eye_array(len(block.knots) * block.size, format="csr")
            for entry, name in enumerate(block.by.names(state.names)):
                own = entry % len(state.z)
                unit = state.units[own] / block.by.size
                level = (
                    unit * state.level[own] if block.has_level and state.level is not None else 0
                )
                matrix = unit * self._placed(block, identity[entry :: block.size])
                fields.append((block.name, name))
                maps.append(
                    (Affine(matrix, level * added.offset, level * added.matrix), block.knot)
                )
        return dict(zip(qualified(fields), maps, strict=True))

    def changes(self, block: Block, unknowns: Floats) -> dict[Hashable, pd.Series]:
        """A trend filter's change at each knot, for each of its copies by name."""
        axis, own = self.design.axes[block.term._axes[0]][0], unknowns[self._places[block.name]]
        if isinstance(block, StateBlock):
            copies = np.split(own.reshape(-1, block.size), block.by.count, axis=1)
            tables = [pd.Series(block.term._changes(block.knots, c), axis.labels) for c in copies]
        else:
            tables = [block.basis.changes(c) for c in np.split(own, block.by.count)]
            tables = [table.set_axis(axis.labels_at(table.index.to_numpy())) for table in tables]
        unit = self.design.scaling.scale / block.by.size
        return {n: unit * t for n, t in zip(block.by.names((block.name,)), tables, strict=True)}

    @cached_property
    def size(self) -> int:
        """The number of unknowns."""
        return 1 + max(int(places.max(initial=0)) for places in self._places.values())

    @cached_property
    def _terms(self) -> dict[str, Component]:
        return self.design.terms(self.values)  # type: ignore[return-value]

    @cached_property
    def _places(self) -> dict[str, Ints]:
        """Where each block has its unknowns. A constant is read at its first knot."""
        places, start = {}, 0
        for blocks in self.design.systems:
            width = sum(block.size for block in blocks)
            table = start + np.arange(len(blocks[-1].knots) * width).reshape(-1, width)
            for block, own in zip(blocks, slices([block.size for block in blocks]), strict=True):
                places[block.name] = table[: len(block.knots), own].ravel()
            start += table.size
        others = self.design.column_blocks
        for other, own in zip(others, slices([other.size for other in others]), strict=True):
            places[other.name] = start + np.arange(own.start, own.stop)
        return places

    def _placed(self, block: Block, matrix: Matrix) -> sp.csr_array:
        """A matrix on the block's own unknowns, as one on all, and in the data's units."""
        own = sp.csr_array(matrix)
        entries = self.design.scaling.scale * own.data, self._places[block.name][own.indices]
        return sp.csr_array((*entries, own.indptr), (own.shape[0], self.size))

    def _added(self, name: str) -> Affine:
        """The one number that joins a term's share: what centres it, or else the whole level."""
        design, total = self.design, sp.csr_array((1, self.size))
        if name != design.carrier:
            return Affine(self._shifts.get(name, total))
        for other, shift in self._shifts.items():
            total = total - shift if other != name or other == CONSTANT else total
        return Affine(total, design.scaling.centre)

    @cached_property
    def _shifts(self) -> dict[str, sp.csr_array]:
        """What each block gives up to the carrier of the level, negated."""
        design, shifts = self.design, {}
        shares = design.sample.weights / design.sample.weights.sum()
        for block in design.blocks if design.carrier else ():
            if block.term._is_constant:
                shifts[block.name] = -self._placed(block, np.ones((1, 1)))
            elif block.has_level and design.carrier == CONSTANT:
                columns = block.at(self._terms[block.name], design.rows, 0)
                shifts[block.name] = -self._placed(block, (shares @ columns)[None])
            elif isinstance(block, ColumnBlock) and np.any(block.basis.origin):
                shifts[block.name] = self._placed(block, np.atleast_2d(block.basis.origin))
        return shifts
