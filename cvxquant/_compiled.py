"""Compile array functions with numba, cached on disk wherever that is possible.

numba's cache does not notice an edit to a callee in another file, so a compiled function only
calls compiled functions of its own module.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import cgutils, event, types
from numba.extending import intrinsic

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


@intrinsic
def _scratch(_: Any, size: Any, rank: Any) -> Any:
    if not isinstance(rank, types.IntegerLiteral):
        return None
    kind = types.Array(types.float64, rank.literal_value, "C")

    def on_heap(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if kind.ndim == 1:
            return context.compile_internal(builder, _vector, kind(size), arguments[:1])
        return context.compile_internal(builder, _matrix, kind(size), arguments[:1])

    def on_stack(context: Any, builder: Any, *_: Any) -> Any:
        array, m = context.make_array(kind)(context, builder), len(size)
        shape, strides = [m] * kind.ndim, [8 * m, 8][-kind.ndim :]
        context.populate_array(
            array,
            data=cgutils.alloca_once(builder, context.get_data_type(kind.dtype), m**kind.ndim),
            shape=[context.get_constant(types.intp, each) for each in shape],
            strides=[context.get_constant(types.intp, each) for each in strides],
            itemsize=8,
            meminfo=None,
        )
        return array._getvalue()

    return kind(size, rank), on_stack if isinstance(size, types.BaseTuple) else on_heap


def _vector(size: Any) -> Any:
    return np.empty(len(size))


def _matrix(size: Any) -> Any:
    return np.empty((len(size), len(size)))


# scratch(size, rank) is an uninitialised vector or square matrix of side len(size), which must not
# outlive the compiled function that makes it. If `size` is a tuple it lies on the stack, and the
# compiler keeps it in registers.
scratch: Callable[[Any, int], Any] = (
    _scratch if not numba.config.DISABLE_JIT else (lambda size, rank: np.empty((len(size),) * rank))
)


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
