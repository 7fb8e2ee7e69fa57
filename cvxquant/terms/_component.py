"""Terms that are linear models for a state, with unknowns at every knot of their axis."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import Knots, Points
from cvxquant.terms._penalty import Term

if TYPE_CHECKING:
    from cvxpy import Expression

CONSTANT = "const"


class State:
    """The state α of a `Component`, whose share of the curve is z′α.

    At the first knot α = mean + diffuse · β + noise of covariance `cov`, with β free.

    Parameters
    ----------
    z : array of shape (m,)
    names : sequence of str, optional
        What `fit.states` calls the entries.
    diffuse : array of shape (m, d), optional
        By default every entry starts free.
    mean, cov : arrays of shape (m,) and (m, m), optional
        By default zero.
    level : array of shape (m,), optional
        The change of α that raises the whole curve by one at no cost, if there is one.
    units : array of shape (m,), optional
        What each entry is multiplied by in `fit.states`.
    jumps, l1 : arrays of shape (j, m) and (j,), optional
        Between knots the state may also move by any multiple ν of a row of `jumps`, at the cost
        `l1` · |ν|.
    """

    def __init__(
        self,
        z: ArrayLike,
        names: tuple[str, ...] | None = None,
        *,
        diffuse: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        level: ArrayLike | None = None,
        units: ArrayLike | None = None,
        jumps: ArrayLike | None = None,
        l1: ArrayLike | None = None,
    ) -> None:
        self.z = np.array(z, float).ravel()
        m = len(self.z)
        self.names = tuple(f"state{i}" for i in range(m)) if names is None else tuple(names)
        if len(self.names) != m:
            raise InputError(f"names has {len(self.names)} entries, but z has {m}")
        self.diffuse = np.eye(m) if diffuse is None else _sized(diffuse, "diffuse", m, None)
        self.mean = np.zeros(m) if mean is None else _sized(mean, "mean", m)
        self.cov = np.zeros((m, m)) if cov is None else _sized(cov, "cov", m, m)
        self.level = None if level is None else _sized(level, "level", m)
        self.units = np.ones(m) if units is None else _sized(units, "units", m)
        self.jumps = np.empty((0, m)) if jumps is None else _sized(jumps, "jumps", None, m)
        self.l1 = np.zeros(len(self.jumps)) if l1 is None else _sized(l1, "l1", len(self.jumps))


def derivatives(order: int, spacing: float, l1: float | None = None) -> State:
    """A free start for a value and its derivatives, these taken per `spacing`.

    With an `l1` weight, the last of them may jump.
    """
    first, units = np.eye(order)[0], spacing ** -np.arange(order, dtype=float)
    jumps = {} if l1 is None else {"jumps": np.eye(order)[-1:], "l1": np.array([l1])}
    return State(first, ("level", "slope", "curvature")[:order], level=first, units=units, **jumps)


@dataclass(frozen=True, eq=False)
class SearchScales:
    """What sets the range of a default search.

    A row's loss has a slope of about `slope`, as a Gaussian observation of the given `variance`
    would. For an ℓ1 weight, `stiffest` is the least value at which nothing jumps.
    """

    knots: Knots
    rows: int
    slope: float
    variance: float
    stiffest: float


@dataclass(frozen=True, repr=False)
class Component(Term):
    """The base of state-space terms: from knot to knot α ← Tα + η, at the cost ½ η′Q⁻¹η.

    A subclass is a frozen dataclass with the methods `state` and `transition`. Both paths then
    solve it, and it takes `on`, `by` and `name` like any term. The class attribute `variances`
    names the fields that scale Q, by default ``("q",)``. Each may be a number, one for each level,
    a `Grid` or None, and is a plain number whenever those methods are called.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Walk(cq.Component):
    ...     q: float | None = None
    ...
    ...     def state(self, knots):
    ...         return cq.State(z=[1.0], level=[1.0])
    ...
    ...     def transition(self, start, stop, knots):
    ...         gaps = np.abs(stop - start)[:, None, None]
    ...         return np.ones_like(gaps), self.q * gaps
    >>> cq.QuantileSmoother(0.5, Walk(q=0)).fit([3, 1, 2]).curves[0.5].tolist()
    [2.0, 2.0, 2.0]
    """

    on: Hashable = field(default=None, kw_only=True)

    @abstractmethod
    def state(self, knots: Knots) -> State:
        """The state and its start. Only its `cov` and `l1` may depend on the parameters.

        `knots.x` holds the distinct sorted values of the axis.
        """

    @abstractmethod
    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        """T and Q for each move from `start` to `stop`, as arrays of shape (moves, m, m).

        A move may have length zero. For one that goes backwards only T is read.
        """

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        return (self.on,)

    @property
    def _has_state(self) -> bool:
        return True

    @property
    def _depends_on_gap_alone(self) -> bool:
        """Whether equal gaps on a lattice are known to have equal T and Q."""
        return False

    def _generator(self, knots: Knots, backwards: bool) -> tuple[Floats, Floats]:
        """F and C of dα = Fα dx + noise of covariance C dx, which give the derivatives."""
        raise InputError(f"{type(self).__name__} moves in whole steps, so it has no derivative")

    def _row_loadings(self, points: Points) -> Floats | None:
        """The z of each point, where that is not the state's own."""
        return None

    def _cost(self, knots: Knots) -> Callable[["Expression"], "Expression"] | None:
        """A further cost of the first entry's values at the knots, which only cvxpy can take."""
        return None

    def _free_curves(self, knots: Knots, knot: Ints, z: Floats | None = None) -> Floats:
        """The curves that cost nothing, on rows at the knots `knot`: rows by diffuse directions."""
        state = self.state(knots)
        moves, _ = self.transition(np.full(len(knots), knots.x[0]), knots.x, knots)
        if z is None:
            return (state.z @ moves @ state.diffuse)[knot]
        return np.einsum("ri,rij->rj", z, moves[knot]) @ state.diffuse

    def _grid_value(self, name: str, place: float, scales: SearchScales) -> float:
        """The value that a default search tries at `place`, from 0 (stiffest) to 1.

        A variance runs from 0, through one that barely bends the curve over the whole sample, to
        one that lets it pass through every row. The range follows from the component's own Q, so
        it moves with the units of x and y.
        """
        knots, z = scales.knots, self.state(scales.knots).z
        unit = self._with(**{other: float(other == name) for other in self.variances})
        near = len(z) * max(knots.spacing, self._shortest_move(knots))
        start = knots.x[[0, 0]]
        _, noise = unit.transition(start, start + np.array([knots.span, near]), knots)
        over_sample, over_rows = noise @ z @ z
        if place == 0 or over_rows <= 0:
            return 0.0
        lowest = scales.variance / (scales.rows * max(over_sample, over_rows))
        highest = 100 * len(z) ** 2 * scales.variance / over_rows
        return float(lowest ** (1 - place) * highest**place)

    def _changes(self, knots: Knots, states: Floats) -> Floats:
        """The jump into each knot, in the user's units of x; zero where it is only rounding."""
        return np.zeros(len(knots))

    def _shortest_move(self, knots: Knots) -> float:
        """The least distance over which the state can change."""
        return 0.0

    def _weights(self, knots: Knots, x: Floats, z: Floats, derivative: int) -> tuple[Ints, Floats]:
        """The component at any x, as a knot, and weights on its state and on the next knot's.

        It is the cheapest path through the states. With ρ the costate, that path has
        α′ = Fα + Cρ and ρ′ = -F′ρ, and ρ = 0 outside the knots.
        """
        left = np.clip(np.searchsorted(knots.x, x, side="right") - 1, 0, None)
        if len(knots) > 1:
            left[x == knots.x[-1]] -= 1  # the last knot belongs to the last gap
        start, inside = knots.x[left], (x >= knots.x[0]) & (left < len(knots) - 1)
        of_state = z[:, None].copy()
        of_costate = np.zeros_like(of_state)
        for backwards in (False, True) if derivative else ():
            drift, intensity = self._generator(knots, backwards)
            rows = (x < knots.x[0]) == backwards
            for _ in range(derivative):
                of_costate[rows] = of_state[rows] @ intensity - of_costate[rows] @ drift.T
                of_state[rows] = of_state[rows] @ drift
        move, noise = self.transition(start, x, knots)
        weights = np.concatenate([of_state @ move, 0 * of_state], axis=1)
        if inside.any():
            stop = knots.x[left[inside] + 1]
            across, gained = self.transition(start[inside], stop, knots)
            onward, _ = self.transition(x[inside], stop, knots)
            of_costate = of_state[inside] @ noise[inside] + of_costate[inside]
            of_next = of_costate @ onward.mT @ _scaled_pinv(gained)
            weights[inside] += np.concatenate([-of_next @ across, of_next], axis=1)
        return left, weights


@dataclass(frozen=True, repr=False)
class Constant(Component):
    """A state that never moves. If it is not `free` it is zero, and the model has no constant."""

    free: bool = True
    variances = ()
    _is_constant = True

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        return ()

    def __repr__(self) -> str:
        return str(int(self.free))

    @property
    def _kind(self) -> str:
        return CONSTANT

    @property
    def _depends_on_gap_alone(self) -> bool:
        return True

    def state(self, knots: Knots) -> State:
        return State([1.0], level=[1.0]) if self.free else State([1.0], diffuse=np.empty((1, 0)))

    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        return np.ones((len(start), 1, 1)), np.zeros((len(start), 1, 1))

    def _free_curves(self, knots: Knots, knot: Ints, z: Floats | None = None) -> Floats:
        return np.ones((len(knot), int(self.free)))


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


def _sized(given: ArrayLike, name: str, *shape: int | None) -> Floats:
    array = np.array(given, float)
    fits = [wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=False)]
    if array.ndim != len(shape) or not all(fits) or not np.isfinite(array).all():
        wanted = " by ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"a State's {name} must be finite, and {wanted} to match z, not {given!r}")
    return array
