"""Write the benchmark problems as .mat files, in the layout of the Maros-Meszaros set.

Each is: minimise ½ x′Px + q′x + r subject to l ≤ Ax ≤ u. The file objectives.csv lists their sizes
and their verified optimal values.
"""

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import pandas as pd
from scipy.io import loadmat

import cvxquant as cq
from benchmarks.suite.measure import LEVEL, series

WALK, SPLINE, KINKS = cq.RandomWalk(0.01), cq.Spline(1e-5), cq.TrendFilter(50.0)
MODELS = {
    "WALK": cq.QuantileSmoother(LEVEL, WALK),
    "SPLINE": cq.QuantileSmoother(LEVEL, SPLINE),
    "TREND": cq.QuantileSmoother(LEVEL, KINKS),
    "EXPECTILE": cq.ExpectileSmoother(LEVEL, SPLINE),
    "ORDERED": cq.QuantileSmoother([0.05, 0.1, 0.5, 0.9, 0.95], WALK),
    "MONOTONE": cq.QuantileSmoother(LEVEL, SPLINE, constraints=[cq.Increasing()]),
    "CONVEX": cq.QuantileSmoother(LEVEL, KINKS, constraints=[cq.Convex()]),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.export_problems", description=__doc__
    )
    parser.add_argument("folder", type=Path, help="a new or empty folder")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1_000, 10_000], metavar="N")
    options = parser.parse_args(arguments)
    folder = options.folder
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        parser.error(f"{folder} is in use; name a new or empty folder")
    if min(options.sizes) < 3:
        parser.error("--sizes must be at least 3")
    folder.mkdir(parents=True, exist_ok=True)

    rows = []
    for (name, model), size in product(MODELS.items(), options.sizes):
        y, path = series(size), folder / f"{name}{size}.mat"
        model.program(y).write(path)
        shape = loadmat(path, variable_names=["n", "m"], squeeze_me=True)
        rows.append((path.stem, shape["n"], shape["m"], model.fit(y).objective))
    table = pd.DataFrame(rows, columns=["problem", "n", "m", "objective"])
    table.to_csv(folder / "objectives.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
