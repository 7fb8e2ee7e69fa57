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
from types import FunctionType, ModuleType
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
_LANES = 4  # numbers that `add_row` takes at once: a 256-bit vector of doubles
_DOUBLE_BYTES = 8
_DIGEST_LENGTH = 12  # hexadecimal digits, which go into the names of the cache's files
_KERNELS: set[object] = set()  # this package's, as plain functions


def compiled(function: Function, **options: object) -> Function:
    """For a function that Python calls. It is compiled on first use, and cached on disk."""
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
    """A hash of all that can change the code of the kernels in the module with this name.

    That is the version, this file, the module's source, and what it takes from other modules.
    """
    module = sys.modules[name]
    values = tuple(value for key, value in vars(module).items() if not key.startswith("__"))
    parts = [__version__, *_compiled_in(values, name)]
    sources = [Path(file).read_bytes() for file in (__file__, module.__file__ or "")]
    return hashlib.sha256(repr((parts, sources)).encode()).hexdigest()[:_DIGEST_LENGTH]


def _compiled_in(value: object, user: str) -> Iterator[object]:
    """What compiled code would keep of `value`, which is a global of the module named `user`.

    It keeps other kernels' code, the fields of named tuples, and the values of constants.
    """
    if is_jitted(value) or isinstance(value, ModuleType):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if home != user and _package(home) == _package(user):
            yield _digest(home)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
        for annotation in getattr(value, "__annotations__", {}).values():
            yield from _compiled_in(annotation, user)
    elif isinstance(value, tuple):
        for entry in value:
            yield from _compiled_in(entry, user)
    elif isinstance(value, int | float | str | np.generic | np.ndarray):
        yield np.asarray(value).tolist()


def _package(module: str) -> str:
    return module.partition(".")[0]


class _FirstUse(event.Listener):
    """Says once why the first call is slow, and deletes what older source left in the cache.

    It hears of all that numba compiles, the user's own code too, but of nothing that it loads.
    """

    announced = False

    def on_start(self, started: event.Event) -> None:
        kernel = started.data["dispatcher"]
        function = getattr(kernel, "py_func", None)
        if function is None or function not in _KERNELS:
            return
        folder = kernel.stats.cache_path
        if not self.announced and sys.stderr is not None:
            self.announced = True
            print(f"cvxquant: {_announcement(has_cache=bool(folder))}", file=sys.stderr)
        if folder:
            _delete_stale_cache(function, Path(folder))

    def on_end(self, ended: event.Event) -> None:
        pass


def _announcement(has_cache: bool) -> str:
    if has_cache:
        return "compiling for first use; later runs reuse it"
    return (
        "compiling on every run, with nowhere to keep the result; "
        "set NUMBA_CACHE_DIR to a writable folder"
    )


def _delete_stale_cache(function: FunctionType, folder: Path) -> None:
    """Delete a kernel's cached files that have another digest than the one in its name."""
    module = function.__module__.rpartition(".")[2]
    for path in folder.glob(f"{module}.{function.__name__}[.-]*.nb?"):
        if function.__qualname__ not in path.name:
            with suppress(OSError):
                path.unlink()


event.register("numba:compile", _FirstUse())


# Two primitives that numba cannot express. A size is given as something that long. A tuple's length
# is known when compiling, so its loops unroll and its arrays stay in registers. numba's compiler
# objects have no types to name.


def _generated_by(typer: Callable[..., object]) -> Callable[[Function], Function]:
    """In compiled code, replace a function by the instructions that `typer` gives."""
    return lambda plain: plain if numba.config.DISABLE_JIT else intrinsic(typer)


