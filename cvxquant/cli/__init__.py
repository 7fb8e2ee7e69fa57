"""The `cvxquant` command."""

import atexit
import gc
import sys
from collections.abc import Sequence

from cvxquant._interrupt import is_interrupt

__all__ = ["main"]

_NEW_OBJECTS = 200_000  # between collections


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Its exit status is 1 if it failed, 2 if misspelt, and 130 if interrupted."""
    # Imports make many objects that last. Searching them for garbage took a tenth of a command.
    thresholds = gc.get_threshold()
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)
    try:
        from cvxquant.cli._run import run  # takes a second, in which Ctrl-C may come

        return run(sys.argv[1:] if argv is None else argv)
    except BaseException as error:
        if not is_interrupt(error):
            raise
        print("cvxquant: interrupted", file=sys.stderr)
        return 130
    finally:
        gc.set_threshold(*thresholds)
