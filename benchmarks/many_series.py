"""Fit many series at once, beside a plain loop over them."""

import argparse
import os
import pickle
import warnings
from time import perf_counter

import numpy as np
import pandas as pd

import cvxquant as cq

LEVELS = [0.05, 0.95]
MODELS = {
    "`RandomWalk(q=0.01)`": cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.01), solver="kfs"),
    "`RandomWalk()`, q by leave-one-out": cq.QuantileSmoother(LEVELS, solver="kfs"),
}


def returns(series, rows):
    """t(5) returns whose log volatility is a persistent AR(1)."""
    rng, log_scale = np.random.default_rng(0), np.zeros((rows, series))
    for t in range(1, rows):
        log_scale[t] = 0.99 * log_scale[t - 1] + 0.06 * rng.standard_normal(series)
    values = np.exp(log_scale) * rng.standard_t(5, (rows, series))
    return pd.DataFrame(values, pd.bdate_range("2010-01-01", periods=rows))


def timed(function, *arguments, **options):
    started = perf_counter()
    return function(*arguments, **options), perf_counter() - started


def loop(model, frame):
    return {name: model.fit(y) for name, y in frame.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=2500)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    frame = returns(options.series, options.rows)
    warnings.simplefilter("ignore", cq.EdgeWarning)
    print(f"{options.series:,} series of {options.rows:,} rows, levels {LEVELS}\n")
    print(f"| Penalty | Loop, s | `n_jobs={options.jobs}`, s | Ratio | Result, MB |")
    print("|---|---|---|---|---|")
    for title, model in MODELS.items():
        few = frame.iloc[:, : 4 * options.jobs]  # starts the workers, and loads compiled code
        agree(loop(model, few), cq.fit_many(model, few, n_jobs=options.jobs))
        fits, together = timed(cq.fit_many, model, frame, n_jobs=options.jobs)
        alone, looped = timed(loop, model, frame)
        agree(alone, fits)
        size = sum(len(pickle.dumps(fit)) for fit in fits.values()) / 1e6
        print(f"| {title} | {looped:.1f} | {together:.1f} | {looped / together:.2f} | {size:.0f} |")


def agree(alone, fits):
    for name, fit in alone.items():
        pd.testing.assert_frame_equal(fits[name].curves, fit.curves, check_exact=True)


if __name__ == "__main__":
    main()
