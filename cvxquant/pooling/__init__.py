"""Pooled levels: the pilot, the contrasts, their smoothing and their bands.

The curve at level τ is Q(x, τ) = Σₖ φₖ(τ) gₖ(x). Each gₖ is a *contrast* (location, spread, skew
...), and is a sum of the model's terms with its own smoothing. In the order in which a fit runs:

_choose              The way in: from a design to a `PooledSpecification`.
_fit_pilot, _pilot   A robust first fit of location and scale, and what is kept of it.
_error_distribution  The distribution of the pilot's standardised residuals.
_level_grid          The inner levels on which the loss is taken, and φ.
_scoring             Fisher scoring, in which each contrast chooses its smoothing.
_contrast_penalty    From a contrast's working model to its penalty in the program.
_specification       The convex program, and the reading of levels from its solution.
_posterior           Random curves about a fit, for its bands.
_separate_levels     The default smoothing of levels that are fitted apart, from a pooled fit.
"""

from cvxquant.pooling._choose import pooled_specification
from cvxquant.pooling._error_distribution import NORMAL_SCORES
from cvxquant.pooling._level_grid import LevelGrid
from cvxquant.pooling._pilot import Pilot, PilotCurve
from cvxquant.pooling._posterior import posterior_draws
from cvxquant.pooling._separate_levels import CRITERION, choose_levels, is_default, warn_of_corners
from cvxquant.pooling._specification import CONTRASTS, Contrast, PooledSpecification, ScoreMoments

__all__ = [
    "CONTRASTS",
    "CRITERION",
    "NORMAL_SCORES",
    "Contrast",
    "LevelGrid",
    "Pilot",
    "PilotCurve",
    "PooledSpecification",
    "ScoreMoments",
    "choose_levels",
    "is_default",
    "pooled_specification",
    "posterior_draws",
    "warn_of_corners",
]
