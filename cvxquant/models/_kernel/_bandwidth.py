"""Give each level its bandwidths: as stated, by rule, or by cross-validation of the check loss."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.errors import EdgeWarning, InputError, _warn
from cvxquant.models._kernel._estimator import Estimator, Smoothing
from cvxquant.models._kernel._rules import Pilot
from cvxquant.sample._sample import Sample
from cvxquant.selection._choose import _FEWEST_TO_WARN, Choice, _workers
from cvxquant.selection._criteria import KFold, OneStep, as_criterion, folds
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._settings import Grid, for_level

RULE = "yu_jones"

_EXACT_ROWS = 2000  # leave-one-out takes time in proportion to the square of the rows
_FOLDS = 5
_STRIDE = 8


def labels(sample: Sample) -> list[str]:
    """What each covariate's bandwidth is called."""
    return [f"bandwidth.{name}" for name in sample.exog_names] or ["bandwidth"]


def smoothings(levels: Sequence[float], choice: Choice) -> list[Smoothing]:
    """The chosen values, as the estimator takes them."""
    return [_smoothing(*pair) for pair in zip(levels, choice.values, strict=True)]


def choose(model: Any, sample: Sample, estimator: Estimator) -> Choice:
    """Each level chooses alone."""
    chooser = _Chooser(model, sample, estimator)
    with _workers(len(sample)) as run, progress(None, "bandwidths") as bar:
        found = [chooser.level(position, run, bar) for position in range(len(model.levels))]
    values, scores = zip(*found, strict=True)
    if scores[0] is None:
        return Choice(values, criterion="the Yu-Jones rule" if model.bandwidth == RULE else None)
    table = pd.concat(scores, axis=1).sort_index()
    table.columns = pd.Index(model.levels, name="level")
    return Choice(values, table, chooser.criterion.name)


def _smoothing(level: float, values: Mapping[str, float]) -> Smoothing:
    bandwidths = [value for label, value in values.items() if label != "y_bandwidth"]
    return Smoothing(level, np.array(bandwidths), values.get("y_bandwidth"))


