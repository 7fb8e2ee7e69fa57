"""Time a call in R with quantreg, by R's own clock."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite.measure import PATIENCE, RUNS, Run

_START = """
suppressMessages(library(quantreg))
data <- as.data.frame(matrix(readBin("data", "double", {size}), {rows}, byrow = TRUE))
names(data) <- c({names})
x <- cbind(1, as.matrix(data[names(data) != "y"]))
y <- data$y
"""
_TIMED = """
try({{
  times <- c()
  while (length(times) < {runs} && (length(times) < {least} || sum(times) < {patience})) {{
    started <- Sys.time()
    fit <- suppressWarnings({call})
    times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
  }}
  writeBin(as.double(c(min(times), {values})), "{file}")
}})
"""


@cache
def version() -> str:
    """The versions of R and quantreg, or nothing if either is missing."""
    if not shutil.which("Rscript"):
        return ""
    script = 'cat("R", format(getRversion()), "with quantreg", format(packageVersion("quantreg")))'
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    return "" if done.returncode else done.stdout.strip()


def run(
    calls: Sequence[str], values: str, data: pd.DataFrame, quick: bool, least: int = 1
) -> list[Run | None]:
    """The least time of each `fit <- call`, and the vector `values` after it; None if it fails.

    A call sees the frame `data`, its column `y`, and the matrix `x` of a constant and the others.
    """
    names = ", ".join(f'"{name}"' for name in data.columns)
    script = _START.format(size=data.size, rows=len(data), names=names) + "".join(
        _TIMED.format(
            call=call,
            values=values,
            file=i,
            runs=2 if quick else RUNS,
            patience=PATIENCE,
            least=least,
        )
        for i, call in enumerate(calls)
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.to_numpy(float).tofile(folder / "data")
        (folder / "run.R").write_text(script)
        subprocess.run(["Rscript", "run.R"], cwd=folder, stdout=subprocess.DEVNULL)
        files = [folder / str(i) for i in range(len(calls))]
        found = [np.fromfile(file) if file.exists() else None for file in files]
    return [None if numbers is None else Run(numbers[0], numbers[1:]) for numbers in found]
