"""Choose thresholds and delays by the check loss, on rows that every candidate can use.

The regimes are separate regressions, so the best thresholds among some candidates follow by dynamic
programming. The candidates start evenly spread, and close in on the best few.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.selection._regression import least_loss
from cvxquant.terms._lags import threshold_names

Thresholds = tuple[float, ...]
Delays = tuple[int, ...]  # one for each level

# For one threshold and for several: the candidates of the first pass, and how many are followed.
_EFFORT = ((48, 4), (16, 2))


class Splits:
    """The losses of the ways to split some rows. A regime of fewer than `least` costs infinity.

    `pivots` holds the lag that decides the regime, for each delay.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        weights: Floats,
        pivots: dict[int, Floats],
        levels: Sequence[float],
        least: int,
        bar: Any,
    ) -> None:
        self._y, self._x, self._weights = y, x, weights
        self._levels, self._least, self._bar = levels, least, bar
        self._orders = {delay: np.argsort(v, kind="stable") for delay, v in pivots.items()}
        self._sorted = {delay: np.sort(v) for delay, v in pivots.items()}
        self._known: dict[tuple[int, float, int, int], float] = {}
        self._tried: dict[tuple[float, ...], Floats] = {}
        # Losses are compared in steps of this size, so that rounding cannot break a tie.
        self._rounding = 1e-9 * float(weights @ np.abs(y - np.median(y))) or 1.0

    def choose(
        self, starts: Sequence[Delays], count: int, given: Sequence[Floats] | None, per_level: bool
    ) -> tuple[Delays, Thresholds] | None:
        """The best of the `starts`, with `count` thresholds: each from its `given` values, if any.

        If `per_level`, each level then takes its best delay, and the thresholds are chosen again,
        in turn until neither changes. None if every choice leaves a regime too thin.
        """
        found = [(*self._thresholds(delays, count, given), delays) for delays in starts]
        total, thresholds, delays = min(found, key=lambda each: each[0])
        if np.isinf(total):
            return None
        while per_level:
            table = np.array([self._losses(each, thresholds) for each in starts])
            best = tuple(starts[i][0] for i in np.round(table / self._rounding).argmin(axis=0))
            same = (self._score(self._losses(best, thresholds)), thresholds)
            better = min(same, self._thresholds(best, count, given))
            if better[0] >= total:
                break
            (total, thresholds), delays = better, best
        return delays, thresholds

    def table(self, count: int) -> pd.DataFrame:
        """Each level's loss, with a row for each delay and set of thresholds that was tried."""
        names = ["delay", *threshold_names(count)]
        index = pd.MultiIndex.from_tuples(list(self._tried), names=names)
        columns = pd.Index(self._levels, name="level")
        return pd.DataFrame(list(self._tried.values()), index, columns).sort_index()

    def _thresholds(
        self, delays: Delays, count: int, given: Sequence[Floats] | None
    ) -> tuple[float, Thresholds]:
        if given is not None:
            return self._profiles(delays, given)[0][0][:2]
        pivots = [self._sorted[delay] for delay in set(delays)]
        values = np.unique(np.concatenate(pivots))
        for below in (np.searchsorted(pivot, values, side="right") for pivot in pivots):
            values = np.where(np.minimum(below, len(self._y) - below) < self._least, np.nan, values)
        values = values[~np.isnan(values)]
        if not len(values):
            return np.inf, ()
        first, followed = _EFFORT[count > 1]
        step = ceil(len(values) / first)
        places, seen = [np.unique(np.r_[0 : len(values) : step, len(values) - 1])] * count, set()
        while True:
            profiles = self._profiles(delays, [values[each] for each in places])
            leaders = tuple(tuple(entry[2] for entry in each[:followed]) for each in profiles)
            if (step, leaders) in seen:
                return profiles[0][0][:2]
            seen.add((step, leaders))
            step = ceil(step / 2)
            around = step * np.arange(-2, 3) if count == 1 else step * np.arange(-1, 2)
            centres = [np.searchsorted(values, each)[:, None] for each in leaders]
            places = [np.unique((each + around).clip(0, len(values) - 1)) for each in centres]

    def _profiles(
        self, delays: Delays, candidates: Sequence[Floats]
    ) -> list[list[tuple[float, Thresholds, float]]]:
        """For each threshold and candidate, the best score and thresholds with it; best first."""
        stages = [[-np.inf], *(each.tolist() for each in candidates), [np.inf]]

        @cache
        def side(stage: int, value: float, way: int) -> tuple[float, Thresholds]:
            """The least loss of the regimes below (`way` = -1) or above `value`."""
            if not 0 < stage < len(stages) - 1:
                return 0.0, ()
            options: list[tuple[float, Thresholds]] = [(np.inf, ())]
            for other in stages[stage + way]:
                rest, between = side(stage + way, other, way)
                if rest < np.inf:
                    ends = (value, other)[::way]
                    options.append((rest + self._regime(delays, *ends).sum(), (other, *between)))
            return min(options)

        profiles = []
        for stage in range(1, len(stages) - 1):
            entries = []
            for value in stages[stage]:
                (below, lower), (above, upper) = side(stage, value, -1), side(stage, value, 1)
                chosen = (*lower[-2::-1], value, *upper[:-1])
                feasible = below + above < np.inf
                score = self._score(self._losses(delays, chosen)) if feasible else np.inf
                entries.append((score, chosen, value))
            profiles.append(sorted(entries))
        return profiles

    def _score(self, losses: Floats) -> float:
        return float(np.round(losses.sum() / self._rounding))

    def _losses(self, delays: Delays, thresholds: Thresholds) -> Floats:
        ends = pairwise([-np.inf, *thresholds, np.inf])
        losses = np.sum([self._regime(delays, *pair) for pair in ends], axis=0)
        if len(set(delays)) == 1 and np.isfinite(losses).all():
            self._tried[delays[0], *thresholds] = losses
        return losses

    def _regime(self, delays: Delays, low: float, high: float) -> Floats:
        """Each level's least loss on the rows whose pivot lies in (low, high]."""
        losses = []
        for delay, level in zip(delays, self._levels, strict=True):
            start, stop = np.searchsorted(self._sorted[delay], [low, high], side="right")
            key = (delay, level, start, stop)
            if stop - start >= self._least and key not in self._known:
                rows = self._orders[delay][start:stop]
                self._known[key] = least_loss(
                    self._x[rows], self._y[rows], level, self._weights[rows]
                )
                self._bar.update()
            losses.append(self._known.get(key, np.inf))
        return np.array(losses)
