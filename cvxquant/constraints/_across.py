"""Constraints that tie the levels to each other."""

from dataclasses import dataclass

import numpy as np

from cvxquant.constraints._base import Ranged, Scope
from cvxquant.constraints._numbers import Limit, Number, as_number
from cvxquant.constraints._table import Restriction
from cvxquant.errors import InputError


@dataclass(frozen=True, repr=False)
class MinGap(Ranged):
    """Each level's fitted values lie at least `gap` above those of the next lower level.

    Parameters
    ----------
    gap : float
        In the units of y. Zero is non-crossing, which may then be for some levels or a range only.
    levels : sequence of float, optional
        At least two levels, each held apart from its neighbours among them; by default all.
    over, name, term, everywhere
        As for `Increasing`.
    """

    gap: Number

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("gap", as_number(self.gap, "gap", least=0))

    def _restrict(self, scope: Scope) -> list[Restriction]:
        if len(scope.levels) < 2:
            raise InputError("a gap needs at least two levels")
        values, labels = scope.domain.values(*self._where)
        steps = np.diff(np.eye(len(scope.levels))[:, np.argsort(scope.levels)], axis=1)
        higher = tuple(sorted(scope.levels)[1:])
        note = scope.note(labels, levels=higher, connected=not scope.is_linear)
        return [Restriction(scope.of(values).across(steps), 1, self.gap, note)]


@dataclass(frozen=True, repr=False)
class Symmetric(Ranged):
    """The levels τ and 1 - τ lie equally far from a centre.

    Parameters
    ----------
    centre : float, optional
        A fixed centre, such as 0 for returns; level 0.5 then equals it. By default the centre
        moves: it is level 0.5, or without that the midpoint of the innermost pair.
    levels : float or sequence of float, optional
        The pairs that it applies to, by either of their levels; by default all.
    over, name, term, everywhere
        As for `Increasing`.
    """

    centre: Limit = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.centre is not None:
            self._set("centre", as_number(self.centre, "centre"))

    def _restrict(self, scope: Scope) -> list[Restriction]:
        levels = np.array(scope.domain.spec.levels)
        mirrors = np.abs(levels[:, None] + levels - 1) < 1e-9
        if lone := [float(levels[j]) for j in scope.columns if not mirrors[j].any()]:
            raise InputError(
                f"level {lone[0]:g} needs its mirror image, {1 - lone[0]:g}; add that to the "
                "model, or choose the pairs with levels="
            )
        midpoints = (np.eye(len(levels)) + mirrors) / 2
        highs = {max(j, mirrors[j].argmax(), key=levels.item) for j in scope.columns}
        if self.centre is None:
            medians = np.flatnonzero(mirrors.diagonal())
            inner = medians[0] if medians.size else min(highs, key=levels.item)
            midpoints, highs = midpoints - midpoints[:, [inner]], highs - {inner}
            if not highs:
                raise InputError("it needs level 0.5, a second pair, or a centre such as centre=0")
        pairs = sorted(highs)
        values, labels = scope.domain.values(*self._where)
        note = scope.note(labels, levels=tuple(levels[pairs].tolist()))
        centre = 0.0 if self.centre is None else self.centre
        return [Restriction(values.across(midpoints[:, pairs]), 0, centre, note)]
