"""A million rows: time, memory and rounding error, in the hard corners too."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite.measure import LEVEL, PENALTIES, Block, duration, gap, race, series, traced

TITLE = "A million rows"
TEXT = """
One level by the KFS. Memory is the peak that `tracemalloc` sees during the larger fit, compiled
code included. Each program reads the same backwards, so drift is measured as the largest
difference, in the units of y, between the larger fit and the fit of the reversed series. A trend
filter has many minimisers, so its drift is the relative difference in objective. "Trending" adds
0.01 a row.
"""


@dataclass(frozen=True)
class Case:
    name: str
    penalty: cq.Penalty
    trend: float = 0.0
    held_out: bool = False

    def series(self, n: int) -> np.ndarray:
        return series(n) + self.trend * np.arange(n)

    def solve(self, y: np.ndarray) -> tuple[np.ndarray, float]:
        fit = cq.QuantileSmoother(LEVEL, self.penalty, solver="kfs").fit(y)
        table = fit.leave_one_out() if self.held_out else fit.curves
        return table[LEVEL].to_numpy(), fit.objective


CASES = [
    *(Case(*pair) for pair in PENALTIES.items()),
    Case("Random walk, q = 0.01, leave-one-out", cq.RandomWalk(0.01), held_out=True),
    Case("Random walk, q = 1e-9, trending", cq.RandomWalk(1e-9), trend=0.01),
    Case("Cubic spline, q = 1e-15", cq.Spline(1e-15)),
]


def run(quick: bool) -> list[Block]:
    # Neither n nor n - 1 times the level is whole, so that each minimiser is unique.
    sizes = (503, 5_003) if quick else (100_003, 1_000_003)
    return [[{"Program": case.name} | _measure(case, sizes, quick) for case in CASES]]


def _measure(case: Case, sizes: tuple[int, int], quick: bool) -> dict[str, str]:
    y = case.series(sizes[1])
    try:
        case.solve(y[:203])
        runs = race({f"{n:,} rows": partial(case.solve, y[:n]) for n in sizes}, quick)
        peak, (curve, objective) = traced(partial(case.solve, y[::-1].copy()))
    except cq.SolveError:
        return {"Growth": "`SolveError`"}
    small, large = runs.values()
    drift = np.abs(curve[::-1] - large.value[0]).max()
    if isinstance(case.penalty, cq.TrendFilter):
        drift = gap(objective, large.value[1])
    return {size: duration(run.seconds) for size, run in runs.items()} | {
        "Growth": f"{large.seconds / small.seconds:.1f}",
        "Bytes a row": f"{peak / len(y):.0f}",
        "Drift": f"{drift:.0e}",
    }
