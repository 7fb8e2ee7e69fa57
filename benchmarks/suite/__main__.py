"""Measure cvxquant beside its peers, print the tables, and write them to docs/benchmarks.md.

Run it on an idle machine. With --only it replaces just those sections of the page.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

from benchmarks.suite import (
    additive,
    defaults,
    fits,
    growth,
    held_out,
    page,
    peers,
    regressions,
    search,
    solvers,
    startup,
)

# Each part has a TITLE, a TEXT that gives its method, and `run(quick)`, which gives its tables.
PARTS = {
    "defaults": defaults,
    "startup": startup,
    "search": search,
    "fits": fits,
    "held_out": held_out,
    "regressions": regressions,
    "additive": additive,
    "peers": peers,
    "growth": growth,
    "solvers": solvers,
}
DOCS = Path(__file__).parents[2] / "docs"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes; only prints")
    parser.add_argument("--only", nargs="+", choices=PARTS, metavar="NAME", help=", ".join(PARTS))
    parser.add_argument("--output", type=Path, default=DOCS, help="another folder for the page")
    options = parser.parse_args(arguments)
    for name in options.only or PARTS:
        started = perf_counter()
        blocks = PARTS[name].run(options.quick)
        print(page.section(PARTS[name], blocks), end="\n\n", flush=True)
        print(f"{name} took {perf_counter() - started:.0f} s", file=sys.stderr)
        if not options.quick:
            page.update(options.output, PARTS, {name: blocks})


if __name__ == "__main__":
    main()
