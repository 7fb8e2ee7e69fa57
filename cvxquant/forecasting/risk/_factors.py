"""Two factors on the volatility: one from regressors, and one for each tail from the trend."""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.forecasting.risk._priors import log_scale_slopes

# The rates of the trend's fast and slow averages: about a week and two months of trading days.
_TREND_RATES = (0.2, 0.02)
# No standardised return moves those averages as if it were larger than this.
_LARGEST_STEP = 3.0
# The normal priors of the trend's slopes: the means below and above zero, and their spread.
_TREND_PRIOR_MEANS = (0.2, 0.05)
_TREND_PRIOR_SPREAD = 0.08

# The rates of the fast and slow averages of a regressor that is a size.
_SIZE_RATES = (0.25, 0.03)
# A regressor is a size if it is never negative, and positive on more than this share of the rows.
_LEAST_POSITIVE = 0.9
# The spread of the normal prior on each of the regressors' slopes, whose mean is zero.
_REGRESSOR_PRIOR_SPREAD = 0.3
# The logarithm of the regressors' factor stays within this, however wild a new regressor is.
_LARGEST_LOG = 3.0


@dataclass(frozen=True, eq=False)
class TrendFactor:
    """Each side of the shocks' law is stretched by exp(slope · fall).

    `slopes` are those below and above zero. The fall is a slow average of the standardised returns
    z less a fast one. A state holds the fast and the slow average along its first axis.
    """

    slopes: Floats

    @classmethod
    def fit(cls, z: Floats) -> "TrendFactor":
        """Return the factor of these standardised returns. A zero belongs to neither side."""
        fast, slow = _trend_states(z, np.zeros(2))[:, :-1]
        fall = slow - fast
        slopes = [
            log_scale_slopes(z[side], fall[side, None], mean, _TREND_PRIOR_SPREAD)
            for side, mean in zip((z < 0, z > 0), _TREND_PRIOR_MEANS, strict=True)
        ]
        return cls(np.concatenate(slopes))

    def shocks(self, z: Floats, start: Floats | None = None) -> tuple[Floats, Floats]:
        """Return z without its stretch, and the states before each row and after the last.

        `start` is the state that any earlier rows left.
        """
        states = _trend_states(z, np.zeros(2) if start is None else start)
        return z / self.stretch(states[:, :-1], z), states

    def stretch(self, state: Floats, values: Floats) -> Floats:
        """Return the stretch, in this state, of the side that each of the `values` is on."""
        fast, slow = state
        slope_below, slope_above = self.slopes
        return np.exp(np.where(values < 0, slope_below, slope_above) * (slow - fast))

    @staticmethod
    def after(state: Floats, z: Floats) -> Floats:
        """Return the states of some paths one row on, given each path's z."""
        steps = z.clip(-_LARGEST_STEP, _LARGEST_STEP)
        return state + np.array(_TREND_RATES)[:, None] * (steps - state)


def _trend_states(z: Floats, start: Floats) -> Floats:
    """Return the trend's states before each row of z, and after the last."""
    steps = z.clip(-_LARGEST_STEP, _LARGEST_STEP)
    return np.c_[start, _running_averages(steps, _TREND_RATES, start)]


@dataclass(frozen=True, eq=False)
class RegressorFactor:
    """The volatility σ is multiplied by exp(coef · features).

    A column that `is_size`, such as a range or an implied volatility, gives log(column / σ) and two
    running averages of that. It is first raised to its `floor`, the least positive value in the
    fit. Any other column gives itself. Each has its `centre` taken off and is divided by its
    `spread`. The features are all the columns, then the fast averages, and then the slow ones. A
    state holds the averages, as rates by sizes.
    """

    is_size: Bools
    floor: Floats
    centre: Floats
    spread: Floats
    coef: Floats

    @classmethod
    def fit(cls, exog: Floats, sigma: Floats, z: Floats) -> "RegressorFactor":
        """Return the factor for the standardised returns z, which are zero on rows to pass over."""
        count = exog.shape[1]
        is_varied = np.array([len(np.unique(column)) > 2 for column in exog.T], bool)  # no dummy
        is_positive = (exog.min(axis=0) >= 0) & ((exog > 0).mean(axis=0) > _LEAST_POSITIVE)
        is_size = is_varied & is_positive
        floor = np.where(exog > 0, exog, exog.max(axis=0)).min(axis=0)
        unscaled = cls(is_size, floor, np.zeros(count), np.ones(count), np.empty(0))

        columns = unscaled._columns(exog, sigma)
        is_constant = np.ptp(columns, axis=0) == 0
        spread = np.where(is_size | is_constant, 1.0, columns.std(axis=0))
        scaled = replace(unscaled, centre=columns.mean(axis=0), spread=spread)

        features, _ = scaled._features(exog, sigma, scaled.start())
        counts = z != 0
        coef = log_scale_slopes(z[counts], features[counts], 0.0, _REGRESSOR_PRIOR_SPREAD)
        return replace(scaled, coef=coef)

    @property
    def slopes(self) -> Floats:
        """Regressors by three slopes: on the unscaled column, and on its fast and slow averages."""
        count = len(self.is_size)
        slopes = np.zeros((count, 1 + len(_SIZE_RATES)))
        slopes[:, 0] = self.coef[:count] / self.spread
        slopes[self.is_size, 1:] = self.coef[count:].reshape(self.start().shape).T
        return slopes

    def start(self) -> Floats:
        """Return the state before any row."""
        return np.zeros((len(_SIZE_RATES), self.is_size.sum()))

    def run(self, exog: Floats, sigma: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Return the factor for rows, or paths by rows, of σ; and the state after them."""
        features, state = self._features(exog, sigma, state)
        return np.exp(np.clip(features @ self.coef, -_LARGEST_LOG, _LARGEST_LOG)), state

    def _columns(self, exog: Floats, sigma: Floats) -> Floats:
        """Return the features other than the averages, along a new last axis of σ."""
        sizes = np.where(self.is_size, np.maximum(exog, self.floor), 1.0)
        columns = np.where(self.is_size, np.log(sizes / sigma[..., None]), exog)
        return (columns - self.centre) / self.spread

    def _features(self, exog: Floats, sigma: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Return all the features along a new last axis of σ, and the state after the last row."""
        columns = self._columns(exog, sigma)
        sizes_by_rows = columns[..., self.is_size].swapaxes(-1, -2)
        averages = _running_averages(sizes_by_rows, _SIZE_RATES, state)
        fast, slow = averages.swapaxes(-1, -2)
        return np.concatenate([columns, fast, slow], axis=-1), averages[..., -1]


def _running_averages(values: Floats, rates: tuple[float, ...], start: Floats) -> Floats:
    """Return aₜ = aₜ₋₁ + rate · (valueₜ - aₜ₋₁) along the last axis, for each of the rates.

    The rates run along a new first axis. `start` has each one's average before the first value.
    """
    if values.size == 0:
        return np.empty((len(rates), *values.shape))
    from scipy.signal import lfilter

    averages = []
    for rate, first in zip(rates, start, strict=True):
        before = np.broadcast_to(first, values.shape[:-1])[..., None]
        average, _ = lfilter([rate], [1, rate - 1], values, zi=(1 - rate) * before)
        averages.append(average)
    return np.array(averages)
