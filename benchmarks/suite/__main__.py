"""Measure cvxquant beside its peers, and write docs/benchmarks.md.

Run it on an idle machine. With --quick or --only it prints the page, and leaves docs/ alone.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

from benchmarks.suite import fits, growth, handover, held_out, page, peers, solvers, startup

PARTS = {
    "fits": fits.run,
    "leave_one_out": held_out.run,
    "peers": peers.run,
    "growth": growth.run,
    "startup": startup.run,
    "auto": handover.run,
    "solvers": solvers.run,
}
DOCS = Path(__file__).parents[2] / "docs"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the suite")
    parser.add_argument("--only", nargs="+", choices=PARTS, metavar="NAME", help=", ".join(PARTS))
    parser.add_argument("--output", type=Path, help="write the page and figures to this folder")
    options = parser.parse_args(arguments)
    partial = options.quick or options.only
    if partial and options.output and options.output.resolve() == DOCS.resolve():
        parser.error("only a full run may write to docs/")

    sections, started = [], perf_counter()
    for name in options.only or PARTS:
        print(f"{perf_counter() - started:4.0f} s  {name}", file=sys.stderr)
        sections.append(PARTS[name](options.quick))
    text = page.render(sections, perf_counter() - started, quick=options.quick)
    print(text)
    if folder := options.output or (None if partial else DOCS):
        page.write(text, sections, folder)


if __name__ == "__main__":
    main()
