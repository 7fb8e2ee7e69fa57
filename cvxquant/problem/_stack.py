"""The states of the terms that run along one axis, stacked into one `System`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.problem._blocks import StateBlock, block_diagonal, slices
from cvxquant.problem._problem import System
from cvxquant.sample import Knots, Points
from cvxquant.terms import Component, Term

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False)
class Stack:
    """The `rows` lie on the knots `knot`. What no parameter changes is worked out once."""

    blocks: list[StateBlock]
    rows: Points
    knots: Knots
    knot: Ints

    def system(self, terms: Mapping[str, Term], scale: float, unit: float) -> System:
        """For y divided by `scale` and the objective by `unit`.

        Each state is as many times larger as its `by` was divided.
        """
        blocks, knots = self.blocks, self.knots
        examples, kinds = knots.distinct_gaps
        if len(examples) < len(kinds) and not all(b.term._depends_on_gap_alone for b in blocks):
            examples = kinds = np.arange(len(kinds))
        z, moves, noises, mean, cov, jumps, l1, penalties = ([] for _ in range(8))
        for block, place in zip(blocks, slices([b.size for b in blocks]), strict=True):
            term = terms[block.name]
            assert isinstance(term, Component)
            by, state = block.by, term.state(knots)
            move, noise = _checked(term, knots.x[examples], knots.x[examples + 1], knots, state.z)
            variance = (by.size / scale) ** 2 * unit
            z.append(by.repeated(state.z))
            moves.append(by.copies(move))
            noises.append(by.copies(noise) * variance)
            mean.append(by.repeated(state.mean) * by.size / scale)
            cov.append(by.copies(state.cov) * variance)
            jumps.append(by.copies(state.jumps))
            l1.append(by.repeated(state.l1) * scale / (unit * by.size))
            if cost := term._cost(knots):
                scaled = _ScaledCost(cost, scale / by.size, unit)
                penalties += [(entry, scaled) for entry in range(place.start, place.stop)]
        return System(
            knot=self.knot,
            z=np.concatenate(z),
            moves=block_diagonal(moves),
            noises=block_diagonal(noises),
            kinds=kinds,
            mean=np.concatenate(mean),
            cov=block_diagonal(cov),
            diffuse=self._diffuse,
            jumps=block_diagonal(jumps),
            l1=np.concatenate(l1),
            loadings=self._loadings,
            penalties=penalties,
        )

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
        """Each row's z, unless all have the same."""
        own = [block.loadings(self.rows) for block in self.blocks]
        if all(each is None for each in own):
            return None
        return np.hstack(
            [
                np.tile(block.state.z, (self.rows.size, 1)) if each is None else each
                for block, each in zip(self.blocks, own, strict=True)
            ]
        )


@dataclass(frozen=True)
class _ScaledCost:
    cost: Callable[["Expression"], "Expression"]
    scale: float
    unit: float

    def __call__(self, values: "Expression") -> "Expression":
        return self.cost(self.scale * values) / self.unit


def _checked(
    term: Component, start: Floats, stop: Floats, knots: Knots, z: Floats
) -> tuple[Floats, Floats]:
    """T and Q, which may be the user's own."""
    move, noise = map(np.asarray, term.transition(start, stop, knots))
    shape = len(start), len(z), len(z)
    if move.shape != shape or noise.shape != shape:
        raise InputError(
            f"{type(term).__name__}.transition must return T and Q of shape {shape}, not "
            f"{move.shape} and {noise.shape}"
        )
    if not np.isfinite(move.sum() + noise.sum()) or (np.einsum("kii->ki", noise) < 0).any():
        raise InputError(f"{term!r} gives a T or Q that is not finite, or a negative variance")
    return move, noise
