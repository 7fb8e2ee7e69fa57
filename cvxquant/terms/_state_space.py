"""Penalties that move in whole steps: the user's own state space, and seasonals."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample._checks import as_count
from cvxquant.sample._knots import Knots
from cvxquant.terms._penalty import Component, State, correlation
from cvxquant.terms._settings import Setting


@dataclass(frozen=True, repr=False)
class _Stepped(Component):
    """One T and Q, applied once for each step of the knots' clock."""

    @abstractmethod
    def _step(self) -> tuple[Floats, Floats]:
        """T and Q for one step."""

    def _shortest_move(self, knots: Knots) -> float:
        return knots.step or 1.0

    def _transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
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

    def _basis(self, knots: Knots) -> Floats:
        counts = knots.ticks(knots.x) - knots.ticks(knots.x[:1])
        if counts[-1] == 0 and len(knots) > 1:
            raise InputError(
                f"{type(self).__name__} takes one step per unit of x when x is unevenly spaced, "
                f"and x spans only {knots.span:g}; rescale x so that a step has length 1"
            )
        state, move = self._state(knots), self._step()[0]
        loadings = np.tile(state.z, (len(knots), 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for bit in range(int(counts[-1]).bit_length()):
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
        The steps in one cycle. A step is a row, or the spacing of an evenly spaced x (holes
        allowed), or else one unit of x.
    q : float, sequence of float, Grid or None
        How freely the pattern changes; 0 fixes it. A sequence gives one value per level, and None
        chooses by cross-validation.
    relative : bool
        Read `q` as the scale-free ratio of De Rossi and Harvey (2009).
    """

    period: int
    q: Setting = None
    _: KW_ONLY
    relative: bool = False
    _name = "seasonal"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("period", as_count(self.period, "period", least=2))

    def _state(self, knots: Knots) -> State:
        size = self.period - 1
        return State(
            names=("season", *(f"season_lag{lag}" for lag in range(1, size))),
            z=np.eye(size)[0],
            diffuse=np.eye(size),
            mean=np.zeros(size),
            cov=np.zeros((size, size)),
            level=None,
            units=np.ones(size),
        )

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
    z : array of shape (m,)
    T, Q : arrays of shape (m, m)
        Q may be singular: η then stays in its range.
    prior_mean, prior_cov : arrays of shape (m,) and (m, m), optional
        The first state adds ½ (α - mean)′ cov⁻¹ (α - mean) to the penalty. Infinity on the diagonal
        leaves that entry free (diffuse), and by default all are.
    q : float, sequence of float, Grid or None
        A factor on Q. A sequence gives one value per level, and None chooses by cross-validation.
    relative : bool
        Read `q` as the scale-free ratio of De Rossi and Harvey (2009).
    """

    z: ArrayLike
    T: ArrayLike
    Q: ArrayLike
    _: KW_ONLY
    prior_mean: ArrayLike | None = None
    prior_cov: ArrayLike | None = None
    q: Setting = 1.0
    relative: bool = False
    _name = "state_space"

    def __post_init__(self) -> None:
        super().__post_init__()
        z = _numbers(self.z, "z").ravel()
        if not z.any():
            raise InputError("z is all zeros, so the state would never reach the curve")
        size = len(z)
        mean = np.zeros(size) if self.prior_mean is None else self.prior_mean
        cov = np.diag(np.full(size, np.inf)) if self.prior_cov is None else self.prior_cov
        for name, values, shape in [
            ("z", z, (size,)),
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

    def _state(self, knots: Knots) -> State:
        z, cov = np.array(self.z, float), np.array(self.prior_cov, float)
        identity = np.eye(len(z))
        diffuse = identity[:, np.isinf(np.diag(cov))]
        # A free level is a diffuse direction that T keeps and that z sees.
        conditions = np.vstack([np.array(self.T, float) - identity, z]) @ diffuse
        wanted = np.r_[np.zeros(len(z)), 1.0]
        mix = np.linalg.lstsq(conditions, wanted)[0]
        return State(
            names=tuple(f"state{i}" for i in range(len(z))),
            z=z,
            diffuse=diffuse,
            mean=np.array(self.prior_mean, float),
            cov=_proper_part(cov),
            level=diffuse @ mix if np.abs(conditions @ mix - wanted).max() < 1e-14 else None,
            units=np.ones(len(z)),
        )

    def _step(self) -> tuple[Floats, Floats]:
        return np.array(self.T, float), self._value("q") * np.array(self.Q, float)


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
