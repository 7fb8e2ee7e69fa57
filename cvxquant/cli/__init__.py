"""The `cvxquant` command."""

import sys
from collections.abc import Sequence

from cvxquant._interrupt import is_interrupt

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Its exit status is 1 if it failed, 2 if misspelt, and 130 if interrupted."""
    try:
        from cvxquant.cli._run import run  # takes a second, in which Ctrl-C may come

        return run(sys.argv[1:] if argv is None else argv)
    except BaseException as error:
        if not is_interrupt(error):
            raise
        print("cvxquant: interrupted", file=sys.stderr)
        return 130
