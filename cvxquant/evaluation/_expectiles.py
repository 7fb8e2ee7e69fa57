"""Expectiles read as quantiles: Proposition 4 of De Rossi and Harvey (2009).

Any value ξ is the quantile at level τ = P(y < ξ), and also the expectile at level
ω = E(ξ - y)⁺ / E|y - ξ|. A distribution thus pairs each τ with an ω.
"""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.results import Fit
from cvxquant.sample import as_level

# The search for a level works on its log odds, which keeps the digits of one near 0 or 1.
_BRACKET_STEP = 2.0
_LOG_ODDS_TOLERANCE = 1e-12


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
    levels = pd.Index(fit.levels, name="level")
    return pd.Series(fit._share(np.less), levels, name="implied_level")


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
    _check_distribution(distribution)
    return _expectile_level(as_level(level), distribution)


def quantile_level(level: float, distribution: Distribution) -> float:
    """The τ whose quantile equals the expectile at `level`: the inverse of `expectile_level`."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    _check_distribution(distribution)
    wanted = as_level(level)

    def excess(log_odds: float) -> float:
        return _expectile_level(expit(log_odds), distribution) - wanted

    low = high = float(logit(wanted))
    while excess(low) > 0:
        low -= _BRACKET_STEP
    while excess(high) <= 0:
        high += _BRACKET_STEP
    return float(expit(brentq(excess, low, high, xtol=_LOG_ODDS_TOLERANCE)))


def _expectile_level(level: float, distribution: Distribution) -> float:
    """E(ξ - y)⁺ / E|y - ξ| for the quantile ξ at `level`.

    The mean excess beyond ξ in the nearer tail is an integral of the quantile function, which no
    location or scale can put out of range. That in the farther tail follows from the mean of y.
    """
    from scipy.integrate import quad

    quantile = distribution.ppf(level)
    spread = distribution.ppf(0.75) - distribution.ppf(0.25)
    is_lower = level <= 0.5
    if is_lower:
        tail_quantile = distribution.ppf
        tail_probability = level
        inward = 1.0
    else:
        tail_quantile = distribution.isf
        tail_probability = 1 - level
        inward = -1.0

    def integrand(s: float) -> float:
        # Substituting p = tail_probability · s⁴ tames the singularity of a heavy tail at p = 0.
        excess = inward * (quantile - tail_quantile(tail_probability * s**4))
        return excess / spread * 4 * s**3

    integral, _ = quad(integrand, 0, 1)
    nearer = tail_probability * spread * integral
    farther = nearer + inward * (distribution.mean() - quantile)
    below = nearer if is_lower else farther
    return float(below / (nearer + farther))


def _check_distribution(distribution: Distribution) -> None:
    if not isinstance(distribution, Distribution):
        raise InputError("distribution must be a continuous scipy one, such as scipy.stats.t(5)")
    if not np.isfinite(distribution.mean()):
        raise InputError("distribution has no finite mean, so it has no expectiles")
