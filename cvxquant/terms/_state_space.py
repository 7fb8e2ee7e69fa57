"""Penalties that move in whole steps: the user's own state space, and seasonals."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import Knots, Points, as_count, as_floats, as_sequence, column_of
from cvxquant.terms._component import Component, State, correlation
from cvxquant.terms._settings import Setting


@dataclass(frozen=True, repr=False)
class _Stepped(Component):
    """One T and Q, applied once for each step of the knots' clock."""

    @abstractmethod
    def _step(self) -> tuple[Floats, Floats]:
        """T and Q for one step."""

    @property
    def _depends_on_gap_alone(self) -> bool:
        return True

    def _shortest_move(self, knots: Knots) -> float:
        return knots.step or 1.0

    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        counts, kinds = np.unique(knots.ticks(stop) - knots.ticks(start), return_inverse=True)
        move, noise = self._step()
        moves = np.tile(np.eye(len(move)), (len(counts), 1, 1))
        noises = np.zeros_like(moves)
        for bit in range(int(counts.max(initial=0)).bit_length()):  # by repeated squaring
            rows = (counts > 0) & (counts >> bit & 1 == 1)
            moves[rows], noises[rows] = move @ moves[rows], move @ noises[rows] @ move.T + noise
            move, noise = move @ move, move @ noise @ move.T + noise
        for row in np.flatnonzero(counts < 0):
            try:
                moves[row] = np.linalg.matrix_power(self._step()[0], counts[row])
            except np.linalg.LinAlgError as error:
                raise InputError("x is before the data, and a singular T cannot go back") from error
        return moves[kinds], noises[kinds]

    def _free_curves(self, knots: Knots, knot: Ints, z: Floats | None = None) -> Floats:
        counts = knots.ticks(knots.x) - knots.ticks(knots.x[:1])
        if counts[-1] == 0 and len(knots) > 1:
            raise InputError(
                f"{type(self).__name__} takes one step per unit of x when x is unevenly spaced, "
                f"and x spans only {knots.span:g}; rescale x so that a step has length 1"
            )
        state, move = self.state(knots), self._step()[0]
        counts, loadings = counts[knot], np.tile(state.z, (len(knot), 1)) if z is None else z.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for bit in range(int(counts.max()).bit_length()):
                rows = counts >> bit & 1 == 1
                loadings[rows], move = loadings[rows] @ move, move @ move
        if not np.abs(loadings).max() < 1e100:
            raise InputError("T is explosive: its powers overflow within the sample")
        return loadings @ state.diffuse


@dataclass(frozen=True, repr=False)
class Seasonal(_Stepped):
    """A pattern that repeats and sums to about zero: Σ (sum of `period` steps)² / (2q).

    It has no level of its own, so add it to a trend: ``RandomWalk() + Seasonal(12)``.

    Parameters
    ----------
    period : int
        The steps in one cycle. Without x, a step is one of the calendar that y's dates follow, so
        an absent date is a missing value, and a week of trading days is 5; without dates it is a
        row. With x, it is the spacing of an evenly spaced x (holes allowed), or else one unit.
    q : float, sequence of float, Grid or None
        How freely the pattern changes; 0 fixes it. A sequence gives one value per level, and None
        chooses by cross-validation.
    relative : bool
        Read `q` as the scale-free ratio of De Rossi and Harvey (2009).
    on, by, name
        As for `Spline`.
    """

    period: int
    q: Setting = None
    _: KW_ONLY
    relative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("period", as_count(self.period, "period", least=2))

    @property
    def _seasons(self) -> tuple[float, ...]:
        return (self.period,)

    def state(self, knots: Knots) -> State:
        names = ("season", *(f"season_lag{lag}" for lag in range(1, self.period - 1)))
        return State(np.eye(len(names))[0], names)

    def _step(self) -> tuple[Floats, Floats]:
        move = np.eye(self.period - 1, k=-1)
        move[0] = -1.0
        noise = np.zeros_like(move)
        noise[0, 0] = self._value("q")
        return move, noise


