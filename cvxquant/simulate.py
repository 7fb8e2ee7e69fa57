"""The processes of the papers' experiments, each with its true quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints
from cvxquant._parallel import Seed, generator
from cvxquant.errors import InputError
from cvxquant.sample import as_choice, as_count, as_levels, is_number, level_table

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

__all__ = ["Simulation", "random_walk", "scale_mixture", "setar", "setar_coefficients"]

_OMEGA = 0.5  # the Laplace scale of De Rossi and Harvey's experiments, whose variance is 8ω² = 2

_SETAR_THRESHOLDS = np.array([-15.0, 0.0])
_SETAR_COEF = np.array([[-0.5, -0.4, -0.1], [0.5, 0.3, -0.2], [0.7, 0.4, -0.6]])
_SETAR_BURN_IN = 200


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated series, and what an estimator should find in it.

    Attributes
    ----------
    y : pandas.Series
        The observations, indexed 0, 1, 2 ...
    """

    y: pd.Series
    _quantiles: Callable[[Floats], Floats] = field(repr=False)

    def quantiles(self, levels: float | Sequence[float]) -> pd.DataFrame:
        """Each row's true quantiles, given the state of the process: a column per level."""
        levels = as_levels(levels)
        return level_table(self._quantiles(np.array(levels)), self.y.index, levels)


def random_walk(
    n: int = 500, q: float = 0.02, *, noise: str = "laplace", seed: Seed = None
) -> Simulation:
    """A Gaussian random walk plus noise, as in section 4.3 of De Rossi and Harvey (2006).

    Parameters
    ----------
    n : int
        The number of rows.
    q : float
        The ratio σ²/ω that `RandomWalk(q)` estimates. With ω = 0.5 the steps have variance q/2.
    noise : {"laplace", "gaussian", "t"}
        Each has variance 2; "t" is a scaled Student's t with 3 degrees of freedom.
    seed : int or numpy.random.Generator, optional
        Without one, every call gives a new series.

    Examples
    --------
    >>> walk = cq.simulate.random_walk(2000, q=0.5, noise="t", seed=1)
    >>> round(float((walk.y < walk.quantiles(0.25)[0.25]).mean()), 1)
    0.2
    """
    from scipy import stats

    n, rng = as_count(n, "n"), generator(seed)
    if not (is_number(q) and 0 <= q < np.inf):
        raise InputError(f"q must be a finite number, at least 0, not {q!r}")
    laws = {
        "laplace": stats.laplace(scale=2 * _OMEGA),
        "gaussian": stats.norm(scale=np.sqrt(2)),
        "t": stats.t(3, scale=np.sqrt(2 / 3)),
    }
    law = laws[as_choice(noise, "noise", laws)]
    signal = np.cumsum(rng.normal(0.0, np.sqrt(q * _OMEGA), n))
    y = signal + law.rvs(n, random_state=rng)
    return Simulation(pd.Series(y, name="y"), partial(_shifted, signal, [law], np.zeros(n, int)))


def scale_mixture(n: int = 500, *, seed: Seed = None) -> Simulation:
    """Tails that grow while the variance stays 10: section 5.1 of De Rossi and Harvey (2006).

    Each row is Gaussian with variance 1 or v, where v rises linearly from 20 to 80, and the chance
    of v is 9 / (v - 1). `n` and `seed` are as for `random_walk`.
    """
    n, rng = as_count(n, "n"), generator(seed)
    variance = np.linspace(20.0, 80.0, n)
    chance, wide = 9 / (variance - 1), np.sqrt(variance)
    y = np.where(rng.random(n) < chance, wide, 1.0) * rng.standard_normal(n)
    return Simulation(pd.Series(y, name="y"), partial(_mixture_quantiles, chance, wide))


def setar(n: int = 500, case: str = "A", *, seed: Seed = None) -> Simulation:
    """Model (5) of Cai (2010): three regimes of order 2, split at y[t-1] = -15 and 0.

    The series starts after a burn-in of 200 rows. It hardly ever visits the lowest regime.

    Parameters
    ----------
    n, seed
        As for `random_walk`.
    case : {"A", "B", "C"}
        The regimes' errors: standard Gaussian; t with 3, 4 and 5 degrees of freedom; exponential
        with rates 1.5, 2.5 and 1.5.
    """
    n, laws, rng = as_count(n, "n"), _setar_errors(case), generator(seed)
    total = n + _SETAR_BURN_IN
    errors = np.column_stack([law.rvs(total, random_state=rng) for law in laws])
    y, location, regime = np.empty(total), np.empty(total), np.empty(total, int)
    last = before = 0.0
    for t in range(total):
        regime[t] = i = np.searchsorted(_SETAR_THRESHOLDS, last)
        location[t] = _SETAR_COEF[i] @ (1.0, last, before)
        y[t] = location[t] + errors[t, i]
        last, before = y[t], last
    return Simulation(
        pd.Series(y[-n:], name="y"), partial(_shifted, location[-n:], laws, regime[-n:])
    )


def setar_coefficients(levels: float | Sequence[float], case: str = "A") -> pd.DataFrame:
    """The true quantile coefficients of `setar`, laid out as a `ThresholdQAR` fit's `coef`.

    Examples
    --------
    >>> cq.simulate.setar_coefficients(0.95).loc[2, 0.95].round(2).to_dict()
    {'const': 2.14, 'lag1': 0.3, 'lag2': -0.2}
    """
    levels = as_levels(levels)
    coef = np.repeat(_SETAR_COEF[:, :, None], len(levels), axis=2)
    coef[:, 0] += [law.ppf(levels) for law in _setar_errors(case)]
    rows = pd.MultiIndex.from_product(
        [[1, 2, 3], ["const", "lag1", "lag2"]], names=["regime", None]
    )
    return level_table(coef.reshape(len(rows), -1), rows, levels)


def _setar_errors(case: str) -> list["rv_frozen"]:
    from scipy import stats

    cases = {
        "A": [stats.norm()] * 3,
        "B": [stats.t(df) for df in (3, 4, 5)],
        "C": [stats.expon(scale=1 / rate) for rate in (1.5, 2.5, 1.5)],
    }
    return cases[as_choice(case, "case", cases)]


def _shifted(location: Floats, laws: list["rv_frozen"], which: Ints, levels: Floats) -> Floats:
    """Each row's quantiles: its location, plus those of its own distribution of errors."""
    return location[:, None] + np.array([law.ppf(levels) for law in laws])[which]


def _mixture_quantiles(chance: Floats, wide: Floats, levels: Floats) -> Floats:
    """Each row's quantiles, found by bisection between those of the two components."""
    from scipy.special import ndtr, ndtri

    chance, wide, tail = chance[:, None], wide[:, None], np.minimum(levels, 1 - levels)
    low, high = wide * ndtri(tail), ndtri(tail)
    for _ in range(60):
        middle = (low + high) / 2
        short = (1 - chance) * ndtr(middle) + chance * ndtr(middle / wide) < tail
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.where(levels > 0.5, -high, high)
