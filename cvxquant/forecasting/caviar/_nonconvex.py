"""The recursions whose loss is not convex: fixed grids, refined from their best points.

Nothing is random, and each grid is in units of the data's scale, so a fit is the same on every run
and in any units. The grids and the steps were chosen by trial.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from time import perf_counter
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.caviar._estimate import (
    TIED_LOSS,
    CAViaREstimate,
    TriedLosses,
    selection_table,
)
from cvxquant.forecasting.caviar._rules import (
    IndirectGarch,
    QuantileTracker,
    Recursion,
    start_value,
)
from cvxquant.problem import Report
from cvxquant.sample import Sample, Scaling
from cvxquant.selection import GridAxis, Search

# The move that a hit causes, over the data's scale: in the quantile, and in its slope.
_GAINS = np.r_[0.0, np.geomspace(1e-3, 10.0, 4096)]
_SLOPE_GAINS = np.r_[0.0, np.geomspace(1e-7, 0.1, 512)]
# The gain alone has a fine coarse pass. With the slope's gain too, it is 17 by 17 points.
_GAIN_ALONE = GridAxis(len(_GAINS), stride=8)
_BOTH_GAINS = (GridAxis(len(_GAINS), stride=256), GridAxis(len(_SLOPE_GAINS), stride=32))

# The starting grid of the indirect GARCH, and the number of its points that the simplex refines.
_GARCH_PERSISTENCES = 1 - np.geomspace(1, 0.005, 12)
_GARCH_NEWS_SHARES = (0.0, 0.25, 0.5, 0.75, 0.95)
_GARCH_STARTS = 4
_MOST_PERSISTENT = 0.999
# Each start is refined with a large simplex and then a small one, since a fresh simplex frees one
# that has collapsed on a kink of the loss. It stops when its points are within the tolerance.
_SIMPLEX_SIZES = (0.3, 0.05)
_SIMPLEX_TOLERANCE = 1e-4

# Scaled losses are rounded to so many decimals, so that a search decides alike in any units.
_TRACKER_DECIMALS = 6
_GARCH_DECIMALS = 9


class _Found(NamedTuple):
    """One level's best recursion, and the loss at each point that its search tried."""

    recursion: Recursion
    tried: TriedLosses


def fit_indirect_garch(sample: Sample, levels: Sequence[float]) -> CAViaREstimate:
    """Estimate an `IndirectGarch` by Nelder and Mead's simplex, from the best points of a grid."""
    names = IndirectGarch.names
    return _level_by_level(sample, levels, _search_garch, names, ["persistence"], "Nelder-Mead")


def fit_tracker(
    sample: Sample, levels: Sequence[float], sharpness: float, gains: int
) -> CAViaREstimate:
    """Estimate a `QuantileTracker` by a search over its gain, and with two `gains` its slope's."""
    names = QuantileTracker.names[:gains]
    search = partial(_search_tracker, sharpness=sharpness, gains=gains)
    return _level_by_level(sample, levels, search, names, names, "grid search")


def _level_by_level(
    sample: Sample,
    levels: Sequence[float],
    search: Callable[[Floats, float, float], _Found],
    names: tuple[str, ...],
    shown: Sequence[str],
    method: str,
) -> CAViaREstimate:
    """Return the estimate from `search(y, level, scale)` at each level.

    `names` are the coefficients', `shown` are those that index the table of losses, and `method`
    is what the report calls the search.
    """
    started = perf_counter()
    scale = Scaling.of(sample, centred=True).scale
    found = [search(sample.y[sample.observed], level, scale) for level in levels]
    recursions = tuple(each.recursion for each in found)
    free = np.column_stack([recursion.coef != 0 for recursion in recursions])
    seconds = perf_counter() - started
    report = Report(method, "best found", 0.0, seconds, np.nan, 0, method=method)
    selection = selection_table([each.tried for each in found], shown, levels)
    return CAViaREstimate(sample, names, recursions, free, report, selection)


def _loss(recursion: Recursion, y: Floats) -> float:
    """Return the summed check loss of a recursion's one-step forecasts."""
    no_regressors = np.empty((len(y), 0))
    residuals = y - recursion.path(y, no_regressors)[:-1]
    slopes = recursion.level - (residuals < 0)
    return float(residuals @ slopes)


