"""Look for the seasons of a series whose dates suggest none.

The peaks of the periodogram nominate periods, and so do the calendar's usual ones. Each is then
judged by an F test of its harmonics in a regression of y on a line and on its own last values. The
lags take up the trend and the serial noise, so only a pattern that keeps its phase can pass. A
period that was found by looking must pass a stricter test than a usual one.
"""

import numpy as np
import scipy

from cvxquant._arrays import Floats

# Quarters, trading days, days, months, hours, half-hours and weeks, in their longer cycles.
_USUAL = (4, 5, 7, 12, 24, 48, 365.25 / 7, 96, 168, 336, 365.25)
# The chance that noise alone passes the test at one usual period, and at any other.
_FALSE_ALARMS_AT_USUAL = 0.001
_FALSE_ALARMS_ELSEWHERE = 0.002
# A few swings of a wandering level look like a cycle, so an unusual period must be seen more often.
_LEAST_CYCLES = 2.5
_LEAST_CYCLES_ELSEWHERE = 5
# A period is whole unless its phase would then slip by this share of a cycle over the rows.
_LEAST_SLIP = 0.1
_FEWEST_ROWS = 16
_MOST_ROWS = 4000
_MOST_SEASONS = 2
_MOST_HARMONICS = 12
# Each of so many peaks may be any of the first few harmonics of a season.
_PEAKS = 4
_ORDERS_OF_PEAK = 3
# The periodogram is read at this many frequencies for each of its independent ones.
_OVERSAMPLING = 16
# This share of y is clipped at each end, so that an outlier hides no season.
_CLIPPED = 0.005
_ROUNDING = 1e-9
# A part of the best period replaces it if its evidence is this share of the best.
_NEARLY = 0.8


def search_periods(x: Floats, y: Floats) -> list[float]:
    """The periods that stand out in the last of the values y, which lie at the whole numbers x."""
    if len(y) < _FEWEST_ROWS or not np.ptp(y):
        return []
    steps = np.arange(max(x[0], x[-1] - _MOST_ROWS), x[-1] + 1)
    series = np.interp(steps, x, (y - y.mean()) / y.std())
    low, high = np.quantile(series, [_CLIPPED, 1 - _CLIPPED], method="nearest")
    series = series.clip(low, high)
    order = round(len(series) ** (1 / 3)) - 1  # the usual rate at which an autoregression grows
    count = len(series) - order
    lags = np.column_stack([series[lag : lag + count] for lag in range(order)])
    regressors = np.column_stack([np.ones(count), np.linspace(-1, 1, count)])
    found: list[float] = []
    while len(found) < _MOST_SEASONS:
        period = _best_period(series[order:], regressors, lags, found)
        if period is None:
            break
        regressors = np.hstack([regressors, _waves(count, period, found)])
        found.append(period)
    return found


def _best_period(y: Floats, regressors: Floats, lags: Floats, found: list[float]) -> float | None:
    """The period that adds most to these regressors, if any adds more than chance would."""
    # A pattern without noise may be explained by its lags alone, and is then judged without them.
    for columns in (np.hstack([regressors, lags]), regressors):
        known = scipy.linalg.orth(columns)
        residuals = y - known @ (known.T @ y)
        if residuals.std() > _ROUNDING:
            break
    else:
        return None
    # For each period, the log of the chance that noise may have of passing its test.
    allowed = {}
    # The lags can cancel a strong wave, so the changes of y nominate periods too.
    for period in _nominated(residuals) + _nominated(np.diff(y) - np.diff(y).mean()):
        if period * _LEAST_CYCLES_ELSEWHERE > len(y):
            continue
        allowed[float(round(period))] = np.log(_FALSE_ALARMS_ELSEWHERE / len(y))
        if len(y) * abs(1 / period - 1 / round(period)) > _LEAST_SLIP:
            allowed[period] = np.log(_FALSE_ALARMS_ELSEWHERE / len(y) / _OVERSAMPLING)
    allowed |= dict.fromkeys(map(float, _USUAL), np.log(_FALSE_ALARMS_AT_USUAL))
    margins = {
        period: _log_chance(residuals, known, _waves(len(y), period, found)) - log_allowed
        for period, log_allowed in allowed.items()
        if 2 <= period <= (len(y) + lags.shape[1]) / _LEAST_CYCLES and _is_new(period, found)
    }
    best = min(margins, key=margins.__getitem__, default=None)
    if best is None or margins[best] >= 0:
        return None
    # A multiple of the true period holds its harmonics too, and can do as well but for chance.
    parts = [period for period in margins if _is_whole(best / period)]
    return min(period for period in parts if margins[period] <= _NEARLY * margins[best])


def _is_new(period: float, found: list[float]) -> bool:
    """A second season must be a whole multiple or part of the first, as a week is of a day.

    What else stands out is mostly the first season's own drift.
    """
    ratios = [max(period / other, other / period) for other in found]
    return all(round(ratio) > 1 and _is_whole(ratio) for ratio in ratios)


def _is_whole(ratio: float) -> bool:
    return abs(ratio - round(ratio)) < _ROUNDING


def _nominated(residuals: Floats) -> list[float]:
    """The periods of which the periodogram's highest peaks could be low harmonics."""
    size = _OVERSAMPLING * len(residuals)
    power = np.abs(np.fft.rfft(residuals, size)) ** 2
    padded = np.r_[np.inf, power, 0.0]
    peaks = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    highest = peaks[np.argsort(-power[peaks])[:_PEAKS]]
    orders = range(1, _ORDERS_OF_PEAK + 1)
    return [float(order * size / peak) for peak in highest for order in orders]


def _waves(count: int, period: float, found: list[float]) -> Floats:
    """Rows by the cosine and sine of each harmonic, but for those of the periods `found`."""
    frequencies = np.arange(1, min(period // 2, _MOST_HARMONICS) + 1) / period
    for other in found:
        cycles = frequencies * other
        frequencies = frequencies[np.abs(cycles - cycles.round()) > _ROUNDING]
    angles = 2 * np.pi * np.outer(np.arange(count), frequencies)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(count, -1)
    return waves[:, waves.std(axis=0) > _ROUNDING**0.5]  # the fastest harmonic has no sine


def _log_chance(residuals: Floats, known: Floats, waves: Floats) -> float:
    """The log of the least p-value of the first few `waves`, times the number of such tests."""
    freedom = len(residuals) - known.shape[1]
    waves = waves[:, : freedom // 2]
    if not waves.shape[1]:
        return 0.0
    orthonormal = np.linalg.qr(waves - known @ (known.T @ waves))[0]
    explained = np.cumsum((residuals @ orthonormal) ** 2) / (residuals @ residuals)
    counts = np.arange(1, len(explained) + 1)
    left = np.maximum(1 - explained, _ROUNDING**2)
    with np.errstate(divide="ignore"):
        logs = np.log(scipy.special.betainc((freedom - counts) / 2, counts / 2, left))
    # Where a p-value underflows, its leading factors still rank the periods.
    leading = (freedom - counts) / 2 * np.log(left) + counts / 2 * np.log(freedom)
    return float(np.where(np.isfinite(logs), logs, leading).min() + np.log(len(counts)))
