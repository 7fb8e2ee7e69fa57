"""The `cvxquant` command."""

import atexit
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cvxquant._interrupt import is_interrupt

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Its exit status is 1 if it failed, 2 if misspelt, and 130 if interrupted."""
    try:
        with _imports_uncollected():
            from cvxquant.cli._run import run  # takes a second, in which Ctrl-C may come

            return run(sys.argv[1:] if argv is None else argv)
    except BaseException as error:
        if not is_interrupt(error):
            raise
        print("cvxquant: interrupted", file=sys.stderr)
        return 130


@contextmanager
def _imports_uncollected() -> Iterator[None]:
    """Imports make objects that last, and searching them for garbage takes a tenth of a command."""
    modules = 0

    def freeze_after_imports(*_: object) -> None:
        nonlocal modules
        if modules != (modules := len(sys.modules)):
            gc.freeze()

    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.callbacks.remove(freeze_after_imports)
        gc.unfreeze()
