"""The restricted likelihood of one system's parameters, in noise that may be serially correlated.

The program that the parameters are for treats its rows as independent. If the noise is AR(1) with
correlation ρ, a slowly moving term sees its variance inflated by L = (1 + ρ) / (1 - ρ), and is best
fitted as if its own variance were L times smaller. So a likelihood here takes a system with the
program's variances, and multiplies each term's by its inflation (see `_serial`).

One pass of the Kalman filter gives each likelihood. With F the variance of a row's one-step error,

    -2 log likelihood = y′ dual(y) / dispersion + Σ log F + log |S| + a constant,

where S is the information about the free starts.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design, StateBlock, System, block_diagonal

if TYPE_CHECKING:
    from cvxquant.kfs import GaussianSystem

# Σ log F, less what the noise alone would give, measures how closely the state follows the rows.
# Its weight in the score is raised by this much. A price is as likely with all of its moves in the
# state as with most in the noise, and only the second leaves a distribution for quantiles to
# describe. Chosen by trial.
_COST_OF_FOLLOWING = 0.1
# Beside AR(1) noise the rows keep this share of its variance as noise of their own, so F > 0.
_NUGGET = 1e-6
# The estimate of the noise's variance is at least this share of the first guess, since for data
# with no noise it would be rounding.
_LEAST_VARIANCE = 1e-6


class TermInflation:
    """The factors by which AR(1) noise inflates the variance of the scores of a system's terms."""

    def __init__(self, design: Design, j: int) -> None:
        blocks = design.blocks_by_axis[j]
        persistences = [_persistence(design, block) for block in blocks]
        self._persistences = np.repeat(persistences, [block.size for block in blocks])

    def of_entries(self, correlation: float) -> Floats:
        """The factor for each entry of the state."""
        products = correlation * self._persistences
        return (1 + products) / (1 - products)


class KnownNoise:
    """The likelihood of working data y, whose noise has a known dispersion and `correlation`.

    The filter takes the noise as independent, with its largest inflation. That is right at the low
    frequencies, and overstates the noise at the high ones, which errs towards a stiff curve. If y
    `is_noiseless`, a score is the one that is expected once the noise is added.
    """

    def __init__(
        self,
        inflation: TermInflation,
        precision: Floats,
        y: Floats,
        dispersion: float,
        correlation: float,
        is_noiseless: bool,
    ) -> None:
        factors = inflation.of_entries(correlation)
        self._factors = factors / factors.max()
        self._dispersion = dispersion * factors.max()
        self._filter = _Filter(precision)
        self._y = y
        self._is_noiseless = is_noiseless

    def score(self, system: System) -> float:
        """-2 log (restricted likelihood), up to a constant."""
        smoother = self._filter.of(_inflated(system, self._factors))
        squares = self._y @ smoother.dual(self._y) / self._dispersion
        noise = smoother.residual_freedom() if self._is_noiseless else 0.0
        return float(squares + noise + smoother.log_determinant)


class UnknownNoise:
    """The likelihood of working data y in AR(1) noise, whose variance is profiled out.

    The noise is one more entry of the state, which steps from each row to the next, and which a row
    reads in proportion to its own standard deviation. `dispersion` is a first guess, and `spent`
    the degrees of freedom that other terms have taken from y.
    """

    def __init__(
        self,
        inflation: TermInflation,
        first: System,
        precision: Floats,
        y: Floats,
        dispersion: float,
        spent: float,
    ) -> None:
        observed = np.flatnonzero(precision > 0)
        self._inflation = inflation
        self._y = y
        self._freedom = max(len(observed) - first.diffuse.shape[1] - spent, 1.0)
        self._least_squares = _LEAST_VARIANCE * dispersion * len(observed)
        self._log_variances = -np.log(precision[observed]).sum()
        self._gaps, self._gap_counts = np.unique(np.diff(observed), return_counts=True)
        self._filter = _Filter(precision / _NUGGET)
        deviations = np.zeros(len(y))
        deviations[observed] = precision[observed] ** -0.5
        self._layout = _with_noise_entry(first, deviations)

    def score(self, system: System, correlation: float) -> float:
        """-2 log (restricted likelihood), up to a constant, plus the cost of following the rows."""
        inflated = _inflated(system, self._inflation.of_entries(correlation))
        smoother = self._filter.of(self._in_noise(inflated, correlation))
        squares = max(float(self._y @ smoother.dual(self._y)), 0.0) + self._least_squares
        of_noise = self._log_variances + self._gap_counts @ np.log1p(
            -(correlation ** (2 * self._gaps))
        )
        following = smoother.log_error_variances - of_noise
        score = self._freedom * np.log(squares) + smoother.log_determinant
        return float(score + _COST_OF_FOLLOWING * following)

    def _in_noise(self, system: System, correlation: float) -> System:
        """The layout, with this system's moves and this correlation of the noise."""
        count, size, _ = system.moves.shape
        moves = np.zeros((count + 1, size + 1, size + 1))
        moves[:count, :size, :size] = system.moves
        moves[count, :size, :size] = np.eye(size)
        moves[:, size, size] = correlation
        noises = np.zeros_like(moves)
        noises[:count, :size, :size] = system.noises
        noises[:, size, size] = 1 - correlation**2
        cov = block_diagonal([system.cov, np.ones((1, 1))])
        return replace(self._layout, moves=moves, noises=noises, cov=cov)


class _Filter:
    """A Kalman filter for systems that differ only in their moves. It lays the rows out once."""

    def __init__(self, precision: Floats) -> None:
        self._precision = precision
        self._smoother: GaussianSystem | None = None

    def of(self, system: System) -> "GaussianSystem":
        """The smoother of this system, which serves until the next call."""
        if self._smoother is None:
            from cvxquant.kfs import GaussianSystem

            self._smoother = GaussianSystem(system, self._precision)
        else:
            self._smoother.refilter(system)
        return self._smoother


def _with_noise_entry(system: System, deviations: Floats) -> System:
    """The system with a knot for each row, and a last entry that the rows read by `deviations`.

    Rows that shared a knot are joined by a new, last kind of move. The moves are left to be set.
    """
    rows = len(system.knot)
    kinds = np.full(rows - 1, len(system.moves))
    kinds[np.diff(system.knot) > 0] = system.gap_kinds
    loadings = np.tile(system.z, (rows, 1)) if system.loadings is None else system.loadings
    size = len(system.z) + 1
    return replace(
        system,
        knot=np.arange(rows),
        gap_kinds=kinds,
        z=np.r_[system.z, 1.0],
        loadings=np.c_[loadings, deviations],
        mean=np.zeros(size),
        diffuse=np.pad(system.diffuse, ((0, 1), (0, 0))),
        jumps=np.empty((0, size)),
    )


def _inflated(system: System, factors: Floats) -> System:
    """The system with the variance of each entry's innovations and start times its factor."""
    if (factors == 1).all():
        return system
    products = np.sqrt(np.outer(factors, factors))
    return replace(system, noises=system.noises * products, cov=system.cov * products)


def _persistence(design: Design, block: StateBlock) -> float:
    """How a slow change in a term's state correlates, in its effect, from one row to the next.

    It is 0 for a season, and 1 for a trend. With loadings it is their own correlation, if positive.
    """
    if block.term._seasons:
        return 0.0
    loadings = block.loadings(design.rows)
    if loadings is None:
        return 1.0
    return float(max(np.sum(loadings[1:] * loadings[:-1]) / np.sum(loadings**2), 0.0))
