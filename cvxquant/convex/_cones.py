"""The cones of a standard form, and how far a vector lies outside them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints

# The distances that are tried for a cone whose projection has no formula.
_STEPS = np.r_[0.0, np.logspace(-16, 1, 69)]


@dataclass(frozen=True)
class Cones:
    """The rows of a standard form, in order, and with Clarabel's conventions.

    Attributes
    ----------
    zero, nonneg : int
        The numbers of equalities and of inequalities.
    soc, psd : list of int
        The size of each second-order cone, and the order of each semidefinite one.
    exp : int
        The number of exponential cones.
    p3d, pnd : list
        The exponent of each power cone of three rows, and the exponents of each longer one.
    """

    zero: int
    nonneg: int
    soc: list[int] = field(default_factory=list)
    psd: list[int] = field(default_factory=list)
    exp: int = 0
    p3d: list[float] = field(default_factory=list)
    pnd: list[list[float]] = field(default_factory=list)

    @property
    def linear(self) -> int:
        """The number of equalities and inequalities."""
        return self.zero + self.nonneg

    @property
    def sizes(self) -> Ints:
        """The number of rows of each cone after those."""
        triangles = [order * (order + 1) // 2 for order in self.psd]
        longer = [len(exponents) + 1 for exponents in self.pnd]
        return np.array([*self.soc, *triangles, *[3] * (self.exp + len(self.p3d)), *longer], int)

    def outside(self, values: Floats, dual: bool = False) -> float:
        """How far the values lie outside the nonlinear cones, or outside their dual cones.

        Each cone's distance is measured against its largest entry, and at least 1.
        """
        if not (sizes := self.sizes).size:
            return 0.0
        values, starts = values[self.linear :], np.cumsum(sizes) - sizes
        if not np.isfinite(values).all():
            return np.inf
        values = values / np.repeat(np.maximum.reduceat(np.abs(values), starts).clip(1.0), sizes)
        return float(max(0.0, *self._distances(iter(np.split(values, starts[1:])), dual)))

    def _distances(self, blocks: Iterator[Floats], dual: bool) -> Iterator[float]:
        for _, block in zip(self.soc, blocks, strict=False):
            yield float(np.linalg.norm(block[1:])) - block[0]
        for order, block in zip(self.psd, blocks, strict=False):
            matrix, (rows, columns) = np.zeros((order, order)), np.tril_indices(order)
            matrix[rows, columns] = np.where(rows == columns, block, block / np.sqrt(2))
            yield -np.linalg.eigvalsh(matrix)[0]
        if self.exp:
            u, v, w = np.array([next(blocks) for _ in range(self.exp)]).T
            x, y = (u - v, -u) if dual else (u, v)
            yield _step_to_cone(lambda t: _in_exponential(x - t, y + t, w + t).all())
        for powers in [np.array([[a, 1 - a] for a in self.p3d]), *map(np.atleast_2d, self.pnd)]:
            if powers.size:
                yield _power_distance(np.array([next(blocks) for _ in powers]), powers, dual)


def _in_exponential(x: Floats, y: Floats, z: Floats) -> Bools:
    """y · exp(x / y) ≤ z, or the limit of that as y falls to zero."""
    with np.errstate(all="ignore"):
        return (y >= 0) & (z >= 0) & (x <= np.where(y > 0, y * np.log(z / y), 0.0))


def _power_distance(cones: Floats, powers: Floats, dual: bool) -> float:
    """Each row is a cone: the product of the powers of its entries is at least |its last|."""
    bases, last = cones[:, :-1] / (powers if dual else 1.0), np.abs(cones[:, -1])
    return _step_to_cone(
        lambda t: (bases + t >= 0).all() and (((bases + t) ** powers).prod(axis=1) >= last).all()
    )


def _step_to_cone(is_inside: Callable[[float], bool | np.bool_]) -> float:
    """The shortest step towards the interior that reaches the cone, which bounds the distance."""
    return next((step for step in _STEPS if is_inside(step)), np.inf)
