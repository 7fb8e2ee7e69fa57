"""A Gaussian prior on a design's columns, whose variances maximise the restricted likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np
import scipy

from cvxquant._arrays import Bools, Floats
from cvxquant.terms._blocks import ColumnBlock
from cvxquant.terms._design import Design, slices
from cvxquant.terms._linear import FactorBasis, LinearBasis
from cvxquant.terms._losses import Loss
from cvxquant.terms._splines import SplineBasis

# What a prior may do beyond the terms' own penalties. "level" adds nothing; "location" lets an open
# smooth term lose its straight line and vary its smoothing along x; "spread" also shrinks linear
# terms and factors; and "shape" is "spread" with less freedom to vary.
Role = Literal["level", "location", "spread", "shape"]

_IDLE, _LOOSEST = -7.0, 30.0  # log signal-to-noise ratios, of a part's first and last direction
_LARGEST_STEP = 2.0
_MOST_SHAPES = 100  # more categories than this differ in location and spread alone
_VARIATION, _MEMORY, _WAVES = 1.2, 0.25, 8  # of a spline's log variance, along its knots
_GAP_POWER = 1.5  # the variance of the bends is at first taken to fall as this power of the gaps
_SLOW = 0.2  # the share of the knots over which slow bends persist


@dataclass(frozen=True, eq=False)
class Part:
    """Combinations of the basis columns, whose coefficients are independent and Gaussian.

    Their precision is (fixed + Σ weights / variance) · exp(-trends · a), with an open variance for
    each entry of `weights`, and a standard normal. An entry is named for its parameter, if any.
    """

    term: str | None
    columns: Floats
    weights: Mapping[str | None, Floats] = field(default_factory=dict)
    fixed: Floats | float = 0.0
    trends: Floats | None = None

    @classmethod
    def shrunk(cls, term: str | None, columns: Floats, trends: Floats | None = None) -> "Part":
        return cls(term, columns, {None: np.ones(columns.shape[1])}, trends=trends)


class Prior:
    """The parts side by side, and the estimates of their variances, which `fit` improves.

    If the data are free of noise, the likelihood can be the one `expected` once noise is added.
    """

    def __init__(self, parts: Sequence[Part], size: int, expected: bool) -> None:
        self.parts = [part for part in parts if part.columns.shape[1]]
        counts = [part.columns.shape[1] for part in self.parts]
        self.places, self._counts, self._expected = slices(counts), counts, expected
        self.transform = np.hstack([np.empty((size, 0)), *(part.columns for part in self.parts)])
        self._fixed = np.zeros(sum(counts))
        for part, place in zip(self.parts, self.places, strict=True):
            self._fixed[place] = part.fixed
        self.names = [name for part in self.parts for name in part.weights]
        self._weights = _diagonal([list(part.weights.values()) for part in self.parts], counts)
        self._trends = _diagonal(
            [[] if part.trends is None else part.trends.T for part in self.parts], counts
        )
        self.log_variances = self.first = np.full(len(self.names), np.nan)
        self._slopes = np.zeros(len(self._trends))

    @property
    def precision(self) -> Floats:
        own = self._fixed + np.exp(-self.log_variances) @ self._weights
        return own * np.exp(-self._slopes @ self._trends)

    def fit(self, gram: Floats, moment: Floats, dispersion: Floats, steps: int) -> None:
        """Take Newton steps in the variances, and set `coef`, `inverse` and each column's `edf`.

        The coefficients minimise ½ δ′(gram + precision)δ - moment′δ. The variance of `moment` is
        `gram` times the `dispersion`, of which each column has its own.
        """
        self.information = np.diag(gram).clip(0) + 1e-12 * np.diag(gram).max(initial=1e-288)
        with np.errstate(divide="ignore"):
            halfway = np.log(self._weights / self.information)  # the data count as the prior does
        first = np.where(self._weights > 0, halfway, np.inf).min(axis=1, initial=np.inf)
        self.log_variances, self.first = self.log_variances + (first - self.first), first
        bounds = self.first + _IDLE, halfway.max(axis=1, initial=-np.inf) + _LOOSEST
        if np.isnan(self.log_variances).any():
            squares = moment**2 / (self.information * dispersion)
            self.log_variances = first + np.log(1 + (squares * (self._weights > 0)).max(axis=1))
        for remaining in reversed(range(steps + 1 if self.names else 1)):
            self.log_variances = self.log_variances.clip(*bounds)
            precision = self.precision
            self.inverse = inverse(gram, precision, self.information)
            self.coef, roots = self.inverse @ moment, np.sqrt(precision)
            self.edf = 1 - precision * np.diag(self.inverse)
            self._fall = self.coef @ (moment / dispersion)
            if remaining:
                hat = np.eye(len(gram)) - roots[:, None] * self.inverse * roots
                self._step(hat, roots * self.coef / np.sqrt(dispersion))

    def widened(self, least: float) -> Floats:
        """The precision that allows for error in the variances.

        They are doubled, and no part's first direction has a signal-to-noise ratio below `least`.
        """
        logs = np.maximum(self.log_variances + np.log(2), self.first + np.log(least))
        return (self._fixed + np.exp(-logs) @ self._weights) * np.exp(-self._slopes @ self._trends)

    def score(self) -> float:
        """What the last `fit` was minimising, up to a constant: -2 log (restricted likelihood)."""
        precision = self.precision
        determinant = -np.linalg.slogdet(self.inverse)[1] - np.log(precision[precision > 0]).sum()
        return float(determinant - self._fall - self._expected * self.edf.sum())

    def columns_of(self, term: str) -> Bools:
        return np.repeat([part.term == term for part in self.parts], self._counts).astype(bool)

    def weights(self, name: str) -> Floats:
        return self._weights[self.names.index(name)]

    def variance(self, name: str) -> float:
        """It is zero if it is as low as it may go."""
        j = self.names.index(name)
        return float(
            np.exp(self.log_variances[j]) * (self.log_variances[j] > self.first[j] + _IDLE)
        )

    def _step(self, hat: Floats, standardised: Floats) -> None:
        """The gradient in a column's log variance is half its squared coefficient less its edf.

        The curvature is the mean of the expected and the average information. For a lone variance
        that gives nearly the step of Fellner and Schall, which is then exact.
        """
        shares = np.exp(-self.log_variances)[:, None] * self._weights
        shares /= np.maximum(self._fixed + shares.sum(axis=0), 1e-300)
        jacobian, count = np.vstack([shares, self._trends]), len(shares)
        edf = np.sum(hat**2, axis=1) if self._expected else np.diag(hat)
        gradient = jacobian @ (standardised**2 - edf) / 2
        gradient[count:] -= self._slopes
        curvature = jacobian @ (hat * (hat + np.outer(standardised, standardised))) @ jacobian.T / 4
        damping = np.r_[np.abs(gradient[:count]) / 2 + 1e-6, np.ones(len(self._slopes))]
        step = np.linalg.solve(curvature + np.diag(damping), gradient)
        step = step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        self.log_variances, self._slopes = (
            self.log_variances + step[:count],
            self._slopes + step[count:],
        )


def inverse(gram: Floats, precision: Floats, information: Floats) -> Floats:
    """(gram + precision)⁻¹, with the diagonal raised a little if rounding makes it singular."""
    if not len(gram):
        return gram
    sizes = (information + precision) ** -0.5
    scaled = gram * sizes * sizes[:, None]
    for lift in 10.0 ** np.arange(-12, 3, 2):
        np.fill_diagonal(scaled, 1 + lift)
        root, failed = scipy.linalg.lapack.dpotrf(scaled, lower=True)
        if not failed:
            break
    lower = scipy.linalg.lapack.dpotri(root, lower=True)[0]
    return (lower + np.tril(lower, -1).T) * sizes * sizes[:, None]


def parts_of(design: Design, loss: Loss, given: Mapping[str, float], role: Role) -> list[Part]:
    """The parts of each term's columns. An ℓ1 norm has a Gaussian prior stand in for it."""
    unit = design.scaling.scale**2 / design.objective_unit(loss)
    transform, parts = design.transform, []
    sizes = slices([block.size for block in design.column_blocks])
    for block, place, own_rows in zip(design.column_blocks, design.places, sizes, strict=True):
        weights: dict[str | None, Floats] = {}
        fixed, columns = np.zeros(len(block.free)), transform[:, place]
        for parameter in (each for each in design.parameters if each.term == block.name):
            own = block.penalties[parameter.field]
            if parameter.is_l1 and given.get(parameter.label) != 0:
                weights[parameter.label] = own**2
            elif parameter.is_variance and parameter.label not in given:
                weights[parameter.label] = own
            elif parameter.is_variance:
                with np.errstate(divide="ignore", over="ignore"):
                    fixed[own > 0] += own[own > 0] * np.divide(unit, given[parameter.label])
        is_stated = any(p.term == block.name and p.label in given for p in design.parameters)
        shrinks = (
            role != "level" and not is_stated and (role != "location" or bool(block.term._axes))
        )
        if (
            shrinks
            and role == "shape"
            and block.size > _MOST_SHAPES
            and _effects(design, block) is not None
        ):
            continue
        free = columns[:, block.free]
        if shrinks and free.size and (effects := _effects(design, block)) is not None:
            free = np.zeros((len(transform), effects.shape[1]))
            free[own_rows] = effects
        parts.append(Part.shrunk(block.name, free) if shrinks else Part(block.name, free))
        moves = ~block.free & (fixed < 1e100)
        weights = {label: own[moves] for label, own in weights.items() if own[moves].any()}
        if shrinks and "q" in block.penalties and isinstance(block.basis, SplineBasis):
            rough, slow, trends = _bends(block.basis)
            trends = np.tile(trends[:, : 1 if role == "shape" else None], (block.by.count, 1))
            parts.append(
                Part.shrunk(block.name, columns[:, moves] @ block.by.copies(rough), trends)
            )
            parts.append(Part.shrunk(block.name, columns[:, moves] @ block.by.copies(slow)))
        else:
            parts.append(Part(block.name, columns[:, moves], weights, fixed[moves]))
    return parts


