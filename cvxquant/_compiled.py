"""Compile array functions with numba, cached on disk wherever that is possible.

numba's cache does not notice an edit to a callee in another file, so a compiled function only
calls compiled functions of its own module, and the primitives of `kfs._small`.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds, and zeros without a sign. Infinity and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def compiled(function: Function, **options: Any) -> Function:
    """For a function that Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS | options)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(**_OPTIONS | options)(function)


def vectorised(function: Function) -> Function:
    """For a loop over independent rows, whose sums may be taken in any order.

    It cannot allocate: counting references to the arrays would keep the loop from vectorising.
    """
    return compiled(function, fastmath={"contract", "nsz", "reassoc"}, _nrt=False)


def helper(function: Function) -> Function:
    """For a function that only compiled code calls; it is cached as part of its callers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a small helper in a hot loop."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Says once why the first call is slow. A function loaded from the cache raises no event."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("cvxquant.")
        if ours and not self.announced and sys.stderr is not None:
            self.announced = True
            print("cvxquant: compiling for first use; later runs reuse it", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
