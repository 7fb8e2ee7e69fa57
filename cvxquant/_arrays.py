"""Names for the array types that every layer passes around."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Matrix: TypeAlias = "Floats | csr_array"

# What users pass: a list, an array, or a pandas or polars series; and a table or dict of those.
ArrayLike: TypeAlias = Any
Table: TypeAlias = Any
