"""Expectiles read as quantiles: Proposition 4 of De Rossi and Harvey (2009)."""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.results import Fit
from cvxquant.sample import as_level


@runtime_checkable
class Distribution(Protocol):
    """What is needed of a continuous distribution from `scipy.stats`."""

    def pdf(self, x: float, /) -> float: ...
    def ppf(self, level: float, /) -> float: ...
    def isf(self, level: float, /) -> float: ...
    def mean(self) -> float: ...


def implied_levels(fit: Fit) -> pd.Series:
    """The quantile level that each fitted expectile implies: the weighted share of y below it.

    Reading an expectile as that quantile assumes that only the location and scale of y move.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be the result of a model's fit, not {type(fit).__name__}")
    return pd.Series(fit._share(np.less), pd.Index(fit.levels, name="level"), name="implied_level")


def expectile_level(level: float, distribution: Distribution) -> float:
    """The ω whose expectile equals the quantile ξ at `level`: E(ξ - y)⁺ / E|y - ξ|.

    Parameters
    ----------
    level : float
    distribution : scipy.stats distribution
        Continuous, with a finite mean, such as ``scipy.stats.t(5)``.

    Examples
    --------
    >>> from scipy import stats
    >>> round(cq.expectile_level(0.05, stats.norm()), 4)
    0.0124
    """
    _check(distribution)
    return _expectile_level(as_level(level), distribution)


def quantile_level(level: float, distribution: Distribution) -> float:
    """The τ whose quantile equals the expectile at `level`: the inverse of `expectile_level`."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    _check(distribution)
    wanted = as_level(level)

    def excess(odds: float) -> float:
        return _expectile_level(expit(odds), distribution) - wanted

    low = high = float(logit(wanted))
    while excess(low) > 0:
        low -= 2.0
    while excess(high) <= 0:
        high += 2.0
    return float(expit(brentq(excess, low, high, xtol=1e-12)))


def _expectile_level(level: float, distribution: Distribution) -> float:
    """Integrals of the quantile function, which no location or scale can put out of range."""
    from scipy.integrate import quad

    quantile = distribution.ppf(level)
    spread = distribution.ppf(0.75) - distribution.ppf(0.25)
    inverse, share, sign = (
        (distribution.ppf, level, 1.0) if level <= 0.5 else (distribution.isf, 1 - level, -1.0)
    )
    # p = share · s⁴ tames the singularity of a heavy tail.
    tail = quad(lambda s: sign * (quantile - inverse(share * s**4)) / spread * 4 * s**3, 0, 1)[0]
    nearer = share * spread * tail
    farther = nearer + sign * (distribution.mean() - quantile)
    return float((nearer if sign > 0 else farther) / (nearer + farther))


def _check(distribution: Distribution) -> None:
    if not isinstance(distribution, Distribution):
        raise InputError("distribution must be a continuous scipy one, such as scipy.stats.t(5)")
    if not np.isfinite(distribution.mean()):
        raise InputError("distribution has no finite mean, so it has no expectiles")
