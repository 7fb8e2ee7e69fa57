"""A fresh process: the README's first command, beside the imports that it cannot avoid."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cvxquant as cq
from benchmarks.suite.measure import Block, duration, figure, timed

TITLE = "The first command"
TEXT = """
Each time is that of a new process, from start to exit. The first command fits the automatic model
to 444 monthly values, forecasts two years, and draws both. The second fits it to 8,320 daily oil
returns, and draws them. The first run of each has an empty `NUMBA_CACHE_DIR`, and so compiles. The
other times are the lesser of two.
"""
IMPORTS = "import numba, pandas, matplotlib.figure"
COMMANDS = (
    "cvxquant forecast co2 --horizon 24 --plot co2.png",
    "cvxquant fit wti_returns --plot wti.png",
)


def run(quick: bool) -> list[Block]:
    runs = 1 if quick else 2
    with tempfile.TemporaryDirectory() as folder:
        imports = _seconds(["-c", IMPORTS], folder, None, runs)
        times = {f"`{IMPORTS}`": imports}
        for number, command in enumerate(COMMANDS):
            arguments = ["-m", *command.split()]
            cache = None if quick else Path(folder, f"cache {number}")
            times[f"`{command}`, the first time"] = _seconds(arguments, folder, cache, runs=1)
            times[f"`{command}`, once compiled"] = _seconds(arguments, folder, cache, runs)
    return [
        [
            {"Work": work, "Time": duration(time), "Times the imports": figure(time / imports)}
            for work, time in times.items()
        ]
    ]


def _seconds(arguments: list[str], folder: str, cache: Path | None, runs: int) -> float:
    """The least time of Python with these arguments. numba's `cache` is its usual one for None."""
    variables = dict(os.environ)
    variables["PYTHONPATH"] = str(Path(cq.__file__).parents[1])
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    if cache is not None:
        variables["NUMBA_CACHE_DIR"] = str(cache)
    line = [sys.executable, *arguments]
    call = partial(subprocess.run, line, cwd=folder, env=variables, check=True, capture_output=True)
    return min(timed(call).seconds for _ in range(runs))
