"""Constraints on slopes and on how they change."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cvxquant.convex._constraints._base import Bounded, Chosen, Ranged
from cvxquant.terms._duals import Places


@dataclass(frozen=True, repr=False)
class _Sloped(Ranged):
    """Bounds on the rise from each point to the next. No gap divides anything."""

    def _between(self, chosen: Chosen, lower: float | None, upper: float | None,
                 per_x: bool) -> list[Any]:  # fmt: skip
        if chosen.is_linear:
            if self.over is not None:
                chosen.domain.points(self.over)  # a line has one slope, but the range must be valid
            names = chosen.slope_names
            return [c for name in names for c in chosen.bound_coef(name, lower, upper)]
        points = chosen.domain.points(self.over)
        if len(points.x) < 2:
            return []
        values, labels = chosen.of(chosen.domain.at(points.x)), points.labels
        gaps = np.diff(points.x)[:, None] if per_x else 1.0
        rises = values[1:] - values[:-1]
        return chosen.bound(rises, lower, upper, labels[:-1], factor=gaps, ends=labels[1:])


class Increasing(_Sloped):
    """The curves never fall from one x to the next. In a regression, no slope is negative.

    Parameters
    ----------
    levels : float or sequence of float, optional
        The levels that it applies to; by default all.
    over : (low, high), optional
        The range of x, as numbers or dates, ends included. None is that end of the data.
    name : str, optional
        What results and errors call it; by default the name of the class.

    Examples
    --------
    >>> model = cq.ExpectileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[cq.Increasing()])
    >>> model.fit([1, 3, 2, 4]).curves[0.5].round(6).tolist()
    [1.0, 2.5, 2.5, 4.0]
    """

    def _state(self, chosen: Chosen) -> list[Any]:
        return self._between(chosen, 0.0, None, per_x=False)


class Decreasing(_Sloped):
    """The curves never rise from one x to the next. It takes the arguments of `Increasing`."""

    def _state(self, chosen: Chosen) -> list[Any]:
        return self._between(chosen, None, 0.0, per_x=False)


@dataclass(frozen=True, repr=False)
class SlopeBounds(_Sloped, Bounded):
    """The slope from each x to the next lies within bounds. In a regression, every slope does.

    Parameters
    ----------
    lower, upper : float, optional
        In units of y per unit of x: per row if there is no x, and per day if x holds dates.
    levels, over, name
        As for `Increasing`.
    """

    def _state(self, chosen: Chosen) -> list[Any]:
        return self._between(chosen, self.lower, self.upper, per_x=True)


@dataclass(frozen=True, repr=False)
class _Curved(Ranged):
    """The slopes are variables of their own, tied to the curve by rise = gap · slope.

    A second difference would divide by the gaps, and a kink of the wrong sign could then hide in
    the rounding between two nearly tied x.
    """

    _sign: ClassVar[int]

    def _state(self, chosen: Chosen) -> list[Any]:
        import cvxpy as cp

        if chosen.is_linear and self.over is None:
            return []
        points = chosen.domain.points(self.over)
        if len(points.x) < 3 or chosen.is_linear:
            return []
        values, gaps = chosen.of(chosen.domain.at(points.x)), np.diff(points.x)[:, None]
        size = chosen.scale / (gaps.mean() * np.sqrt(len(gaps)))
        slopes = size * cp.Variable((len(gaps), len(chosen.levels)), name="slopes")
        tied = values[1:] - values[:-1] == cp.multiply(np.broadcast_to(gaps, slopes.shape), slopes)
        bends = self._sign * (slopes[1:] - slopes[:-1]) >= 0
        return [
            chosen.note(bends, Places(points.labels[1:-1], chosen.levels), size),
            chosen.program._ledger.note(tied, None),
        ]


class Convex(_Curved):
    """The slope never falls from one gap in x to the next. It takes the arguments of `Increasing`.

    A regression is linear, so it meets this already.
    """

    _sign = 1


class Concave(_Curved):
    """The slope never rises from one gap in x to the next. It takes the arguments of `Increasing`.

    A regression is linear, so it meets this already.
    """

    _sign = -1
