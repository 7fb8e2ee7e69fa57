"""Constraints on slopes and on how they change."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cvxquant.constraints._base import Bounded, Ranged, Scope
from cvxquant.constraints._numbers import Limit
from cvxquant.constraints._table import Restriction


@dataclass(frozen=True, repr=False)
class _Sloped(Ranged):
    """Bounds on the rise from each point to the next. No gap divides anything."""

    _is_shape = True

    def _between(self, scope: Scope, lower: Limit, upper: Limit, per_x: bool) -> list[Restriction]:
        if scope.is_linear:
            if self.over is not None:  # a line has one slope, but the range must be valid
                scope.domain.points(self._where[0])
            return [c for name in scope.slope_names for c in scope.bound_coef(name, lower, upper)]
        values, points = scope.domain.outline(*self._where)
        if len(points.x) < 2:
            return []
        gaps = np.diff(points.x)[:, None] if per_x else 1.0
        note = scope.note(points.labels[:-1], factor=gaps, ends=points.labels[1:])
        return scope.bound(scope.of(values).differences(), lower, upper, note)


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
    term : str, optional
        The term whose own function it applies to, by its name in `fit.components` or by its
        column. By default it is the whole curve.
    everywhere : bool, optional
        Whether it also holds between the knots of a spline. By default it does for terms with `on`.

    Examples
    --------
    >>> model = cq.ExpectileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[cq.Increasing()])
    >>> model.fit([1, 3, 2, 4]).curves[0.5].round(6).tolist()
    [1.0, 2.5, 2.5, 4.0]
    """

    def _given_clipping(self, low: float, high: float) -> Self:
        return self

    def _restrict(self, scope: Scope) -> list[Restriction]:
        return self._between(scope, 0.0, None, per_x=False)


class Decreasing(_Sloped):
    """The curves never rise from one x to the next. It takes the arguments of `Increasing`."""

    def _given_clipping(self, low: float, high: float) -> Self:
        return self

    def _restrict(self, scope: Scope) -> list[Restriction]:
        return self._between(scope, None, 0.0, per_x=False)


@dataclass(frozen=True, repr=False)
class SlopeBounds(_Sloped, Bounded):
    """The slope from each x to the next lies within bounds. In a regression, every slope does.

    Parameters
    ----------
    lower, upper : float, optional
        In units of y per unit of x: per row if there is no x, and per day if x holds dates.
    levels, over, name, term, everywhere
        As for `Increasing`.
    """

    def _restrict(self, scope: Scope) -> list[Restriction]:
        return self._between(scope, self.lower, self.upper, per_x=True)


@dataclass(frozen=True, repr=False)
class _Curved(Ranged):
    """The slopes are variables of their own, tied to the curve by rise = gap · slope.

    A second difference would divide by the gaps, and a kink of the wrong sign could then hide in
    the rounding between two nearly tied x.
    """

    _sign: ClassVar[int]
    _is_shape = True

    def _restrict(self, scope: Scope) -> list[Restriction]:
        if scope.is_linear and self.over is None:
            return []
        values, points = scope.domain.outline(*self._where)
        if len(points.x) < 3 or scope.is_linear:
            return []
        gaps = np.diff(points.x)
        size = scope.scale / (gaps.mean() * np.sqrt(len(gaps)))
        bends = scope.of(values).differences().divided(gaps, size).differences()
        return [Restriction(bends, self._sign, 0.0, scope.note(points.labels[1:-1], size))]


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
