"""Choose thresholds and delays by the check loss, on rows that every candidate can use.

The regimes are separate regressions, so the best thresholds among some candidates follow by dynamic
programming. The candidates start evenly spread, and close in on the best few.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._parallel import threads
from cvxquant.problem import threshold_names
from cvxquant.selection._least_losses import least_losses

Thresholds = tuple[float, ...]
Delays = tuple[int, ...]  # one for each level

# For one threshold and for several: the candidates of the first pass, and how many are followed.
_EFFORT = ((48, 4), (16, 2))
_THREADED_ROWS = 5000  # with fewer, most of a regression's time is Python's


class _Split(NamedTuple):
    """Some thresholds and their rounded loss. The least is the best, and of equals the lowest."""

    score: float
    thresholds: Thresholds


class ThresholdSearch:
    """The losses of the ways to split some rows. A regime of fewer than `least` costs infinity.

    `delayed` holds the threshold variable y[t - delay] for each delay. `tick` is called after each
    regime that is fitted.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        weights: Floats,
        delayed: dict[int, Floats],
        levels: Sequence[float],
        least: int,
        tick: Callable[[], object],
    ) -> None:
        self._y, self._x, self._weights = y, x, weights
        self._levels, self._least, self._tick = levels, least, tick
        self._orders = {delay: np.argsort(v, kind="stable") for delay, v in delayed.items()}
        self._sorted = {delay: np.sort(v) for delay, v in delayed.items()}
        self._known: dict[tuple[int, int, int], Floats] = {}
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
        with threads(len(self._y) if len(self._y) >= _THREADED_ROWS else 0) as each:
            splits = list(each(lambda delays: self._best(delays, count, given), starts))
        split, delays = min(zip(splits, starts, strict=True), key=lambda pair: pair[0].score)
        if np.isinf(split.score):
            return None
        while per_level:
            table = np.array([self._losses(start, split.thresholds) for start in starts])
            own = tuple(starts[i][0] for i in np.round(table / self._rounding).argmin(axis=0))
            better = min(self._scored(own, split.thresholds), self._best(own, count, given))
            if better.score >= split.score:
                break
            split, delays = better, own
        return delays, split.thresholds

    def table(self, count: int) -> pd.DataFrame:
        """Each level's loss, with a row for each delay and set of thresholds that was tried."""
        names = ["delay", *threshold_names(count)]
        index = pd.MultiIndex.from_tuples(list(self._tried), names=names)
        columns = pd.Index(self._levels, name="level")
        return pd.DataFrame(list(self._tried.values()), index, columns).sort_index()

    def _best(self, delays: Delays, count: int, given: Sequence[Floats] | None) -> _Split:
        if given is not None:
            return self._profiles(delays, given)[0][0]
        if not len(values := self._candidates(delays)):
            return _Split(np.inf, ())
        first, followed = _EFFORT[count > 1]
        step = ceil(len(values) / first)
        places, seen = [np.unique(np.r_[0 : len(values) : step, len(values) - 1])] * count, set()
        if count > 1 and np.isinf(self._best(delays, count, [values[places[0]]] * count).score):
            places = [np.array([place]) for place in self._lowest(delays, count, values)]
        while True:
            profiles = self._profiles(delays, [values[each] for each in places])
            best_few = tuple(
                tuple(split.thresholds[k] for split in profile[:followed])
                for k, profile in enumerate(profiles)
            )
            if (step, best_few) in seen or np.isinf(profiles[0][0].score):
                return profiles[0][0]
            seen.add((step, best_few))
            step = ceil(step / 2)
            around = step * np.arange(-2, 3) if count == 1 else step * np.arange(-1, 2)
            centres = [np.searchsorted(values, each)[:, None] for each in best_few]
            places = [np.unique((each + around).clip(0, len(values) - 1)) for each in centres]

    def _candidates(self, delays: Delays) -> Floats:
        """The values of the threshold variables that leave enough rows on both sides."""
        variables = [self._sorted[delay] for delay in set(delays)]
        values = np.unique(np.concatenate(variables))
        below = np.array([np.searchsorted(each, values, side="right") for each in variables])
        return values[np.minimum(below, len(self._y) - below).min(axis=0) >= self._least]

    def _lowest(self, delays: Delays, count: int, values: Floats) -> list[int]:
        """The places of the lowest thresholds with enough rows between them, if any have that.

        A large `trim` leaves so little room that evenly spread candidates may all miss it.
        """
        variables, places = [self._sorted[delay] for delay in set(delays)], [0]
        while len(places) < count:
            ends = [np.searchsorted(v, values[places[-1]], "right") for v in variables]
            needed = max(v[end + self._least - 1] for v, end in zip(variables, ends, strict=True))
            places.append(min(int(np.searchsorted(values, needed)), len(values) - 1))
        return places

    def _profiles(self, delays: Delays, candidates: Sequence[Floats]) -> list[list[_Split]]:
        """For each threshold, the best split that has each of its candidates; the best first."""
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

        def through(stage: int, value: float) -> _Split:
            (below, lower), (above, upper) = side(stage, value, -1), side(stage, value, 1)
            if np.isinf(below + above):
                return _Split(np.inf, (value,) * len(candidates))
            return self._scored(delays, (*lower[-2::-1], value, *upper[:-1]))

        inner = range(1, len(stages) - 1)
        return [sorted(through(stage, value) for value in stages[stage]) for stage in inner]

    def _scored(self, delays: Delays, thresholds: Thresholds) -> _Split:
        total = self._losses(delays, thresholds).sum()
        return _Split(float(np.round(total / self._rounding)), thresholds)

    def _losses(self, delays: Delays, thresholds: Thresholds) -> Floats:
        ends = pairwise([-np.inf, *thresholds, np.inf])
        losses = np.sum([self._regime(delays, *pair) for pair in ends], axis=0)
        if len(set(delays)) == 1 and np.isfinite(losses).all():
            self._tried[delays[0], *thresholds] = losses
        return losses

    def _regime(self, delays: Delays, low: float, high: float) -> Floats:
        """Each level's least loss on the rows whose threshold variable lies in (low, high]."""
        by_delay = {delay: self._rows_between(delay, low, high) for delay in set(delays)}
        return np.array([by_delay[delay][j] for j, delay in enumerate(delays)])

    def _rows_between(self, delay: int, low: float, high: float) -> Floats:
        start, stop = np.searchsorted(self._sorted[delay], [low, high], side="right")
        if stop - start < self._least:
            return np.full(len(self._levels), np.inf)
        if (key := (delay, start, stop)) not in self._known:
            rows = self._orders[delay][start:stop]
            self._known[key] = least_losses(
                self._x[rows], self._y[rows], self._levels, self._weights[rows]
            )
            self._tick()
        return self._known[key]