def _scratch(_: object, size: Any, rank: Any) -> object:
    """Given the types of the arguments of `scratch`: its signature, and what generates its code."""
    if not isinstance(rank, types.IntegerLiteral):
        return None  # numba then asks again with the rank as a literal
    kind = types.Array(types.float64, rank.literal_value, "C")

    def on_heap(context: Any, builder: Any, _: object, arguments: Any) -> object:
        def vector(size: Sized) -> Floats:
            return np.empty(len(size))

        def matrix(size: Sized) -> Floats:
            return np.empty((len(size), len(size)))

        allocate = vector if kind.ndim == 1 else matrix
        return context.compile_internal(builder, allocate, kind(size), arguments[:1])

    def on_stack(context: Any, builder: Any, *_: object) -> object:
        array = context.make_array(kind)(context, builder)
        m = len(size)
        shape = [m] * kind.ndim
        strides = [_DOUBLE_BYTES] if kind.ndim == 1 else [_DOUBLE_BYTES * m, _DOUBLE_BYTES]
        context.populate_array(
            array,
            data=cgutils.alloca_once(builder, context.get_data_type(kind.dtype), m**kind.ndim),
            shape=[context.get_constant(types.intp, length) for length in shape],
            strides=[context.get_constant(types.intp, stride) for stride in strides],
            itemsize=_DOUBLE_BYTES,
            meminfo=None,
        )
        return array._getvalue()

    return kind(size, rank), on_stack if isinstance(size, types.BaseTuple) else on_heap


@_generated_by(_scratch)
def scratch(size: Sized, rank: int) -> Floats:
    """An uninitialised vector (`rank` 1) or square matrix (2), as long as `size`.

    It lies on the stack if `size` is a tuple, so it must not outlive the calling function.
    """
    return np.empty((len(size),) * rank)


def _add_row(_: object, to: Any, j: Any, factor: Any, source: Any, k: Any, size: Any) -> object:
    """Given the types of the arguments of `add_row`: its signature, and what generates its code."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> object:
        to_value, j_value, factor_value, source_value, k_value, size_value = arguments
        if isinstance(size, types.BaseTuple):
            m = cgutils.intp_t(len(size))
        else:
            m = context.make_array(size)(context, builder, size_value).nitems

        def row_pointer(array_type: Any, array: Any, row: Any) -> Any:
            data = context.make_array(array_type)(context, builder, array).data
            return builder.gep(data, [builder.mul(row, m)])

        to_row = row_pointer(to, to_value, j_value)
        source_row = row_pointer(source, source_value, k_value)

        def add(lanes: int, start: object, stop: object) -> None:
            """Emit the loop over the entries from `start` to `stop`, `lanes` at a time."""
            kind = ir.DoubleType()
            factors = factor_value
            if lanes > 1:
                kind = ir.VectorType(kind, lanes)
                factors = kind(ir.Undefined)
                for lane in range(lanes):
                    factors = builder.insert_element(factors, factor_value, cgutils.int32_t(lane))
            with cgutils.for_range_slice(builder, start, stop, cgutils.intp_t(lanes)) as (at, _):
                into = builder.bitcast(builder.gep(to_row, [at]), kind.as_pointer())
                out_of = builder.bitcast(builder.gep(source_row, [at]), kind.as_pointer())
                added = builder.load(out_of, align=_DOUBLE_BYTES)
                change = builder.fmul(factors, added, flags=["contract"])
                before = builder.load(into, align=_DOUBLE_BYTES)
                total = builder.fadd(before, change, flags=["contract"])
                builder.store(total, into, align=_DOUBLE_BYTES)

        in_vectors = builder.and_(m, cgutils.intp_t(-_LANES))  # m rounded down to whole vectors
        add(_LANES, cgutils.intp_t(0), in_vectors)
        add(1, in_vectors, m)
        return context.get_dummy_value()

    return types.void(to, types.intp, types.float64, source, types.intp, size), generate


@_generated_by(_add_row)
def add_row(to: Floats, j: int, factor: float, source: Floats, k: int, size: Sized) -> None:
    """to[j] += factor · source[k], for contiguous rows as long as `size`. A vector is one row.

    Rows this short gain nothing from the compiler's own vectorising, whose checks outweigh them.
    """
    to.reshape(-1, len(size))[j] += factor * source.reshape(-1, len(size))[k]
