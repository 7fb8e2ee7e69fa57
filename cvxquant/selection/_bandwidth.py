"""Give each level its bandwidths: as stated, by rule, or by cross-validation of the check loss."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._parallel import Map, threads
from cvxquant._progress import progress
from cvxquant.errors import EdgeWarning, InputError, _warn
from cvxquant.kernel import BlockedQuartics, Estimator, Smoothing, level_factor
from cvxquant.sample import Sample
from cvxquant.selection._bandwidth_scores import EXACT_ROWS, NearbyLevels, own_loss
from cvxquant.selection._choose import _FEWEST_TO_WARN, Choice, score_table
from cvxquant.selection._criteria import Criterion, KFold, as_criterion
from cvxquant.selection._search import GridAxis, Point, Search
from cvxquant.terms import Grid, Setting, for_level

if TYPE_CHECKING:
    from tqdm import tqdm

RULE = "yu_jones"

_FOLDS = 5
_FEWEST_TO_POOL = 20
_STRIDE = 8


def smoothings(levels: Sequence[float], choice: Choice) -> list[Smoothing]:
    """The chosen values, as the estimator takes them."""
    return [_smoothing(*pair) for pair in zip(levels, choice.values, strict=True)]


def _smoothing(level: float, values: Mapping[str, float]) -> Smoothing:
    bandwidths = [value for label, value in values.items() if label.startswith("bandwidth")]
    neighbours = int(values.get("neighbours", 0))
    return Smoothing(level, np.array(bandwidths), values.get("y_bandwidth"), neighbours)


@dataclass(frozen=True, eq=False)
class BandwidthSearch:
    """The rows, and the arguments of a `KernelQuantile` that bear on its bandwidths."""

    sample: Sample
    estimator: Estimator
    levels: Sequence[float]
    bandwidth: Setting | Mapping[Hashable, Setting] | str
    y_bandwidth: Setting
    neighbours: int | Sequence[int] | None
    cv: int | str | None
    is_double_kernel: bool

    def choose(self) -> Choice:
        """Each level's values, and the criterion at those that were tried."""
        with threads(len(self.sample)) as run, progress(None, "bandwidths") as bar:
            found = [self._level(position, run, bar) for position in range(len(self.levels))]
        values, scores = zip(*found, strict=True)
        if scores[0] is None:
            return Choice(values, criterion="the Yu-Jones rule" if self.bandwidth == RULE else None)
        table = score_table(scores, self.levels)
        return Choice(values, table, self._criterion.name + " of nearby levels" * self._pools)

    @cached_property
    def _pools(self) -> bool:
        """Whether a level is scored together with those near it."""
        x = self.estimator.x
        enough = len(x[0]) >= _FEWEST_TO_POOL and len(np.unique(x)) > 2 * self.estimator.degree + 2
        return self.cv is None and self.bandwidth is None and len(x) == 1 and enough

    @property
    def _is_large(self) -> bool:
        return len(self.estimator.y) > EXACT_ROWS and len(self.estimator.x) == 1

    @cached_property
    def _nearby(self) -> NearbyLevels:
        folds = KFold(2 if self._is_large else _FOLDS)
        return NearbyLevels(self.estimator, folds, self._default_neighbours)

    @cached_property
    def _criterion(self) -> Criterion:
        if self._pools:
            return self._nearby.folds
        return as_criterion(_FOLDS if self.cv is None and self._is_large else self.cv)

    @cached_property
    def _pilot(self) -> BlockedQuartics:
        return BlockedQuartics.of(self.estimator)

    def _level(
        self, position: int, run: Map, bar: "tqdm[object]"
    ) -> tuple[dict[str, float], pd.Series | None]:
        """One level's values, and the criterion over those tried, if there was a search."""
        level, criterion = self.levels[position], self._criterion
        names = [f"bandwidth.{name}" for name in self.sample.exog_names] or ["bandwidth"]
        settings = self._settings(position)
        candidates = [self._candidates(*p) for p in zip(settings, self.estimator.x, strict=True)]
        factor = level_factor(level) / level_factor(0.5) if self._pools else 1.0

        def values(point: Point) -> dict[str, float]:
            chosen = {n: factor * c[k] for n, c, k in zip(names, candidates, point, strict=True)}
            if self.is_double_kernel:
                stated = for_level(self.y_bandwidth, position, len(self.levels), "y_bandwidth")
                if not isinstance(stated, float):
                    stated = self._pilot.y_bandwidth(chosen["bandwidth"])
                chosen["y_bandwidth"] = stated
            return chosen | self._neighbours(position)

        def score(point: Point) -> float:
            if self._pools:
                return self._nearby.loss(level, candidates[0][point[0]])
            return own_loss(
                self.estimator, self.sample, _smoothing(level, values(point)), criterion
            )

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
        return _STRIDE // 2 if self._pools else _STRIDE

    @property
    def _is_continuous(self) -> bool:
        """Whether the narrowest window holds few rows. With many ties it is a sound choice."""
        rows = len(self.estimator.y)
        return rows >= _FEWEST_TO_WARN and 2 * len(np.unique(self.estimator.x)) > rows

    def _neighbours(self, position: int) -> dict[str, float]:
        if self.neighbours is None:
            count = self._default_neighbours(self.levels[position])
            return {"neighbours": count} if count else {}
        stated = for_level(self.neighbours, position, len(self.levels), "neighbours")
        return {"neighbours": cast(int, stated)}

    def _default_neighbours(self, level: float) -> int:
        """Enough for two rows beyond the curve, where x is so uneven that windows may be empty."""
        if not self._pools or self.sample.knots.step:
            return 0
        return min(max(round(2 / min(level, 1 - level)), 15), len(self.estimator.y) // 3)

    def _settings(self, position: int) -> list[float | Grid | None]:
        given, levels = self.bandwidth, self.levels
        names = list(self.sample.exog_names) or [self.sample.axis.labels.name]
        if isinstance(given, str):
            if len(names) > 1:
                raise InputError(f"bandwidth={RULE!r} is for one covariate, but x has {len(names)}")
            return [self._pilot.bandwidth(levels[position])]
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
