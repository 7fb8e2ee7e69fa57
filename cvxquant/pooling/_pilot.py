"""The first fit of location and scale, from which pooled levels take their weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from cvxquant._arrays import Floats
from cvxquant.problem import Design, dense

# The standard deviation of a normal distribution whose mean absolute deviation is 1.
DEVIATION = np.sqrt(np.pi / 2)

_GOLDEN = (np.sqrt(5) - 1) / 2
_ROUNDING = 1e-9
_CHUNK = 4096  # rows that are made dense at a time


@dataclass(frozen=True, eq=False)
class PilotCurve:
    """A function of the covariates: `coef` on the basis, plus `rest` along the sample's axis."""

    coef: Floats
    x: Floats
    rest: Floats
    limits: tuple[float, float] = (-np.inf, np.inf)

    def at(self, design: Design) -> Floats:
        values = design.basis @ self.coef + np.interp(design.sample.x, self.x, self.rest)
        return values.clip(*self.limits)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A first fit of location and scale, in scaled units, which sets each row's weight and width.

    The location's variance at a row b of the basis is `level_variance` + (b - mean)′ `covariance`
    (b - mean), in units of a squared scale of 1. If a state moves there is no `covariance`, and
    `level_variance` is every row's leverage. `bounds` are those at which y has an atom, and
    `ranks` the sorted locations of the fitted rows.
    """

    location: PilotCurve
    log_scale: PilotCurve
    level_variance: float
    mean: Floats
    covariance: Floats | None
    bounds: tuple[float, float]
    ranks: Floats

    def scales(self, design: Design) -> Floats:
        """Each row's typical absolute residual."""
        return np.exp(self.log_scale.at(design))

    def leverages(self, design: Design) -> Floats:
        """The share of each row's own noise that the location follows."""
        shares = np.full(len(design.sample), self.level_variance)
        if self.covariance is not None:
            for start in range(0, len(shares), _CHUNK):
                rows = design.basis[start : start + _CHUNK]
                times = rows @ self.covariance - self.mean @ self.covariance
                shares[start : start + _CHUNK] += np.sum(times * (dense(rows) - self.mean), axis=1)
            shares /= self.scales(design) ** 2
        return shares.clip(0, 0.999)

    def bounds_of(self, design: Design) -> tuple[float, float]:
        """`bounds`, but for any that later rows have passed."""
        (low, high), y = self.bounds, design.scaling.y(design.sample)[design.sample.observed]
        return -np.inf if (y < low).any() else low, np.inf if (y > high).any() else high

    def information_shares(self, design: Design) -> Floats:
        """How much of its information about the location each row keeps, despite the bounds."""
        shares = np.ones(len(design.sample))
        location, sizes = self.location.at(design), DEVIATION * self.scales(design)
        for side, bound in zip((1, -1), self.bounds_of(design), strict=True):
            z = (side * (bound - location) / sizes).clip(-8, 8)
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            shares -= scipy.special.ndtr(z) - z * density - density**2 / scipy.special.ndtr(z)
        return shares.clip(0.05)

    def latent(self, design: Design) -> Floats:
        """y, with each value at a bound spread beyond it, as if the bound had censored it there.

        Quantiles pass through clipping, so any such spreading leaves those within the bounds as
        they are, and it frees the curves from having to flatten out along a bound. It follows the
        pilot's normal distribution, by a sequence that fills (0, 1) evenly in the order of
        the locations.
        """
        y = design.scaling.y(design.sample)
        if np.isinf(self.bounds).all():
            return y
        location, sizes = self.location.at(design), DEVIATION * self.scales(design)
        ranks = np.searchsorted(self.ranks, location - _ROUNDING)
        ranks += pd.Series(ranks).groupby(ranks).cumcount().to_numpy()
        logs = np.log((ranks * _GOLDEN + 0.5) % 1)
        for side, bound in zip((1, -1), self.bounds_of(design), strict=True):
            rows = (y == bound) & design.sample.observed
            reach = scipy.special.log_ndtr(side * (bound - location[rows]) / sizes[rows])
            y[rows] = location[rows] + side * sizes[rows] * scipy.special.ndtri_exp(
                logs[rows] + reach
            )
        return y
