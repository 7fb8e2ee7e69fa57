"""The program of pooled levels: Q(x, τ) = Σₖ φₖ(τ) gₖ(x), with each contrast gₖ a sum of terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, cast, runtime_checkable

import numpy as np
import scipy

from cvxquant._arrays import Bools, Floats
from cvxquant.constraints import Constraint
from cvxquant.pooling._pilot import Pilot
from cvxquant.problem import (
    Estimate,
    Pooling,
    Problem,
    Regressors,
    Solution,
    Specification,
    rearranged,
)
from cvxquant.sample import Points
from cvxquant.terms import huber

CONTRASTS = ("location", "spread", "skew", "tails", "shape 5", "shape 6", "shape 7")
# φ is tabulated at these normal scores of the level, and is linear between and beyond them.
SCORES = np.linspace(-4, 4, 81)
_FEWEST_FOR_SIGN = 20  # rows of one sign that are taken to rule out the other


@dataclass(frozen=True, eq=False)
class LevelGrid:
    """The inner grid of levels on which the loss is taken, and φ at `SCORES`.

    `width` rounds the check loss, and `deviation` is the size of a residual; both are in units of
    a row's scale. A row weighs `weight` over its scale, squared for expectiles.
    """

    grid: Floats
    tilts: Floats
    weights: Floats
    table: Floats
    width: float
    deviation: float
    weight: float

    def contrasts(self, levels: Sequence[float] | Floats) -> Floats:
        """Levels by contrasts."""
        return interpolation(levels) @ self.table

    def widths(self, scales: Floats, leverages: Floats) -> Floats:
        """A wider corner puts back the variance that fitting takes out of a row's residual."""
        return scales * np.sqrt(self.width**2 + 3 * self.deviation**2 * leverages)


@dataclass(frozen=True, eq=False)
class Contrast:
    """The penalty on one contrast's columns, and the Gaussian model that chose it.

    `starts` may say, for each system, which diffuse directions stay free, and what covariance the
    others have. The Gaussian model has the ridge `widened`, and the variance `jumps` for each term
    whose state jumps. If no state moves, its `guess` is near the optimum.
    """

    transform: Floats
    ridge: Floats
    l1: Floats
    edf: Mapping[str, float]
    widened: Floats
    jumps: Mapping[str, float]
    starts: Sequence[tuple[Bools, Floats]]
    guess: Estimate


