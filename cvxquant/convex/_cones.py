"""The cones of a standard form, and how far a vector lies outside them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints

# Where a cone's projection has no formula, these distances are tried in turn: four to a decade.
_TRIAL_STEPS = np.r_[0.0, np.logspace(-16, 1, 69)]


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
        """The number of rows of each nonlinear cone. They follow the linear rows."""
        triangles = [order * (order + 1) // 2 for order in self.psd]
        triples = [3] * (self.exp + len(self.p3d))
        longer = [len(exponents) + 1 for exponents in self.pnd]
        return np.array([*self.soc, *triangles, *triples, *longer], int)

    def outside(self, values: Floats, dual: bool = False) -> float:
        """How far the values lie outside the nonlinear cones, or outside their dual cones.

        There is a value for every row. Each cone's distance is measured against its largest entry,
        and at least 1.
        """
        sizes = self.sizes
        if not sizes.size:
            return 0.0
        values = values[self.linear :]
        if not np.isfinite(values).all():
            return np.inf
        starts = np.cumsum(sizes) - sizes
        largest = np.maximum.reduceat(np.abs(values), starts).clip(1.0)
        blocks = np.split(values / np.repeat(largest, sizes), starts[1:])
        return float(max(0.0, *self._distances(iter(blocks), dual)))

    def _distances(self, blocks: Iterator[Floats], dual: bool) -> Iterator[float]:
        """The distances outside the cones, which are negative or zero inside them.

        `blocks` gives each cone's values in turn. The first two kinds are their own duals.
        """
        for _ in self.soc:
            block = next(blocks)
            yield float(np.linalg.norm(block[1:])) - block[0]
        for order in self.psd:
            yield _semidefinite_distance(next(blocks), order)
        if self.exp:
            yield _exponential_distance(np.array([next(blocks) for _ in range(self.exp)]), dual)
        if self.p3d:
            exponents = np.array([[exponent, 1 - exponent] for exponent in self.p3d])
            yield _power_distance(np.array([next(blocks) for _ in self.p3d]), exponents, dual)
        for longer in self.pnd:
            yield _power_distance(np.atleast_2d(next(blocks)), np.atleast_2d(longer), dual)


def _semidefinite_distance(triangle: Floats, order: int) -> float:
    """Minus the least eigenvalue. The entries off the diagonal come multiplied by √2."""
    rows, columns = np.tril_indices(order)
    matrix = np.zeros((order, order))
    matrix[rows, columns] = np.where(rows == columns, triangle, triangle / np.sqrt(2))
    return -np.linalg.eigvalsh(matrix)[0]


def _exponential_distance(cones: Floats, dual: bool) -> float:
    """A bound on the largest distance of any row (x, y, z) from the exponential cone."""
    x, y, z = cones.T
    if dual:  # (u, v, w) is in the dual cone exactly if (u - v, -u, w) is in the cone
        u, v, _ = cones.T
        x = u - v
        y = -u
    return _step_to_cone(lambda step: _in_exponential(x - step, y + step, z + step).all())


def _in_exponential(x: Floats, y: Floats, z: Floats) -> Bools:
    """Whether y · exp(x / y) ≤ z, or the limit of that as y falls to zero."""
    with np.errstate(all="ignore"):
        largest_x = np.where(y > 0, y * np.log(z / y), 0.0)
        return (y >= 0) & (z >= 0) & (x <= largest_x)


def _power_distance(cones: Floats, exponents: Floats, dual: bool) -> float:
    """A bound on the largest distance of any row (u, w) from its cone Π uᵢ^exponentᵢ ≥ |w|."""
    bases = cones[:, :-1] / exponents if dual else cones[:, :-1]
    needed = np.abs(cones[:, -1])

    def is_inside(step: float) -> bool:
        moved = bases + step
        if (moved < 0).any():
            return False
        return bool(((moved**exponents).prod(axis=1) >= needed).all())

    return _step_to_cone(is_inside)


def _step_to_cone(is_inside: Callable[[float], bool | np.bool_]) -> float:
    """The shortest step towards the interior that reaches the cone, which bounds the distance."""
    return next((step for step in _TRIAL_STEPS if is_inside(step)), np.inf)
