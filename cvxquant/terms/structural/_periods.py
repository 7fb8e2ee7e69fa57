"""The lengths of a series' seasons: from its dates, or else from its periodogram.

The search looks for a line in the spectrum. It divides the periodogram by its own running median,
which leaves ratios that are nearly exponential wherever the spectrum is smooth, however strong the
trend or the serial noise. A period scores the ratios at its first few harmonics, and is taken only
if noise would rarely give so high a score at any period (as in Fisher's test of 1929).
"""

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.sample import Sample

# A season must have been seen this many times over to be told from the trend.
_LEAST_CYCLES = 1.5
# Without dates there is less to go on, so it must have been seen more often.
_LEAST_CYCLES_TO_FIND = 3
_FEWEST_ROWS_TO_SEARCH = 16
_MOST_ROWS_TO_SEARCH = 20_000
# The chance that noise alone gives a series a season.
_FALSE_ALARMS = 0.002
_SCORED_HARMONICS = 4
_MOST_FOUND = 2
# The periodogram is read at this many frequencies for each of its independent ones.
_OVERSAMPLING = 16


def periods_of(sample: Sample) -> dict[str, float]:
    """The seasons by name, in rows and shortest first."""
    calendar = sample.axis.calendar
    if calendar is None or not sample.axis.is_placed:
        return named(_searched(sample))
    seen = sample.x[sample.observed]
    span = seen[-1] - seen[0] + 1
    return {
        name: period for name, period in calendar.periods.items() if span >= _LEAST_CYCLES * period
    }


def named(periods: list[float], natural: dict[str, float] | None = None) -> dict[str, float]:
    """Periods by name: the calendar's word where one is `natural`, and else "season 12"."""
    words = {round(period, 1): word for word, period in (natural or {}).items()}
    return {words.get(round(p, 1), f"season {p:.4g}"): p for p in sorted(periods)}


def _searched(sample: Sample) -> list[float]:
    """The periods that stand out in the last rows."""
    x = sample.x[sample.observed]
    y = sample.y[sample.observed]
    if len(y) < _FEWEST_ROWS_TO_SEARCH:
        return []
    steps = np.arange(max(x[0], x[-1] - _MOST_ROWS_TO_SEARCH), x[-1] + 1)
    changes = np.diff(np.interp(steps, x, y))
    # An outlier raises the whole periodogram, and would hide a line.
    changes = changes.clip(*np.quantile(changes, [0.005, 0.995]))
    changes -= changes.mean()
    found: list[float] = []
    while len(found) < _MOST_FOUND and changes.std() > 1e-9 * np.abs(y).max():
        period = _strongest(changes)
        if period is None or period in found:
            break
        found.append(period)
        changes = _without(changes, period)
    return found


def _strongest(series: Floats) -> float | None:
    """The period whose harmonics stand out most, if they do so beyond chance."""
    count = len(series)
    ratios = _periodogram_ratios(series)
    size = _OVERSAMPLING * count
    candidates = np.arange(_OVERSAMPLING * _LEAST_CYCLES_TO_FIND, size // 2 + 1)
    totals = np.zeros(len(candidates))
    chances = np.ones(len(candidates))
    for order in range(1, _SCORED_HARMONICS + 1):
        exists = order * candidates <= size // 2
        totals[exists] += ratios[order * candidates[exists]]
        chance = _log_chance(totals[exists], order) + np.log(order)
        chances[exists] = np.minimum(chances[exists], chance)
    # A multiple of the true period scores its lines too, but has none at its own frequency.
    chances[ratios[candidates] < -np.log(0.05)] = 0.0
    best = int(np.argmin(chances))
    if chances[best] + np.log(count * _SCORED_HARMONICS) > np.log(_FALSE_ALARMS):
        return None
    period = size / candidates[best]
    whole = round(period)
    slip = count * abs(1 / period - 1 / whole)  # cycles over the sample
    return float(whole) if slip < 0.25 else float(period)


def _periodogram_ratios(series: Floats) -> Floats:
    """The oversampled periodogram over a cautious estimate of the smooth spectrum beneath it."""
    count = len(series)
    power = np.abs(np.fft.rfft(series, _OVERSAMPLING * count)) ** 2
    independent = power[::_OVERSAMPLING]
    width = 2 * round(np.sqrt(count)) + 1
    medians = scipy.ndimage.median_filter(independent, width, mode="mirror")
    means = medians / np.log(2) * (1 + 4 / width)  # the last factor allows for the median's error
    places = np.arange(len(power)) / _OVERSAMPLING
    floor = 1e-12 * power.max()
    return power / np.maximum(np.interp(places, np.arange(len(means)), means), floor)


def _log_chance(totals: Floats, count: int) -> Floats:
    """The log of the chance that the sum of `count` unit exponentials exceeds each of `totals`."""
    series = sum(totals**power / scipy.special.factorial(power) for power in range(count))
    return np.log(series) - totals


def _without(series: Floats, period: float) -> Floats:
    """The residuals from a regression on the period's harmonics."""
    orders = np.arange(1, min(period // 2, 24) + 1)
    angles = 2 * np.pi * np.outer(np.arange(len(series)) / period, orders)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    return series - waves @ np.linalg.lstsq(waves, series, rcond=1e-8)[0]