@dataclass(frozen=True, repr=False)
class StateSpace(_Stepped):
    """Your own model: the curve is z′α, each step is α ← Tα + η, and the penalty is ½ Σ η′(qQ)⁻¹η.

    A step is a row, or the spacing of an evenly spaced x (holes allowed), or else one unit of x.

    Parameters
    ----------
    z : array of shape (m,) or (rows, m)
        An entry may be the name of a column of x, as in ``[1, "rate"]``. That gives each row its
        own z, as a whole array in y's row order does, and also serves new rows.
    T, Q : arrays of shape (m, m)
        Q may be singular: η then stays in its range.
    prior_mean, prior_cov : arrays of shape (m,) and (m, m), optional
        The first state adds ½ (α - mean)′ cov⁻¹ (α - mean) to the penalty. Infinity on the diagonal
        leaves that entry free (diffuse), and by default all are.
    q : float, sequence of float, Grid or None
        A factor on Q. A sequence gives one value per level, and None chooses by cross-validation.
    relative : bool
        Read `q` as the scale-free ratio of De Rossi and Harvey (2009).
    on, by, name
        As for `Spline`.
    """

    z: ArrayLike
    T: ArrayLike
    Q: ArrayLike
    _: KW_ONLY
    prior_mean: ArrayLike | None = None
    prior_cov: ArrayLike | None = None
    q: Setting = 1.0
    relative: bool = False

    def __post_init__(self) -> None:
        self._set("z", _as_loadings(self.z, np.size(self.T)))
        super().__post_init__()
        size = len(self._entries) or np.shape(self.z)[1]
        mean = np.zeros(size) if self.prior_mean is None else self.prior_mean
        cov = np.diag(np.full(size, np.inf)) if self.prior_cov is None else self.prior_cov
        for name, values, shape in [
            ("T", self.T, (size, size)),
            ("Q", self.Q, (size, size)),
            ("prior_mean", mean, (size,)),
            ("prior_cov", cov, (size, size)),
        ]:
            array = _shaped(values, name, shape)
            finite = _proper_part(array) if name == "prior_cov" else array
            if not np.isfinite(finite).all():
                raise InputError(f"{name} must be finite, but it holds NaN or infinity")
            if name in ("Q", "prior_cov"):
                _check_covariance(finite, name)
            # Tuples keep the penalty immutable and comparable.
            rows = array.tolist()
            self._set(name, tuple(map(tuple, rows)) if array.ndim == 2 else tuple(rows))

    def __repr__(self) -> str:
        if not isinstance(self.z, _ByRow):
            return super().__repr__()
        return super().__repr__().replace(repr(self.z), f"<{len(self.z)} rows>")

    @property
    def _inputs(self) -> tuple[Hashable, ...]:
        return tuple(entry for entry in self._entries if isinstance(entry, str))

    @property
    def _own_name(self) -> str:
        return self._kind if self.on is None else str(self.on)

    @property
    def _entries(self) -> list[float | str]:
        return [] if isinstance(self.z, _ByRow) else as_sequence(self.z)

    def state(self, knots: Knots) -> State:
        cov = np.array(self.prior_cov, float)
        identity = np.eye(len(cov))
        diffuse = identity[:, np.isinf(np.diag(cov))]
        if isinstance(self.z, _ByRow):
            rows = np.array(self.z)
            varies = np.ptp(rows, axis=0) > 0
            z = np.where(varies, np.sqrt((rows**2).mean(axis=0)), rows[0])
        else:
            varies = np.array([isinstance(entry, str) for entry in self._entries])
            z = np.array([1.0 if isinstance(entry, str) else entry for entry in self._entries])
        # A free level is a diffuse direction that T keeps and that every row's z sees alike.
        conditions = np.vstack([np.array(self.T, float) - identity, identity[varies], z]) @ diffuse
        wanted = np.eye(len(conditions))[-1]
        mix = np.linalg.lstsq(conditions, wanted)[0]
        level = diffuse @ mix if np.abs(conditions @ mix - wanted).max() < 1e-14 else None
        return State(z, diffuse=diffuse, mean=self.prior_mean, cov=_proper_part(cov), level=level)

    def _row_loadings(self, points: Points) -> Floats | None:
        if isinstance(self.z, _ByRow):
            if points.rows is None:
                raise InputError(
                    "z was given for the fitted rows alone; to read the fit elsewhere, name "
                    "columns of x in it, as in z=[1, 'rate']"
                )
            if len(self.z) != points.size:
                raise InputError(f"z has {len(self.z)} rows, but y has {points.size}")
            return np.array(self.z)[points.rows]
        if not self._inputs:
            return None
        return np.column_stack(
            [
                as_floats(column_of(points.table, entry), f"x column {entry!r}")
                if isinstance(entry, str)
                else np.full(points.size, entry)
                for entry in self._entries
            ]
        )

    def _step(self) -> tuple[Floats, Floats]:
        return np.array(self.T, float), self._value("q") * np.array(self.Q, float)


class _ByRow(tuple[tuple[float, ...], ...]):
    """A z for each row of y."""


def _as_loadings(z: Any, moves: int) -> tuple[float | str, ...] | _ByRow:
    """z as a tuple. `moves` is the number of entries in T."""
    if isinstance(z, list | tuple) and any(isinstance(entry, str) for entry in z):
        return tuple(e if isinstance(e, str) else float(_numbers(e, "z")) for e in z)
    array = _numbers(z, "z")
    if not np.isfinite(array).all():
        raise InputError("z must be finite, but it holds NaN or infinity")
    if not array.any():
        raise InputError("z is all zeros, so the state would never reach the curve")
    if array.ndim == 2 and array.size**2 != moves:
        return _ByRow(map(tuple, array.tolist()))
    return tuple(array.ravel().tolist())


def _numbers(values: Any, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def _shaped(values: Any, name: str, shape: tuple[int, ...]) -> Floats:
    array = _numbers(values, name)
    if array.shape != shape and not array.size == shape[0] == 1:
        raise InputError(f"{name} must have shape {shape} to match z, not {array.shape}")
    return array.reshape(shape)


def _proper_part(cov: Floats) -> Floats:
    proper = np.diag(cov) != np.inf
    return np.where(np.outer(proper, proper), cov, 0.0)


def _check_covariance(matrix: Floats, name: str) -> None:
    scaled, _ = correlation(matrix)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-10):
        raise InputError(f"{name} must be symmetric")
    if np.diag(matrix).min() < 0 or np.linalg.eigvalsh(scaled)[0] < -1e-10:
        raise InputError(f"{name} must be positive semidefinite")
