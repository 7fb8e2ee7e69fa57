"""A curve with a penalty of the user's own."""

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
from cvxquant.terms._settings import Setting

if TYPE_CHECKING:
    from cvxpy import Expression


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
        """It can carry the level if the penalty is the same for a curve that is raised."""
        key = len(knots)
        if isinstance(self.penalty, Missing):
            self._is_shift_free[key] = self.penalty.shift_free
        if key not in self._is_shift_free:
            self._is_shift_free[key] = self._ignores_shifts(knots)
        return State(
            [1.0], ("level",), level=[1.0] if self._is_shift_free[key] else None, jumps=[[1.0]]
        )

    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        return np.ones((len(start), 1, 1)), np.zeros((len(start), 1, 1))

    def _ignores_shifts(self, knots: Knots) -> bool:
        """Any Parameters get random values, since their own may be zero now and change later."""
        if self.penalty is None:
            return True
        import cvxpy as cp

        rng = np.random.default_rng(0)
        f = cp.Variable(len(knots), value=rng.uniform(1, 2, len(knots)))
        cost = self._expression(f, knots)
        values = [p.project(p.value + rng.uniform(1, 2, p.shape)) for p in cost.parameters()]
        cost = with_values(cost, values)
        low, f.value = cost.value, f.value + 1
        return isclose(low, cost.value)

    def _pinned(self, knots: Knots) -> Self:
        """With the present values of the penalty's Parameters."""
        penalty = self.penalty and pinned_function(self.penalty, len(knots), knots.x.copy())
        if penalty is self.penalty:
            return self
        pinned = copy(self)
        pinned._set("penalty", penalty)
        return pinned

    def _cost(self, knots: Knots) -> Callable[["Expression"], "Expression"] | None:
        return None if self.penalty is None else _Cost(self, knots)

    def _expression(self, f: "Expression", knots: Knots) -> "Expression":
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

    def _of(self, values: Floats, knots: Knots) -> float:
        """The penalty of a known curve."""
        if self.penalty is None:
            return 0.0
        import cvxpy as cp

        return float(self._expression(cp.Variable(len(values), value=values), knots).value)

    def _grid_value(self, name: str, place: float, scales: SearchScales) -> float:
        """From where one slow wave costs more than the whole loss, to where noise costs less."""
        knots, size = scales.knots, scales.slope * scales.variance
        wave = np.cos(2 * np.pi * (knots.x - knots.x[0]) / knots.span)
        noise = np.random.default_rng(0).normal(size=len(knots))
        flat, loss = self._of(0 * wave, knots), scales.rows * scales.slope * size
        slow, rough = (abs(self._of(size * curve, knots) - flat) for curve in (wave, noise))
        if not 0 < rough < np.inf:
            raise InputError(
                "the range of Custom's lam cannot be worked out; give lam=cq.Grid(...)"
            )
        lowest = 0.03 * loss / rough
        highest = np.clip(10 * loss / (slow or rough), 1e3 * lowest, 1e10 * lowest)
        return float(highest ** (1 - place) * lowest**place)

    def _weights(self, knots: Knots, x: Floats, z: Floats, derivative: int) -> tuple[Ints, Floats]:
        left = (np.searchsorted(knots.x, x, side="right") - 1).clip(0, max(len(knots) - 2, 0))
        gaps = np.r_[knots.gaps, np.inf][left]
        share = (x - knots.x[left]) / gaps
        if derivative:
            slope = ((share >= 0) & (share <= 1) & (derivative == 1)) / gaps
            return left, np.stack([-slope, slope], axis=1)[:, :, None]
        return left, np.stack([1 - share.clip(0, 1), share.clip(0, 1)], axis=1)[:, :, None]


@dataclass(frozen=True)
class _Cost:
    term: Custom
    knots: Knots

    def __call__(self, f: "Expression") -> "Expression":
        return self.term._value("lam") * self.term._expression(f, self.knots)
