"""The Wald test that some coefficients are the same at every level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxquant import _routes
from cvxquant.errors import InputError
from cvxquant.inference._resampling import Plan
from cvxquant.inference._sandwich import linearised, sandwich
from cvxquant.problem import Specification


@dataclass(frozen=True)
class SlopeTest:
    """Koenker and Bassett's (1982) test of equal slopes, in the form of R's `anova.rq`.

    Attributes
    ----------
    statistic : float
        The Wald statistic, divided by the number of restrictions.
    pvalue : float
        From the F distribution.
    df : tuple of int
        Its degrees of freedom.
    """

    statistic: float
    pvalue: float
    df: tuple[int, int]

    def __str__(self) -> str:
        return f"equal slopes: F{self.df} = {self.statistic:.4g}, p = {self.pvalue:.3g}"


def equal_slopes(spec: Specification, tested: Sequence[int]) -> SlopeTest:
    """Test the coefficients at the positions `tested`, on separate fits that nothing restricts."""
    from scipy.special import fdtrc

    count = len(spec.levels)
    if count < 2:
        raise InputError("levels must hold at least 2 levels for their slopes to be compared")
    spec = replace(spec, non_crossing=False)
    solution = _routes.solve(spec, "kfs")
    coef = spec.coef(solution)
    covariance = sandwich(linearised(spec, solution, "sandwich"), Plan())
    if np.isnan(covariance).any():
        level = spec.levels[np.isnan(np.diag(covariance)).argmax() // len(coef)]
        raise InputError(
            f"the density of y cannot be estimated at level {level:g}, so the slopes cannot be "
            "tested; y has too few rows or too many ties there"
        )

    # Each restriction is the change of one tested coefficient from a level to the next.
    between_levels = np.diff(np.eye(count), axis=0)
    contrasts = np.kron(between_levels, np.eye(len(coef))[list(tested)])
    covariance = contrasts @ covariance @ contrasts.T
    # Standardising first keeps the solve accurate whatever the coefficients' units.
    errors = np.sqrt(np.diag(covariance))
    scores = contrasts @ coef.T.ravel() / errors
    wald = scores @ np.linalg.solve(covariance / np.outer(errors, errors), scores)
    restrictions = len(scores)
    df = (restrictions, count * len(spec.design.sample) - restrictions)
    statistic = wald / restrictions
    return SlopeTest(float(statistic), float(fdtrc(*df, statistic)), df)
