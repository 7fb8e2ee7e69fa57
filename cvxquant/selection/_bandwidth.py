"""Give each level its bandwidths: as stated, by rule, or by cross-validation of the check loss."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, log
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats
from cvxquant._parallel import threads
from cvxquant._progress import progress
from cvxquant.errors import EdgeWarning, InputError, _warn
from cvxquant.kernel._estimator import Estimator, Smoothing
from cvxquant.kernel._kernels import KERNELS
from cvxquant.kernel._rules import Pilot, level_factor
from cvxquant.sample._sample import Sample
from cvxquant.selection._choose import _FEWEST_TO_WARN, Choice
from cvxquant.selection._criteria import Criterion, KFold, OneStep, as_criterion
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._settings import Grid, for_level

RULE = "yu_jones"

_EXACT_ROWS = 2000  # leave-one-out takes time in proportion to the square of the rows
_FOLDS = 5
_FEWEST_TO_POOL = 20
_STRIDE = 8
_INNER_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
_NORMAL = NormalDist()


def labels(sample: Sample) -> list[str]:
    """What each covariate's bandwidth is called."""
    return [f"bandwidth.{name}" for name in sample.exog_names] or ["bandwidth"]


def smoothings(levels: Sequence[float], choice: Choice) -> list[Smoothing]:
    """The chosen values, as the estimator takes them."""
    return [_smoothing(*pair) for pair in zip(levels, choice.values, strict=True)]


def choose(model: Any, sample: Sample, estimator: Estimator) -> Choice:
    """Each level chooses alone."""
    chooser = _Chooser(model, sample, estimator)
    with threads(len(sample)) as run, progress(None, "bandwidths") as bar:
        found = [chooser.level(position, run, bar) for position in range(len(model.levels))]
    values, scores = zip(*found, strict=True)
    if scores[0] is None:
        return Choice(values, criterion="the Yu-Jones rule" if model.bandwidth == RULE else None)
    table = pd.concat(scores, axis=1).sort_index()
    table.columns = pd.Index(model.levels, name="level")
    return Choice(values, table, chooser.criterion.name + " of nearby levels" * chooser.pools)


def _smoothing(level: float, values: Mapping[str, float]) -> Smoothing:
    bandwidths = [value for label, value in values.items() if label.startswith("bandwidth")]
    neighbours = int(values.get("neighbours", 0))
    return Smoothing(level, np.array(bandwidths), values.get("y_bandwidth"), neighbours)


