"""Lay out one level, or several that are solved together, as a single sequence of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvxquant import _memory
from cvxquant._arrays import Floats, Ints
from cvxquant.kfs._chain import Chain, Gains, is_polynomial, spans
from cvxquant.kfs._costs import (
    ABSOLUTE,
    Costs,
    Group,
    coefficient_weights,
    observations,
    stack,
)
from cvxquant.kfs._filter import expose
from cvxquant.kfs._gram import gram
from cvxquant.kfs._small import sized
from cvxquant.problem import Pooling, Problem, block_diagonal

# A free jump would have infinite variance.
_LEAST_L1 = 1e-10


class Part(NamedTuple):
    """Rows of one kind. `loadings` has a z for each of them, or one for all.

    Their regressors are given as pairs of a first column and a block.
    """

    group: Group
    knot: Ints
    loadings: Floats
    exog: Sequence[tuple[int, Floats]] = ()
    is_jump: bool = False


class Dynamics(NamedTuple):
    """The stacked states of some problems, with the fields of a `System`.

    If there are `shocks`, shocks[k] takes an innovation or a jump of the problems' own states into
    the whole state.
    """

    moves: Floats
    noises: Floats
    kinds: Ints
    mean: Floats
    cov: Floats
    diffuse: Floats
    shocks: Floats = np.empty((0, 0, 0))

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Dynamics":
        systems = [problem.system for problem in problems]
        return cls(
            block_diagonal([system.moves for system in systems]),
            block_diagonal([system.noises for system in systems]),
            systems[0].kinds,
            np.concatenate([system.mean for system in systems]),
            block_diagonal([system.cov for system in systems]),
            block_diagonal([system.diffuse for system in systems]),
        )


@dataclass(frozen=True, eq=False)
class Rows:
    """A whole program. `last[k]` is the last row of knot k, and `width` rounds the corners.

    `constrained` has the rows of the constraints, in the order given. `resolution` is the
    rounding error of each row's signal, if some have very large loadings.
    """

    chain: Chain
    costs: Costs
    last: Ints
    noise: float
    width: float | Floats = 0.0
    constrained: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    resolution: Floats | None = None

    @classmethod
    def of(
        cls,
        problems: Sequence[Problem],
        pooling: Pooling | None = None,
        dynamics: Dynamics | None = None,
        constraints: Sequence[Part] = (),
    ) -> "Rows":
        """The problems' states are stacked.

        At each knot come the jumps into it, the observations, and the constraints, for which
        `dynamics` may have added states. An ℓ1 weight on a coefficient is an observation of zero,
        at the first knot, that no state reaches.
        """
        if dynamics is None:
            require_memory(problems, pooling, 0, sum(len(p.system.z) for p in problems), 0)
            dynamics = Dynamics.of(problems)
        size, columns = len(dynamics.mean), sum(p.regressors.count for p in problems)
        parts = [*_parts(problems, pooling, dynamics), *constraints]
        costs, width = stack([part.group for part in parts])
        loadings = np.concatenate([part.loadings for part in parts])
        counts = [len(part.loadings) for part in parts]
        loading = np.concatenate(
            [
                np.arange(end - count, end, dtype=np.uint32).repeat(len(part.knot) // count)
                for part, count, end in zip(parts, counts, np.cumsum(counts), strict=True)
            ]
        )
        if len(parts) == 1:
            knot, position, exog = parts[0].knot, np.empty(0, np.int64), problems[0].exog
        else:
            knot = np.concatenate([part.knot for part in parts])
            is_later = np.repeat([not p.is_jump for p in parts], [len(p.knot) for p in parts])
            order = np.argsort(2 * knot + is_later, kind="stable")
            knot, loading, position = knot[order], loading[order], np.empty_like(order)
            position[order] = np.arange(len(order))
            costs = Costs(costs.y[order], costs.weight[order], costs.loading[order], *costs[3:])
            width = width[order] if isinstance(width, np.ndarray) else width
            exog = _scattered(parts, position, columns)

        last = np.flatnonzero(np.append(knot[1:] != knot[:-1], True))
        move = np.full(len(knot), -1, np.int32)
        move[last[:-1] + 1] = dynamics.kinds
        ridges = [coefficient_weights(problem)[0] for problem in problems]
        is_jump = np.repeat([part.is_jump for part in parts], counts)
        chain = Chain(
            size=sized(size, len(knot) // (len(parts) if pooling else 1)),
            moves=dynamics.moves,
            noises=dynamics.noises,
            move=move,
            loadings=loadings,
            move_spans=spans(dynamics.moves),
            loading_spans=spans(loadings[None]),
            is_polynomial=is_polynomial(dynamics.moves, loadings[~is_jump]),
            is_jump=is_jump,
            loading=loading,
            exog=np.ascontiguousarray(exog),
            mean=dynamics.mean,
            cov=dynamics.cov,
            diffuse=dynamics.diffuse,
            ridge=np.concatenate([np.zeros(dynamics.diffuse.shape[1]), *ridges]),
        )
        held = sum(len(p.knot) for p in constraints)
        return cls(
            chain, costs, last, problems[0].noise, width, position[len(position) - held :].copy()
        )

    def __len__(self) -> int:
        return len(self.costs.y)

    def design(self) -> Floats:
        """What each free direction adds to each row's signal."""
        gains = Gains.blank(self.chain)
        expose(self.chain, gains)  # with no gain, as if nothing were observed
        return gains.exposure

    @cached_property
    def information(self) -> Floats:
        """That of least squares on the free directions alone."""
        if len(self.chain.ridge) <= 1:  # its effect is of size 1
            return np.diag(len(self) + self.chain.ridge)
        return gram(self.design(), np.ones(len(self))) + np.diag(self.chain.ridge)


