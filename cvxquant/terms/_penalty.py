"""What every penalty is: a sum of components, each a linear model for a state."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample._checks import as_flag
from cvxquant.sample._knots import Knots
from cvxquant.terms._settings import as_setting


@dataclass(frozen=True, eq=False)
class State:
    """A component's state α, whose share of the curve is z′α.

    At the first knot α = mean + diffuse · β + noise of covariance `cov`, with β free. `level` is
    the change of α that raises the curve by one at no cost, if there is one. A state times its
    entry of `units` is in the user's units of x. Between knots the state may also jump by any
    multiple ν of a row of `jumps`, at the cost `l1` · |ν|.
    """

    names: tuple[str, ...]
    z: Floats
    diffuse: Floats
    mean: Floats
    cov: Floats
    level: Floats | None
    units: Floats
    jumps: Floats | None = None
    l1: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def derivatives(cls, order: int, knots: Knots) -> "State":
        """A free start for a value and its derivatives, these taken per mean gap."""
        identity = np.eye(order)
        return cls(
            names=("level", "slope", "curvature")[:order],
            z=identity[0],
            diffuse=identity,
            mean=np.zeros(order),
            cov=np.zeros((order, order)),
            level=identity[0],
            units=knots.spacing ** -np.arange(order, dtype=float),
        )


@dataclass(frozen=True, eq=False)
class SearchScales:
    """What sets the range of a default search.

    A row pulls on the curve with a force of about `pull`, as a Gaussian observation of the given
    `variance` would. For a price, `stiffest` is the least value at which nothing jumps.
    """

    knots: Knots
    rows: int
    pull: float
    variance: float
    stiffest: float


class Penalty(ABC):
    """The term that keeps a curve smooth. `a + b` gives the curve both components."""

    @property
    @abstractmethod
    def components(self) -> tuple["Component", ...]:
        """The parts that add up to the curve."""

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum(self.components + other.components)


@dataclass(frozen=True)
class Sum(Penalty):
    """Several components, each with its own state and parameters."""

    parts: tuple["Component", ...]

    @property
    def components(self) -> tuple["Component", ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@dataclass(frozen=True, repr=False)
class Component(Penalty):
    """From one knot to the next, α ← Tα + η, at the cost ½ η′Q⁻¹η.

    A subclass is a frozen dataclass that says what its state is and how it moves. The methods
    that depend on parameters are only called once each of those is a plain number.
    """

    _name: ClassVar[str]
    # Parameters that scale Q, that price jumps, and of any other kind.
    _variances: ClassVar[tuple[str, ...]] = ("q",)
    _prices: ClassVar[tuple[str, ...]] = ()
    _shapes: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for name in self._variances + self._prices:
            self._set(name, as_setting(getattr(self, name), name))
        self._set("relative", as_flag(getattr(self, "relative", False), "relative"))

    def __repr__(self) -> str:
        given = [(f, getattr(self, f.name)) for f in fields(self)]
        shown = [
            f"{f.name}={value!r}"
            for f, value in given
            if f.default is MISSING or value != f.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def components(self) -> tuple["Component", ...]:
        return (self,)

    @abstractmethod
    def _state(self, knots: Knots) -> State:
        """The state and its start. Only `cov` and `l1` may depend on the parameters."""

    @abstractmethod
    def _transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        """T and Q for each move from `start` to `stop`. For a move backwards only T is read."""

    def _generator(self, knots: Knots, backwards: bool) -> tuple[Floats, Floats]:
        """F and C of dα = Fα dx + noise of covariance C dx, which give the derivatives."""
        raise InputError(f"{type(self).__name__} moves in whole steps, so it has no derivative")

    def _basis(self, knots: Knots) -> Floats:
        """The curves that cost nothing: knots by diffuse directions."""
        state = self._state(knots)
        moves, _ = self._transition(np.full(len(knots), knots.x[0]), knots.x, knots)
        return np.einsum("i,kij->kj", state.z, moves) @ state.diffuse

    def _rung(self, name: str, height: float, scales: SearchScales) -> float:
        """The value that a default search tries at `height`, from 0 (stiffest) to 1.

        A variance runs from 0, through one that barely bends the curve over the whole sample, to
        one that lets it pass through every row. The range follows from the component's own Q, so
        it moves with the units of x and y.
        """
        knots, z = scales.knots, self._state(scales.knots).z
        unit = self._with(**{other: float(other == name) for other in self._variances})
        near = len(z) * max(knots.spacing, self._shortest_move(knots))
        _, noise = unit._transition(knots.x[[0, 0]], knots.x[0] + np.r_[knots.span, near], knots)
        over_sample, over_rows = noise @ z @ z
        if height == 0 or over_rows <= 0:
            return 0.0
        lowest = scales.variance / (scales.rows * max(over_sample, over_rows))
        highest = 100 * len(z) ** 2 * scales.variance / over_rows
        return float(lowest ** (1 - height) * highest**height)

    @property
    def _depends_on_gap_alone(self) -> bool:
        """Whether equal gaps on a lattice have equal T and Q."""
        return True

    def _changes(self, knots: Knots, states: Floats) -> Floats:
        """The jump into each knot, in the user's units of x; zero where it is only rounding."""
        return np.zeros(len(knots))

    def _shortest_move(self, knots: Knots) -> float:
        """The least distance over which the state can change."""
        return 0.0

    def _evaluate(self, knots: Knots, states: Floats, x: Floats, derivative: int) -> Floats:
        """The component at any x: the cheapest path through its states at the knots.

        With ρ the costate, that path has α′ = Fα + Cρ and ρ′ = -F′ρ, and ρ = 0 outside the knots.
        """
        left = np.clip(np.searchsorted(knots.x, x, side="right") - 1, 0, None)
        if len(knots) > 1:
            left[x == knots.x[-1]] -= 1  # the last knot belongs to the last gap
        start, state = knots.x[left], states[left, :, None]
        inside = (x >= knots.x[0]) & (left < len(knots) - 1)
        costate = np.zeros_like(state)
        if inside.any():
            stop = knots.x[left[inside] + 1]
            across, noise = self._transition(start[inside], stop, knots)
            surprise = states[left[inside] + 1, :, None] - across @ state[inside]
            onward, _ = self._transition(x[inside], stop, knots)
            costate[inside] = onward.mT @ _scaled_pinv(noise) @ surprise
        move, noise = self._transition(start, x, knots)
        state = move @ state + np.where(inside[:, None, None], noise, 0.0) @ costate
        for backwards in (False, True) if derivative else ():
            drift, intensity = self._generator(knots, backwards)
            rows = (x < knots.x[0]) == backwards
            for _ in range(derivative):
                state[rows] = drift @ state[rows] + intensity @ costate[rows]
                costate[rows] = -drift.T @ costate[rows]
        return state[:, :, 0] @ self._state(knots).z

    def _with(self, **values: Any) -> Self:
        return replace(self, **values)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _value(self, name: str) -> float:
        """A parameter's value; 0 while it has none, for the questions that do not depend on it."""
        value = getattr(self, name)
        return value if isinstance(value, float) else 0.0


def correlation(covariances: Floats) -> tuple[Floats, Floats]:
    """Covariances with unit diagonal, and the standard deviations (1 for 0) that undo that.

    The entries of a spline's Q differ by powers of the gap; its correlations do not.
    """
    sizes = np.sqrt(np.einsum("...ii->...i", covariances).clip(0))
    sizes[sizes == 0] = 1.0
    return covariances / sizes[..., :, None] / sizes[..., None, :], sizes


def _scaled_pinv(covariances: Floats) -> Floats:
    matrices, sizes = correlation(covariances)
    return np.linalg.pinv(matrices, 1e-12, hermitian=True) / sizes[:, :, None] / sizes[:, None, :]
