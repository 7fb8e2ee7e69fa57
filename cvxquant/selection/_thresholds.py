"""Choose thresholds and delays by the check loss, on rows that every candidate can use.

The thresholds split the rows into *regimes* by the *threshold variable* y[t - delay]. The regimes
are separate regressions, so the loss is a sum over them, and the best thresholds among some
candidates follow by dynamic programming. With L(a, b) the least loss on the rows in (a, b], the
least loss below the k-th threshold at c is

    below(k, c) = min over the candidates b of threshold k - 1 of below(k - 1, b) + L(b, c),

and likewise above it. The *profile* of a threshold is the best split through each of its
candidates. The candidates start evenly spread, and close in on the best few of each profile.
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

_THREADED_ROWS = 5000  # with fewer, most of a regression's time is Python's
_ROUNDING = 1e-9  # of a loss, as a share of the absolute deviations from the median
_BELOW = -1
_ABOVE = 1


class _Effort(NamedTuple):
    """How thoroughly each threshold is searched."""

    first_pass: int  # the number of evenly spread candidates
    followed: int  # how many of the best are refined
    neighbours: int  # the candidates that a refinement tries on each side of those


# Chosen by trial. With several thresholds, each pair of neighbouring candidates is a regression.
_EFFORT_FOR_ONE = _Effort(first_pass=48, followed=4, neighbours=2)
_EFFORT_FOR_SEVERAL = _Effort(first_pass=16, followed=2, neighbours=1)


class _Side(NamedTuple):
    """The least `loss` on one side of a threshold, and the further `ends` of the regimes there.

    They run outwards from the threshold, so the last is infinite.
    """

    loss: float
    ends: Thresholds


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
        self._y = y
        self._x = x
        self._weights = weights
        self._levels = levels
        self._least = least
        self._tick = tick
        self._orders = {
            delay: np.argsort(values, kind="stable") for delay, values in delayed.items()
        }
        self._sorted = {delay: np.sort(values) for delay, values in delayed.items()}
        # The levels' losses: of a regime, by its delay and its range in that delay's order; and of
        # a whole split, by its delay and thresholds.
        self._known: dict[tuple[int, int, int], Floats] = {}
        self._tried: dict[tuple[float, ...], Floats] = {}
        # Losses are compared in steps of this size, so that rounding cannot break a tie.
        self._rounding = _ROUNDING * float(weights @ np.abs(y - np.median(y))) or 1.0

    def choose(
        self, starts: Sequence[Delays], count: int, given: Sequence[Floats] | None, per_level: bool
    ) -> tuple[Delays, Thresholds] | None:
        """The best of the `starts`, with `count` thresholds: each from its `given` values, if any.

        If `per_level`, each level then takes its best delay, and the thresholds are chosen again,
        in turn until neither changes. None if every choice leaves a regime too thin.
        """
        with threads(len(self._y) if len(self._y) >= _THREADED_ROWS else 0) as run:
            splits = list(run(lambda delays: self._best(delays, count, given), starts))
        split, delays = min(zip(splits, starts, strict=True), key=lambda pair: pair[0].score)
        if np.isinf(split.score):
            return None
        while per_level:
            new_delays = self._best_delays(starts, split.thresholds)
            unmoved = self._scored(new_delays, split.thresholds)
            better = min(unmoved, self._best(new_delays, count, given))
            if better.score >= split.score:
                break
            split = better
            delays = new_delays
        return delays, split.thresholds

    def table(self, count: int) -> pd.DataFrame:
        """Each level's loss, with a row for each delay and set of thresholds that was tried."""
        names = ["delay", *threshold_names(count)]
        index = pd.MultiIndex.from_tuples(list(self._tried), names=names)
        columns = pd.Index(self._levels, name="level")
        return pd.DataFrame(list(self._tried.values()), index, columns).sort_index()

    def _best_delays(self, starts: Sequence[Delays], thresholds: Thresholds) -> Delays:
        """Return each level's best delay at these thresholds. In a start, all levels share one."""
        losses = np.array([self._losses(start, thresholds) for start in starts])
        best_starts = np.round(losses / self._rounding).argmin(axis=0)
        return tuple(starts[i][0] for i in best_starts)

    def _best(self, delays: Delays, count: int, given: Sequence[Floats] | None) -> _Split:
        """Return the best split by `count` thresholds, each from its `given` values, if any."""
        if given is not None:
            return self._profiles(delays, given)[0][0]
        values = self._candidates(delays)
        if not len(values):
            return _Split(np.inf, ())
        effort = _EFFORT_FOR_SEVERAL if count > 1 else _EFFORT_FOR_ONE
        last = len(values) - 1

        # `places` holds each threshold's candidates, as positions in `values`.
        step = ceil(len(values) / effort.first_pass)
        evenly_spread = np.unique(np.r_[0 : len(values) : step, last])
        places = [evenly_spread] * count
        if count > 1 and np.isinf(self._best(delays, count, [values[evenly_spread]] * count).score):
            places = [np.array([place]) for place in self._lowest(delays, count, values)]

        # Halve the step about the best few, until it is 1 and they repeat, as in the end they must.
        seen = set()
        while True:
            profiles = self._profiles(delays, [values[each] for each in places])
            best = profiles[0][0]
            best_few = tuple(
                tuple(split.thresholds[k] for split in profile[: effort.followed])
                for k, profile in enumerate(profiles)
            )
            if (step, best_few) in seen or np.isinf(best.score):
                return best
            seen.add((step, best_few))
            step = ceil(step / 2)
            offsets = step * np.arange(-effort.neighbours, effort.neighbours + 1)
            centres = [np.searchsorted(values, each)[:, None] for each in best_few]
            places = [np.unique((each + offsets).clip(0, last)) for each in centres]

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
        variables = [self._sorted[delay] for delay in set(delays)]
        places = [0]
        while len(places) < count:
            # The next threshold must have `least` rows above the last, by every variable.
            lowest_next = -np.inf
            for variable in variables:
                below = np.searchsorted(variable, values[places[-1]], "right")
                lowest_next = max(lowest_next, variable[below + self._least - 1])
            places.append(min(int(np.searchsorted(values, lowest_next)), len(values) - 1))
        return places

    def _profiles(self, delays: Delays, candidates: Sequence[Floats]) -> list[list[_Split]]:
        """For each threshold, the best split that has each of its candidates; the best first."""
        # Stage k holds the candidates of the k-th threshold, between two that close the outer
        # regimes.
        stages = [[-np.inf], *(each.tolist() for each in candidates), [np.inf]]
        inner_stages = range(1, len(stages) - 1)

        @cache
        def side(stage: int, value: float, way: int) -> _Side:
            """Return the best regimes `_BELOW` or `_ABOVE` this stage's threshold at `value`."""
            if stage not in inner_stages:
                return _Side(0.0, ())
            options = [_Side(np.inf, ())]
            for neighbour in stages[stage + way]:
                beyond = side(stage + way, neighbour, way)
                if beyond.loss < np.inf:
                    ends = (value, neighbour) if way == _ABOVE else (neighbour, value)
                    loss = beyond.loss + self._regime(delays, *ends).sum()
                    options.append(_Side(loss, (neighbour, *beyond.ends)))
            return min(options)

        def best_through(stage: int, value: float) -> _Split:
            below = side(stage, value, _BELOW)
            above = side(stage, value, _ABOVE)
            if np.isinf(below.loss + above.loss):
                return _Split(np.inf, (value,) * len(candidates))
            return self._scored(delays, (*reversed(below.ends[:-1]), value, *above.ends[:-1]))

        return [sorted(best_through(k, value) for value in stages[k]) for k in inner_stages]

    def _scored(self, delays: Delays, thresholds: Thresholds) -> _Split:
        """Return the split at these thresholds, with its loss summed over the levels."""
        total = self._losses(delays, thresholds).sum()
        return _Split(float(np.round(total / self._rounding)), thresholds)

    def _losses(self, delays: Delays, thresholds: Thresholds) -> Floats:
        """Return each level's loss over all the regimes, and record it for `table`."""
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
        """Return `_regime` for one delay at every level. Each set of rows is fitted only once."""
        start, stop = np.searchsorted(self._sorted[delay], [low, high], side="right")
        if stop - start < self._least:
            return np.full(len(self._levels), np.inf)
        key = (delay, start, stop)
        if key not in self._known:
            rows = self._orders[delay][start:stop]
            self._known[key] = least_losses(
                self._x[rows], self._y[rows], self._levels, self._weights[rows]
            )
            self._tick()
        return self._known[key]
