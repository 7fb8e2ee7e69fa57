"""Every estimator as users call it, with nothing tuned: at a usual size, and ten times that."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cvxquant as cq
from benchmarks.suite.measure import LEVELS, Block, Picture, duration, figure, race, traced

TITLE = "Default calls"
TEXT = """
Each estimator chooses its own smoothing and solver, and the time includes reading its `curves`.
Along x, which is uniform, y is a sine plus noise that widens; `y ~ s(x) + s(z)` adds a second such
curve, and the regression has five regressors. The default smoothers, the
autoregressions and the risk models get a series, which follows a GARCH(1, 1) with t(5) shocks. With
ties, each covariate is rounded to 63 values, and a series, whose lags are its covariates, to one
decimal. Memory is the peak that `tracemalloc` sees in a separate run; it has the arrays of numpy
and of the compiled code, but not those inside a cvxpy solver. A time is the lesser of up to two
runs.
"""
_DISTINCT = 63

Call = Callable[[pd.DataFrame], cq.Fit]


def _along(model: cq.QuantileSmoother | cq.ExpectileSmoother | cq.KernelQuantile) -> Call:
    return lambda data: model.fit(data["y"], data["x"])


def _in_time(model: Callable[..., cq.QAR], *levels: float) -> Call:
    return lambda data: model(levels or LEVELS).fit(data["returns"])


CALLS: dict[str, Call] = {
    'cq.fit("y ~ s(x)", data)': lambda data: cq.fit("y ~ s(x)", data),
    'cq.fit("y ~ s(x) + s(z)", data)': lambda data: cq.fit("both ~ s(x) + s(z)", data),
    "QuantileSmoother(five)": _in_time(cq.QuantileSmoother),
    "QuantileSmoother(five, Spline())": _along(cq.QuantileSmoother(LEVELS, cq.Spline())),
    "QuantileSmoother(five, TrendFilter())": _along(cq.QuantileSmoother(LEVELS, cq.TrendFilter())),
    "ExpectileSmoother(five)": _in_time(cq.ExpectileSmoother),
    "QuantileRegression(five)": lambda d: cq.QuantileRegression(LEVELS).fit(d["y"], d[[*"xzabc"]]),
    "KernelQuantile(five)": _along(cq.KernelQuantile(LEVELS)),
    "QAR(five)": _in_time(cq.QAR),
    "ThresholdQAR(five)": _in_time(cq.ThresholdQAR),
    "NonparametricQAR(five)": _in_time(cq.NonparametricQAR),
    "CAViaR(0.05)": _in_time(cq.CAViaR, 0.05),
    "ValueAtRisk([0.01, 0.05])": _in_time(cq.ValueAtRisk, 0.01, 0.05),
}


def table(n: int, tied: bool) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    covariates = rng.uniform(size=(n, 5))
    if tied:
        covariates = np.floor(_DISTINCT * covariates) / _DISTINCT
    data = pd.DataFrame(covariates, columns=[*"xzabc"])
    data["y"] = np.sin(6 * data["x"]) + (0.2 + data["x"]) * rng.normal(size=n)
    data["both"] = data["y"] + np.sin(6 * data["z"])
    returns, variance = rng.standard_t(5, n) * np.sqrt(0.6), 1.0
    for t in range(n):
        returns[t] *= np.sqrt(variance)
        variance = 0.02 + 0.08 * returns[t] ** 2 + 0.9 * variance
    return data.assign(returns=returns.round(1) if tied else returns)


def run(quick: bool) -> list[Block]:
    sizes = (150, 300) if quick else (1_000, 10_000)
    blocks: list[Block] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cq.CvxquantWarning)
        for call in CALLS.values():  # to import and compile
            call(table(sizes[0], False))
        for tied in (False, True):
            tables = [table(n, tied) for n in sizes]
            found = {name: _cells(call, tables) for name, call in CALLS.items()}
            rows = [{"Call": f"`{name}`"} | cells for name, (cells, _) in found.items()]
            blocks += ["### With ties" if tied else "### Without ties", rows]
            if not tied:
                blocks.append(_picture({name: times for name, (_, times) in found.items()}, sizes))
    return blocks


def _picture(times: dict[str, list[float]], sizes: tuple[int, int]) -> Picture:
    picture = Figure(figsize=(8, 4.2), layout="constrained")
    ax, places = picture.subplots(), np.arange(len(times))
    columns = zip(*times.values(), strict=True)
    for shift, size, seconds in zip((-0.19, 0.19), sizes, columns, strict=True):
        ax.barh(places + shift, seconds, 0.38, label=f"{size:,} rows")
    ax.set(yticks=places, yticklabels=list(times), xlabel="seconds")
    ax.invert_yaxis()
    ax.legend(frameon=False, loc="upper right")
    ax.spines[["top", "right"]].set_visible(False)
    return Picture("default_calls", "", picture)


def _cells(call: Call, tables: list[pd.DataFrame]) -> tuple[dict[str, str], list[float]]:
    def curves(data: pd.DataFrame) -> pd.DataFrame:
        return call(data).curves

    calls = {f"{len(data):,} rows": partial(curves, data) for data in tables}
    less, more = (traced(each)[0] for each in calls.values())
    runs = race(calls, quick=True)
    small, large = (run.seconds for run in runs.values())
    cells = {size: duration(run.seconds) for size, run in runs.items()} | {
        "Growth of time": f"{large / small:.1f}",
        f"Memory at {len(tables[1]):,}": f"{figure(more / 1e6)} MB",
        "Growth of memory": f"{more / less:.1f}",
    }
    return cells, [small, large]
