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

# The mixture's variance is constant, while that of its wide component rises from first to last.
_MIXTURE_VARIANCE = 10.0
_FIRST_WIDE_VARIANCE = 20.0
_LAST_WIDE_VARIANCE = 80.0
_BISECTIONS = 60  # enough for every digit of a float

# Model (5) of Cai (2010). Each regime has a row: the constant, and the coefficients of two lags.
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

    n = as_count(n, "n")
    rng = generator(seed)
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
    quantiles = partial(_shifted_quantiles, signal, [law], np.zeros(n, int))
    return Simulation(pd.Series(y, name="y"), quantiles)


def scale_mixture(n: int = 500, *, seed: Seed = None) -> Simulation:
    """Tails that grow while the variance stays 10: section 5.1 of De Rossi and Harvey (2006).

    Each row is Gaussian with variance 1 or v, where v rises linearly from 20 to 80, and the chance
    of v is 9 / (v - 1). `n` and `seed` are as for `random_walk`.
    """
    n = as_count(n, "n")
    rng = generator(seed)
    wide_variance = np.linspace(_FIRST_WIDE_VARIANCE, _LAST_WIDE_VARIANCE, n)
    wide_chance = (_MIXTURE_VARIANCE - 1) / (wide_variance - 1)
    wide_deviation = np.sqrt(wide_variance)
    deviation = np.where(rng.random(n) < wide_chance, wide_deviation, 1.0)
    y = deviation * rng.standard_normal(n)
    quantiles = partial(_mixture_quantiles, wide_chance, wide_deviation)
    return Simulation(pd.Series(y, name="y"), quantiles)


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
    n = as_count(n, "n")
    laws = _setar_errors(case)
    rng = generator(seed)
    total = n + _SETAR_BURN_IN
    errors = np.column_stack([law.rvs(total, random_state=rng) for law in laws])

    y = np.empty(total)
    location = np.empty(total)
    regime = np.empty(total, int)
    lag1 = lag2 = 0.0
    for t in range(total):
        regime[t] = np.searchsorted(_SETAR_THRESHOLDS, lag1)
        location[t] = _SETAR_COEF[regime[t]] @ (1.0, lag1, lag2)
        y[t] = location[t] + errors[t, regime[t]]
        lag2 = lag1
        lag1 = y[t]
    quantiles = partial(_shifted_quantiles, location[-n:], laws, regime[-n:])
    return Simulation(pd.Series(y[-n:], name="y"), quantiles)


def setar_coefficients(levels: float | Sequence[float], case: str = "A") -> pd.DataFrame:
    """The true quantile coefficients of `setar`, laid out as a `ThresholdQAR` fit's `coef`.

    Examples
    --------
    >>> cq.simulate.setar_coefficients(0.95).loc[2, 0.95].round(2).to_dict()
    {'const': 2.14, 'lag1': 0.3, 'lag2': -0.2}
    """
    levels = as_levels(levels)
    coef = np.repeat(_SETAR_COEF[:, :, None], len(levels), axis=2)
    # Only the constants depend on the level.
    coef[:, 0] += [law.ppf(levels) for law in _setar_errors(case)]
    rows = pd.MultiIndex.from_product(
        [[1, 2, 3], ["const", "lag1", "lag2"]], names=["regime", None]
    )
    return level_table(coef.reshape(len(rows), -1), rows, levels)


def _setar_errors(case: str) -> list["rv_frozen"]:
    """The distribution of each regime's errors."""
    from scipy import stats

    cases = {
        "A": [stats.norm()] * 3,
        "B": [stats.t(df) for df in (3, 4, 5)],
        "C": [stats.expon(scale=1 / rate) for rate in (1.5, 2.5, 1.5)],
    }
    return cases[as_choice(case, "case", cases)]


def _shifted_quantiles(
    location: Floats, laws: list["rv_frozen"], law_of_row: Ints, levels: Floats
) -> Floats:
    """Rows by levels: each row's location, plus the quantiles of its distribution of errors."""
    by_law = np.array([law.ppf(levels) for law in laws])
    return location[:, None] + by_law[law_of_row]


def _mixture_quantiles(wide_chance: Floats, wide_deviation: Floats, levels: Floats) -> Floats:
    """Rows by levels: the quantiles, found by bisection between those of the two components."""
    from scipy.special import ndtr, ndtri

    chance = wide_chance[:, None]
    deviation = wide_deviation[:, None]
    tail = np.minimum(levels, 1 - levels)  # an upper quantile mirrors a lower one
    low = deviation * ndtri(tail)
    high = ndtri(tail)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        probability = (1 - chance) * ndtr(middle) + chance * ndtr(middle / deviation)
        is_too_low = probability < tail
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return np.where(levels > 0.5, -high, high)
