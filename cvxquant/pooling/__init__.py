"""Pooled levels: the pilot, the contrasts, their smoothing and their bands."""

from cvxquant.pooling._choose import pooled_specification
from cvxquant.pooling._pilot import Pilot, PilotCurve
from cvxquant.pooling._posterior import posterior_draws
from cvxquant.pooling._separate_levels import CRITERION, choose_levels, is_default, warn_of_corners
from cvxquant.pooling._specification import (
    CONTRASTS,
    SCORES,
    Contrast,
    LevelGrid,
    PooledSpecification,
    Scores,
)

__all__ = [
    "CONTRASTS",
    "CRITERION",
    "SCORES",
    "Contrast",
    "LevelGrid",
    "Pilot",
    "PilotCurve",
    "PooledSpecification",
    "Scores",
    "choose_levels",
    "is_default",
    "pooled_specification",
    "posterior_draws",
    "warn_of_corners",
]
