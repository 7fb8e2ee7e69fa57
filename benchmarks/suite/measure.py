"""What the parts of the suite share: the series, the clock, and the form of a result."""

import gc
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

import cvxquant as cq

LEVEL = 0.05
PENALTIES = {
    "Random walk, q = 0.01": cq.RandomWalk(0.01),
    "Cubic spline, q = 1e-5": cq.Spline(1e-5),
    "Trend filter, lam = 50": cq.TrendFilter(50.0),
}
EQUAL = 1e-8  # objectives this close are of equal accuracy
DIFFERENT = "answers differ"


@dataclass(frozen=True)
class Target:
    work: str
    wanted: str
    measured: str
    met: bool | None  # None if it could not be measured


@dataclass
class Section:
    """Part of the page. A block is a paragraph, a table as a list of rows, or a figure."""

    title: str
    blocks: list[Any] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Any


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


def race(calls: Mapping[str, Callable[[], Any]], quick: bool) -> dict[str, Run]:
    """The quickest run of each call. They take turns, so a slow spell falls on them all.

    Each runs up to 7 times, until it has used 2 seconds. Warm them up first.
    """
    runs: dict[str, list[Run]] = {name: [] for name in calls}
    for _ in range(2 if quick else 7):
        for name, call in calls.items():
            if sum(run.seconds for run in runs[name]) < 2:
                runs[name].append(timed(call))
    return {name: min(each, key=lambda run: run.seconds) for name, each in runs.items()}


def gap(objective: float, reference: float) -> float:
    return abs(objective / reference - 1)


def duration(seconds: float) -> str:
    return f"{figure(1000 * seconds)} ms" if seconds < 0.9995 else f"{figure(seconds)} s"


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def speed_target(work: str, wanted: float, ratio: float | None, agree: bool = True) -> Target:
    """A target of being `wanted` times faster. A ratio counts only if the answers agree."""
    text = "faster" if wanted == 1 else f"{wanted:,} times faster"
    if ratio is None:
        return Target(work, text, "the peer is missing", None)
    measured = f"{figure(ratio)} times" if agree else DIFFERENT
    return Target(work, text, measured, agree and ratio >= wanted)


def installed(solver: str) -> bool:
    import cvxpy as cp

    return solver in cp.installed_solvers()
