"""The change of units that puts every problem at a size that solvers handle well."""

from dataclasses import dataclass

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.sample._sample import Sample

# The scale is this quantile of the distances from the centre, which a few outliers do not move.
_SCALE_QUANTILE = 0.9
# The least `noise`, so that tolerances set by it stay above rounding. Chosen by trial.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Scaling:
    """y = centre + scale · y′, and the weights are divided by `weight`, their mean.

    `noise` is the typical difference between neighbouring y′. It is far below 1 for a trending
    series, and tolerances that must be small beside a residual are set by it.
    """

    centre: float
    scale: float
    noise: float
    weight: float

    @classmethod
    def of(cls, sample: Sample, *, centred: bool) -> "Scaling":
        """The scaling of the rows that count.

        Only a model with a free level may be `centred` on the median; any other would change.
        """
        counted = slice(None) if sample.observed.all() else sample.observed
        y = sample.y[counted]
        centre = _order_statistic(y.copy(), 0.5) if centred else 0.0
        scale = _size(y - centre, _SCALE_QUANTILE) or abs(centre) or 1.0
        noise = _size(y[1:] - y[:-1], 0.5) / scale or 1.0
        return cls(
            centre=centre,
            scale=scale,
            noise=min(max(noise, _LEAST_NOISE), 1.0),
            weight=float(sample.weights[counted].mean()),
        )

    def y(self, sample: Sample) -> Floats:
        """y′, with zero wherever the row does not count."""
        y = sample.y - self.centre
        y /= self.scale
        y[~sample.observed] = 0.0
        return y

    def restore(self, values: Floats) -> Floats:
        """Scaled fitted values in the data's units."""
        return self.centre + self.scale * values


def _order_statistic(values: Floats, share: float, skipped: int = 0) -> float:
    """The `share` quantile of all but the `skipped` least values. The array is reordered."""
    rank = skipped + int(share * (len(values) - skipped - 1))
    values.partition(rank)
    return float(values[rank])


def _size(values: Floats, share: float) -> float:
    """A quantile of the non-zero magnitudes: neither outliers nor a mass of ties move it."""
    zeros = int(np.count_nonzero(values == 0))
    return _order_statistic(np.abs(values), share, zeros) if zeros < len(values) else 0.0