@dataclass(frozen=True, eq=False)
class _Chooser:
    model: Any
    sample: Sample
    estimator: Estimator
    inner_losses: dict[int, Floats] = field(default_factory=dict)

    @cached_property
    def pools(self) -> bool:
        """Whether a level is scored together with those near it."""
        x, model = self.estimator.x, self.model
        enough = len(x[0]) >= _FEWEST_TO_POOL and len(np.unique(x)) > 2 * self.estimator.degree + 2
        return model.cv is None and model.bandwidth is None and len(x) == 1 and enough

    @cached_property
    def criterion(self) -> Criterion:
        large = len(self.estimator.y) > _EXACT_ROWS and len(self.estimator.x) == 1
        if self.pools:
            return KFold(2 if large else _FOLDS)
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
        candidates = [self._candidates(*p) for p in zip(settings, self.estimator.x, strict=True)]
        factor = level_factor(level) / level_factor(0.5) if self.pools else 1.0

        def values(point: Point) -> dict[str, float]:
            chosen = {n: factor * c[k] for n, c, k in zip(names, candidates, point, strict=True)}
            if self.model.method == "double_kernel":
                count = len(self.model.levels)
                stated: Any = for_level(self.model.y_bandwidth, position, count, "y_bandwidth")
                chosen["y_bandwidth"] = stated or self.pilot.y_bandwidth(chosen["bandwidth"])
            return chosen | self._neighbours(position)

        def score(point: Point) -> float:
            if self.pools:
                return self._pooled_score(level, point[0], candidates[0])
            return self._score(_smoothing(level, values(point)))

        def scores(points: list[Point]) -> Iterator[float]:
            for value in run(score, points):
                bar.set_postfix_str(f"level {level:g}", refresh=False)
                bar.update()
                yield value

        if all(isinstance(setting, float) for setting in settings):
            return values((0,) * len(names)), None
        strides = [self._stride if setting is None else 1 for setting in settings]
        grids = [GridAxis(len(c), stride) for c, stride in zip(candidates, strides, strict=True)]
        y, weights = self.estimator.y, self.estimator.weights
        search = Search(grids, scores, 1e-12 * float(weights @ np.abs(y - np.median(y))))
        best = search.run()
        searched = settings == [None] and best[0] > 0 and self._is_continuous
        if (
            searched
            and not values(best).get("neighbours")
            and search.ties((len(candidates[0]) - 1,), best)
        ):
            _warn(
                f"at level {level:g} the search for bandwidth ended on the edge of its range "
                f"({values(best)['bandwidth']:.4g}): the curve follows every observation, so "
                "the data may have no noise or be serially correlated",
                EdgeWarning,
            )
        tried = pd.DataFrame([values(point) for point in search.scores]).set_index(names)
        return values(best), pd.Series(list(search.scores.values()), tried.index)

    @property
    def _stride(self) -> int:
        return _STRIDE // 2 if self.pools else _STRIDE

    @property
    def _is_continuous(self) -> bool:
        """Whether the narrowest window holds few rows. With many ties it is a sound choice."""
        rows = len(self.estimator.y)
        return rows >= _FEWEST_TO_WARN and 2 * len(np.unique(self.estimator.x)) > rows

    def _neighbours(self, position: int) -> dict[str, float]:
        levels, given = self.model.levels, self.model.neighbours
        if given is None:
            count = self._default_neighbours(levels[position])
            return {"neighbours": count} if count else {}
        stated: Any = for_level(given, position, len(levels), "neighbours")
        return {"neighbours": stated}

    def _default_neighbours(self, level: float) -> int:
        """Enough for two rows beyond the curve, where x is so uneven that windows could run dry."""
        if not self.pools or self.sample.knots.step:
            return 0
        return min(max(round(2 / min(level, 1 - level)), 15), len(self.estimator.y) // 3)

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

    def _candidates(self, setting: float | Grid | None, x: Floats) -> Sequence[float]:
        """A covariate's candidates, widest first, because the first of equals wins."""
        if setting is not None:
            return setting.values[::-1] if isinstance(setting, Grid) else [setting]
        distinct, count = np.unique(x), len(self.estimator.x)
        if len(distinct) == 1:
            return [1.0]
        # Outliers stretch the range of x, so the narrowest window goes by the middle of the data.
        gap = np.ptp(np.quantile(distinct, [0.25, 0.75])) / len(distinct) ** (1 / count)
        widest, narrowest = 2 * np.ptp(distinct), gap / 2 * (self.estimator.degree + 1)
        narrowest *= 3 if self._default_neighbours(0.5) else 1  # windows would only widen again
        steps = ceil(log(widest / narrowest, 1.6 if count == 1 else 2.5))
        deviations = np.geomspace(widest, narrowest, steps * self._stride + 1)
        return list(deviations / self.estimator.kernel.deviation)

    def _pooled_score(self, level: float, position: int, candidates: Sequence[float]) -> float:
        """A mean of the inner levels' held-out losses, in which those near `level` count most."""
        if position not in self.inner_losses:
            losses = [self._inner_loss(inner, candidates[position]) for inner in _INNER_LEVELS]
            self.inner_losses[position] = np.array(losses)
        scores = np.array([_NORMAL.inv_cdf(inner) for inner in _INNER_LEVELS])
        nearness = np.exp(-((scores - _NORMAL.inv_cdf(level)) ** 2) / 4 + scores**2 / 2)
        return float(np.average(self.inner_losses[position], weights=nearness))

    def _inner_loss(self, level: float, bandwidth: float) -> float:
        """For speed, with the biweight kernel that smooths as much as the model's own."""
        count, kernel = self.criterion.count, KERNELS["biweight"]  # type: ignore[attr-defined]
        bandwidth *= kernel.canonical / self.estimator.kernel.canonical
        bandwidth *= level_factor(level) / level_factor(0.5) * (count / (count - 1)) ** 0.2
        smoothing = Smoothing(level, np.array([bandwidth]), None, self._default_neighbours(level))
        estimator = replace(self.estimator, kernel=kernel)

        def estimate(held: Bools) -> Floats:
            rest = estimator.on(~held)
            x = rest.x[0] if smoothing.neighbours else estimator.x[0, held]
            anchors = _anchors(x, bandwidth * kernel.deviation / 2)
            values = rest.estimate(smoothing, rest.at(anchors[:, None])).derivatives[:, 0]
            return np.interp(estimator.x[0, held], anchors, values)

        estimates = KFold(count).held_out(estimator.weights, estimate)
        return QuantileLoss(level).total(estimator.y - estimates, estimator.weights)

    def _score(self, smoothing: Smoothing) -> float:
        estimator, sample = self.estimator, self.sample
        if isinstance(self.criterion, KFold):
            estimates = _by_folds(estimator, smoothing, self.criterion)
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


def _by_folds(estimator: Estimator, smoothing: Smoothing, folds: KFold) -> Floats:
    """Each row's estimate from the other folds.

    With many rows the curve is fitted four times per standard deviation of the kernel, and
    interpolated, so that the time grows only in proportion to the rows.
    """

    def estimate(held: Bools) -> Floats:
        rest, points = estimator.on(~held), estimator.x.T[held]
        if len(held) <= _EXACT_ROWS or len(estimator.x) > 1:
            return rest.estimate(smoothing, rest.at(points)).derivatives[:, 0]
        anchors = _anchors(points[:, 0], smoothing.bandwidths[0] * estimator.kernel.deviation / 4)
        values = rest.estimate(smoothing, rest.at(anchors[:, None])).derivatives[:, 0]
        return np.interp(points[:, 0], anchors, values)

    return folds.held_out(estimator.weights, estimate)


def _anchors(x: Floats, step: float) -> Floats:
    """Of the sorted x, one in every `step`, and both ends of every gap."""
    moves = np.diff(np.floor((x - x[0]) / step))
    return x[np.r_[True, moves > 0] | np.r_[moves > 1, True]]
