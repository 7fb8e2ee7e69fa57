"""Cai's (2010) auxiliary process: a threshold autoregression with asymmetric Laplace errors.

Given its past, a value is location + scale · (ε - μ). So its distribution at any horizon is a
mixture of such laws over the possible pasts. Each `form` is a way to find those mixtures, and the
moments and the density then follow exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant._parallel import Seed, seeds
from cvxquant.errors import InputError
from cvxquant.forecasting._predictive import as_points
from cvxquant.sample import as_choice, as_count

# The cells on each axis of the numerical method, by the number of past values that it tracks. The
# work grows as their number to that power plus one.
_CELLS = {1: 1000, 2: 160, 3: 48}
# The cells cover this many standard deviations on either side of the mean. Chosen by trial.
_HALF_WIDTH = 15.0
# A location of this many scales has as good as overflowed, since the moments take its square.
_OVERFLOW = 1e100


class _Mixture(NamedTuple):
    """A value that is location + scale · (ε - μ). The arrays have an entry for each past."""

    chance: Floats
    location: Floats
    scale: Floats


@dataclass(frozen=True, eq=False, repr=False)
class AuxiliaryProcess:
    """y = βᵢ · (1, lags) + sᵢ (ε - μ) in regime i, from `ThresholdQARFit.auxiliary(level)`.

    ε has the density θ(1 - θ) exp(-ρ_θ(ε)) at the level θ, and mean μ. This is model (3) of Cai
    (2010). It is a device of that paper's forecasts, not a model of the data.

    The methods take `form`:

    - "numerical" solves the Chapman-Kolmogorov equation on cells. It tracks up to three past
      values.
    - "monte_carlo" averages the last step's exact distribution over `paths` simulated pasts, drawn
      with `seed`.
    - "closed" is Theorems 1-3 and their corollaries, for order 0.

    Attributes
    ----------
    level : float
    scales : numpy.ndarray
        Each regime's sᵢ.
    """

    level: float
    scales: Floats
    _coef: Floats  # regimes by 1 + lags
    _lags: Sequence[int]
    _thresholds: Floats
    _delay: int
    _history: Floats  # the last values that the model reads, the oldest first

    def moments(
        self, h: int, *, form: str = "numerical", paths: int = 10_000, seed: Seed = 0
    ) -> pd.DataFrame:
        """The `mean` and `std` at horizons 1 ... h."""
        rows = [self._moments(mixture) for mixture in self._mixtures(h, form, paths, seed)]
        return pd.DataFrame(rows, _horizons(h), ["mean", "std"])

    def density(
        self, y: ArrayLike, h: int, *, form: str = "numerical", paths: int = 10_000, seed: Seed = 0
    ) -> pd.DataFrame:
        """The density at horizons 1 ... h: a column for each of `y`."""
        points = as_points(y)
        level = self.level
        rows = []
        for chance, location, scale in self._mixtures(h, form, paths, seed):
            weights = level * (1 - level) * (chance / scale)
            errors = ((point - location) / scale + _laplace_mean(level) for point in points)
            rows.append([weights @ _laplace_kernel(error, level) for error in errors])
        return pd.DataFrame(rows, _horizons(h), points)

    def transition(self) -> pd.DataFrame:
        """Corollary 1's H, for order 0: the chance of the row's regime after the column's."""
        if self._lags:
            raise InputError(
                f"the closed forms are for order 0, but the model has the lags {self._lags}; "
                "use form='numerical' or 'monte_carlo'"
            )
        regimes = pd.RangeIndex(1, len(self.scales) + 1)
        chances = self._cell_chances(self._thresholds, self._coef[:, 0], self.scales).T
        return pd.DataFrame(chances, regimes.rename("to"), regimes.rename("from"))

    def __repr__(self) -> str:
        return f"<auxiliary process at level {self.level:g}, with {len(self.scales)} regimes>"

    def _mixtures(self, h: int, form: str, paths: int, seed: Seed) -> Iterator[_Mixture]:
        """Yield the distribution at each of the horizons 1 ... h."""
        h = as_count(h, "h")
        form = as_choice(form, "form", ["numerical", "monte_carlo", "closed"])
        if form == "monte_carlo":
            rng = np.random.default_rng(seeds(seed, 1)[0])
            chains = [self._sampled(as_count(paths, "paths"), rng)]
        else:
            # Lags with a common factor split the series into that many chains, which take turns.
            stride = gcd(self._delay, *self._lags)
            histories = [self._history[offset::stride] for offset in range(stride)]
            if form == "closed":
                chains = [self._closed(history) for history in histories]
            else:
                chains = [self._numerical(history, stride) for history in histories]
        for step in range(h):
            yield next(chains[step % len(chains)])

    def _closed(self, history: Floats) -> Iterator[_Mixture]:
        """Yield a chain's mixtures for order 0, where the regime is a Markov chain."""
        moves = self.transition().to_numpy()
        regime = np.searchsorted(self._thresholds, history[-1])
        chance = np.eye(len(moves))[regime]
        while True:
            yield _Mixture(chance, self._coef[:, 0], self.scales)
            chance = moves @ chance

    def _numerical(self, history: Floats, stride: int) -> Iterator[_Mixture]:
        """Yield a chain's mixtures from the joint distribution of its past values on cells.

        `chance` has an axis for each past value, the oldest first, over that value's `nodes`. A
        step sums out the oldest value and adds an axis for the new one.
        """
        memory = len(history)
        if memory not in _CELLS:
            raise InputError(
                f"form 'numerical' tracks at most {max(_CELLS)} past values, but the model needs "
                f"{memory}; use form='monte_carlo'"
            )
        # In standard deviations. The cells are narrow near the mean, and wide in the tails.
        limit = np.arcsinh(_HALF_WIDTH)
        standard_edges = np.sinh(np.linspace(-limit, limit, _CELLS[memory]))
        nodes = [np.array([value]) for value in history]
        chance = np.ones((1,) * memory)
        while True:
            location, scale = self._step(np.meshgrid(*nodes, indexing="ij"), stride)
            mixture = _Mixture(chance.ravel(), location.ravel(), scale.ravel())
            yield mixture
            mean, std = self._moments(mixture)
            # The thresholds are edges too, so that each cell lies in one regime.
            edges = np.union1d(mean + std * standard_edges, self._thresholds)
            next_chance = np.zeros((*chance.shape[1:], len(edges) + 1))
            for oldest in range(len(chance)):
                cells = self._cell_chances(edges, location[oldest], scale[oldest])
                next_chance += chance[oldest][..., None] * cells
            chance = next_chance
            # A cell's node is its middle. The two unbounded cells count as one deviation wide.
            ends = np.r_[edges[0] - std, edges, edges[-1] + std]
            nodes = [*nodes[1:], (ends[1:] + ends[:-1]) / 2]

    def _sampled(self, paths: int, rng: np.random.Generator) -> Iterator[_Mixture]:
        """Yield mixtures over simulated pasts, all equally likely."""
        level = self.level
        past = [np.full(paths, value) for value in self._history]
        while True:
            location, scale = self._step(past, 1)
            yield _Mixture(np.full(paths, 1 / paths), location, scale)
            errors = rng.exponential(1 / level, paths) - rng.exponential(1 / (1 - level), paths)
            past = [*past[1:], location + scale * (errors - _laplace_mean(level))]

    def _step(self, past: Sequence[Floats], stride: int) -> tuple[Floats, Floats]:
        """Return the next value's location and scale. The `past` values are `stride` rows apart."""
        regime = np.searchsorted(self._thresholds, past[-self._delay // stride])
        location = self._coef[regime, 0]
        for j, lag in enumerate(self._lags, start=1):
            location = location + self._coef[regime, j] * past[-lag // stride]
        if np.abs(location).max() > _OVERFLOW * self.scales.max():
            raise InputError("h is too far ahead: the auxiliary process is explosive and overflows")
        return location, self.scales[regime]

    def _cell_chances(self, edges: Floats, location: Floats, scale: Floats) -> Floats:
        """Return the chance of each cell between and beyond `edges`, along a new last axis."""
        level = self.level
        error = (edges - location[..., None]) / scale[..., None] + _laplace_mean(level)
        kernel = _laplace_kernel(error, level)
        cdf = np.where(error < 0, level * kernel, 1 - (1 - level) * kernel)
        return np.diff(cdf, prepend=0.0, append=1.0)

    def _moments(self, mixture: _Mixture) -> tuple[float, float]:
        """Return a mixture's mean and standard deviation."""
        chance, location, scale = mixture
        mean = chance @ location
        mean_squares = (location - mean) ** 2 + (scale * laplace_std(self.level)) ** 2
        return float(mean), float(np.sqrt(chance @ mean_squares))


def laplace_std(level: float) -> float:
    """Return the standard deviation of the asymmetric Laplace error ε at this level."""
    return float(np.sqrt(1 - 2 * level + 2 * level**2) / (level * (1 - level)))


def _laplace_mean(level: float) -> float:
    """Return μ, the mean of ε."""
    return (1 - 2 * level) / (level * (1 - level))


def _laplace_kernel(error: Floats, level: float) -> Floats:
    """Return exp(-ρ(ε)) for the check loss ρ, which is the density of ε but for its constant."""
    return np.exp(-error * np.where(error < 0, level - 1, level))


def _horizons(h: int) -> pd.Index:
    return pd.RangeIndex(1, h + 1, name="horizon")
