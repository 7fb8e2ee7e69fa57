"""A family of Gaussian models for one series, with a prior on their parameters.

A *setting* is a point in the unit cube. The family maps it to parameters in such a way that uniform
points follow its prior. The first few coordinates say how the level of variance is tracked, in the
same way for every family, and the rest are the family's own.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.sample import Points

if TYPE_CHECKING:
    from cvxquant.kfs import Steps, VarianceRules

# The variance of a start of which nothing is known, where a row's noise has a variance of about 1.
DIFFUSE_VARIANCE = 1e7
# The coordinates of a setting that `variance_rules` reads.
VARIANCE_COORDINATES = 5
# The one of them that says whether a large error is a break: it is if below `SHARE_OF_BREAKS`.
BREAK_COORDINATE = 0
# Those of each effect, which come last.
EFFECT_COORDINATES = 2

# The priors suit a series of about so many rows. For a longer one, some reach further.
USUAL_ROWS = 100

# The priors here and in `_structural` were chosen on the M3 competition and on simulations.
_MEMORY = 0.9  # the typical discount of past errors for each row of a series without a season
_MEMORY_SPREAD = 1.2  # the log of the factor by which the length of that memory may differ
_LEAST_SHARE = 0.5  # of recent errors in the level of variance, in the models where it reverts
_SHARE_THAT_REVERT = 0.5
_SHARE_WITH_LEVERAGE = 0.25
_MOST_LEVERAGE = 0.9
# A large error is an outlier to most models, and a break in the level to these. What is large, in
# standard deviations, is log-uniform between these powers of ten.
SHARE_OF_BREAKS = 0.3
_LARGE_ERROR = (0.4, 0.9)
# The powers of ten between which a multiplier has its variance, and its gain for each row.
_MULTIPLIER_SIZE = (-3.0, 1.0)
_MULTIPLIER_DRIFT = (-7.0, -1.0)


class Family(ABC):
    """Its methods take settings as models by the family's own coordinates."""

    # Whether `steps` can add the gap of a forecast that looks further ahead than one row.
    scores_far: ClassVar[bool] = False

    @property
    @abstractmethod
    def dimension(self) -> int:
        """How many coordinates of a setting are its own."""

    @property
    def inherited(self) -> int:
        """How many of the last coordinates describe seasons and effects, apart from the trend."""
        return 0

    @property
    @abstractmethod
    def cycle(self) -> float:
        """The rows in its shortest season, or 1."""

    @property
    @abstractmethod
    def length(self) -> float:
        """How many times `USUAL_ROWS` the series has, or 1 if it has fewer."""

    @abstractmethod
    def start(self, settings: Floats) -> Floats:
        """Each model's covariance of the state at the first row. The mean is zero.

        The first entry is a level, which every row sees.
        """

    @abstractmethod
    def steps(
        self, settings: Floats, rows: Points, x: Floats, effects: Floats, before: float, lead: int
    ) -> "Steps":
        """Across `rows`, which lie at `x` and follow a row at `before`.

        `effects` has the fitted ones, standardised. If the family `scores_far`, the last kind of
        gap in the result is `lead` rows long.
        """

    def variance_rules(self, settings: Floats, share_on_atoms: float) -> "VarianceRules":
        """From the first coordinates of the settings.

        A run of zeros is no calm spell, so the more rows lie on atoms, the less the variance moves.
        """
        from cvxquant.kfs import VarianceRules

        lasting, memory, reversion, leverage, large = settings[:, :VARIANCE_COORDINATES].T
        forgetting = 1 - _MEMORY ** (self.cycle**-0.5)
        least_share = _LEAST_SHARE / self.length**2  # a long series can show a fixed variance
        share = 1 - (1 - least_share) * tail(reversion, _SHARE_THAT_REVERT)
        return VarianceRules(
            memory=1 - forgetting * np.exp(_MEMORY_SPREAD * (2 * memory - 1)),
            share=share * (1 - share_on_atoms) ** 2,
            leverage=_MOST_LEVERAGE * tail(leverage, _SHARE_WITH_LEVERAGE),
            clip=between(_LARGE_ERROR, large),
            is_break=lasting < SHARE_OF_BREAKS,
        )


def multiplier_variances(settings: Floats, effects: int) -> tuple[Floats, Floats]:
    """Settings by effects: each multiplier's first variance, and what it gains for each row.

    An effect has been taken off y, so its multiplier starts at 0 and only corrects it.
    """
    own = settings[:, settings.shape[1] - EFFECT_COORDINATES * effects :]
    return between(_MULTIPLIER_SIZE, own[:, ::2]), between(_MULTIPLIER_DRIFT, own[:, 1::2])


def tail(coordinate: Floats, share: float) -> Floats:
    """Zero for most settings, and uniform on (0, 1) for this `share` of them."""
    return ((coordinate - (1 - share)) / share).clip(0)


def between(exponents: tuple[float, float], coordinate: Floats) -> Floats:
    """Log-uniform between these powers of ten."""
    low, high = exponents
    return 10 ** (low + (high - low) * coordinate)
