"""B-spline bases on a few knots, in directions that make their penalty diagonal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import factorial
from numbers import Integral

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import Points, as_count, as_sequence, is_number
from cvxquant.terms._basis import Basis

KnotSetting = int | str | Sequence[float] | None

USUAL_KNOTS = 25
_MOST_KNOTS = 1000


def as_knots(knots: KnotSetting) -> KnotSetting:
    """ "all", a number of knots, or their sorted positions."""
    if knots is None or (isinstance(knots, str) and knots == "all"):
        return knots
    if isinstance(knots, Integral):
        return as_count(knots, "knots", least=2)
    positions = as_sequence(knots)
    if np.ndim(knots) != 1 or not all(is_number(p) and np.isfinite(p) for p in positions):
        raise InputError(f"knots must be 'all', a whole number or positions, not {knots!r}")
    if not positions:
        raise InputError("knots is empty; give a number of knots, or their positions")
    return tuple(sorted(set(map(float, positions))))


def has_all_knots(knots: KnotSetting, on: Hashable) -> bool:
    return knots == "all" or (knots is None and on is None)


def as_period(period: float | None) -> float | None:
    if period is not None and not (is_number(period) and 0 < period < np.inf):
        raise InputError(f"period must be a positive number, not {period!r}")
    return period


@dataclass(frozen=True, eq=False)
class BSplines:
    """The B-splines of `degree` with these `breaks`, which are scaled to run from 0 to 1.

    Beyond the breaks they repeat if `periodic`, and otherwise go on as polynomials of degree
    `beyond`.
    """

    breaks: Floats
    degree: int
    beyond: int
    start: float
    length: float
    periodic: bool = False

    @classmethod
    def on(cls, knots: Floats, degree: int, beyond: int, period: float | None = None) -> "BSplines":
        length = period or float(np.ptp(knots))
        breaks = (knots - knots[0]) / length
        breaks = np.r_[breaks, 1.0] if period else breaks
        return cls(breaks, degree, beyond, float(knots[0]), length, bool(period))

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + (0 if self.periodic else self.degree)

    def at(self, x: Floats, derivative: int = 0) -> sp.csr_array:
        t = (x - self.start) / self.length
        near = t % 1.0 if self.periodic else t.clip(0, 1)
        matrix = self._inside(near, derivative)
        if not self.periodic and (outside := t != near).any():
            if derivative > self.beyond:
                matrix = sp.diags_array(1.0 - outside) @ matrix
            end = sp.eye_array(2, format="csr")[(t > 1).astype(int)]
            for power in range(1, self.beyond - derivative + 1):
                taylor = sp.diags_array((t - near) ** power / factorial(power)) @ end
                matrix = matrix + taylor @ self._inside(np.array([0.0, 1.0]), derivative + power)
        return sp.csr_array(matrix / self.length**derivative)

    def root(self, order: int) -> Floats:
        """D with |Dθ|² = ∫ (f^(order))² dt, by Gauss's rule on each piece."""
        nodes, weights = np.polynomial.legendre.leggauss(self.degree - order + 1)
        widths = np.diff(self.breaks)[:, None]
        t = (self.breaks[:-1, None] + widths * (nodes + 1) / 2).ravel()
        return np.sqrt(widths * weights / 2).reshape(-1, 1) * self._inside(t, order).toarray()

    def integrals(self, coef: Floats, times: int) -> Floats:
        """The coefficients of splines whose derivative of order `times` has `coef`."""
        for degree in range(self.degree - times, self.degree):
            knots = np.pad(self.breaks, degree, mode="edge")
            areas = (knots[degree + 1 :] - knots[: -degree - 1]) / (degree + 1)
            coef = np.vstack([np.zeros(coef.shape[1]), np.cumsum(areas[:, None] * coef, axis=0)])
        return coef

    def polynomials(self, count: int) -> Floats:
        """The coefficients of 1, t, t² / 2 ..."""
        return np.hstack([self.integrals(np.ones((self.size - j, 1)), j) for j in range(count)])

    def _inside(self, t: Floats, derivative: int) -> sp.csr_array:
        from scipy.interpolate import BSpline

        degree, count = self.degree, len(self.breaks) - 1
        if derivative > degree or not len(t):
            return sp.csr_array((len(t), self.size))
        places = np.arange(-degree, count + degree + 1)
        knots = self.breaks[places.clip(0, count)]
        if self.periodic:
            knots = self.breaks[places % count] + places // count
        same = sp.eye_array(self.size, format="csr")[np.arange(count + degree) % self.size]
        if derivative:
            return sp.csr_array(BSpline(knots, same.toarray(), degree)(t, derivative))
        return sp.csr_array(BSpline.design_matrix(t, knots, degree) @ same)


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineBasis(Basis):
    """A spline along the axis `on`."""

    on: Hashable
    splines: BSplines

    @property
    def _splines(self) -> BSplines | None:
        return self.splines

    def at(self, points: Points, derivative: int = 0) -> sp.csr_array:
        return self.splines.at(points.axes[self.on], derivative)


@dataclass(frozen=True, eq=False, kw_only=True)
class KinkBasis(SplineBasis):
    """A spline whose top derivative is a step function."""

    def changes(self, coef: Floats) -> pd.Series:
        splines = self.splines
        breaks = splines.start + splines.length * splines.breaks
        top = splines.at((breaks[1:] + breaks[:-1]) / 2, splines.degree)
        changes = np.diff(top @ coef)
        rounding = 1e-9 * (abs(top[1:]) + abs(top[:-1])) @ np.maximum(np.abs(coef), 1e-3)
        return pd.Series(np.where(np.abs(changes) > rounding, changes, 0.0), breaks[1:-1])