@dataclass(frozen=True, eq=False)
class _Chooser:
    model: Any
    sample: Sample
    estimator: Estimator

    @cached_property
    def criterion(self) -> Any:
        large = len(self.estimator.y) > _EXACT_ROWS and len(self.estimator.x) == 1
        return as_criterion(_FOLDS if self.model.cv is None and large else self.model.cv)

    @cached_property
    def pilot(self) -> Pilot:
        return Pilot.of(self.estimator)

    def level(
        self, position: int, run: Callable[..., Any], bar: Any
    ) -> tuple[dict[str, float], pd.Series | None]:
        """One level's values, and the criterion over those tried, if there was a search."""
        level, names = self.model.levels[position], labels(self.sample)
        settings = self._settings(position)
        rungs = [self._rungs(*pair) for pair in zip(settings, self.estimator.x, strict=True)]

        def values(point: Point) -> dict[str, float]:
            chosen = {n: float(r[k]) for n, r, k in zip(names, rungs, point, strict=True)}
            if self.model.method == "double_kernel":
                count = len(self.model.levels)
                stated: Any = for_level(self.model.y_bandwidth, position, count, "y_bandwidth")
                chosen["y_bandwidth"] = stated or self.pilot.y_bandwidth(chosen["bandwidth"])
            return chosen

        def scores(points: list[Point]) -> Iterator[float]:
            for score in run(self._score, [_smoothing(level, values(point)) for point in points]):
                bar.set_postfix_str(f"level {level:g}", refresh=False)
                bar.update()
                yield score

        if all(isinstance(setting, float) for setting in settings):
            return values((0,) * len(names)), None
        strides = [_STRIDE if setting is None else 1 for setting in settings]
        grids = [GridAxis(len(r), stride) for r, stride in zip(rungs, strides, strict=True)]
        y, weights = self.estimator.y, self.estimator.weights
        search = Search(grids, scores, 1e-12 * float(weights @ np.abs(y - np.median(y))))
        best = search.run()
        searched = settings == [None] and best[0] > 0 and self._is_continuous
        if searched and search.ties((len(rungs[0]) - 1,), best):
            _warn(
                f"at level {level:g} the search for bandwidth ended on the edge of its range "
                f"({rungs[0][best[0]]:.4g}): the curve follows every observation, so the data "
                "may have no noise or be serially correlated",
                EdgeWarning,
            )
        tried = pd.DataFrame([values(point) for point in search.scores]).set_index(names)
        return values(best), pd.Series(list(search.scores.values()), tried.index)

    @property
    def _is_continuous(self) -> bool:
        """Whether the narrowest window holds few rows. With many ties it is a sound choice."""
        rows = len(self.estimator.y)
        return rows >= _FEWEST_TO_WARN and 2 * len(np.unique(self.estimator.x)) > rows

    def _settings(self, position: int) -> list[float | Grid | None]:
        given, levels = self.model.bandwidth, self.model.levels
        names = list(self.sample.exog_names) or [self.sample.axis.labels.name]
        if given == RULE:
            if len(names) > 1:
                raise InputError(f"bandwidth={RULE!r} is for one covariate, but x has {len(names)}")
            return [self.pilot.bandwidth(levels[position])]
        if isinstance(given, Mapping) and set(given) != set(names):
            raise InputError(f"bandwidth names {list(given)}, but the columns of x are {names}")
        each = [given[name] if isinstance(given, Mapping) else given for name in names]
        return [for_level(setting, position, len(levels), "bandwidth") for setting in each]

    def _rungs(self, setting: float | Grid | None, x: Floats) -> Sequence[float]:
        """A covariate's candidates, widest first, because the first of equals wins."""
        if setting is not None:
            return setting.values[::-1] if isinstance(setting, Grid) else [setting]
        distinct, count = np.unique(x), len(self.estimator.x)
        if len(distinct) == 1:
            return [1.0]
        # Outliers stretch the range of x, so the narrowest window goes by the middle of the data.
        gap = np.ptp(np.quantile(distinct, [0.25, 0.75])) / len(distinct) ** (1 / count)
        widest, narrowest = 2 * np.ptp(distinct), gap / 2 * (self.estimator.degree + 1)
        steps = ceil(log(widest / narrowest, 1.6 if count == 1 else 2.5))
        deviations = np.geomspace(widest, narrowest, steps * _STRIDE + 1)
        return list(deviations / self.estimator.kernel.deviation)

    def _score(self, smoothing: Smoothing) -> float:
        estimator, sample = self.estimator, self.sample
        if isinstance(self.criterion, KFold):
            estimates = _by_folds(estimator, smoothing, self.criterion.count)
        else:
            ahead = isinstance(self.criterion, OneStep)
            targets = estimator.before_each(sample) if ahead else estimator.without_each(sample)
            estimates = estimator.estimate(smoothing, targets.part(sample.observed)).derivatives[
                :, 0
            ]
        if np.isnan(estimates).all():
            raise InputError(
                f"choosing the bandwidth by {self.criterion.name} needs at least "
                f"{estimator.degree + 2} distinct x with an observation; give the bandwidth instead"
            )
        return QuantileLoss(smoothing.level).total(estimator.y - estimates, estimator.weights)


def _by_folds(estimator: Estimator, smoothing: Smoothing, count: int) -> Floats:
    """Each row's estimate from the other folds.

    With many rows the curve is fitted four times per standard deviation of the kernel, and
    interpolated, so that the time grows only in proportion to the rows.
    """
    estimates, assigned = np.empty(len(estimator.y)), folds(estimator.weights, count)
    for fold in range(count):
        held = assigned == fold
        rest, points = estimator.on(~held), estimator.x.T[held]
        if len(estimates) <= _EXACT_ROWS or len(estimator.x) > 1:
            estimates[held] = rest.estimate(smoothing, rest.at(points)).derivatives[:, 0]
            continue
        x, step = points[:, 0], smoothing.bandwidths[0] * estimator.kernel.deviation / 4
        moves = np.diff(np.floor((x - x[0]) / step))
        anchors = np.r_[True, moves > 0] | np.r_[moves > 1, True]
        values = rest.estimate(smoothing, rest.at(points[anchors])).derivatives[:, 0]
        estimates[held] = np.interp(x, x[anchors], values)
    return estimates
