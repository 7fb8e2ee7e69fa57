"""Time a function, as the quickest of several runs."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Timed(Generic[Value]):
    """What a run returned, and how long it took."""

    value: Value
    seconds: float


def quickest(function: Callable[[], Value], repeats: int, time_limit: float) -> Timed[Value]:
    """The quickest of so many runs. One that takes `time_limit` seconds is the last."""
    runs = []
    for _ in range(repeats):
        with _no_collection():
            started = perf_counter()
            value = function()
            seconds = perf_counter() - started
        runs.append(Timed(value, seconds))
        if seconds >= time_limit:
            break
    return min(runs, key=lambda run: run.seconds)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Switch off garbage collection, as `timeit` does, so that its pauses are not timed."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
