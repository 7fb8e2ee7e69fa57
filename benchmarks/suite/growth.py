"""Ten times the rows: time, memory and rounding error, in the hard corners too."""

import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxquant as cq
from benchmarks.suite.measure import LEVEL, PENALTIES, Section, Target, duration, gap, race, series

TEXT = """
One level by the KFS. Memory is the peak that `tracemalloc` sees during the larger fit, compiled
code included. Each program reads the same backwards, so drift is measured as the largest
difference, in the units of y, between the larger fit and the fit of the reversed series. A trend
filter has many minimisers, so its drift is the relative difference in objective. "Trending" adds
0.01 a row.
"""
TIME, BYTES, DRIFT = 15, 500, 1e-7


@dataclass(frozen=True)
class Case:
    name: str
    penalty: cq.Penalty
    corner: bool = False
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
    Case("Random walk, q = 1e-9", cq.RandomWalk(1e-9), corner=True),
    Case("Random walk, q = 0", cq.RandomWalk(0), corner=True),
    Case("Random walk, q = 0.01, trending", cq.RandomWalk(0.01), corner=True, trend=0.01),
    Case("Random walk, q = 1e-9, trending", cq.RandomWalk(1e-9), corner=True, trend=0.01),
    Case("Cubic spline, q = 1e-15", cq.Spline(1e-15), corner=True),
    Case("Cubic spline, q = 1e-5, trending", cq.Spline(1e-5), corner=True, trend=0.01),
]


def run(quick: bool) -> Section:
    # Neither n nor n - 1 times the level is whole, so that each minimiser is unique.
    sizes = (503, 5_003) if quick else (100_003, 1_000_003)
    results = np.array([_measure(case, sizes, quick) for case in CASES])
    small, large, memory, drift = results.T
    growth, corner = large / small, np.array([case.corner for case in CASES])
    table = [
        {
            "Program": case.name,
            **{f"n = {n:,}": duration(seconds) for n, seconds in zip(sizes, row, strict=False)},
            "Growth": f"{row[1] / row[0]:.1f}",
            "Bytes a row": f"{row[2]:.0f}",
            "Drift": f"{row[3]:.0e}",
        }
        if np.isfinite(row).all()
        else {"Program": case.name, "Growth": "`SolveError`"}
        for case, row in zip(CASES, results, strict=True)
    ]
    rows = f"From {sizes[0]:,} rows to {sizes[1]:,}"
    targets = [
        _target(f"{rows}: time", growth[~corner], TIME, "{:.3g} times"),
        _target(
            f"{rows}: time as q goes to 0, or on a trend", growth[corner], TIME, "{:.3g} times"
        ),
        _target(f"Memory at {sizes[1]:,} rows", memory, BYTES, "{:.0f} bytes a row"),
        _target(f"Drift at {sizes[1]:,} rows", drift, DRIFT, "{:.0e}"),
    ]
    return Section("Growth", [TEXT, table], targets)


def _measure(case: Case, sizes: tuple[int, int], quick: bool) -> tuple[float, ...]:
    """The two times, the bytes a row and the drift; NaN if a fit fails."""
    y = case.series(sizes[1])
    try:
        case.solve(y[:203])
        runs = race({str(n): partial(case.solve, y[:n]) for n in sizes}, quick)
        backwards = y[::-1].copy()
        tracemalloc.start()
        curve, objective = case.solve(backwards)
        peak = tracemalloc.get_traced_memory()[1]
    except cq.SolveError:
        return (np.nan,) * 4
    finally:
        tracemalloc.stop()
    small, large = runs.values()
    drift = np.abs(curve[::-1] - large.value[0]).max()
    if isinstance(case.penalty, cq.TrendFilter):
        drift = gap(objective, large.value[1])
    return small.seconds, large.seconds, peak / len(y), drift


def _target(work: str, values: np.ndarray, limit: float, form: str) -> Target:
    worst = values.max()
    measured = "a fit failed" if np.isnan(worst) else f"at most {form.format(worst)}"
    return Target(work, f"under {form.format(limit)}", measured, bool(worst < limit))
