"""Cai's (2010) auxiliary process: a threshold autoregression with asymmetric Laplace errors."""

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

# The cells on each axis of the numerical method, by the number of past values that it tracks.
_CELLS = {1: 1000, 2: 160, 3: 48}
_REACH = 15.0  # the cells cover this many standard deviations on either side of the mean


class _Mixture(NamedTuple):
    """A value that is location + scale · (ε - μ) with these chances."""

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
    _history: Floats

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
        points, level, rows = as_points(y), self.level, []
        for chance, location, scale in self._mixtures(h, form, paths, seed):
            errors = ((point - location) / scale + _mean(level) for point in points)
            heights = (np.exp(-error * (level - (error < 0))) for error in errors)
            rows.append([level * (1 - level) * (chance / scale) @ each for each in heights])
        return pd.DataFrame(rows, _horizons(h), points)

    def transition(self) -> pd.DataFrame:
        """Corollary 1's H, for order 0: the chance of the row's regime after the column's."""
        if self._lags:
            raise InputError(
                f"the closed forms are for order 0, but the model has the lags {self._lags}; "
                "use form='numerical' or 'monte_carlo'"
            )
        regimes = pd.RangeIndex(1, len(self.scales) + 1)
        chances = self._cells(self._thresholds, self._coef[:, 0], self.scales).T
        return pd.DataFrame(chances, regimes.rename("to"), regimes.rename("from"))

    def __repr__(self) -> str:
        return f"<auxiliary process at level {self.level:g}, with {len(self.scales)} regimes>"

    def _mixtures(self, h: int, form: str, paths: int, seed: Seed) -> Iterator[_Mixture]:
        h, form = as_count(h, "h"), as_choice(form, "form", ["numerical", "monte_carlo", "closed"])
        if form == "monte_carlo":
            rng = np.random.default_rng(seeds(seed, 1)[0])
            chains = [self._sampled(as_count(paths, "paths"), rng)]
        else:
            # Lags with a common factor split the series into that many chains, which take turns.
            stride, run = gcd(self._delay, *self._lags), self._closed
            run = run if form == "closed" else self._numerical
            chains = [run(self._history[offset::stride], stride) for offset in range(stride)]
        for step in range(h):
            yield next(chains[step % len(chains)])

    def _closed(self, history: Floats, stride: int) -> Iterator[_Mixture]:
        moves = self.transition().to_numpy()
        chance = np.eye(len(moves))[np.searchsorted(self._thresholds, history[-1])]
        while True:
            yield _Mixture(chance, self._coef[:, 0], self.scales)
            chance = moves @ chance

    def _numerical(self, history: Floats, stride: int) -> Iterator[_Mixture]:
        """`chance` has an axis for each past value, the oldest first, over that value's `nodes`."""
        memory = len(history)
        if memory not in _CELLS:
            raise InputError(
                f"form 'numerical' tracks at most {max(_CELLS)} past values, but the model needs "
                f"{memory}; use form='monte_carlo'"
            )
        nodes, chance = [np.array([value]) for value in history], np.ones((1,) * memory)
        reach = np.arcsinh(_REACH)
        while True:
            location, scale = self._step(np.meshgrid(*nodes, indexing="ij"), stride)
            mixture = _Mixture(chance.ravel(), location.ravel(), scale.ravel())
            yield mixture
            mean, std = self._moments(mixture)
            edges = mean + std * np.sinh(np.linspace(-reach, reach, _CELLS[memory]))
            edges = np.union1d(edges, self._thresholds)
            chance = sum(  # type: ignore[assignment]
                weight[..., None] * self._cells(edges, *given)
                for weight, *given in zip(chance, location, scale, strict=True)
            )
            outer = np.r_[edges[0] - std, edges, edges[-1] + std]
            nodes = [*nodes[1:], (outer[1:] + outer[:-1]) / 2]

    def _sampled(self, paths: int, rng: np.random.Generator) -> Iterator[_Mixture]:
        past, level = [np.full(paths, value) for value in self._history], self.level
        while True:
            location, scale = self._step(past, 1)
            yield _Mixture(np.full(paths, 1 / paths), location, scale)
            errors = rng.exponential(1 / level, paths) - rng.exponential(1 / (1 - level), paths)
            past = [*past[1:], location + scale * (errors - _mean(level))]

    def _step(self, past: Sequence[Floats], stride: int) -> tuple[Floats, Floats]:
        """The next value's location and scale."""
        regime = np.searchsorted(self._thresholds, past[-self._delay // stride])
        location = self._coef[regime, 0]
        for j, lag in enumerate(self._lags, start=1):
            location = location + self._coef[regime, j] * past[-lag // stride]
        if np.abs(location).max() > 1e100 * self.scales.max():
            raise InputError("h is too far ahead: the auxiliary process is explosive and overflows")
        return location, self.scales[regime]

    def _cells(self, edges: Floats, location: Floats, scale: Floats) -> Floats:
        """The chance of each cell between and beyond `edges`, along a new last axis."""
        level = self.level
        error = (edges - location[..., None]) / scale[..., None] + _mean(level)
        tail = np.exp(-error * (level - (error < 0)))
        cdf = np.where(error < 0, level * tail, 1 - (1 - level) * tail)
        return np.diff(cdf, prepend=0.0, append=1.0)

    def _moments(self, mixture: _Mixture) -> tuple[float, float]:
        chance, location, scale = mixture
        mean = chance @ location
        variances = (location - mean) ** 2 + (scale * laplace_std(self.level)) ** 2
        return float(mean), float(np.sqrt(chance @ variances))


def laplace_std(level: float) -> float:
    """The standard deviation of ε."""
    return float(np.sqrt(1 - 2 * level + 2 * level**2) / (level * (1 - level)))


def _mean(level: float) -> float:
    return (1 - 2 * level) / (level * (1 - level))


def _horizons(h: int) -> pd.Index:
    return pd.RangeIndex(1, h + 1, name="horizon")
