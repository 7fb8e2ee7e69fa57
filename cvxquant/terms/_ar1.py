"""The stationary first-order autoregression.

Its state is the mean μ, which is free and never moves, and the deviation from it. Over a gap d the
deviation is multiplied by φ^d, and gains noise of variance q (1 - φ^2d) / (1 - φ²).
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample import Knots
from cvxquant.terms._component import Component, SearchScales, State
from cvxquant.terms._settings import Setting, as_setting, log_interpolate, stated_values

# The search tries φ = exp(-1 / memory), for memories from one gap to the whole sample. Beyond these
# limits φ underflows to 0, or has too few digits that differ from 1.
_SHORTEST_MEMORY = 1 / 700
_LONGEST_MEMORY = 1e13


@dataclass(frozen=True, repr=False)
class AR1(Component):
    """A curve that returns to an estimated mean μ.

    The penalty is [(1 - φ²)(f₁ - μ)² + Σ (fₜ - μ - φ(fₜ₋₁ - μ))²] / (2q). Over a gap d in x the
    coefficient is φ^d, and the variance is that of d steps.

    Parameters
    ----------
    q : float, sequence of float, Grid or None
        How freely the curve moves; 0 holds it at μ. A sequence gives one value per level, and None
        chooses it from the data.
    phi : float, sequence of float, Grid or None
        The persistence per unit of x, strictly between -1 and 1. The default search tries positive
        values. A negative one needs whole gaps.
    relative : bool
        Read `q` as the scale-free ratio of De Rossi and Harvey (2009).
    on, by, name
        As for `Spline`.
    """

    q: Setting = None
    phi: Setting = None
    _: KW_ONLY
    relative: bool = False
    _shapes = ("phi",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("phi", as_setting(self.phi, "phi", least=-np.inf))
        for phi in stated_values(self.phi):
            if abs(phi) >= 1:
                hint = "; for 1, use RandomWalk" if phi == 1 else ""
                raise InputError(f"phi must lie strictly between -1 and 1, not {phi:g}{hint}")

    @property
    def _depends_on_gap_alone(self) -> bool:
        return True

    @property
    def _stationary_variance(self) -> float:
        """The variance of the deviation from the mean, q / (1 - φ²)."""
        phi = self._value("phi")
        return self._value("q") / ((1 - phi) * (1 + phi))

    def state(self, knots: Knots) -> State:
        return State(
            names=("mean", "deviation"),
            z=np.ones(2),
            diffuse=np.array([[1.0], [0.0]]),
            cov=np.diag([0.0, self._stationary_variance]),
            level=np.array([1.0, 0.0]),
        )

    def _free_curves(self, knots: Knots, knot: Ints, z: Floats | None = None) -> Floats:
        return np.ones((len(knot), 1))

    def transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        phi = self._value("phi")
        gaps = np.abs(stop - start)  # a stationary process looks the same in both directions
        if phi < 0 and (gaps != np.round(gaps)).any():
            raise InputError(f"phi = {phi:g} is negative, so the gaps in x must be whole numbers")
        persistence = phi**gaps
        # The share of the stationary variance that is new, 1 - φ^2d; expm1 keeps its digits near φ
        # = 1.
        new_share = -np.expm1(2 * gaps * np.log(abs(phi))) if phi else 1 - persistence
        moves = np.zeros((len(gaps), 2, 2))
        moves[:, 0, 0] = 1.0
        moves[:, 1, 1] = persistence
        noise = np.zeros_like(moves)
        noise[:, 1, 1] = self._stationary_variance * new_share
        return moves, noise

    def _generator(self, knots: Knots, backwards: bool) -> tuple[Floats, Floats]:
        """Those of the Ornstein-Uhlenbeck process, which exists only for a positive φ."""
        if self._value("phi") <= 0:
            return super()._generator(knots, backwards)
        decay = -np.log(self._value("phi"))
        drift = np.diag([0.0, decay if backwards else -decay])
        return drift, np.diag([0.0, 2 * decay * self._stationary_variance])

    def _grid_value(self, name: str, place: float, scales: SearchScales) -> float:
        if name != "phi":
            return super()._grid_value(name, place, scales)
        # The memory, -1 / log φ, runs from the whole sample down to one gap.
        longest = scales.knots.span
        shortest = scales.knots.spacing
        if shortest < _SHORTEST_MEMORY or longest > _LONGEST_MEMORY:
            raise InputError(
                "phi is the persistence per unit of x, and floating point cannot hold it when the "
                f"gaps in x are about {shortest:.3g}; rescale x so that they are nearer to 1"
            )
        memory = log_interpolate(longest, shortest, place)
        return float(np.exp(-1 / memory))