def smoothing_basis(
    on: Hashable, x: Floats, weights: Floats, order: int, knots: KnotSetting, period: float | None
) -> SplineBasis:
    """The natural or periodic splines of degree 2 `order` - 1, with the penalty ∫ (f^(order))².

    The directions are orthonormal over the rows: the basis of Demmler and Reinsch.
    """
    least = 2 if period else max(order, 2)
    positions = _positions(on, x[weights > 0], knots, least, period)
    if len(positions) < least:
        raise InputError(f"a spline of order {order} needs {least} knots, not {len(positions)}")
    splines = BSplines.on(positions, 2 * order - 1, order - 1, period)
    if period:
        free = np.ones((splines.size, 1))
        _, sizes, directions = np.linalg.svd(splines.root(order), full_matrices=False)
        bends = directions[:-1].T / sizes[:-1]
    else:
        # The penalised derivative is a spline too, and vanishes at the ends of a natural one.
        root = BSplines.on(positions, order - 1, 0).root(0)
        inner = np.eye(root.shape[1])[:, order - 1 : root.shape[1] - order + 1]
        free = splines.polynomials(order)
        bends = splines.integrals(inner @ np.linalg.inv(np.linalg.qr(root @ inner, "r")), order)
    metric = _metric(splines.at(x), weights)
    free, bends = _orthogonal(metric, free, bends)
    bends = bends @ np.linalg.svd(metric @ bends)[2].T
    sizes = np.linalg.norm(metric @ bends, axis=0)
    penalty = np.r_[np.zeros(free.shape[1]), splines.length ** (1 - 2 * order) / sizes**2]
    return SplineBasis(
        on=on,
        splines=splines,
        rotation=np.hstack([free, bends / sizes]),
        optional=np.arange(len(penalty)) == 0,
        penalties={"q": penalty},
        has_level=True,
    )


def kink_basis(
    on: Hashable, x: Floats, weights: Floats, order: int, knots: KnotSetting
) -> KinkBasis:
    """The splines of degree `order` - 1, with the penalty Σ |change| of their top derivative."""
    seen = x[weights > 0]
    breaks = np.union1d(_positions(on, seen, knots, max(order, 2)), [seen.min(), seen.max()])
    if order == 1:  # the last knot begins a step too
        breaks = np.r_[breaks, 2 * breaks[-1] - breaks[-2]]
    splines = BSplines.on(breaks, order - 1, order - 1)
    kinks = splines.integrals(np.tri(len(breaks) - 1)[:, 1:], order - 1)
    metric = _metric(splines.at(x), weights)
    free, kinks = _orthogonal(metric, splines.polynomials(order), kinks)
    sizes = np.linalg.norm(metric @ kinks, axis=0)
    penalty = np.r_[np.zeros(order), splines.length ** (1 - order) / sizes]
    return KinkBasis(
        on=on,
        splines=splines,
        rotation=np.hstack([free, kinks / sizes]),
        optional=np.arange(len(penalty)) == 0,
        penalties={"lam": penalty},
        has_level=True,
    )


def row_products(left: sp.csr_array, right: sp.csr_array) -> sp.csr_array:
    """Each row's Kronecker product."""
    repeated = left @ sp.kron(sp.eye_array(left.shape[1]), np.ones((1, right.shape[1])), "csr")
    return sp.csr_array(repeated.multiply(sp.hstack([right] * left.shape[1], format="csr")))


def _positions(
    on: Hashable, x: Floats, knots: KnotSetting, least: int, period: float | None = None
) -> Floats:
    """The knots that were given, or so many of the distinct x, spread evenly among them."""

    def distinct(values: Floats) -> Floats:
        if not period:
            return np.unique(values)
        return np.unique(np.round(values / period % 1.0, 12) % 1.0) * period

    values = distinct(x)
    if len(values) < least:
        where = "x" if on is None else f"x column {on!r}"
        raise InputError(
            f"{where} has {len(values)} distinct value{'s' * (len(values) > 1)} with an observation"
            f"{' within the period' * bool(period)}, too few for its term, which needs at least "
            f"{least}"
        )
    if isinstance(knots, tuple):
        return distinct(np.array(knots))
    count = min(knots if isinstance(knots, int) else len(values), len(values))
    if count > _MOST_KNOTS:
        raise InputError(f"{count:,} knots are too many for this term; give at most {_MOST_KNOTS}")
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def _metric(columns: sp.csr_array, weights: Floats) -> Floats:
    """R with |Rθ|² the mean square of a spline over the rows, and never quite zero."""
    gram = (columns.T @ columns.multiply((weights / weights.sum())[:, None])).toarray()
    return np.linalg.cholesky(gram + 1e-10 * np.eye(len(gram))).T


def _orthogonal(metric: Floats, free: Floats, others: Floats) -> tuple[Floats, Floats]:
    """`free` made orthonormal over the rows, and `others` less their projection on it."""
    orthonormal, triangle = np.linalg.qr(metric @ free)
    free = free @ np.linalg.inv(triangle)
    return free, others - free @ (orthonormal.T @ metric @ others)
