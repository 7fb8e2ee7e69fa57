"""The family of a `Structural` term: Harvey's (1989) structural model with a damped slope.

    y = level + noise + Σ harmonics + Σ multiplier · effect,
    level ← level + damping · slope + η,   slope ← damping · slope + ζ,
    noise ← an autoregression of order 1 or 2.

Each harmonic of a season has a cosine and a sine, whose coefficients are random walks. An *effect*
is what a covariate, or a long season, adds in the convex fit. Variances are in units in which
those of η and of the noise's innovation add up to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.averaging._family import (
    DIFFUSE_VARIANCE,
    EFFECT_COORDINATES,
    USUAL_ROWS,
    Family,
    between,
    multiplier_variances,
    tail,
)
from cvxquant.sample import Points

if TYPE_CHECKING:
    from cvxquant.kfs import Steps

# The entries of the state that move by T.
_LEVEL, _SLOPE, _NOISE, _LAST_NOISE = range(4)
_MOVING = 4
# The coordinates of a setting: first those of `_Trend`, then so many for each season.
_TREND_COORDINATES = 8
_SEASON_COORDINATES = 4

# Pairs are the powers of ten between which a variance is log-uniform.
_LEVEL_TO_NOISE = (-3.0, 3.0)
_CALM_SLOPE = (-5.5, -1.5)
_LIVELY_SLOPE = (-1.5, 0.5)  # which a few smooth series, such as employment, need
_FIRST_SLOPE = (-2.0, 1.2)
_SEASON_SIZE = (-2.0, 3.0)
_SEASON_DRIFT = (-4.0, -0.7)
_SHARE_LIVELY = 0.07
_SHARE_UNDAMPED = 0.3
_SHARE_WITH_SEASON = 0.85
_SHARE_CYCLICAL = 0.15  # those whose noise is of order 2, and so may have a cycle of its own
_DAMPING = (0.8, 0.995)  # for each row of a series without a season
_MOST_PERSISTENCE = 0.9
# A harmonic's variance falls as a power of its order: up to the first number for most seasons, and
# by up to the second more for this share of them, which are nearly sine waves.
_USUAL_DECAY = 2.0
_FURTHER_DECAY = 4.0
_SHARE_SMOOTH = 0.3
# From this many rows in a season, rows are so close that the noise may persist for longer.
_FINE_CYCLE = 24
_FINE_FORGETTING = (-1.7, 0.0)
# On a long series, this share of the settings reach down to a level and a slope that barely move,
# by up to this power of its length.
_SHARE_FLATTER = 0.5
_FLATTENING_POWER = 3
# At any length this share are still, as a stationary series needs: they are flatter by this factor.
_SHARE_STILL = 0.2
_STILL = 1e-4
# Finer rows have smaller slopes: their variance falls as this power of the rows in a season.
_SLOPE_POWER = 1.2


class Harmonics(NamedTuple):
    """The harmonics of one season that the state holds."""

    period: float
    orders: tuple[int, ...]


class _Trend(NamedTuple):
    """The parameters of the level, the slope and the noise, for each setting."""

    level_variance: Floats
    slope_variance: Floats
    first_slope_variance: Floats
    damping: Floats
    correlation: Floats  # of the noise with its last value
    second_correlation: Floats  # its partial correlation with the one before that


@dataclass(frozen=True, eq=False)
class StructuralFamily(Family):
    """For a series of so many `rows`, with these `seasons` and so many `effects`.

    Periods count rows, which are `step` apart on the axis. `shortest` is that of `cycle`.
    """

    seasons: Sequence[Harmonics]
    effects: int
    rows: int
    shortest: float
    step: float

    scores_far = True

    @property
    def cycle(self) -> float:
        return self.shortest

    @property
    def length(self) -> float:
        return max(self.rows / USUAL_ROWS, 1.0)

    @property
    def dimension(self) -> int:
        return _TREND_COORDINATES + self.inherited

    @property
    def inherited(self) -> int:
        return _SEASON_COORDINATES * len(self.seasons) + EFFECT_COORDINATES * self.effects

    def start(self, settings: Floats) -> Floats:
        trend = self._trend(settings)
        variances = self._walks(settings)[0]
        innovation = 1 - trend.level_variance
        stationary = innovation / (1 - trend.correlation**2) / (1 - trend.second_correlation**2)
        variances[:, _LEVEL] = DIFFUSE_VARIANCE
        variances[:, _SLOPE] = trend.first_slope_variance
        variances[:, _NOISE] = variances[:, _LAST_NOISE] = stationary
        covariance = variances[:, :, None] * np.eye(variances.shape[1])
        lagged = trend.correlation * stationary
        covariance[:, _NOISE, _LAST_NOISE] = covariance[:, _LAST_NOISE, _NOISE] = lagged
        return covariance

    def steps(
        self, settings: Floats, rows: Points, x: Floats, effects: Floats, before: float, lead: int
    ) -> "Steps":
        from cvxquant.kfs import Steps

        gaps = np.maximum(np.diff(x / self.step, prepend=before / self.step).round(), 1.0)
        lengths, kinds = np.unique(gaps, return_inverse=True)
        counts = np.r_[lengths, lead].astype(int)
        moves, noises = repeated(*self._one_step(settings), counts)
        drifts = self._walks(settings)[1]
        return Steps(moves, noises, drifts, kinds, gaps, self._loadings(x / self.step, effects))

    def _trend(self, settings: Floats) -> _Trend:
        ratio, damped, slope, first, persistent, lively, cyclical, flat = settings[
            :, :_TREND_COORDINATES
        ].T
        flattening = self.length ** (-_FLATTENING_POWER * tail(flat, _SHARE_FLATTER))
        flattening = np.where(flat < _SHARE_STILL, _STILL, flattening)
        level_to_noise = between(_LEVEL_TO_NOISE, ratio) * flattening ** (1 - ratio)
        slope_variance = np.where(
            lively < _SHARE_LIVELY,
            between(_LIVELY_SLOPE, slope),
            between(_CALM_SLOPE, slope) * flattening,
        )
        least, most = _DAMPING
        damping = least + (most - least) * tail(damped, 1 - _SHARE_UNDAMPED)
        if self.cycle < _FINE_CYCLE:
            correlation = _MOST_PERSISTENCE * persistent
        else:
            correlation = 1 - between(_FINE_FORGETTING, persistent)
        return _Trend(
            level_variance=level_to_noise / (1 + level_to_noise),
            slope_variance=slope_variance / self.cycle**_SLOPE_POWER,
            first_slope_variance=between(_FIRST_SLOPE, first) / self.cycle * flattening,
            damping=np.where(damped < _SHARE_UNDAMPED, 1.0, damping) ** (self.cycle**-0.5),
            correlation=correlation,
            second_correlation=-_MOST_PERSISTENCE * tail(cyclical, _SHARE_CYCLICAL),
        )

    def _one_step(self, settings: Floats) -> tuple[Floats, Floats]:
        """T and Q of the entries that move, for each setting."""
        trend = self._trend(settings)
        move = np.zeros((len(settings), _MOVING, _MOVING))
        move[:, _LEVEL, _LEVEL] = 1.0
        move[:, _LEVEL, _SLOPE] = move[:, _SLOPE, _SLOPE] = trend.damping
        move[:, _NOISE, _NOISE] = trend.correlation * (1 - trend.second_correlation)
        move[:, _NOISE, _LAST_NOISE] = trend.second_correlation
        move[:, _LAST_NOISE, _NOISE] = 1.0
        noise = np.zeros_like(move)
        noise[:, _LEVEL, _LEVEL] = trend.level_variance
        noise[:, _SLOPE, _SLOPE] = trend.slope_variance
        noise[:, _NOISE, _NOISE] = 1 - trend.level_variance
        return move, noise

    def _walks(self, settings: Floats) -> tuple[Floats, Floats]:
        """Settings by entries: each random walk's first variance, and its gain for each row."""
        sizes = [np.zeros((len(settings), _MOVING))]
        drifts = [np.zeros((len(settings), _MOVING))]
        coordinates = iter(settings[:, _TREND_COORDINATES:].T[:, :, None])
        for season in self.seasons:
            is_present = next(coordinates) < _SHARE_WITH_SEASON
            smoothness = next(coordinates)
            decay = _USUAL_DECAY * smoothness + _FURTHER_DECAY * tail(smoothness, _SHARE_SMOOTH)
            shares = np.repeat(season.orders, 2) ** -decay
            shares *= is_present / (shares.sum(axis=1, keepdims=True) / 2)
            sizes.append(shares * between(_SEASON_SIZE, next(coordinates)))
            # A longer season drifts as much in each of its own cycles as the shortest does.
            slower = (self.cycle / season.period) ** 2
            drifts.append(shares * between(_SEASON_DRIFT, next(coordinates)) * slower)
        size, drift = multiplier_variances(settings, self.effects)
        return np.hstack([*sizes, size]), np.hstack([*drifts, drift])

    def _loadings(self, x: Floats, effects: Floats) -> Floats:
        """Rows by entries."""
        frequencies = [order / season.period for season in self.seasons for order in season.orders]
        angles = 2 * np.pi * np.outer(x, frequencies)
        end = _MOVING + 2 * len(frequencies)
        loadings = np.zeros((len(x), end + self.effects))
        loadings[:, [_LEVEL, _NOISE]] = 1.0
        loadings[:, _MOVING:end:2] = np.cos(angles)
        loadings[:, _MOVING + 1 : end : 2] = np.sin(angles)
        loadings[:, end:] = effects
        return loadings


def repeated(move: Floats, noise: Floats, counts: np.ndarray) -> tuple[Floats, Floats]:
    """T and Q over each of `counts` steps, by repeated squaring: models by counts by d by d."""
    move = move[:, None]
    noise = noise[:, None]
    moves = np.tile(np.eye(move.shape[-1]), (len(move), len(counts), 1, 1))
    noises = np.zeros_like(moves)
    for bit in range(int(counts.max()).bit_length()):
        if bit:
            noise = move @ noise @ move.mT + noise
            move = move @ move
        has_bit = (counts >> bit) & 1 == 1
        moves[:, has_bit] = move @ moves[:, has_bit]
        noises[:, has_bit] = move @ noises[:, has_bit] @ move.mT + noise
    return moves, noises
