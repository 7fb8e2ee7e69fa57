"""The trend of a `Structural` term: a cubic spline whose roughness is read from the data."""

from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.sample import Points
from cvxquant.terms._basis import Basis, Spectrum
from cvxquant.terms._trends import Spline

# A wave's variance falls as the square of its frequency in a random walk, and as the fourth power
# in a cubic spline. The likelihood chooses the power, starting between the two.
_DECAY = 2.5
# The waves that the spread and the shape may have. The data say less about them than the location.
# On a long series they get one for so many rows, if that is more.
_WAVES_OF_SPREAD = 16
_ROWS_PER_WAVE_OF_SPREAD = 50


@dataclass(frozen=True, repr=False)
class Trend(Spline):
    """A spline along time whose prior is a spectrum, so that it can be as rough as a walk."""

    _is_structural = True

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        basis = super()._basis(points, weights, centred)
        # After the level and the slope, the directions are waves of rising frequency.
        frequencies = np.cumsum(~basis.free).astype(float)
        most_in_spread = max(_WAVES_OF_SPREAD, points.size / _ROWS_PER_WAVE_OF_SPREAD)
        spectrum = Spectrum(
            frequencies=frequencies,
            precisions=frequencies**_DECAY,
            is_drift=np.zeros(len(frequencies), bool),
            in_spread=frequencies <= most_in_spread,
        )
        return replace(basis, spectrum=spectrum)
