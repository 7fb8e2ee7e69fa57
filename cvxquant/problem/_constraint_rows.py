"""A linear constraint as sparse rows in scaled units, which either path can impose."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cvxquant._arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class ConstraintRows:
    """`matrix` · u ≥ `bound`, or = `bound` if `equal`.

    u holds the unknowns of all the problems side by side. A problem's are the flat states of each
    of its systems, and then its coefficients on `regressors.basis`. If `weight` is finite, the rows
    may be violated, and the scaled objective gains `weight` · Σ |violation|. A violation of 1 is as
    large as the curves are, so a solver's tolerance applies to the rows as they stand.
    """

    matrix: "csr_array"
    bound: Floats
    equal: bool = False
    weight: float = np.inf
