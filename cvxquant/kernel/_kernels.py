"""The kernels K(u), where u is a distance in bandwidths. Two families hold them all."""

from math import gamma
from typing import NamedTuple

import numpy as np


class Kernel(NamedTuple):
    """(1 - |u|^inner)^outer on |u| < 1 if `compact`, and otherwise exp(-|u|^inner / inner)."""

    compact: bool
    inner: int
    outer: int = 1

    @property
    def deviation(self) -> float:
        """The standard deviation of the kernel as a density."""
        return float(np.sqrt(self._integral(2, 1) / self._integral(0, 1)))

    @property
    def roughness(self) -> float:
        """∫ K², for K scaled to a density."""
        return self._integral(0, 2) / self._integral(0, 1) ** 2

    @property
    def canonical(self) -> float:
        """The canonical bandwidth: those in this proportion make kernels smooth equally."""
        return float((self.roughness / self.deviation**4) ** 0.2)

    def _integral(self, moment: int, power: int) -> float:
        """∫ |u|^moment K(u)^power du: a beta function if K is compact, and else a gamma one."""
        a = (moment + 1) / self.inner
        if self.compact:
            b = self.outer * power + 1
            return 2 / self.inner * gamma(a) * gamma(b) / gamma(a + b)
        return 2 / self.inner * gamma(a) * (self.inner / power) ** a


KERNELS = {
    "gaussian": Kernel(compact=False, inner=2),
    "exponential": Kernel(compact=False, inner=1),
    "uniform": Kernel(compact=True, inner=1, outer=0),
    "triangular": Kernel(compact=True, inner=1),
    "epanechnikov": Kernel(compact=True, inner=2),
    "biweight": Kernel(compact=True, inner=2, outer=2),
    "triweight": Kernel(compact=True, inner=2, outer=3),
    "tricube": Kernel(compact=True, inner=3, outer=3),
}
