"""Names for the arrays that every layer passes around, and for the input that users give."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Matrix: TypeAlias = "Floats | csr_array"


class SupportsArray(Protocol):
    """Whatever numpy can convert: its own arrays, and the series and tables of pandas and polars.

    A protocol names them all without importing polars, which is optional.
    """

    def __array__(self) -> NDArray[Any]: ...


# A value for each row, or one number for a single row.
ArrayLike: TypeAlias = SupportsArray | Sequence[Any] | float
# One column or several, by position or by name. A single point may be a number or a date.
Table: TypeAlias = ArrayLike | Mapping[Any, Any] | date | timedelta
# Such input on its way through the functions that find out at run time what it is.
Unchecked: TypeAlias = Any
# One level or several.
Levels: TypeAlias = float | Sequence[float] | SupportsArray
# One column that has been checked: numbers, dates or categories.
Column: TypeAlias = "np.ndarray | pd.Index | pd.Series"
