"""Local linear quantiles at evenly spaced points, against `lprq` in R's quantreg.

python benchmarks/kernel_lprq.py [--rows 20000] [--points 200]
"""

import argparse
import io
import shutil
import subprocess
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import cvxquant as cq

R_SCRIPT = """
suppressMessages(library(quantreg))
given <- commandArgs(TRUE)
data <- read.csv(given[1])
n <- as.numeric(given[-1])
seconds <- Inf
for (run in 1:n[4]) {
  taken <- system.time(fit <- lprq(data$x, data$y, h = n[1], tau = n[2], m = n[3]))
  seconds <- min(seconds, taken[["elapsed"]])
}
write.csv(data.frame(value = fit$fv, seconds), row.names = FALSE)
"""


def compare(path: Path, bandwidth: float, level: float, points: int, repeats: int) -> dict:
    """The best of `repeats` times on each side, from the data in memory to the estimates."""
    data = pd.read_csv(path)
    grid = np.linspace(data.x.min(), data.x.max(), points)

    def ours() -> np.ndarray:
        model = cq.KernelQuantile(level, bandwidth=bandwidth)
        return model.fit(data.y, data.x).predict(grid)[level].to_numpy()

    values = ours()  # also loads the compiled code
    seconds = min(timeit.repeat(ours, number=1, repeat=repeats))
    arguments = map(str, (path, bandwidth, level, points, repeats))
    printed = subprocess.check_output(["Rscript", "-e", R_SCRIPT, *arguments], text=True)
    theirs = pd.read_csv(io.StringIO(printed))
    return {
        "bandwidth": bandwidth,
        "level": level,
        "cvxquant, s": seconds,
        "lprq, s": theirs.seconds[0],
        "ratio": theirs.seconds[0] / seconds,
        "largest difference": np.abs(values - theirs.value).max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--points", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error("this benchmark needs R and its package quantreg")
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, options.rows)
    y = np.sin(x) + (0.2 + 0.05 * x) * rng.standard_t(4, options.rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        pd.DataFrame({"x": x, "y": y}).to_csv(path, index=False)
        rows = [
            compare(path, bandwidth, level, options.points, options.repeats)
            for bandwidth in (0.1, 0.5, 2.0)
            for level in (0.05, 0.5)
        ]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
