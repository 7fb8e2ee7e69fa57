"""The same program in other units, for a solver that has failed on it at unit scale.

The optimum may follow a far outlier, which a solver takes for a sign that there is no optimum. In
the outlier's units it is near again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.convex._form import FAR, Point, StandardForm


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Units for the primal values and for the dual values, and a divisor for each row."""

    primal_unit: float
    dual_unit: float
    row_divisors: Floats

    def apply(self, form: StandardForm) -> StandardForm:
        """The form in these units."""
        return replace(
            form,
            P=form.P * (self.primal_unit / self.dual_unit),
            c=form.c / self.dual_unit,
            A=sp.csr_array(sp.diags_array(1 / self.row_divisors) @ form.A),
            b=form.b / self.row_divisors / self.primal_unit,
            unit=form.unit * self.primal_unit * self.dual_unit,
        )

    def restore(self, point: Point) -> Point:
        """An answer in these units, as one for the original form."""
        return Point(point.x * self.primal_unit, point.z * self.dual_unit / self.row_divisors)


def rescalings(form: StandardForm) -> Iterator[Rescaling]:
    """Each change of units that may help. Without a far bound there is none."""
    if not len(form.b):
        return
    # The form shrank the rows of far bounds. This undoes that, to see how far they are.
    divisors = abs(form.A).max(axis=1).toarray().ravel()
    divisors[divisors == 0] = 1.0
    divisors[form.cones.linear :] = 1.0
    farthest = np.abs(form.b / divisors).max()
    if farthest >= FAR:
        # Under a squared loss the dual values grow with the outlier; under the check loss, not.
        yield Rescaling(farthest, farthest, divisors)
        yield Rescaling(farthest, 1.0, divisors)
