"""Constraints on the values of the curves and of the coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import ArrayLike, Table
from cvxquant.constraints._base import Bounded, LinearBuiltin, Ranged, Scope
from cvxquant.constraints._numbers import (
    Limit,
    Number,
    as_bounds,
    as_number,
    column,
    is_symbolic,
    value_of,
)
from cvxquant.constraints._table import Restriction
from cvxquant.errors import InputError
from cvxquant.sample import Axis, as_sequence


@dataclass(frozen=True, repr=False)
class Bounds(Bounded):
    """The fitted values, regressors included, lie within bounds.

    Parameters
    ----------
    lower, upper : float, optional
        In the units of y.
    levels, over, name, term, everywhere
        As for `Increasing`.

    Examples
    --------
    >>> model = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[cq.Bounds(upper=3)])
    >>> model.fit([1, 5, 2]).curves[0.5].round(6).tolist()
    [1.0, 3.0, 2.0]
    """

    def _given_clipping(self, low: float, high: float) -> Self | None:
        """What is left to impose on curves that will be clipped to this range."""
        if self.term is not None:
            return self
        lower = None if isinstance(self.lower, float) and self.lower <= low else self.lower
        upper = None if isinstance(self.upper, float) and self.upper >= high else self.upper
        if lower is self.lower and upper is self.upper:
            return self
        return None if lower is upper is None else replace(self, lower=lower, upper=upper)

    def _restrict(self, scope: Scope) -> list[Restriction]:
        values, labels = scope.domain.values(*self._where)
        note = scope.note(labels, connected=not scope.is_linear)
        return scope.bound(scope.of(values), self.lower, self.upper, note)


@dataclass(frozen=True, repr=False)
class PassThrough(LinearBuiltin):
    """The curves pass through given points, which may lie between the data or beyond them.

    Parameters
    ----------
    x : number, date or sequence of them
        For a regression on several regressors, rows of them, or a dict by name. A smoother's
        `exog` is taken as zero.
    y : float or sequence of float
        The value at each x.
    levels, name, term
        As for `Increasing`.
    """

    x: Table
    y: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        given = list(self.y) if is_symbolic(self.y) and self.y.ndim else self.y
        values = tuple(as_number(y, "y") for y in (given if _is_several(given) else [given]))
        if not values:
            raise InputError("y is empty; give the value at each x")
        self._set("y", values if _is_several(given) else values[0])
        self._set("x", _frozen(self.x))

    @property
    def _placement(self) -> tuple[object, ...]:
        return (self.x,)

    def _restrict(self, scope: Scope) -> list[Restriction]:
        points, targets = scope.domain.locate(value_of(self.x)), self.y
        if isinstance(targets, tuple):
            if len(targets) != (count := len(points.labels)):
                raise InputError(f"x has {count} points, but y has {len(targets)} values")
            targets = column(targets)
        note = scope.note(points.labels, connected=False)
        return [Restriction(scope.of(scope.domain.at(points.x)), 0, targets, note)]


@dataclass(frozen=True, repr=False)
class Periodic(Ranged):
    """The curves repeat: at each x they equal their value at that phase of the first period.

    Parameters
    ----------
    period : float or timedelta, optional
        In units of x: rows if there is no x, and days if x holds dates. By default it is the whole
        range, so that the curves end where they start.
    levels, over, name, term
        As for `Increasing`.
    """

    period: "Number | timedelta | np.timedelta64 | None" = None
    _is_shape = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.period, timedelta | np.timedelta64):
            self._set("period", pd.Timedelta(self.period))
        elif self.period is not None:
            self._set("period", as_number(self.period, "period"))
        if isinstance(self.period, float | pd.Timedelta) and not self.period > 0 * self.period:
            raise InputError(f"period must be positive, not {self.period}")
        if self.everywhere:
            raise InputError(
                "Periodic holds at the knots only; Spline(period=...) holds everywhere"
            )

    @property
    def _placement(self) -> tuple[object, ...]:
        return self.over, self.period

    def _restrict(self, scope: Scope) -> list[Restriction]:
        domain = scope.domain
        points = domain.points(self._where[0])
        elapsed = points.x - points.x[0]
        period = self._length(domain.axis) or elapsed[-1]
        if not 0 < period <= elapsed[-1] * (1 + 1e-12):
            raise InputError(f"x spans only {elapsed[-1]:g}, so nothing can repeat")
        cycles = np.floor(elapsed / period + 1e-12)
        later = cycles > 0
        phases = points.x[later] - cycles[later] * period
        identity = sp.eye_array(len(phases))
        change = domain.at(np.r_[points.x[later], phases]).along(sp.hstack([identity, -identity]))
        return [Restriction(scope.of(change), 0, 0.0, scope.note(points.labels[later]))]

    def _length(self, axis: Axis) -> float | None:
        if not isinstance(self.period, pd.Timedelta):
            return value_of(self.period)
        if axis.positional or not isinstance(axis.dates, pd.DatetimeIndex | pd.TimedeltaIndex):
            raise InputError("period is a duration, but x holds no dates; give it as a number")
        return self.period / pd.Timedelta(days=1)


@dataclass(frozen=True, repr=False)
class CoefBounds(LinearBuiltin):
    """The coefficients of a regression, or of a smoother's `exog`, lie within bounds.

    Parameters
    ----------
    ranges : dict or (lower, upper)
        `(lower, upper)` by the names in `fit.coef`, in the data's units; None leaves a side open.
        A lone pair applies to every coefficient but the constant.
    levels, name, term
        As for `Increasing`.

    Examples
    --------
    >>> engel = cq.datasets.load("engel")
    >>> model = cq.QuantileRegression([0.1, 0.9], constraints=[cq.CoefBounds({"income": (0, 0.6)})])
    >>> model.fit(engel["food"], engel["income"]).coef.loc["income"].round(3).tolist()
    [0.402, 0.6]
    """

    ranges: Mapping[Hashable, Sequence[Limit]] | Sequence[Limit]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.ranges, Mapping):
            self._set("ranges", _as_pair(self.ranges, ""))
        elif not self.ranges:
            raise InputError("ranges is empty; give one such as {'x': (0, None)}")
        else:
            self._set("ranges", {k: _as_pair(v, f" of {k!r}") for k, v in self.ranges.items()})

    def _restrict(self, scope: Scope) -> list[Restriction]:
        ranges = self.ranges
        if not isinstance(ranges, Mapping):
            ranges = dict.fromkeys(scope.slope_names, ranges)
        return [c for name, ends in ranges.items() for c in scope.bound_coef(name, *ends)]


def _as_pair(given: object, of: str) -> tuple[Limit, Limit]:
    ends = as_sequence(given)
    if len(ends) != 2:
        raise InputError(f"ranges{of} must be a pair (lower, upper), not {given!r}")
    return as_bounds(ends[0], ends[1], of)


def _frozen(x: Table) -> Table:
    """A copy of points in plain containers, which later changes to the original do not reach."""
    if isinstance(x, Mapping | pd.DataFrame):
        return {name: _frozen(values) for name, values in x.items()}
    return tuple(map(_frozen, x)) if _is_several(x) else x


def _is_several(given: ArrayLike) -> bool:
    return isinstance(given, list | tuple) or (not is_symbolic(given) and np.ndim(given) > 0)
