"""Compile array functions with numba. Nothing else in the package imports numba or llvmlite.

numba's cache looks at a kernel's own file alone, and pip leaves it behind on an upgrade. So each
kernel's name gets a digest of all else that goes into its code, and the cache is filed by name.

With `NUMBA_DISABLE_JIT=1` every kernel runs as plain Python, and can be stepped through.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator, Sized
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic, is_jitted

from cvxquant import __version__
from cvxquant._arrays import Floats

Function = TypeVar("Function", bound=Callable[..., object])

# Fused multiply-adds, and zeros without a sign. Infinity and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_LANES = 4
_KERNELS: set[object] = set()


def compiled(function: Function, **options: object) -> Function:
    """For a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f".{_digest(function.__module__)}"
    _KERNELS.add(function)
    options = _OPTIONS | {"no_cfunc_wrapper": True} | options
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(**options)(function)


def in_place(function: Function, **options: object) -> Function:
    """For a kernel that allocates nothing, nor do its helpers, so no references are counted."""
    return compiled(function, _nrt=False, **options)


def vectorised(function: Function) -> Function:
    """For a loop in place over independent rows, whose sums may be taken in any order."""
    return in_place(function, fastmath={"contract", "nsz", "reassoc"})


def helper(function: Function) -> Function:
    """For a function that only compiled code calls; it is cached as part of its callers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a small helper in a hot loop."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@cache
def _digest(name: str) -> str:
    """Of the version, a module's source, and what its kernels can take from other modules."""
    module = sys.modules[name]
    names = tuple(value for key, value in vars(module).items() if not key.startswith("__"))
    parts = [__version__, *_taken(names, name)]
    sources = [Path(file).read_bytes() for file in (__file__, module.__file__ or "")]
    return hashlib.sha256(repr((parts, sources)).encode()).hexdigest()[:12]


def _taken(value: object, by: str) -> Iterator[object]:
    """What compiled code keeps of globals of the module `by`."""
    if is_jitted(value) or isinstance(value, ModuleType):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if home != by and home.partition(".")[0] == by.partition(".")[0]:
            yield _digest(home)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
        for field in getattr(value, "__annotations__", {}).values():
            yield from _taken(field, by)
    elif isinstance(value, tuple):
        for entry in value:
            yield from _taken(entry, by)
    elif isinstance(value, int | float | str | np.generic | np.ndarray):
        yield np.asarray(value).tolist()


class _FirstUse(event.Listener):
    """Says once why the first call is slow, and deletes what older source left in the cache.

    It hears of all that numba compiles, the user's own code too, but of nothing that it loads.
    """

    announced = False

    def on_start(self, started: event.Event) -> None:
        kernel = started.data["dispatcher"]
        if (function := getattr(kernel, "py_func", None)) not in _KERNELS:
            return
        folder = kernel.stats.cache_path
        if not self.announced and sys.stderr is not None:
            self.announced = True
            note = "later runs reuse it" if folder else "set NUMBA_CACHE_DIR to a writable folder"
            reason = "for first use" if folder else "on every run, with nowhere to keep the result"
            print(f"cvxquant: compiling {reason}; {note}", file=sys.stderr)
        assert function is not None
        module = function.__module__.rpartition(".")[2]
        for path in Path(folder).glob(f"{module}.{function.__name__}[.-]*.nb?") if folder else ():
            if function.__qualname__ not in path.name:
                with suppress(OSError):
                    path.unlink()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _FirstUse())


# Two primitives that numba cannot express. A size is given as something that long. A tuple's length
# is known when compiling, so its loops unroll and its arrays stay in registers. numba's compiler
# objects have no types to name.


def _generated_by(typer: Callable[..., object]) -> Callable[[Function], Function]:
    """In compiled code, replace a function by the instructions that `typer` gives."""
    return lambda plain: plain if numba.config.DISABLE_JIT else intrinsic(typer)


def _scratch(_: object, size: Any, rank: Any) -> object:
    if not isinstance(rank, types.IntegerLiteral):
        return None
    kind = types.Array(types.float64, rank.literal_value, "C")

    def on_heap(context: Any, builder: Any, _: object, arguments: Any) -> object:
        def vector(size: Sized) -> Floats:
            return np.empty(len(size))

        def matrix(size: Sized) -> Floats:
            return np.empty((len(size), len(size)))

        allocate = vector if kind.ndim == 1 else matrix
        return context.compile_internal(builder, allocate, kind(size), arguments[:1])

    def on_stack(context: Any, builder: Any, *_: object) -> object:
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


@_generated_by(_scratch)
def scratch(size: Sized, rank: int) -> Floats:
    """An uninitialised vector or square matrix, which must not outlive the calling function."""
    return np.empty((len(size),) * rank)


def _add_row(_: object, to: Any, j: Any, factor: Any, source: Any, k: Any, size: Any) -> object:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        def data(at: int) -> Any:
            return context.make_array(signature.args[at])(context, builder, arguments[at])

        known = isinstance(size, types.BaseTuple)
        m = cgutils.intp_t(len(size)) if known else data(5).nitems
        rows = [builder.gep(data(at).data, [builder.mul(arguments[at + 1], m)]) for at in (0, 3)]

        def add(lanes: int, start: object, stop: object) -> None:
            kind, spread = ir.DoubleType(), arguments[2]
            if lanes > 1:
                kind, spread = ir.VectorType(kind, lanes), ir.VectorType(kind, lanes)(ir.Undefined)
                for lane in range(lanes):
                    spread = builder.insert_element(spread, arguments[2], cgutils.int32_t(lane))
            with cgutils.for_range_slice(builder, start, stop, cgutils.intp_t(lanes)) as (at, _):
                into, out = (
                    builder.bitcast(builder.gep(row, [at]), kind.as_pointer()) for row in rows
                )
                change = builder.fmul(spread, builder.load(out, align=8), flags=["contract"])
                total = builder.fadd(builder.load(into, align=8), change, flags=["contract"])
                builder.store(total, into, align=8)

        whole = builder.and_(m, cgutils.intp_t(-_LANES))
        add(_LANES, cgutils.intp_t(0), whole)
        add(1, whole, m)
        return context.get_dummy_value()

    return types.void(to, types.intp, types.float64, source, types.intp, size), generate


@_generated_by(_add_row)
def add_row(to: Floats, j: int, factor: float, source: Floats, k: int, size: Sized) -> None:
    """to[j] += factor · source[k], where a vector counts as one row.

    Rows this short gain nothing from the compiler's own vectorising, whose checks outweigh them.
    """
    to.reshape(-1, len(size))[j] += factor * source.reshape(-1, len(size))[k]
