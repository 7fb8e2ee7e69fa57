"""Repetitive work in processes, threads or batches, with results that do not depend on them."""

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
_MOST_THREADS = 8
_BATCH_SECONDS = 0.1
_worker = threading.local()


class Map(Protocol):
    def __call__(
        self, function: Callable[[Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...


@contextmanager
def threads(rows: int) -> Iterator[Map]:
    """A `map` for work on that many rows. Kernels release the interpreter lock, so threads pay.

    If the block is left early, as at Ctrl-C, each thread stops at its next `checkpoint`.
    """
    if rows < _THREADED_ROWS or hasattr(_worker, "abandoned") or (count := _cores()) == 1:
        yield map
    else:
        with _pool(count) as pool:
            yield pool.map


def interruptible(function: Callable[[], Result]) -> Result:
    """For compiled code that Ctrl-C cannot reach, but that can ask if it `is_abandoned`."""
    if hasattr(_worker, "abandoned"):
        return function()
    with _pool(1) as pool:
        return pool.submit(function).result()


def is_abandoned() -> bool:
    """Whether nobody waits for this thread's result. Ctrl-C itself reaches only the main thread."""
    return hasattr(_worker, "abandoned") and _worker.abandoned.is_set()


def checkpoint() -> None:
    """Stop a thread that `is_abandoned`."""
    if is_abandoned():
        raise KeyboardInterrupt


@contextmanager
def _pool(count: int) -> Iterator[ThreadPoolExecutor]:
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(count, initializer=partial(setattr, _worker, "abandoned", abandoned))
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
        size = 4 * size if 4 * (perf_counter() - began) < _BATCH_SECONDS else size // 2 + 1


def _cores() -> int:
    if (share := os.environ.get("NUMBA_NUM_THREADS", "")).isdigit():  # joblib sets it in workers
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
    streams = get_active_backend()[0].supports_return_generator
    run = Parallel(n_jobs, return_as="generator" if streams else "list")
    return list(progress(run(delayed(function)(item) for item in items), description, len(items)))


def seeded_map(
    function: Callable[[np.random.Generator], Result],
    count: int,
    seed: Seed,
    description: str,
    n_jobs: int | None = None,
) -> list[Result]:
    """`count` calls of `function`, each with its own generator from `seeds`."""
    return parallel_map(partial(_seeded, function), seeds(seed, count), description, n_jobs)


def seeds(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Independent streams; stream i depends only on `seed` and i.

    `seed` is a whole number, a `numpy.random.Generator` to draw one from, or None for a fresh one.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    return np.random.SeedSequence(_checked(seed)).spawn(count)


def generator(seed: Seed) -> np.random.Generator:
    """One stream. A generator that is passed goes on from where it was."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(_checked(seed))


def _checked(seed: int | None) -> int | None:
    if seed is not None and not (_is_whole(seed) and seed >= 0):
        raise InputError(
            f"seed must be a whole number, at least 0, a numpy Generator or None, not {seed!r}"
        )
    return seed


def _seeded(
    function: Callable[[np.random.Generator], Result], seed: np.random.SeedSequence
) -> Result:
    return function(np.random.default_rng(seed))


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
