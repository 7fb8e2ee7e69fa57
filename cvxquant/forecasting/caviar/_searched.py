"""The recursions whose loss is not convex: fixed grids, refined from their best points."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from time import perf_counter

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.caviar._estimate import Recursions, Scores, selection_table
from cvxquant.forecasting.caviar._rules import IndirectGarch, Recursion, Tracker, start_value
from cvxquant.problem import Report
from cvxquant.sample import Sample, Scaling
from cvxquant.selection import GridAxis, Search

Found = tuple[Recursion, Scores]

# The move that a hit causes, over the data's scale: in the quantile, and in its slope.
_GAINS = np.r_[0.0, np.geomspace(1e-3, 10.0, 4096)]
_SLOPE_GAINS = np.r_[0.0, np.geomspace(1e-7, 0.1, 512)]

_GARCH_PERSISTENCES = 1 - np.geomspace(1, 0.005, 12)
_GARCH_NEWS_SHARES = (0.0, 0.25, 0.5, 0.75, 0.95)
_GARCH_STARTS = 4
_MOST_PERSISTENT = 0.999


def indirect_garch(sample: Sample, levels: Sequence[float]) -> Recursions:
    """Nelder and Mead's simplex, from the best points of a grid."""
    return _level_by_level(
        sample, levels, _garch, IndirectGarch.names, ["persistence"], "Nelder-Mead"
    )


def tracker(sample: Sample, levels: Sequence[float], sharpness: float, gains: int) -> Recursions:
    """A search over the gain, and with two `gains` over that of the slope too."""
    level_only = [GridAxis(len(_GAINS), 8), GridAxis(1)][:gains]
    both = [GridAxis(len(_GAINS), 256), GridAxis(len(_SLOPE_GAINS), 32)]

    def search(y: Floats, level: float, scale: float) -> Found:
        blank = Tracker(level, start_value(y, level), np.zeros(gains), sharpness, scale)

        def coef(point: tuple[int, ...]) -> Floats:
            moves = [grid[i] for grid, i in zip((_GAINS, _SLOPE_GAINS), point, strict=False)]
            return scale * np.array(moves) / max(level, 1 - level)

        def score(points: list[tuple[int, ...]]) -> list[float]:
            return [_loss(replace(blank, coef=coef(point)), y) for point in points]

        searches = [Search(grids, score, 1e-7 * scale) for grids in (level_only, both)[:gains]]
        ends = [each.run() for each in searches]
        scores = {point: loss for each in searches for point, loss in each.scores.items()}
        best = min(ends, key=lambda point: round(scores[point] / scale, 6))
        return replace(blank, coef=coef(best)), {tuple(coef(p)): v for p, v in scores.items()}

    names = Tracker.names[:gains]
    return _level_by_level(sample, levels, search, names, names, "grid search")


def _level_by_level(
    sample: Sample,
    levels: Sequence[float],
    search: Callable[[Floats, float, float], Found],
    names: tuple[str, ...],
    shown: Sequence[str],
    method: str,
) -> Recursions:
    started, scale = perf_counter(), Scaling.of(sample, centred=True).scale
    found = [search(sample.y[sample.observed], level, scale) for level in levels]
    recursions, scores = zip(*found, strict=True)
    free = np.column_stack([each.coef != 0 for each in recursions])
    report = Report(method, "best found", 0.0, perf_counter() - started, np.nan, 0)
    return Recursions(
        sample, names, recursions, free, report, selection_table(scores, shown, levels)
    )


def _loss(recursion: Recursion, y: Floats) -> float:
    residuals = y - recursion.path(y, np.empty((len(y), 0)))[:-1]
    return float(residuals @ (recursion.level - (residuals < 0)))


def _garch(y: Floats, level: float, scale: float) -> Found:
    from scipy.optimize import minimize

    typical = np.quantile(y, level, method="inverted_cdf")
    sign = float(np.sign(typical) or (1 if level > 0.5 else -1))
    blank = IndirectGarch(level, start_value(y, level), np.zeros(3), sign)
    size = typical**2 or scale**2
    ratio = size / (np.mean(y**2) or scale**2)

    def recursion(point: Floats) -> IndirectGarch:
        """The point holds the persistence, and the parts of the mean of f² from each other term."""
        persistence, steady, news = point
        rest = 1 - persistence
        return replace(
            blank, coef=np.array([rest * steady * size, persistence, rest * news * ratio])
        )

    def score(point: Floats) -> float:
        # Rounded, so that the simplex takes the same steps in any units.
        return round(_loss(recursion(point), y) / scale, 9)

    grid = [(b, 1 - share, share) for b, share in product(_GARCH_PERSISTENCES, _GARCH_NEWS_SHARES)]
    scores = {point: score(np.array(point)) for point in grid}
    firsts = {point[0]: point for point in sorted(scores, key=scores.__getitem__)[::-1]}
    bounds = [(0.0, _MOST_PERSISTENT), (0.0, None), (0.0, None)]
    for point in sorted(firsts.values(), key=scores.__getitem__)[:_GARCH_STARTS]:
        for reach in (0.3, 0.05):  # a fresh simplex frees one that has collapsed on a kink
            steps = reach * np.diag([(1 - point[0]) / 2, 1, 1])
            options = {"initial_simplex": np.vstack([point, point + steps]), "xatol": 1e-4}
            ended = minimize(score, point, method="Nelder-Mead", bounds=bounds, options=options)
            point = tuple(ended.x)
            scores[point] = ended.fun
    ranked = sorted(scores, key=lambda point: (scores[point], point))
    best = recursion(np.array(ranked[0]))
    return best, {point[:1]: scores[point] * scale for point in reversed(ranked)}
