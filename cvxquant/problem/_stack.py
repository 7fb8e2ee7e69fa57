"""The states of the terms that run along one axis, stacked into one `System`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Multiplier, StateBlock, block_diagonal, slices
from cvxquant.problem._problem import System
from cvxquant.sample import Knots, Points
from cvxquant.terms import Component, Term

if TYPE_CHECKING:
    from cvxpy import Expression


class _BlockArrays(NamedTuple):
    """One block's share of the `System` fields that have these names."""

    z: Floats
    moves: Floats
    noises: Floats
    mean: Floats
    cov: Floats
    jumps: Floats
    l1: Floats


@dataclass(frozen=True, eq=False)
class Stack:
    """The `blocks` along one axis with these `knots`. Row i of `rows` lies on the knot `knot[i]`.

    A search makes many systems of one stack, so what no parameter changes is worked out once.
    """

    blocks: list[StateBlock]
    rows: Points
    knots: Knots
    knot: Ints

    def system(self, terms: Mapping[str, Term], scale: float, unit: float) -> System:
        """Return the system for `terms`, which are the blocks' by name, with their values.

        It is for y divided by `scale`, and the objective by `unit`.
        """
        gaps, kinds = self._kinds_of_gap()
        parts = []
        penalties = []
        places = slices([block.size for block in self.blocks])
        for block, place in zip(self.blocks, places, strict=True):
            term = terms[block.name]
            assert isinstance(term, Component)
            parts.append(_block_arrays(term, block.by, self.knots, gaps, scale, unit))
            cost = term._cost(self.knots)
            if cost is not None:
                scaled = _ScaledCost(cost, scale / block.by.size, unit)
                penalties += [(entry, scaled) for entry in range(place.start, place.stop)]
        return System(
            knot=self.knot,
            z=np.concatenate([part.z for part in parts]),
            moves=block_diagonal([part.moves for part in parts]),
            noises=block_diagonal([part.noises for part in parts]),
            gap_kinds=kinds,
            mean=np.concatenate([part.mean for part in parts]),
            cov=block_diagonal([part.cov for part in parts]),
            diffuse=self._diffuse,
            jumps=block_diagonal([part.jumps for part in parts]),
            l1=np.concatenate([part.l1 for part in parts]),
            loadings=self._loadings,
            penalties=penalties,
        )

    def _kinds_of_gap(self) -> tuple[Ints, Ints]:
        """Return one gap of each kind, and the kind of every gap. Gaps of a kind share T and Q."""
        examples, kinds = self.knots.distinct_gaps
        if len(examples) >= len(kinds):
            return examples, kinds
        if all(block.term._depends_on_gap_alone for block in self.blocks):
            return examples, kinds
        every_gap = np.arange(len(kinds))
        return every_gap, every_gap

    @cached_property
    def _diffuse(self) -> Floats:
        """The free starts, scaled so that the curves which they give are of size 1."""
        starts = []
        for block in self.blocks:
            curves = block.free_curves(self.rows)
            sizes = np.sqrt(np.einsum("ij,ij->j", curves, curves) / len(curves))
            diffuse = block.by.copies(block.state.diffuse) / np.where(sizes > 0, sizes, 1.0)
            starts.append(diffuse[:, block.kept])
        return block_diagonal(starts)

    @cached_property
    def _loadings(self) -> Floats | None:
        """Each row's z, as rows by entries; None if all the rows have the same."""
        by_block = [block.loadings(self.rows) for block in self.blocks]
        if all(loadings is None for loadings in by_block):
            return None
        filled = [
            np.tile(block.state.z, (self.rows.size, 1)) if loadings is None else loadings
            for block, loadings in zip(self.blocks, by_block, strict=True)
        ]
        return np.hstack(filled)


@dataclass(frozen=True)
class _ScaledCost:
    """The user's `cost`, which is in the data's units, as a scaled cost of scaled values."""

    cost: Callable[["Expression"], "Expression"]
    scale: float
    unit: float

    def __call__(self, values: "Expression") -> "Expression":
        return self.cost(self.scale * values) / self.unit


def _block_arrays(
    term: Component, by: Multiplier, knots: Knots, gaps: Ints, scale: float, unit: float
) -> _BlockArrays:
    """Return a term's arrays for all its copies, with T and Q for each of the `gaps`.

    The scaled state is the term's own, divided by `scale` as y was, and multiplied by the size that
    its `by` was divided by. Its costs are divided by `unit`.
    """
    state = term.state(knots)
    moves, noises = _checked_transition(term, knots.x[gaps], knots.x[gaps + 1], knots, state.z)
    variance_factor = (by.size / scale) ** 2 * unit
    return _BlockArrays(
        z=by.repeated(state.z),
        moves=by.copies(moves),
        noises=by.copies(noises) * variance_factor,
        mean=by.repeated(state.mean) * by.size / scale,
        cov=by.copies(state.cov) * variance_factor,
        jumps=by.copies(state.jumps),
        l1=by.repeated(state.l1) * scale / (unit * by.size),
    )


def _checked_transition(
    term: Component, start: Floats, stop: Floats, knots: Knots, z: Floats
) -> tuple[Floats, Floats]:
    """Return the term's T and Q, after checking them, since the user may have written them."""
    move, noise = map(np.asarray, term.transition(start, stop, knots))
    shape = (len(start), len(z), len(z))
    if move.shape != shape or noise.shape != shape:
        raise InputError(
            f"{type(term).__name__}.transition must return T and Q of shape {shape}, not "
            f"{move.shape} and {noise.shape}"
        )
    variances = np.einsum("kii->ki", noise)
    if not np.isfinite(move.sum() + noise.sum()) or (variances < 0).any():
        raise InputError(f"{term!r} gives a T or Q that is not finite, or a negative variance")
    return move, noise
