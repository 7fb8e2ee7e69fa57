"""Repetitive work through joblib, with results that do not depend on the workers."""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from cvxquant._progress import progress
from cvxquant.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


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
    seed: Any,
    description: str,
    n_jobs: int | None = None,
) -> list[Result]:
    """`count` calls of `function`, each with its own generator from `seeds`."""
    return parallel_map(partial(_seeded, function), seeds(seed, count), description, n_jobs)


def seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """Independent streams; stream i depends only on `seed` and i.

    `seed` is a whole number, a `numpy.random.Generator` to draw one from, or None for a fresh one.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    return np.random.SeedSequence(_checked(seed)).spawn(count)


def generator(seed: Any) -> np.random.Generator:
    """One stream. A generator that is passed goes on from where it was."""
    return seed if isinstance(seed, np.random.Generator) else np.random.default_rng(_checked(seed))


def _checked(seed: Any) -> int | None:
    if seed is not None and not (_is_whole(seed) and seed >= 0):
        raise InputError(
            f"seed must be a whole number, at least 0, a numpy Generator or None, not {seed!r}"
        )
    return seed


def _seeded(
    function: Callable[[np.random.Generator], Result], seed: np.random.SeedSequence
) -> Result:
    return function(np.random.default_rng(seed))


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
