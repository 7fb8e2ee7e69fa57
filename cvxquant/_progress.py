"""A progress bar that appears only once the work has proved to be long, and someone is watching."""

import sys
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

Item = TypeVar("Item")

_DELAY_SECONDS = 2.0
_NOTEBOOKS = ("ipykernel", "marimo", "pyodide_kernel")  # which each replace `sys.stderr`


def progress(
    items: Iterable[Item] | None, description: str, total: int | None = None
) -> "tqdm[Item]":
    """A tqdm bar on standard error, if that is a terminal or a notebook.

    Iterate over it for the `items`; or pass None, and call its `update`.
    `TQDM_DISABLE=1` in the environment turns it off.
    """
    from tqdm import tqdm

    bar = partial(tqdm, items, desc=description, total=total, delay=_DELAY_SECONDS, leave=False)
    if _is_watched():
        return bar()  # passing disable=False would override the environment
    return bar(disable=True)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.startswith(_NOTEBOOKS)
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