def _search_tracker(y: Floats, level: float, scale: float, sharpness: float, gains: int) -> _Found:
    """Return the best tracker on the grids of gains.

    With two gains, the finer search without a slope is run too, and wins a tie.
    """
    blank = QuantileTracker(level, start_value(y, level), np.zeros(gains), sharpness, scale)

    def coef_at(point: tuple[int, ...]) -> Floats:
        moves = [grid[i] for grid, i in zip((_GAINS, _SLOPE_GAINS), point, strict=False)]
        # The rarer outcome moves the quantile by max(τ, 1 - τ) times the gain.
        return scale * np.array(moves) / max(level, 1 - level)

    def score(points: list[tuple[int, ...]]) -> list[float]:
        return [_loss(replace(blank, coef=coef_at(point)), y) for point in points]

    if gains == 1:
        grids = [[_GAIN_ALONE]]
    else:
        no_slope = GridAxis(1)
        grids = [[_GAIN_ALONE, no_slope], list(_BOTH_GAINS)]
    winners = []
    losses: dict[tuple[int, ...], float] = {}
    for axes in grids:
        search = Search(axes, score, TIED_LOSS * scale)
        winners.append(search.run())
        losses |= search.scores
    best = min(winners, key=lambda point: round(losses[point] / scale, _TRACKER_DECIMALS))
    tried = {tuple(coef_at(point)): loss for point, loss in losses.items()}
    return _Found(replace(blank, coef=coef_at(best)), tried)


@dataclass(frozen=True, eq=False)
class _GarchLoss:
    """The loss of an indirect GARCH on y, in coordinates that are all of size about 1.

    A point is (persistence, steady share, news share). The shares are the parts of the long-run
    mean of f² that come from the constant and from y², in units of `typical_square`. So they add up
    to about 1 whatever the persistence. `news_unit` is `typical_square` over the mean of y².
    """

    y: Floats
    scale: float
    blank: IndirectGarch
    typical_square: float
    news_unit: float

    @classmethod
    def of(cls, y: Floats, level: float, scale: float) -> "_GarchLoss":
        typical = np.quantile(y, level, method="inverted_cdf")
        usual_sign = 1 if level > 0.5 else -1
        sign = float(np.sign(typical) or usual_sign)
        blank = IndirectGarch(level, start_value(y, level), np.zeros(3), sign)
        typical_square = typical**2 or scale**2
        mean_square = np.mean(y**2) or scale**2
        return cls(y, scale, blank, typical_square, typical_square / mean_square)

    def recursion(self, point: Floats) -> IndirectGarch:
        persistence, steady_share, news_share = point
        const = (1 - persistence) * steady_share * self.typical_square
        square = (1 - persistence) * news_share * self.news_unit
        return replace(self.blank, coef=np.array([const, persistence, square]))

    def __call__(self, point: Floats) -> float:
        """Return the loss at a point, in units of the data's scale."""
        return round(_loss(self.recursion(point), self.y) / self.scale, _GARCH_DECIMALS)


def _search_garch(y: Floats, level: float, scale: float) -> _Found:
    """Return the best indirect GARCH, and the least loss found at each persistence."""
    from scipy.optimize import minimize

    loss = _GarchLoss.of(y, level, scale)
    losses: TriedLosses = {}
    for persistence, share in product(_GARCH_PERSISTENCES, _GARCH_NEWS_SHARES):
        corner = (persistence, 1 - share, share)
        losses[corner] = loss(np.array(corner))

    bounds = [(0.0, _MOST_PERSISTENT), (0.0, None), (0.0, None)]
    for point in _garch_starts(losses):
        for size in _SIMPLEX_SIZES:
            steps = size * np.diag([(1 - point[0]) / 2, 1, 1])  # the persistence stays below 1
            simplex = np.vstack([point, point + steps])
            options = {"initial_simplex": simplex, "xatol": _SIMPLEX_TOLERANCE}
            ended = minimize(loss, point, method="Nelder-Mead", bounds=bounds, options=options)
            point = tuple(ended.x)
            losses[point] = ended.fun

    ranked = sorted(losses, key=lambda point: (losses[point], point))
    # Going from the worst to the best leaves each persistence with its least loss.
    by_persistence = {point[:1]: losses[point] * scale for point in reversed(ranked)}
    return _Found(loss.recursion(np.array(ranked[0])), by_persistence)


def _garch_starts(losses: TriedLosses) -> list[tuple[float, ...]]:
    """Return the best few points of the grid that all differ in their persistence."""
    ranked = sorted(losses, key=losses.__getitem__)
    best_by_persistence = {point[0]: point for point in reversed(ranked)}
    return sorted(best_by_persistence.values(), key=losses.__getitem__)[:_GARCH_STARTS]
