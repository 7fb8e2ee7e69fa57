"""Primitives for vectors and matrices of the state's size, in compiled code only.

A size is given as something that long. A tuple's length is known when compiling, so its loops
unroll and its arrays stay in registers; an array's is not, so one kernel serves every large state.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cvxquant._compiled import inlined

_SMALL, _LARGE, _MANY_ROWS = 3, 16, 100_000
_LANES = 4


def sized(m: int, rows: int) -> Any:
    """A size for kernels. Compiling for this one pays if it is small, or if the rows are many."""
    return (0,) * m if m <= (_LARGE if rows >= _MANY_ROWS else _SMALL) else np.zeros(m)


@inlined
def columns(m: int, spans: np.ndarray, row: int) -> range:
    """Where a row is not zero. A small state takes all columns, so that the loop unrolls."""
    return range(0 if m <= _SMALL else spans[row, 0], m if m <= _SMALL else spans[row, 1])


@intrinsic
def scratch(_: Any, size: Any, rank: Any) -> Any:
    """An uninitialised vector or square matrix, which must not outlive the calling function."""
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


@intrinsic
def add_row(_: Any, to: Any, j: Any, factor: Any, source: Any, k: Any, size: Any) -> Any:
    """to[j] += factor · source[k], where a vector counts as one row.

    Rows this short gain nothing from the compiler's own vectorising, whose checks outweigh them.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def data(position: int) -> Any:
            return context.make_array(signature.args[position])(
                context, builder, arguments[position]
            )

        known = isinstance(size, types.BaseTuple)
        m = cgutils.intp_t(len(size)) if known else data(5).nitems
        rows = [builder.gep(data(at).data, [builder.mul(arguments[at + 1], m)]) for at in (0, 3)]

        def add(lanes: int, start: Any, stop: Any) -> None:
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
                builder.store(
                    builder.fadd(builder.load(into, align=8), change, flags=["contract"]),
                    into,
                    align=8,
                )

        whole = builder.and_(m, cgutils.intp_t(-_LANES))
        add(_LANES, cgutils.intp_t(0), whole)
        add(1, whole, m)
        return context.get_dummy_value()

    return types.void(to, types.intp, types.float64, source, types.intp, size), generate
