"""Hold BLAS to one thread while a fit runs.

A fit makes thousands of small products, by both numpy's BLAS and scipy's. Their idle threads spin
and take the cores from each other, which made a pooled fit three times as slow.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import LibController

_lock = threading.Lock()
_outside: list[list[int]] = []  # the counts of threads that each open block found, oldest first


@contextmanager
def single_threaded() -> Iterator[None]:
    """The setting is the whole process's, so the last block to end restores it."""
    libraries = _libraries()
    with _lock:
        _outside.append([library.get_num_threads() for library in libraries])
        for library in libraries:
            library.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            for library, count in zip(libraries, _outside.pop(), strict=True):
                library.set_num_threads(count)


@cache
def _libraries() -> list["LibController"]:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # only those that are loaded are found
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
