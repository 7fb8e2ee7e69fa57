"""Time a call in R with quantreg, by R's own clock."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite.measure import Run

_SCRIPT = """
suppressMessages(library(quantreg))
data <- read.csv("data.csv")
times <- c()
while (length(times) < {runs} && sum(times) < 2) {{
  started <- Sys.time()
  fit <- {call}
  times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
}}
cat(sprintf("%.17g", c(min(times), {values})), sep = "\\n")
"""


@cache
def version() -> str:
    """The versions of R and quantreg, or nothing if either is missing."""
    if not shutil.which("Rscript"):
        return ""
    script = 'cat("R", format(getRversion()), "with quantreg", format(packageVersion("quantreg")))'
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    return "" if done.returncode else done.stdout.strip()


def run(call: str, values: str, data: pd.DataFrame, quick: bool) -> Run:
    """The least time of `fit <- call` on the frame `data`, and the vector `values` after it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.to_csv(folder / "data.csv", index=False)
        script = _SCRIPT.format(call=call, values=values, runs=2 if quick else 7)
        (folder / "run.R").write_text(script)
        printed = subprocess.check_output(["Rscript", "run.R"], cwd=folder, text=True)
    numbers = np.array(printed.split(), dtype=float)
    return Run(numbers[0], numbers[1:])
