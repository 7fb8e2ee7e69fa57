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

    `TQDM_DISABLE=1` in the environment turns it off.
    """
    from tqdm import tqdm

    bar = partial(tqdm, items, desc=description, total=total, delay=_DELAY_SECONDS, leave=False)
    return bar() if _is_watched() else bar(disable=True)  # False would override the environment


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(_NOTEBOOKS)
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
