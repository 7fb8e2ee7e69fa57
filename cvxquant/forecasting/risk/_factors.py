"""Two factors on the volatility: one from regressors, and one for each tail from the trend."""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.forecasting.risk._volatility import FREEDOM

_TREND_RATES, _LARGEST_STEP = (0.2, 0.02), 3.0  # the step is in volatilities
_TREND_PRIOR, _TREND_SPREAD = (0.2, 0.05), 0.08  # of the slopes below and above
_SIZE_RATES, _REGRESSOR_SPREAD = (0.25, 0.03), 0.3
_LARGEST_LOG = 3.0  # of the regressors' factor


@dataclass(frozen=True, eq=False)
class TrendFactor:
    """Each side of the law is stretched by exp(slope · fall).

    The fall is a slow average of the standardised returns less a fast one. A state holds the two.
    """

    slopes: Floats

    @classmethod
    def fit(cls, z: Floats) -> "TrendFactor":
        fast, slow = cls.states(z)[:, :-1]
        slopes = [
            _log_scale(z[side], (slow - fast)[side, None], mean, _TREND_SPREAD)
            for side, mean in zip((z < 0, z > 0), _TREND_PRIOR, strict=True)
        ]
        return cls(np.concatenate(slopes))

    @staticmethod
    def states(z: Floats, start: Floats | None = None) -> Floats:
        """The states before each row of z, and after the last."""
        start = np.zeros(2) if start is None else start
        return np.c_[start, _averages(z.clip(-_LARGEST_STEP, _LARGEST_STEP), _TREND_RATES, start)]

    @staticmethod
    def after(state: Floats, z: Floats) -> Floats:
        """The states of some paths, one row on."""
        steps = z.clip(-_LARGEST_STEP, _LARGEST_STEP)
        return state + np.array(_TREND_RATES)[:, None] * (steps - state)

    def factor(self, state: Floats, sides: Floats) -> Floats:
        """The stretch of values that have the signs of `sides`."""
        return np.exp(np.where(sides < 0, *self.slopes) * (state[1] - state[0]))


@dataclass(frozen=True, eq=False)
class RegressorFactor:
    """The volatility σ is multiplied by exp(coef · features).

    A column that `is_size`, such as a range or an implied volatility, gives log(column / σ) and two
    running averages of that. Any other gives itself, standardised. A state holds those averages.
    """

    is_size: Bools
    floor: Floats
    centre: Floats
    spread: Floats
    coef: Floats

    @classmethod
    def fit(cls, exog: Floats, sigma: Floats, z: Floats) -> "RegressorFactor":
        """From the standardised returns z, which are zero where a row is not to count."""
        varied = np.array([len(np.unique(column)) > 2 for column in exog.T], bool)
        is_size = varied & (exog.min(axis=0) >= 0) & ((exog > 0).mean(axis=0) > 0.9)
        floor = np.where(exog > 0, exog, exog.max(axis=0)).min(axis=0)
        raw = cls(is_size, floor, np.zeros(len(floor)), np.ones(len(floor)), np.empty(0))
        values = raw._inputs(exog, sigma)
        spread = np.where(is_size | (np.ptp(values, axis=0) == 0), 1.0, values.std(axis=0))
        scaled = replace(raw, centre=values.mean(axis=0), spread=spread)
        features = scaled._features(exog, sigma, scaled.start())[0]
        return replace(scaled, coef=_log_scale(z[z != 0], features[z != 0], 0.0, _REGRESSOR_SPREAD))

    def start(self) -> Floats:
        return np.zeros((len(_SIZE_RATES), self.is_size.sum()))

    def run(self, exog: Floats, sigma: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The factor for rows, or paths by rows, of σ; and the state after them."""
        features, state = self._features(exog, sigma, state)
        return np.exp(np.clip(features @ self.coef, -_LARGEST_LOG, _LARGEST_LOG)), state

    def _inputs(self, exog: Floats, sigma: Floats) -> Floats:
        sizes = np.where(self.is_size, np.maximum(exog, self.floor), 1.0)
        values = np.where(self.is_size, np.log(sizes / sigma[..., None]), exog)
        return (values - self.centre) / self.spread

    def _features(self, exog: Floats, sigma: Floats, state: Floats) -> tuple[Floats, Floats]:
        values = self._inputs(exog, sigma)
        averages = _averages(values[..., self.is_size].swapaxes(-1, -2), _SIZE_RATES, state)
        return np.concatenate([values, *averages.swapaxes(-1, -2)], axis=-1), averages[..., -1]


def _averages(values: Floats, rates: tuple[float, ...], start: Floats) -> Floats:
    """For each rate, aₜ = aₜ₋₁ + rate · (valueₜ - aₜ₋₁) along the last axis."""
    if values.size == 0:
        return np.empty((len(rates), *values.shape))
    from scipy.signal import lfilter

    before = (np.broadcast_to(each, values.shape[:-1])[..., None] for each in start)
    pairs = zip(rates, before, strict=True)
    return np.array([lfilter([r], [1, r - 1], values, zi=(1 - r) * a)[0] for r, a in pairs])


def _log_scale(z: Floats, features: Floats, mean: float, spread: float) -> Floats:
    """The posterior mode of b, where z is exp(features · b) times a Student t of variance 1.

    The curvature's upper bound stands in for it, so each step goes downhill.
    """
    coef = np.full(features.shape[1], mean)
    bound = (FREEDOM + 1) / 2 * features.T @ features + np.eye(len(coef)) / spread**2
    for _ in range(500):
        squares = (z * np.exp(-features @ coef)) ** 2
        scores = (FREEDOM + 1) * squares / (FREEDOM - 2 + squares) - 1
        step = np.linalg.solve(bound, features.T @ scores - (coef - mean) / spread**2)
        coef += step
        if np.abs(step).max(initial=0.0) < 1e-10:
            break
    return coef
