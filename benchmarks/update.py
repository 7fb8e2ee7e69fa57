"""The time to add one row and forecast the next, after 100,000 rows over that after 1,000."""

import argparse
from time import perf_counter

import numpy as np
import pandas as pd

import cvxquant as cq
from benchmarks._markdown import markdown

LEVELS, SHORT, STEPS, RUNS = [0.05, 0.5, 0.95], 1000, 200, 3
MODELS = {
    "`ValueAtRisk`": cq.ValueAtRisk([0.01, 0.05]),
    "`CAViaR`": cq.CAViaR(0.05, persistence=0.9),
    "`RandomWalk`, one level": cq.QuantileSmoother(0.05, cq.RandomWalk(0.01), solver="kfs"),
    "`RandomWalk`, three ordered levels": cq.QuantileSmoother(
        LEVELS, cq.RandomWalk([0.01, 0.001, 0.01]), solver="kfs"
    ),
}


def returns(rows):
    """Hourly t(5) returns whose volatility swings slowly."""
    values = np.exp(np.sin(np.arange(rows) / 300) / 2) * np.random.default_rng(0).standard_t(
        5, rows
    )
    return pd.Series(values, pd.date_range("2000-01-01", periods=rows, freq="h"))


def milliseconds(model, y):
    """For the first of the last rows, and on average for the others, which are added in a chain."""
    fit, times = model.fit(y[:-STEPS]), []
    for row in [y.iloc[[t]] for t in range(-STEPS, 0)]:
        started = perf_counter()
        fit = fit.update(row)
        fit.forecast()
        times.append(1000 * (perf_counter() - started))
    return times[0], np.mean(times[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    rows, table = parser.parse_args().rows, {}
    for name, model in MODELS.items():
        short, long = (
            np.min([milliseconds(model, returns(n + STEPS)) for _ in range(RUNS)], axis=0)
            for n in (SHORT, rows)
        )
        table[name] = {
            f"ms after {SHORT:,}": short[1],
            f"ms after {rows:,}": long[1],
            "ratio": long[1] / short[1],
            "ratio of the first update": long[0] / short[0],
        }
    print(markdown(pd.DataFrame(table).T.rename_axis("model").round(2)))


if __name__ == "__main__":
    main()
