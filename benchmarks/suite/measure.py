"""What the parts of the suite share: the series, the clock, and the form of a result."""

import gc
import tracemalloc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import cvxquant as cq

LEVEL = 0.05
PENALTIES = {
    "Random walk, q = 0.01": cq.RandomWalk(0.01),
    "Cubic spline, q = 1e-5": cq.Spline(1e-5),
    "Trend filter, lam = 50": cq.TrendFilter(50.0),
}
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
EQUAL = 1e-8  # objectives this close are of equal accuracy
SAME = 1e-5  # a solver at its default tolerances gets no closer
RUNS, PATIENCE = 7, 1.0
DIFFERENT = "answers differ"


@dataclass(frozen=True)
class Picture:
    """One without a caption is saved, but not shown in its section."""

    name: str
    caption: str
    figure: Figure


Table = list[dict[str, str]]
Block = str | Table | Picture  # a string is a paragraph


@dataclass(frozen=True)
class Run:
    seconds: float
    value: Any


def series(n: int) -> np.ndarray:
    """A random walk with steps of standard deviation 0.1, plus unit Laplace noise."""
    rng = np.random.default_rng(0)
    return np.cumsum(rng.normal(0, 0.1, n)) + rng.laplace(size=n)


def timed(call: Callable[[], Any]) -> Run:
    """One call, with the garbage collector off as in `timeit`."""
    gc.disable()
    try:
        started = perf_counter()
        value = call()
        return Run(perf_counter() - started, value)
    finally:
        gc.enable()


def race(calls: Mapping[str, Callable[[], Any]], quick: bool, least: int = 1) -> dict[str, Run]:
    """The quickest run of each call. They take turns, so a slow spell falls on them all.

    Each runs from `least` to RUNS times, until it has used PATIENCE seconds. Warm them up first.
    """
    best: dict[str, Run] = {}  # keeping every value would make each run ask for fresh memory
    spent = dict.fromkeys(calls, 0.0)
    for turn in range(2 if quick else RUNS):
        for name in (name for name in calls if turn < least or spent[name] < PATIENCE):
            run = timed(calls[name])
            spent[name] += run.seconds
            best[name] = min(best.get(name, run), run, key=lambda each: each.seconds)
            del run
    return best


def traced(call: Callable[[], Any]) -> tuple[int, Any]:
    """The peak of the memory that a call allocates, in bytes, and its value."""
    tracemalloc.start()
    try:
        value = call()
        return tracemalloc.get_traced_memory()[1], value
    finally:
        tracemalloc.stop()


def gap(objective: float, reference: float) -> float:
    return abs(objective / reference - 1)


def duration(seconds: float) -> str:
    number, unit = (1000 * seconds, "ms") if seconds < 0.9995 else (seconds, "s")
    return f"{figure(number)}\N{NO-BREAK SPACE}{unit}"


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def ratio(seconds: float, reference: float, agree: bool) -> str:
    """A ratio of times counts only if the answers agree."""
    return figure(seconds / reference) if agree else DIFFERENT


def plain_solver() -> str:
    """The quickest solver of the plain programs, or else the one that cvxpy brings."""
    return "PIQP" if installed("PIQP") else "CLARABEL"


def installed(solver: str) -> bool:
    import cvxpy as cp

    return solver in cp.installed_solvers()
