"""A solved specification's curves, and the quantile function that they make at each row.

The curves are the contrasts of pooled levels, or else the levels themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.pooling import NORMAL_SCORES, PooledSpecification
from cvxquant.problem import Solution, Specification
from cvxquant.sample import Points

# Separate levels show the shape of the noise only if they reach this far into both tails.
_LEAST_REACH = 0.1
_LEAST_EDF = 0.1


@dataclass(frozen=True, eq=False)
class FittedCurves:
    """In the units of the y that was fitted."""

    spec: Specification
    solution: Solution

    def of_terms(self, points: Points, names: Sequence[str]) -> Floats:
        """Points by curves: the sum of the terms with these names, up to a constant."""
        total = np.zeros((points.size, len(self._unknowns)))
        for name in names:
            maps = self.spec.maps(lambda readout, name=name: readout.at(points, name))  # type: ignore[misc]
            for curve, (affine, unknowns) in enumerate(zip(maps, self._unknowns, strict=True)):
                total[:, curve] += affine.linear(unknowns)
        return total

    def at_rows(self) -> Floats:
        """The fitted rows by curves."""
        if isinstance(self.spec, PooledSpecification):
            return self.spec.at_rows(self.solution)
        return self.spec.fitted(self.solution)

    @cached_property
    def table(self) -> Floats:
        """`NORMAL_SCORES` by curves: the weight of each curve in the quantile at that normal score.

        Expectiles, and a few central levels, show no quantile function. Every row of the table is
        then that of the middle curve, so the noise is taken to be normal and of even scale.
        """
        spec = self.spec
        are_quantiles = spec.losses[0].is_quantile
        if isinstance(spec, PooledSpecification):
            table = spec.inner.table
            return (
                table
                if are_quantiles
                else np.tile(table[len(NORMAL_SCORES) // 2], (len(NORMAL_SCORES), 1))
            )
        levels = np.array(spec.levels)
        identity = np.eye(len(levels))
        if are_quantiles and max(levels.min(), 1 - levels.max()) <= _LEAST_REACH + 1e-9:
            order = np.argsort(levels)
            scores = scipy.special.ndtri(levels[order])
            return scipy.interpolate.make_interp_spline(scores, identity[order], k=1)(NORMAL_SCORES)
        return np.tile(identity[np.abs(levels - 0.5).argmin()], (len(NORMAL_SCORES), 1))

    @property
    def atoms(self) -> tuple[float, float]:
        """The ends of y's range at which it heaps up; infinite where it does not."""
        if isinstance(self.spec, PooledSpecification):
            return self.spec._atoms
        return -np.inf, np.inf

    @property
    def absent_terms(self) -> list[str]:
        """The terms that have been shrunk out of the location of pooled levels."""
        if not isinstance(self.spec, PooledSpecification):
            return []
        return [name for name, edf in self.spec.contrasts[0].edf.items() if edf < _LEAST_EDF]

    @cached_property
    def _unknowns(self) -> list[Floats]:
        return self.spec.unknowns(self.solution)
