"""The time of a fit and its forecast, beside statsforecast's in the same run."""

from collections.abc import Callable, Sequence
from time import perf_counter

import numpy as np
import pandas as pd

import cvxquant as cq
from benchmarks.series import competitions, finer
from benchmarks.series.scoring import Task, auto_ets, automatic, mstl

RUNS = 3  # of each side in turn, of which the quickest counts


def seconds(forecast: Callable[[Task], object], tasks: Sequence[Task]) -> float:
    """For each task, once compiled."""
    forecast(tasks[0])
    started = perf_counter()
    for task in tasks:
        forecast(task)
    return (perf_counter() - started) / len(tasks)


def against_statsforecast() -> pd.DataFrame:
    monthly = competitions.tasks("m3 monthly")[::30]
    hourly = finer.windows(finer.taylor(), finer.EIGHT_WEEKS, 48, 5, (24, 168))
    races = {"monthly, AutoETS": (monthly, auto_ets), "eight weeks of hours, MSTL": (hourly, mstl)}
    rows = {}
    for name, (tasks, peer) in races.items():
        runs = [(seconds(automatic, tasks), seconds(peer, tasks)) for _ in range(RUNS)]
        ours, theirs = np.min(runs, axis=0)
        rows[name] = {"ours, s": ours, "the peer's, s": theirs, "ratio": ours / theirs}
    return pd.DataFrame(rows).T.rename_axis("series and peer").round(3)


def growth() -> pd.DataFrame:
    """Hours with a daily cycle, a wandering level and noise."""
    rng = np.random.default_rng(0)
    times = {}
    for rows in (1000, 1000, 10_000, 100_000, 1_000_000):  # the first run compiles
        cycle = 3 * np.sin(np.arange(rows) * np.pi / 12)
        values = cycle + rng.normal(0, 0.05, rows).cumsum() + rng.normal(size=rows)
        y = pd.Series(values, pd.date_range("1900", periods=rows, freq="h"))
        started = perf_counter()
        cq.fit(y).forecast(48)
        times[rows] = perf_counter() - started
    table = pd.Series(times, name="seconds").rename_axis("rows").to_frame()
    table["over the last"] = table["seconds"] / table["seconds"].shift()
    return table.round(2)
