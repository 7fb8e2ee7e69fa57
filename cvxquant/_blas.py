"""Hold BLAS to one thread while a fit runs.

A fit makes thousands of small products, by both numpy's BLAS and scipy's. Their idle threads spin
and take the cores from each other, which can make a pooled fit three times as slow.

Fits may overlap in several threads, and a library's count of threads is one of three kinds:

- shared by the process, so that any thread can restore it: the last fit to end does so;
- private to each thread, as under OpenMP;
- shared, but reserved by threadpoolctl for a thread that is inside `threadpool_limits`.

For the last two kinds, only the thread that lowered the count can restore it, and so it does.
"""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import LibController, ThreadpoolController


@contextmanager
def single_threaded() -> Iterator[None]:
    """A block, or a decorated function, in which BLAS uses one thread."""
    lowered = _blocks.enter()
    try:
        yield
    finally:
        _blocks.leave(lowered)


class _OpenBlocks:
    """The `single_threaded` blocks that are running, in all threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._left_to_last: dict[LibController, int] = {}

    def enter(self) -> dict["LibController", int]:
        """Lower every library to one thread. Returns the former counts of those that changed."""
        with self._lock:
            counts = {library: library.num_threads for library in _controller().lib_controllers}
            threaded = {library: count for library, count in counts.items() if count != 1}
            _set_counts(dict.fromkeys(threaded, 1))
            self._count += 1
            return {
                library: count for library, count in threaded.items() if library.num_threads == 1
            }

    def leave(self, lowered: Mapping["LibController", int]) -> None:
        """Restore what `enter` returned, or leave that to the last block if others still run."""
        with self._lock:
            self._count -= 1
            if self._count == 0:
                _set_counts({**lowered, **self._left_to_last})
                self._left_to_last.clear()
                return
            for library, count in lowered.items():
                if _any_thread_can_restore(library, count):
                    self._left_to_last.setdefault(library, count)
                else:
                    _set_counts({library: count})


_blocks = _OpenBlocks()


def _any_thread_can_restore(library: "LibController", count: int) -> bool:
    """Whether a count that another thread sets takes effect here. The library is left at 1.

    threadpoolctl does not say, so this tries it.
    """
    other = threading.Thread(target=_set_counts, args=({library: count},))
    other.start()
    other.join()
    took_effect = library.num_threads == count
    _set_counts({library: 1})
    return took_effect


def _set_counts(counts: Mapping["LibController", int]) -> None:
    """Set the libraries' counts of threads, and leave other threads free to change them."""
    if not counts:
        return
    # From version 3.8, threadpoolctl reserves OpenBLAS for the first thread that sets its count,
    # until that thread leaves a limiter's block. This limiter changes nothing else.
    for library, count in counts.items():
        library.set_num_threads(count)
    with _controller().limit(limits=None):
        pass


@cache
def _controller() -> "ThreadpoolController":
    """The BLAS libraries of numpy and scipy."""
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # only libraries that are loaded are found
    return ThreadpoolController().select(user_api="blas")
