"""A curve with a penalty of the user's own.

Its state is one number, which may jump between knots at no cost. So the state-space model leaves
the values at the knots entirely free, and only the user's penalty ties them together.
"""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, field
from math import isclose
from typing import TYPE_CHECKING, Self

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import Knots
from cvxquant.terms._component import Component, SearchScales, State
from cvxquant.terms._missing import Missing
from cvxquant.terms._penalty import Term
from cvxquant.terms._pinned import pinned_function, require_values, with_values
from cvxquant.terms._settings import Setting, log_interpolate

if TYPE_CHECKING:
    from cvxpy import Expression

# The range of the default search for lam; all were chosen by trial. At its ends, the penalty of
# noise and that of one slow wave are these multiples of the whole loss.
_COST_OF_NOISE = 0.03
_COST_OF_WAVE = 10
# The limits on the ratio of the largest lam to the smallest.
_NARROWEST_RANGE = 1e3
_WIDEST_RANGE = 1e10


@dataclass(frozen=True, repr=False, init=False)
class Custom(Component):
    """One unknown for each distinct value of the axis, at the cost ``lam * penalty(f, x)``.

    Between those values the curve is straight, and beyond them it is flat. Only cvxpy can solve a
    model that has such a penalty.

    Parameters
    ----------
    penalty : callable, optional
        It takes the curve's values, as a cvxpy expression, and the distinct sorted x. It returns a
        convex cvxpy expression, whose entries are summed. Without it only constraints shape the
        curve: with `Increasing` that is isotonic regression.
    lam : float, sequence of float, Grid or None
        The penalty's weight. None chooses it by cross-validation on five folds.
    on, by, name
        As for `Spline`.

    Examples
    --------
    >>> model = cq.QuantileSmoother(0.5, cq.Custom(), constraints=[cq.Increasing()])
    >>> model.fit([1, 5, 2, 2, 7]).curves[0.5].round(6).tolist()
    [1.0, 2.0, 2.0, 2.0, 7.0]
    """

    penalty: Callable[["Expression", Floats], "Expression"] | None = None
    lam: Setting = None
    variances = ()
    _l1 = ("lam",)
    _has_user_penalty = True
    if TYPE_CHECKING:
        _is_shift_free: dict[int, bool] = field(init=False)  # by the number of knots

    def __init__(
        self,
        penalty: Callable[["Expression", Floats], "Expression"] | None = None,
        lam: Setting = None,
        on: Hashable = None,
        *,
        by: Hashable = None,
        name: str | None = None,
    ) -> None:
        if isinstance(penalty, Term) or not (penalty is None or callable(penalty)):
            raise InputError(f"penalty must be a function of (f, x), not {penalty!r}")
        if penalty is None and lam is not None:
            raise InputError("lam weighs the penalty, but there is none")
        vars(self).update(penalty=penalty, lam=lam, on=on, by=by, name=name, _is_shift_free={})
        self.__post_init__()

    @property
    def _degree(self) -> int | None:
        return 1

    @property
    def _parameters(self) -> tuple[str, ...]:
        return () if self.penalty is None else self._l1

    @property
    def _depends_on_gap_alone(self) -> bool:
        return True

    def state(self, knots: Knots) -> State:
        """The state has a level if the penalty is the same for a curve that is raised."""
        count = len(knots)
        if isinstance(self.penalty, Missing):
            self._is_shift_free[count] = self.penalty.shift_free
        if count not in self._is_shift_free:
            self._is_shift_free[count] = self._ignores_shifts(knots)
        level = [1.0] if self._is_shift_free[count] else None
        return State([1.0], ("level",), level=level, jumps=[[1.0]])

    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        return np.ones((len(start), 1, 1)), np.zeros((len(start), 1, 1))

    def _ignores_shifts(self, knots: Knots) -> bool:
        """Whether adding 1 to a random curve leaves its penalty as it was.

        Any cvxpy Parameters get random values too, since their own may be zero now and change
        later.
        """
        if self.penalty is None:
            return True
        import cvxpy as cp

        rng = np.random.default_rng(0)
        f = cp.Variable(len(knots), value=rng.uniform(1, 2, len(knots)))
        cost = self._expression(f, knots)
        values = [p.project(p.value + rng.uniform(1, 2, p.shape)) for p in cost.parameters()]
        cost = with_values(cost, values)
        before = cost.value
        f.value = f.value + 1
        return isclose(before, cost.value)

    def _pinned(self, knots: Knots) -> Self:
        """With the present values of the penalty's Parameters."""
        if self.penalty is None:
            return self
        penalty = pinned_function(self.penalty, len(knots), knots.x.copy())
        if penalty is self.penalty:
            return self
        pinned = copy(self)
        pinned._set("penalty", penalty)
        return pinned

    def _cost(self, knots: Knots) -> Callable[["Expression"], "Expression"] | None:
        return None if self.penalty is None else _Cost(self, knots)

    def _expression(self, f: "Expression", knots: Knots) -> "Expression":
        """Return the user's penalty of the values `f` at the knots, checked and summed."""
        import cvxpy as cp

        assert self.penalty is not None
        cost = self.penalty(f, knots.x.copy())
        if not isinstance(cost, cp.Expression):
            found = type(cost).__name__
            raise InputError(f"the penalty of Custom must return a cvxpy expression, not {found}")
        if not cost.is_convex():
            raise InputError("the penalty of Custom is not convex by cvxpy's rules (DCP)")
        require_values(cost.parameters())
        return cp.sum(cost)

    def _penalty_of(self, values: Floats, knots: Knots) -> float:
        """The penalty of a known curve."""
        if self.penalty is None:
            return 0.0
        import cvxpy as cp

        return float(self._expression(cp.Variable(len(values), value=values), knots).value)

    def _grid_value(self, name: str, place: float, scales: SearchScales) -> float:
        """From where one slow wave costs more than the whole loss, to where noise costs less."""
        knots = scales.knots
        residual = scales.slope * scales.variance  # the size of a typical one
        whole_loss = scales.rows * scales.slope * residual
        wave = np.cos(2 * np.pi * (knots.x - knots.x[0]) / knots.span)
        noise = np.random.default_rng(0).normal(size=len(knots))
        of_zero = self._penalty_of(0 * wave, knots)
        of_wave = abs(self._penalty_of(residual * wave, knots) - of_zero)
        of_noise = abs(self._penalty_of(residual * noise, knots) - of_zero)
        if not 0 < of_noise < np.inf:
            raise InputError(
                "the range of Custom's lam cannot be worked out; give lam=cq.Grid(...)"
            )
        lowest = _COST_OF_NOISE * whole_loss / of_noise
        highest = _COST_OF_WAVE * whole_loss / (of_wave or of_noise)
        highest = np.clip(highest, _NARROWEST_RANGE * lowest, _WIDEST_RANGE * lowest)
        return log_interpolate(highest, lowest, place)

    def _interpolation(
        self, knots: Knots, x: Floats, z: Floats, derivative: int
    ) -> tuple[Ints, Floats]:
        """The straight line between two knots, and the nearest knot's value beyond them."""
        last_gap = max(len(knots) - 2, 0)
        left = (np.searchsorted(knots.x, x, side="right") - 1).clip(0, last_gap)
        gaps = np.r_[knots.gaps, np.inf][left]  # a lone knot has an endless gap
        share = (x - knots.x[left]) / gaps
        if derivative:
            has_slope = (share >= 0) & (share <= 1) & (derivative == 1)
            slope = np.where(has_slope, 1 / gaps, 0.0)
            return left, np.stack([-slope, slope], axis=1)[:, :, None]
        share = share.clip(0, 1)
        return left, np.stack([1 - share, share], axis=1)[:, :, None]


@dataclass(frozen=True)
class _Cost:
    """A term's penalty times its `lam`. Unlike a closure, it can be pickled."""

    term: Custom
    knots: Knots

    def __call__(self, f: "Expression") -> "Expression":
        return self.term._value("lam") * self.term._expression(f, self.knots)