def _effects(design: Design, block: ColumnBlock) -> Floats | None:
    """If the block codes categories, each one's effect, so that a prior treats them all alike."""
    if isinstance(block.basis, FactorBasis):
        return np.eye(block.size)
    if isinstance(block.basis, LinearBasis) and block.by.column is None and design.carrier:
        dummies = block.basis.term._matrix(design.rows)
        if np.isin(dummies, (0, 1)).all() and dummies.sum(axis=1).max() == 1:
            return np.c_[np.diag(block.basis.scale), -block.basis.scale]
    return None


@lru_cache(maxsize=32)
def _bends(basis: SplineBasis) -> tuple[Floats, Floats, Floats]:
    """A spline's penalised directions, combined into a rough curve and a slowly bending one.

    The rough one has the spline's own prior, with a variance that changes along x. For that its
    columns are turned until each bends near one knot. The trends of that variance come last.
    """
    splines, penalty = basis.splines, basis.penalties["q"]
    count, knots = np.count_nonzero(penalty), np.arange(len(splines.breaks))
    if count < 3:
        return np.diag(penalty[penalty > 0] ** -0.5), np.empty((count, 0)), np.empty((count, 0))
    places = np.arange(count) + (len(knots) - count) / 2
    low, x, high = (np.interp(places + side, knots, splines.breaks) for side in (-1, 0, 1))
    sizes = np.sqrt(penalty[penalty > 0].min() / penalty[penalty > 0])
    derivative = splines.at(splines.start + splines.length * x, (splines.degree + 1) // 2)
    bends = derivative @ basis.rotation[:, penalty > 0] * sizes
    left, _, right = np.linalg.svd(bends / np.linalg.norm(bends, axis=1)[:, None])
    apart = np.abs(places - places[:, None]) / count
    apart = np.sin(np.pi * apart) / np.pi if splines.periodic else apart
    near = np.exp(-((apart / 0.08) ** 2) / 2)
    gaps = near @ np.log(high - low) / near.sum(axis=1)
    gaps -= gaps.mean()
    local = sizes[:, None] * (left @ right).T * np.exp(-_GAP_POWER * gaps / 2)
    waves = _VARIATION * _principal(np.exp(-apart / _MEMORY))
    slow = local * np.sqrt(high - low) @ _principal(np.exp(-((apart / _SLOW) ** 2) / 2))
    return local, slow, np.c_[gaps, waves - waves.mean(axis=0)]


def _principal(covariance: Floats) -> Floats:
    """The leading columns of a square root. Those of equal variance are kept or left together."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > variances[-_WAVES:][0].clip(1e-6) * (1 - 1e-6)
    return (vectors[:, kept] * np.sqrt(variances[kept]))[:, ::-1]


def _diagonal(rows: Sequence[Sequence[Floats] | Floats], counts: Sequence[int]) -> Floats:
    blocks = [np.reshape(own, (-1, count)) for own, count in zip(rows, counts, strict=True)]
    return scipy.linalg.block_diag(np.empty((0, 0)), *blocks)
