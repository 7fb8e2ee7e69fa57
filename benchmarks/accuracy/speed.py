"""The time and memory of a large pooled fit, beside one level of R's rq on the same columns."""

import resource
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import cvxquant as cq
from benchmarks.accuracy.simulated import Design
from benchmarks.suite import r

KNOTS = 25
LARGE = Design(
    50_000,
    lambda x: np.sin(6 * x[0]) + np.exp(2 * x[1]) / 2 + np.abs(2 * x[2] - 1) + x[3],
    lambda x: 0.4 + x[0] + 0.5 * np.sin(np.pi * x[4]),
    lambda p, x: np.log(p) / 2 - np.log1p(-p),
    covariates=5,
)


def against_rq() -> pd.DataFrame:
    """99 levels with their smoothing chosen, and the median by `rq(method="fn")`."""
    data = LARGE.draw(0)[0]
    cq.fit(LARGE.formula, data[:2000])  # loads the compiled kernels
    started = perf_counter()
    cq.fit(LARGE.formula, data, np.arange(1, 100) / 100)
    seconds = perf_counter() - started
    found = {"seconds": seconds, "peak GB": resource.getrusage(0).ru_maxrss / 2**20}
    if r.version():
        knots = np.linspace(0, 1, KNOTS)
        natural = CubicSpline(knots, np.eye(KNOTS)[:, 1:], bc_type="natural")
        columns = np.hstack([natural(data[name]) for name in data.columns[:-1]])
        table = pd.DataFrame(columns.round(8)).add_prefix("b").assign(y=data["y"])
        [rq] = r.run(['rq(y ~ ., 0.5, data, method = "fn")'], "0", table, quick=True)
        found |= {"rq seconds": rq.seconds, "in rq fits": seconds / rq.seconds}
    return pd.DataFrame([found], pd.Index([len(data)], name="rows")).round(2)
