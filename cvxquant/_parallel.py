"""Repetitive work in processes, threads or batches, with results that do not depend on them.

Ctrl-C reaches only the main thread. When that leaves a pool of this module, the pool's threads are
marked as abandoned, and each stops at its next `checkpoint`.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from time import perf_counter
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from cvxquant._progress import progress
from cvxquant.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Seed: TypeAlias = int | np.random.Generator | None

_THREADED_ROWS = 1000  # below this the time goes to Python, which threads only slow down
_MOST_THREADS = 8  # chosen by trial
_BATCH_SECONDS = 0.1  # how long Ctrl-C may have to wait
_BATCH_GROWTH = 4

# In a pool's thread, and only there, this has the pool's event `abandoned`.
_worker = threading.local()


class Map(Protocol):
    """The built-in `map`, or that of a pool of threads."""

    def __call__(
        self, function: Callable[[Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...


@contextmanager
def threads(rows: int) -> Iterator[Map]:
    """A `map` for work on that many rows. Kernels release the interpreter lock, so threads pay.

    If the block is left early, as at Ctrl-C, each thread stops at its next `checkpoint`.
    """
    worth_threads = rows >= _THREADED_ROWS and not _in_pool()
    count = _thread_count() if worth_threads else 1
    if count == 1:
        yield map
    else:
        with _pool(count) as pool:
            yield pool.map


def interruptible(function: Callable[[], Result]) -> Result:
    """The result of `function`, which runs in a second thread so that this one can take Ctrl-C.

    It is for compiled code that Ctrl-C cannot reach, but that can ask if it `is_abandoned`.
    """
    if _in_pool():
        return function()
    with _pool(1) as pool:
        return pool.submit(function).result()


def is_abandoned() -> bool:
    """Whether nobody waits for this thread's result. Ctrl-C itself reaches only the main thread."""
    return _in_pool() and _worker.abandoned.is_set()


def checkpoint() -> None:
    """Stop a thread that `is_abandoned`."""
    if is_abandoned():
        raise KeyboardInterrupt


def _in_pool() -> bool:
    return hasattr(_worker, "abandoned")


@contextmanager
def _pool(count: int) -> Iterator[ThreadPoolExecutor]:
    """A pool of `count` threads, which are abandoned when the block ends."""
    abandoned = threading.Event()

    def join_pool() -> None:
        _worker.abandoned = abandoned

    pool = ThreadPoolExecutor(count, initializer=join_pool)
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def batches(count: int, size: int = 256) -> Iterator[slice]:
    """Slices that cover `count` items, each sized so that Ctrl-C need not wait for its kernel."""
    start = 0
    while start < count:
        checkpoint()
        began = perf_counter()
        yield slice(start, min(start + size, count))
        start += size
        seconds = perf_counter() - began
        has_time_to_grow = _BATCH_GROWTH * seconds < _BATCH_SECONDS
        size = _BATCH_GROWTH * size if has_time_to_grow else size // 2 + 1


def _thread_count() -> int:
    """How many threads to use: one for each core, or in a joblib worker, for its share of them."""
    share = os.environ.get("NUMBA_NUM_THREADS", "")  # joblib sets it in its workers
    if share.isdigit():
        return min(max(int(share), 1), _MOST_THREADS)
    return min(_cpu_count(), _MOST_THREADS)


@cache
def _cpu_count() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    description: str,
    n_jobs: int | None = None,
) -> list[Result]:
    """`function` of each item, in the items' order, under a progress bar.

    `n_jobs=None` follows `joblib.parallel_config`: one process by default, and all the workers of
    an active Dask backend. -1 uses every core.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    if n_jobs is not None and not (_is_whole(n_jobs) and n_jobs != 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}")
    items = list(items)
    backend, _ = get_active_backend()
    # The bar can move only if results arrive one by one.
    return_as = "generator" if backend.supports_return_generator else "list"
    results = Parallel(n_jobs, return_as=return_as)(delayed(function)(item) for item in items)
    return list(progress(results, description, len(items)))


def seeded_map(
    function: Callable[[np.random.Generator], Result],
    count: int,
    seed: Seed,
    description: str,
    n_jobs: int | None = None,
) -> list[Result]:
    """`count` calls of `function`, each with its own generator from `seeds`."""
    return parallel_map(
        partial(_call_with_generator, function), seeds(seed, count), description, n_jobs
    )


def seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent streams; stream i depends only on `seed` and i.

    `seed` is a whole number, a `numpy.random.Generator` to draw one from, or None for a fresh one.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    return np.random.SeedSequence(_checked_seed(seed)).spawn(count)


def generator(seed: Seed) -> np.random.Generator:
    """One stream. A generator that is passed goes on from where it was."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(_checked_seed(seed))


def _checked_seed(seed: int | None) -> int | None:
    if seed is not None and not (_is_whole(seed) and seed >= 0):
        raise InputError(
            f"seed must be a whole number, at least 0, a numpy Generator or None, not {seed!r}"
        )
    return seed


def _call_with_generator(
    function: Callable[[np.random.Generator], Result], seed: np.random.SeedSequence
) -> Result:
    return function(np.random.default_rng(seed))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
