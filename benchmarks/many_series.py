"""Fit many series at once, beside a plain loop over them.

With --dask, forecast a long table on a local cluster instead, and measure the client's memory with
and without the fits coming back.
"""

import argparse
import os
import pickle
import threading
import warnings
from contextlib import contextmanager
from operator import methodcaller
from time import perf_counter

import joblib
import numpy as np
import pandas as pd
import psutil

import cvxquant as cq

LEVELS = [0.05, 0.95]
MODELS = {
    "`RandomWalk(q=0.01)`": cq.QuantileSmoother(LEVELS, cq.RandomWalk(0.01), solver="kfs"),
    "`RandomWalk()`, q by leave-one-out": cq.QuantileSmoother(
        LEVELS, cv="leave_one_out", solver="kfs"
    ),
}
HORIZON = 12
SAMPLING_SECONDS = 0.02  # between readings of the client's memory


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


def monthly_sales(series, rows):
    """A long table of positive series, each with its own size, drift and season."""
    rng = np.random.default_rng(0)
    phases = 2 * np.pi * (np.arange(rows)[:, None] / 12 + rng.random(series))
    trends = rng.normal(0.002, 0.02, (rows, series)).cumsum(axis=0)
    logs = rng.normal(5, 1, series) + trends + 0.2 * np.sin(phases)
    values = np.exp(logs + rng.normal(0, 0.05, (rows, series)))
    wide = pd.DataFrame(values, pd.date_range("2010-01-01", periods=rows, freq="MS"))
    return wide.rename_axis(index="date", columns="store").stack().reset_index(name="sales")


@contextmanager
def memory_readings():
    """A list that fills with this process's resident memory in MB, from before the block on."""
    process = psutil.Process()
    readings = [process.memory_info().rss / 1e6]
    finished = threading.Event()

    def read():
        while not finished.wait(SAMPLING_SECONDS):
            readings.append(process.memory_info().rss / 1e6)

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield readings
    finally:
        finished.set()
        reader.join()


def forecasts_on_workers(table):
    forecast = methodcaller("forecast", HORIZON)
    return cq.fit(table["sales"], table, time="date", groups="store", collect=forecast)


def forecasts_from_returned_fits(table):
    fits = cq.fit(table["sales"], table, time="date", groups="store")
    return fits.collect(methodcaller("forecast", HORIZON), n_jobs=1)


def on_cluster(options):
    """Time both ways, the leaner first, since a process seldom gives memory back."""
    from distributed import Client, LocalCluster

    rows = options.rows or 120
    table = monthly_sales(options.series, rows)
    size = table.memory_usage().sum() / 1e6
    print(f"{options.series:,} series of {rows:,} months ({size:.1f} MB), {options.jobs} workers\n")
    print("| Sent back | Seconds | Client's memory before, MB | Its greatest rise, MB |")
    print("|---|---|---|---|")
    cluster = LocalCluster(
        n_workers=options.jobs,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    ways = {"Forecasts, by `collect=`": forecasts_on_workers, "Fits": forecasts_from_returned_fits}
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        for way in ways.values():  # loads the compiled code, in the workers and in the client
            way(table[table["store"] < 2 * options.jobs])
        forecasts = []
        for title, way in ways.items():
            with memory_readings() as readings:
                forecast, seconds = timed(way, table)
            forecasts.append(forecast)
            rise = max(readings) - readings[0]
            print(f"| {title} | {seconds:.1f} | {readings[0]:.0f} | {rise:.0f} |")
    pd.testing.assert_frame_equal(*forecasts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--rows", type=int, help="2,500 by default, and with --dask 120")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    if options.dask:
        on_cluster(options)
    else:
        beside_a_loop(options)


def beside_a_loop(options):
    rows = options.rows or 2500
    frame = returns(options.series, rows)
    warnings.simplefilter("ignore", cq.EdgeWarning)
    print(f"{options.series:,} series of {rows:,} rows, levels {LEVELS}\n")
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