def require_memory(
    problems: Sequence[Problem], pooling: Pooling | None, constraints: int, size: int, moves: int
) -> None:
    """For a chain with so many constraints, states and further kinds of move."""
    first, levels = problems[0], len(problems if pooling is None else pooling.tilts)
    rows = len(first.y) * (levels + sum(len(p.system.jumps) for p in problems)) + constraints
    each = sum(8 * p.system.diffuse.shape[1] + 24 * p.regressors.count for p in problems)
    are_crossing = pooling is None and levels > 1
    _memory.require(
        rows * (130 + 24 * size + each) + 16 * (len(first.system.moves) + moves) * size**2,
        f"the KFS on {len(first.y):,} rows with a state of size {size}"
        + f", for {levels} levels that cross" * are_crossing,
        "set non_crossing=False" if are_crossing else "use fewer rows or a smaller state",
    )


def _parts(problems: Sequence[Problem], pooling: Pooling | None, dynamics: Dynamics) -> list[Part]:
    first, systems = problems[0], [problem.system for problem in problems]
    size, shocks = len(dynamics.mean), dynamics.shocks
    entries = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(s.z) for s in systems)]))]
    columns = np.cumsum([0, *(problem.regressors.count for problem in problems)])
    has_loadings = any(system.loadings is not None for system in systems)

    def combined(group: Group, mix: Floats) -> Part:
        knot, exog = first.knot, []
        loadings = np.zeros((len(knot) if has_loadings else 1, size))
        for j in np.flatnonzero(mix).tolist():
            own, block = systems[j].loadings, problems[j].exog
            loadings[:, entries[j]] = mix[j] * (systems[j].z if own is None else own)
            exog.append((columns[j], block if mix[j] == 1 else mix[j] * block))
        return Part(group, knot, loadings, exog)

    mixes = np.eye(len(problems)) if pooling is None else pooling.contrasts
    parts = list(map(combined, observations(problems, pooling), mixes))
    knots = np.arange(1, len(first.system.kinds) + 1)
    for system, own in zip(systems, entries, strict=True):
        for jump, l1 in zip(system.jumps, system.l1, strict=True) if len(knots) else ():
            # A dear jump is measured by its cost, which makes it comparable with a residual.
            loadings = np.zeros((1, size))
            loadings[0, own] = jump / max(l1, 1.0)
            if len(shocks):
                loadings = shocks @ loadings[0, : shocks.shape[2]]
            group = Group.zeros(len(knots), ABSOLUTE, np.clip(l1, _LEAST_L1, 1.0))
            parts.append(Part(group, knots, loadings, is_jump=True))
    l1 = np.concatenate([coefficient_weights(problem)[1] for problem in problems])
    if count := int(np.count_nonzero(l1)):
        group, exog = Group.zeros(count, ABSOLUTE, l1[l1 > 0].clip(0, 1)), np.diag(l1.clip(1))
        parts.append(
            Part(group, np.zeros(count, np.int64), np.zeros((1, size)), [(0, exog[l1 > 0])])
        )
    return parts


def _scattered(parts: Sequence[Part], position: Ints, columns: int) -> Floats:
    exog, start = np.zeros((len(position), columns)), 0
    for part in parts if columns else ():
        rows, start = position[start : start + len(part.knot)], start + len(part.knot)
        for column, block in part.exog:
            exog[rows, column : column + block.shape[1]] = block
    return exog
