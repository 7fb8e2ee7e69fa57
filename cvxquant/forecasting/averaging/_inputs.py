"""Rows of y as the filters take them, and the way back from their forecasts to y.

The filters see one or more *versions* of y. Each is a transform of y, less the fitted effects, and
standardised so that it starts at 0 and a typical change is 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.forecasting.averaging._fitted import FittedParts, RowParts
from cvxquant.forecasting.averaging._support import Support
from cvxquant.sample import Points, Power, Sample, Transform

if TYPE_CHECKING:
    from cvxquant.kfs import Observations

# The transforms that are averaged, y itself first.
_MIXED = (Transform(), Power(0.5), Power(0.25))
# A logarithm or a logit joins them if the fit chose it. Its trends can explode, so it starts with
# this log prior against it.
_PRIOR_OF_LOGARITHM = -1.5
# The first estimate of variance rests on one error, so it gains this share of a squared change.
_LEAST_FIRST_VARIANCE = 0.05
# An effect that is smaller than this, beside the noise, is not magnified by standardising it.
_LEAST_EFFECT = 0.3


class SeriesRows(NamedTuple):
    """Sorted rows: their places for the terms, their `x` on the axis, y and its weights.

    y is NaN in a row that does not count.
    """

    points: Points
    x: Floats
    y: Floats
    weights: Floats

    @classmethod
    def of(cls, points: Points, x: Floats, sample: Sample) -> "SeriesRows":
        return cls(points, x, np.where(sample.observed, sample.y, np.nan), sample.weights)

    @classmethod
    def ahead(cls, points: Points, x: Floats) -> "SeriesRows":
        """Rows that have no y yet."""
        return cls(points, x, np.full(len(x), np.nan), np.ones(len(x)))

    def part(self, rows: slice) -> "SeriesRows":
        return SeriesRows(self.points.part(rows), self.x[rows], self.y[rows], self.weights[rows])


class FilterInputs(NamedTuple):
    """`SeriesRows`, with all that the filters need of them."""

    points: Points
    x: Floats
    y: Floats
    observations: "Observations"
    regressors: Floats  # rows by effects: each effect, standardised
    offsets: Floats  # the sum of the effects, on the fit's scale
    noise: Floats  # as in `RowParts`

    def part(self, rows: slice) -> "FilterInputs":
        seen = self.observations
        observations = seen._replace(
            y=seen.y[rows],
            log_slopes=seen.log_slopes[rows],
            scales=seen.scales[rows],
            weights=seen.weights[rows],
        )
        return FilterInputs(
            self.points.part(rows),
            self.x[rows],
            self.y[rows],
            observations,
            self.regressors[rows],
            self.offsets[rows],
            self.noise[rows],
        )


@dataclass(frozen=True, eq=False)
class Versions:
    """A version is (transform(y) - effects - centre) / size.

    The fitted effects have the standard deviations `effect_sizes`, about `effect_centres`. A row
    counts in full from the `full_weight` on, which is the median of the fitted ones.
    """

    parts: FittedParts
    transforms: Sequence[Transform]
    centres: Floats
    sizes: Floats
    effect_centres: Floats
    effect_sizes: Floats
    full_weight: float

    @classmethod
    def of(cls, parts: FittedParts, rows: SeriesRows, transform: Transform, mixes: bool) -> Self:
        """Effects and atoms belong to the fit's own `transform`, so with either none are mixed."""
        is_seen = ~np.isnan(rows.y)
        is_plain = not parts.effects and np.isinf(parts.curves.atoms).all()
        transforms: tuple[Transform, ...] = (transform,)
        if mixes and is_plain and rows.y[is_seen].min() > 0:
            transforms = _MIXED if transform in _MIXED else (*_MIXED, transform)
        fitted = parts.at(rows.points, rows.x)
        effects = fitted.effects[is_seen]
        effect_sizes = np.maximum(effects.std(axis=0), _LEAST_EFFECT * parts.typical_deviation)
        zeros = np.zeros(len(transforms))
        full_weight = float(np.median(rows.weights[is_seen]))
        raw = cls(
            parts, transforms, zeros, zeros + 1, effects.mean(axis=0), effect_sizes, full_weight
        )
        values = raw._values(rows, fitted)[is_seen]
        changes = np.sqrt(np.sum(np.diff(values, axis=0) ** 2, axis=0) / len(values))
        rounding = 1e-12 * np.abs(values).max(axis=0) + 1e-300
        return replace(raw, centres=values[0], sizes=np.maximum(changes, rounding))

    def inputs(self, rows: SeriesRows) -> FilterInputs:
        from cvxquant.kfs import Observations

        parts = self.parts.at(rows.points, rows.x)
        values = self._values(rows, parts)
        log_slopes = np.zeros_like(values)
        if len(self.transforms) > 1:
            with np.errstate(divide="ignore", invalid="ignore"):  # only the fitted rows are weighed
                log_slopes = np.column_stack([each.log_slope(rows.y) for each in self.transforms])
        observations = Observations(
            y=values,
            log_slopes=log_slopes - np.log(self.sizes),
            scales=parts.scales,
            weights=np.minimum(rows.weights / self.full_weight, 1.0),
            least=np.full(len(self.sizes), _LEAST_FIRST_VARIANCE * self._has_noise),
        )
        regressors = (parts.effects - self.effect_centres) / self.effect_sizes
        return FilterInputs(
            rows.points,
            rows.x,
            rows.y,
            observations,
            regressors,
            parts.effects.sum(axis=1),
            parts.noise,
        )

    @property
    def log_priors(self) -> Floats:
        """Of each version."""
        return np.where(np.arange(len(self.transforms)) < len(_MIXED), 0.0, _PRIOR_OF_LOGARITHM)

    def usable(self, version: Ints, support: Support) -> Ints:
        """These versions, with y itself in place of any whose range y has left."""
        seen = np.array([support.low.nearest, support.high.nearest])
        holds = np.array([transform.takes(seen).all() for transform in self.transforms])
        return np.where(holds[version], version, 0)

    def restored(
        self, values: Floats, version: Ints, inputs: FilterInputs, support: Support
    ) -> Floats:
        """Values that are rows by members by anything, on y's own scale. They are overwritten."""
        values *= self.sizes[version, None]
        values += self.centres[version, None] + inputs.offsets[:, None, None]
        for index in np.unique(version):
            members = version == index
            values[:, members] = support.restored(values[:, members], self.transforms[index])
        return values

    @property
    def _has_noise(self) -> bool:
        sample = self.parts.design.sample
        return bool(np.ptp(sample.y[sample.observed]))

    def _values(self, rows: SeriesRows, parts: RowParts) -> Floats:
        """Rows by versions."""
        if len(self.transforms) > 1:
            values = np.column_stack([each.forward_anywhere(rows.y) for each in self.transforms])
            # A version whose range y has left is no longer `usable`, but its filter must not fail.
            values = np.where(np.isinf(values), self.centres, values)
        else:
            own = self.parts.uncensored(self.transforms[0].forward(rows.y), parts)
            values = (own - parts.effects.sum(axis=1))[:, None]
        return (values - self.centres) / self.sizes
