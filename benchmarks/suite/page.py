"""The page: its opening, the table of targets, the sections, and what they were measured on."""

import os
import platform
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import cvxquant as cq
from benchmarks.suite import r
from benchmarks.suite.measure import Picture, Section

OPENING = """
`python -m benchmarks.suite` measures everything on this page and writes it; this run took
{minutes:.1f} minutes. `--quick` and `--only NAME` try a part of it. To time solvers on your own
problem, see [Solvers](solvers.md).
"""
METHOD = """
A time is that of a whole public call, from arrays in memory to the result, once compiled. It is the
least of up to seven runs, taken in turn with the peer's and with the garbage collector off. Answers
are compared first, and where they differ no ratio is given. Unless it is said otherwise, the series
is a random walk with steps of standard deviation 0.1 plus unit Laplace noise, and the level is
0.05. Read the times as ratios: they move by tens of percent between runs and machines.
"""
PACKAGES = "numpy scipy pandas numba cvxpy clarabel piqp osqp ecos scs highspy statsmodels"
PACKAGES += " scikit-learn pygam"
VERDICTS = {True: "met", False: "**missed**", None: "not measured"}


def render(sections: Sequence[Section], seconds: float, *, quick: bool) -> str:
    blocks: list[Any] = ["# Benchmarks", OPENING.format(minutes=seconds / 60), METHOD]
    if quick:
        blocks.append("**This is a quick run. Its sizes are not those of the targets.**")
    if targets := [target for section in sections for target in section.targets]:
        rows = [
            {"Work": t.work, "Target": t.wanted, "Measured": t.measured, "Verdict": VERDICTS[t.met]}
            for t in targets
        ]
        met = sum(bool(target.met) for target in targets)
        against = 'A speed is that of `solver="kfs"` against plain cvxpy with PIQP, unless a peer'
        blocks += ["## Targets", f"{met} of {len(rows)} are met. {against} is named.", rows]
    for section in sections:
        blocks += [f"## {section.title}", *section.blocks]
    blocks += ["## Hardware and versions", _hardware(), _versions()]
    return "\n\n".join(map(_markdown, blocks)) + "\n"


def write(text: str, sections: Sequence[Section], folder: Path) -> None:
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Picture):
                block.figure.savefig(folder / "figures" / f"{block.name}.png", dpi=100)
    (folder / "benchmarks.md").write_text(text, "utf-8")


def _markdown(block: Any) -> str:
    if isinstance(block, Picture):
        return f"![{block.caption}](figures/{block.name}.png)"
    if isinstance(block, str):
        words = " ".join(block.split())
        return textwrap.fill(words, 100, break_on_hyphens=False, break_long_words=False)
    columns = list(dict.fromkeys(name for row in block for name in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in block)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _hardware() -> str:
    processor, memory = platform.processor() or platform.machine(), ""
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())[0]
    with suppress(AttributeError, ValueError):
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        memory = f", {size / 2**30:.0f} GiB of memory"
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor}, {cores} cores{memory}, {platform.system()}."


def _versions() -> str:
    found = [f"cvxquant {cq.__version__}", f"Python {platform.python_version()}"]
    for package in PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{package} {metadata.version(package)}")
    return ", ".join(found + [r.version()] * bool(r.version())) + "."
