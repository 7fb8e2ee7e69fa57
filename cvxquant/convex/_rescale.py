"""The same program in other units, for a solver that has failed on it at unit scale."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.convex._form import FAR, Point, StandardForm

Rescaled = tuple[StandardForm, Callable[[Point], Point]]


def rescalings(form: StandardForm) -> Iterator[Rescaled]:
    """Each change of units that may help, with the way back from its answer; usually none."""
    rows = abs(form.A).max(axis=1).toarray().ravel() if len(form.b) else np.zeros(0)
    rows[(rows == 0) | (np.arange(len(rows)) >= form.cones.linear)] = 1.0
    # The optimum may follow an outlier, which a solver takes for a sign that there is none.
    far = np.abs(form.b / rows).max(initial=0.0)
    if far >= FAR:
        yield _rescaled(form, rows, size=far, dual=far)  # a squared loss
        yield _rescaled(form, rows, size=far, dual=1.0)


def _rescaled(form: StandardForm, rows: Floats, size: float, dual: float) -> Rescaled:
    """Primal values in units of `size`, dual values in units of `dual`, and each row divided."""
    posed = replace(
        form,
        P=form.P * (size / dual),
        c=form.c / dual,
        A=sp.csr_array(sp.diags_array(1 / rows) @ form.A),
        b=form.b / rows / size,
        unit=form.unit * size * dual,
    )
    return posed, lambda point: Point(point.x * size, point.z * dual / rows)
