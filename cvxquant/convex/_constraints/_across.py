"""Constraints that tie the levels to each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxquant.convex._constraints._base import Chosen, Ranged, as_number
from cvxquant.errors import InputError
from cvxquant.terms._duals import Places


@dataclass(frozen=True, repr=False)
class MinGap(Ranged):
    """Each level's fitted values lie at least `gap` above those of the next lower level.

    Parameters
    ----------
    gap : float
        In the units of y. Zero is non-crossing, which may then be for some levels or a range only.
    levels : sequence of float, optional
        At least two levels, each held apart from its neighbours among them; by default all.
    over, name
        As for `Increasing`.
    """

    gap: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("gap", as_number(self.gap, "gap"))
        if self.gap < 0:
            raise InputError(f"gap must be zero or more, not {self.gap:g}")

    def _state(self, chosen: Chosen) -> list[Any]:
        if len(chosen.levels) < 2:
            raise InputError("a gap needs at least two levels")
        values, labels = chosen.domain.values(self.over)
        steps = np.diff(np.eye(len(chosen.levels))[:, np.argsort(chosen.levels)], axis=1)
        places = Places(labels, tuple(sorted(chosen.levels)[1:]), connected=not chosen.is_linear)
        return [chosen.note(chosen.of(values) @ steps >= self.gap, places)]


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
    over, name
        As for `Increasing`.
    """

    centre: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.centre is not None:
            self._set("centre", as_number(self.centre, "centre"))

    def _state(self, chosen: Chosen) -> list[Any]:
        levels = np.array(chosen.program.levels)
        mirrors = np.abs(levels[:, None] + levels - 1) < 1e-9
        if lone := [float(levels[j]) for j in chosen.columns if not mirrors[j].any()]:
            raise InputError(
                f"level {lone[0]:g} needs its mirror image, {1 - lone[0]:g}; add that to the "
                "model, or choose the pairs with levels="
            )
        midpoints = (np.eye(len(levels)) + mirrors) / 2
        highs = {max(j, mirrors[j].argmax(), key=levels.item) for j in chosen.columns}
        if self.centre is None:
            medians = np.flatnonzero(mirrors.diagonal())
            inner = medians[0] if medians.size else min(highs, key=levels.item)
            midpoints, highs = midpoints - midpoints[:, [inner]], highs - {inner}
            if not highs:
                raise InputError("it needs level 0.5, a second pair, or a centre such as centre=0")
        pairs = sorted(highs)
        values, labels = chosen.domain.values(self.over)
        places = Places(labels, tuple(levels[pairs].tolist()))
        return [chosen.note(values @ midpoints[:, pairs] - (self.centre or 0.0) == 0, places)]
