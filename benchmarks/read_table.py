"""Read clean files of a million rows, beside `pandas.read_csv`.

Each reading has a process of its own, and the quickest of three counts.
Memory is the rise in its peak resident size.
"""

import argparse
import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd

import cvxquant as cq

# Title: the format of the dates, the columns of numbers, their places, and the notation.
FILES = {
    "ISO times, 1 column": ("%Y-%m-%d %H:%M:%S", 1, None, {}),
    "ISO times, 10 columns": ("%Y-%m-%d %H:%M:%S", 10, None, {}),
    "`31.01.2024 10:00;1,5`": ("%d.%m.%Y %H:%M", 1, 2, {"sep": ";", "decimal": ","}),
    "Unix seconds, 5 columns": (None, 5, 4, {}),
}


def write(path, rows, form, width, places, notation):
    dates = pd.date_range("2020-01-01", periods=rows, freq="min", unit="s")
    index = pd.Index(dates.strftime(form) if form else dates.asi8, name="timestamp")
    table = pd.DataFrame(np.random.default_rng(0).normal(100, 10, (rows, width)), index)
    table = table.round(places) if places else table
    table.add_prefix("y").to_csv(path, **notation)


def measure(peer, path, notation, clock):
    """Seconds, the rise in peak memory, and the sum of the numbers."""
    read = partial(pd.read_csv, index_col=0, **notation) if peer else cq.read_table
    before, started = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, clock()
    table = read(path)
    seconds, peak = clock() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, (peak - before) / 1024, table.to_numpy().sum()


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu-time", action="store_true", help="for a machine that is busy")
    options = parser.parse_args()
    clock = process_time if options.cpu_time else perf_counter
    print("| File | `read_table`, s | Ratio to pandas | `read_table`, MB | Ratio to pandas |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for title, layout in FILES.items():
            apart(write, path, options.rows, *layout)
            ours, peer = (
                min(apart(measure, peer, path, layout[-1], clock) for _ in range(3))
                for peer in (False, True)
            )
            np.testing.assert_allclose(ours[2], peer[2], rtol=1e-12)
            time, memory = ours[0] / peer[0], ours[1] / max(peer[1], 1)
            print(f"| {title} | {ours[0]:.2f} | {time:.1f} | {ours[1]:.0f} | {memory:.1f} |")


if __name__ == "__main__":
    main()
