"""Primitives for vectors and matrices of the state's size."""

from collections.abc import Sized

import numpy as np
from numpy.typing import NDArray

from cvxquant._compiled import add_row, inlined, scratch

__all__ = ["SMALL", "add_row", "columns", "scratch", "sized"]

SMALL, _LARGE, _MANY_ROWS = 3, 16, 100_000


def sized(m: int, rows: int) -> Sized:
    """A size for kernels: a tuple, which is compiled for, or an array, which serves any size.

    Compiling for this one pays if it is small, or if the rows are many.
    """
    return (0,) * m if m <= (_LARGE if rows >= _MANY_ROWS else SMALL) else np.zeros(m)


@inlined
def columns(m: int, spans: NDArray[np.uint32], row: int) -> range:
    """Where a row is not zero. A small state takes all columns, so that the loop unrolls."""
    return range(0 if m <= SMALL else spans[row, 0], m if m <= SMALL else spans[row, 1])
