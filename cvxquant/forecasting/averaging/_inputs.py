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
from cvxquant.sample import Points, Power, Transform

if TYPE_CHECKING:
    from cvxquant.kfs import Observations

# The transforms that are averaged, y itself first. The logarithm did worse: its trends explode.
_MIXED = (Transform(), Power(0.5), Power(0.25))
# The first estimate of variance rests on one error, so it gains this share of a squared change.
_LEAST_FIRST_VARIANCE = 0.05
# An effect that is smaller than this, beside the noise, is not magnified by standardising it.
_LEAST_EFFECT = 0.3


class SeriesRows(NamedTuple):
    """Sorted rows: their places for the terms, their `x` on the axis, and y, which may be NaN."""

    points: Points
    x: Floats
    y: Floats

    def part(self, rows: slice) -> "SeriesRows":
        return SeriesRows(self.points.part(rows), self.x[rows], self.y[rows])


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
            y=seen.y[rows], log_slopes=seen.log_slopes[rows], scales=seen.scales[rows]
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

    The fitted effects have the standard deviations `effect_sizes`, about `effect_centres`.
    """

    parts: FittedParts
    transforms: Sequence[Transform]
    centres: Floats
    sizes: Floats
    effect_centres: Floats
    effect_sizes: Floats

    @classmethod
    def of(cls, parts: FittedParts, rows: SeriesRows, transform: Transform, mixes: bool) -> Self:
        """Effects and atoms belong to the fit's own `transform`, so with either none are mixed."""
        is_seen = ~np.isnan(rows.y)
        is_plain = not parts.effects and np.isinf(parts.curves.atoms).all()
        transforms = _MIXED if mixes and is_plain and rows.y[is_seen].min() > 0 else (transform,)
        fitted = parts.at(rows.points, rows.x)
        effects = fitted.effects[is_seen]
        effect_sizes = np.maximum(effects.std(axis=0), _LEAST_EFFECT * parts.typical_deviation)
        zeros = np.zeros(len(transforms))
        raw = cls(parts, transforms, zeros, zeros + 1, effects.mean(axis=0), effect_sizes)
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
            least=np.full(len(self.sizes), _LEAST_FIRST_VARIANCE * self._has_noise),
        )
        regressors = (parts.effects - self.effect_centres) / self.effect_sizes
        return FilterInputs(*rows, observations, regressors, parts.effects.sum(axis=1), parts.noise)

    def restored(self, values: Floats, version: Ints, inputs: FilterInputs) -> Floats:
        """Values that are rows by members by anything, on y's own scale. They are overwritten."""
        values *= self.sizes[version, None]
        values += self.centres[version, None] + inputs.offsets[:, None, None]
        for index, transform in enumerate(self.transforms):
            if transform.name is not None:
                values[:, version == index] = transform.inverse(values[:, version == index])
        return values

    def atoms(self, y: Floats) -> tuple[float, float]:
        """The fit's atoms on the scale of y, of which they are the least and the greatest value."""
        low, high = self.parts.curves.atoms
        return float(y.min()) if low > -np.inf else low, float(y.max()) if high < np.inf else high

    @property
    def _has_noise(self) -> bool:
        sample = self.parts.design.sample
        return bool(np.ptp(sample.y[sample.observed]))

    def _values(self, rows: SeriesRows, parts: RowParts) -> Floats:
        """Rows by versions."""
        if len(self.transforms) > 1:
            powers = [each.forward(rows.y.clip(0)) for each in self.transforms[1:]]
            values = np.column_stack([rows.y, *powers])
        else:
            own = self.parts.uncensored(self.transforms[0].forward(rows.y), parts, rows.x)
            values = (own - parts.effects.sum(axis=1))[:, None]
        return (values - self.centres) / self.sizes
