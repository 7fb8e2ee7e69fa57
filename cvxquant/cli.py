"""The `cvxquant` command."""

import argparse
import sys
from collections.abc import Sequence

import cvxquant
from cvxquant import datasets
from cvxquant.errors import InputError, SolveError
from cvxquant.models._smoother import QuantileSmoother

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="cvxquant", description="Quantiles that move.")
    parser.add_argument("--version", action="version", version=cvxquant.__version__)
    fit = parser.add_subparsers(required=True).add_parser("fit", help="fit moving quantiles")
    fit.add_argument("source", help="a bundled series, such as wti_returns")
    fit.add_argument("--levels", nargs="+", type=float, default=[0.05, 0.25, 0.5, 0.75, 0.95])
    fit.add_argument("--plot", metavar="FILE", help="write a fan chart")
    arguments = parser.parse_args(argv)
    try:
        result = QuantileSmoother(arguments.levels).fit(datasets.load(arguments.source))
        check = result.cross_check()
        print(f"{result.summary()}\n\ncross-check: {check}")
        if arguments.plot:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(9, 4.5), layout="constrained")
            result.plot(figure.subplots())
            figure.savefig(arguments.plot, dpi=150)
    except (InputError, SolveError, OSError) as error:
        print(f"cvxquant: {error}", file=sys.stderr)
        return 1
    return 0 if check.agrees else 1