@dataclass(frozen=True, eq=False)
class Scores:
    """The derivatives of a row's loss in the contrasts, for a row whose scale is 1.

    They have this `covariance`, and this `correlation` from one row to the next. The second
    derivative is `information` in each contrast, and zero across them, on average.
    """

    information: float
    covariance: Floats
    correlation: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledSpecification(Specification):
    """`values` and `contrasts` have an entry for each contrast. All else follows from the rows."""

    pooling: Pooling = field(init=False)
    pilot: Pilot
    inner: LevelGrid
    contrasts: Sequence[Contrast]
    scores: Scores

    is_pooled: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.constraints and allows_clipping(self.constraints):
            # A bound at an atom would bend the curves that are meant to pass beyond it.
            clippable = cast("Sequence[_Clippable]", self.constraints)
            left = [each._given_clipping(*self._atoms) for each in clippable]
            object.__setattr__(self, "constraints", tuple(filter(None, left)))
        scales, inner = self.pilot.scales(self.design), self.inner
        pooling = Pooling(
            contrasts=inner.contrasts(inner.grid),
            tilts=inner.tilts,
            level_weights=inner.weights,
            widths=inner.widths(scales, self.pilot.leverages(self.design)),
            readout=inner.contrasts(self.levels),
        )
        object.__setattr__(self, "pooling", pooling)

    @property
    def orders_by_constraints(self) -> bool:
        return False

    @property
    def level_mix(self) -> Floats:
        return self.pooling.readout

    def at_levels(self, table: Any) -> Any:
        return table @ self.level_mix.T

    def level_offsets(self, offsets: Floats) -> Floats:
        """Only the location carries the centre of y, and every level has it once."""
        return np.broadcast_to(offsets[:, :1], (len(offsets), len(self.levels)))

    @cached_property
    def problems(self) -> list[Problem]:
        design, loss, problems = self.design, self.losses[0], []
        y, scales = self.pilot.latent(design), self.pilot.scales(design)
        weights = design.sample.weights / design.scaling.weight * self.inner.weight
        weights /= scales**loss.power
        for values, contrast in zip(self.values, self.contrasts, strict=True):
            plain = design.problem(loss, values)
            systems = plain.systems
            if contrast.starts:  # a state's prior mean is the location's alone
                systems = tuple(
                    replace(own, mean=0 * own.mean, cov=own.cov + cov, diffuse=own.diffuse[:, free])
                    for own, (free, cov) in zip(systems, contrast.starts, strict=True)
                )
            problems.append(
                Problem(
                    y,
                    weights,
                    Regressors(design.basis, contrast.transform),
                    float(np.clip(np.median(scales), 1e-6, 1)),
                    plain.loss,
                    systems,
                    contrast.l1 if contrast.l1.any() else None,
                    contrast.ridge if contrast.ridge.any() else None,
                )
            )
        return problems

    @property
    def guess(self) -> list[Estimate] | None:
        return [each.guess for each in self.contrasts] if self.design.is_static else None

    def minimised_loss(self, solution: Solution, fitted: Floats) -> float:
        first, pooling = self.problems[0], self.pooling
        residuals = first.y[:, None] - self._scaled(solution) @ pooling.contrasts.T
        if first.loss.power == 1:
            losses = huber(residuals, pooling.tilts, pooling.widths[:, None])
        else:
            losses = np.abs(pooling.tilts - (residuals < 0)) * residuals**2
        return self.unit * float(first.weights @ losses @ pooling.level_weights)

    def at_rows(self, solution: Solution) -> Floats:
        """Sorted rows by contrasts, in the data's units."""
        contrasts = self.design.scaling.scale * self._scaled(solution)
        contrasts[:, 0] += self.design.scaling.centre
        return contrasts

    def _scaled(self, solution: Solution) -> Floats:
        pairs = zip(self.problems, solution.estimates, strict=True)
        return np.column_stack([estimate.fitted(problem) for problem, estimate in pairs])

    def at_points(self, solution: Solution, points: Points, term: str | None = None) -> Floats:
        """Points by contrasts, for the whole model or a term, in the data's units."""
        maps = self.maps(lambda readout: readout.at(points, term))
        pairs = zip(maps, self.unknowns(solution), strict=True)
        table = np.column_stack([each.linear(unknowns) for each, unknowns in pairs])
        table[:, 0] += maps[0].offset
        return table

    def predict(self, solution: Solution, points: Points) -> Floats:
        return self.read(solution, self.at_points(solution, points), self.levels)

    def fitted(self, solution: Solution) -> Floats:
        return self.read(solution, self.at_rows(solution), self.levels)

    def read(self, solution: Solution, contrasts: Floats, levels: Sequence[float]) -> Floats:
        """These levels of these contrasts, within the bounds and in order.

        The whole quantile function is rearranged, so that no level depends on which others are
        asked for. Constraints hold at the model's levels alone, so then only those are sorted.
        """
        values = contrasts @ self.inner.contrasts(levels).T
        if solution.edited:
            return values
        if self.non_crossing and not self.constraints:
            crossing = (contrasts @ np.diff(self.inner.table, axis=0).T).min(axis=1) < 0
            whole = np.sort(contrasts[crossing] @ self.inner.table.T, axis=1)
            values[crossing] = whole @ interpolation(levels).T
        return (rearranged(values, levels) if self.non_crossing else values).clip(*self.bounds)

    def in_order(self, values: Floats) -> Floats:
        return super().in_order(values.clip(*self.bounds))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The range of the results: within the atoms, and of the same sign as y if it has one."""
        (low, high), y = self._atoms, self.design.sample.y[self.design.sample.observed]
        if len(y) < _FEWEST_FOR_SIGN or not allows_clipping(self.constraints):
            return low, high
        return max(low, 0) if y.min() >= 0 else low, min(high, 0) if y.max() <= 0 else high

    @property
    def _atoms(self) -> tuple[float, float]:
        """In the data's units, and to the last digit where a row has that value."""
        scaling, sample = self.design.scaling, self.design.sample
        y = scaling.y(sample)
        low, high = (
            np.r_[sample.y[(y == bound) & sample.observed], scaling.restore(np.array([bound]))][0]
            for bound in self.pilot.bounds_of(self.design)
        )
        return low, high


@runtime_checkable
class _Clippable(Protocol):
    def _given_clipping(self, low: float, high: float) -> Constraint | None:
        """What is left to impose on curves that will be clipped to this range."""


def allows_clipping(constraints: Sequence[Constraint]) -> bool:
    """Whether curves that meet these still do once they are clipped, as monotone ones would."""
    return all(isinstance(each, _Clippable) for each in constraints)


def interpolation(levels: Sequence[float] | Floats) -> Floats:
    """Levels by `SCORES`: the weights of the two that each is read between."""
    places = (scipy.special.ndtri(np.asarray(levels, float)) - SCORES[0]) / (SCORES[1] - SCORES[0])
    left, rows = places.astype(int).clip(0, len(SCORES) - 2), np.arange(len(places))
    weights = np.zeros((len(places), len(SCORES)))
    weights[rows, left], weights[rows, left + 1] = 1 - (places - left), places - left
    return weights
