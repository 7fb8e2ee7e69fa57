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
Each time is that of a new process, from start to exit. The command fits five levels to 8,320 daily
oil returns, chooses each q, checks the fit on the other path, and draws it. Its
first run has an empty `NUMBA_CACHE_DIR`, and so compiles. The other times are the lesser of two.
"""
IMPORTS = "import cvxpy, numba, pandas, matplotlib"
COMMAND = "cvxquant fit wti_returns --plot wti.png"


def run(quick: bool) -> list[Block]:
    command = ["-m", *COMMAND.split()]
    with tempfile.TemporaryDirectory() as folder:
        variables = {"PYTHONPATH": str(Path(cq.__file__).parents[1])}
        variables |= {} if quick else {"NUMBA_CACHE_DIR": folder}
        variables |= {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
        start = partial(subprocess.run, cwd=folder, env=os.environ | variables, check=True)

        def seconds(arguments: list[str], runs: int = 1 if quick else 2) -> float:
            call = partial(start, [sys.executable, *arguments], capture_output=True)
            return min(timed(call).seconds for _ in range(runs))

        times = {
            f"`{IMPORTS}`": (imports := seconds(["-c", IMPORTS])),
            f"`{COMMAND}`, the first time": seconds(command, 1),
            "The same, once compiled": seconds(command),
            "The same with `--no-check`": seconds([*command, "--no-check"]),
        }
    return [
        [
            {"Work": work, "Time": duration(time), "Times the imports": figure(time / imports)}
            for work, time in times.items()
        ]
    ]
