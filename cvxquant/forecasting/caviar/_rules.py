"""The CAViaR recursions of one level, with their coefficients known."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from cvxquant._arrays import Bools, Floats
from cvxquant.problem import rows_before

# The position of the persistence among a linear recursion's coefficients, after the constant.
PERSISTENCE = 1

# A recursion starts at the quantile of so many first rows, as in Engle and Manganelli (2004).
_START_ROWS = 300
# Lets rows · level round up from a half that floating point has left just short.
_HALF = 0.5 + 1e-9
# y within this share of the data's scale from its quantile is on it, and so not a hit.
_TIE = 1e-9
# Quantiles are well away from zero if all exceed this share of their median. Chosen by trial.
AWAY_FROM_ZERO = 0.1
# The relative step of a central difference: about the cube root of the machine's precision.
_DIFFERENCE_STEP = 1e-5

# The terms that y adds to the next row's quantile, by name.
News = Callable[[Floats], dict[str, Floats]]


def start_value(y: Floats, level: float) -> float:
    """Return the (m · level)-th smallest of the first m rows. An upper level counts from above."""
    first = np.sort(y[:_START_ROWS])
    rank = max(int(len(first) * min(level, 1 - level) + _HALF), 1)
    return float(first[rank - 1] if level <= 0.5 else first[-rank])


def absolute_news(y: Floats) -> dict[str, Floats]:
    return {"absolute": np.abs(y)}


def signed_news(y: Floats) -> dict[str, Floats]:
    return {"positive": np.maximum(y, 0.0), "negative": np.maximum(-y, 0.0)}


class RecursionState(NamedTuple):
    """Where a recursion stands: the next value of its path, and a tracker's change per row."""

    value: float
    slope: float = 0.0


@dataclass(frozen=True, eq=False)
class Recursion(ABC):
    """A rule that turns one row's quantile and y into the next row's quantile.

    `start` is the first row's quantile. Except in `forecasts` and `gradient`, y has no NaN.
    """

    level: float
    start: float
    coef: Floats

    # Whether y matters only by the side of the quantile that it is on. The path then has no
    # expected change but its slope, and its loss jumps with the coefficients.
    reads_only_hits: ClassVar[bool] = False

    @abstractmethod
    def path(self, y: Floats, exog: Floats) -> Floats:
        """Return the quantile of each row and of the next, less the `effect` of its regressors."""

    @abstractmethod
    def step(self, quantile: Floats, y: Floats) -> Floats:
        """Return the next value of `path`, after a row with this quantile and this y."""

    def step_with_slope(self, quantile: Floats, slope: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the next value of `path` and the next slope. Only a tracker has a slope."""
        return self.step(quantile, y), slope

    def after(self, state: RecursionState, y: Floats, exog: Floats) -> RecursionState:
        """Return where it stands after these further observations."""
        return RecursionState(replace(self, start=state.value).path(y, exog)[-1])

    def effect(self, exog: Floats) -> Floats:
        """Return what the regressors of some rows add to their quantiles."""
        return np.zeros(len(exog))

    def smoothed(self, residuals: Floats) -> Self:
        """Return a similar recursion whose path has a derivative in the coefficients."""
        return self

    def forecasts(self, y: Floats, exog: Floats) -> Floats:
        """Return each row's quantile. A row with y missing leaves the recursion where it was."""
        observed = ~np.isnan(y)
        observed_before = rows_before(y)
        exog = exog * (observed_before > 0)[:, None]  # the first quantile is `start` itself
        return self.path(y[observed], exog[observed])[observed_before] + self.effect(exog)

    def simulated(
        self, first: float, y: Floats, past: Floats, exog: Floats, paths: int, rng: Generator
    ) -> Floats:
        """Return the quantiles of the future rows of `exog`, the `first` of which is known.

        A shock is one of the observations `y` over its `past` quantile, or less that quantile if
        the quantiles are not well away from zero. Each path applies shocks to its own quantiles.
        """
        median = np.median(past)
        if (past * median > AWAY_FROM_ZERO * median**2).all():
            apply_shocks: np.ufunc = np.multiply
            shocks = y / past
        else:
            apply_shocks = np.add
            shocks = y - past
        # Each shock is drawn as often as any other, which leaves little sampling error.
        ranks = ((np.arange(paths) + 0.5) * len(shocks) / paths).astype(int)
        shocks = np.sort(shocks)[ranks]
        ahead = [first]
        quantiles = np.full(paths, first)
        drawn = apply_shocks(quantiles, rng.permutation(shocks))
        for effect in self.effect(exog[1:]):
            quantiles = self.step(quantiles, drawn) + effect
            drawn = apply_shocks(quantiles, rng.permutation(shocks))
            ahead.append(np.quantile(drawn, self.level))
        return np.array(ahead)

    def gradient(self, y: Floats, exog: Floats, free: Bools) -> Floats:
        """Return the derivatives of `forecasts` in the `free` coefficients, none of which is zero.

        They are central differences, as rows by coefficients.
        """
        smooth = self.smoothed(y - self.forecasts(y, exog))
        columns = []
        for change in np.diag(_DIFFERENCE_STEP * self.coef)[free]:
            above = replace(smooth, coef=self.coef + change).forecasts(y, exog)
            below = replace(smooth, coef=self.coef - change).forecasts(y, exog)
            columns.append((above - below) / (2 * change.sum()))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class LinearRecursion(Recursion):
    """fₜ = const + persistence · fₜ₋₁ + γ · news(yₜ₋₁) + δ · exogₜ, and `coef` in that order."""

    news: News

    def path(self, y: Floats, exog: Floats) -> Floats:
        from cvxquant.forecasting.caviar._loops import decay

        # A row's effect reaches the path only through the next row, as part of its last quantile.
        added = self.step(self.effect(exog), y)
        return decay(self.start, self.coef[PERSISTENCE], added)

    def step(self, quantile: Floats, y: Floats) -> Floats:
        const, persistence, *slopes = self.coef
        # The slopes of the regressors come last, and are left over.
        pairs = zip(slopes, self.news(y).values(), strict=False)
        return const + persistence * quantile + sum(slope * term for slope, term in pairs)

    def effect(self, exog: Floats) -> Floats:
        first_exog = len(self.coef) - exog.shape[1]
        return exog @ self.coef[first_exog:]


@dataclass(frozen=True, eq=False)
class IndirectGarch(Recursion):
    """fₜ = sign · (const + persistence · fₜ₋₁² + square · yₜ₋₁²)^½."""

    sign: float
    names = ("const", "persistence", "square")

    def path(self, y: Floats, exog: Floats) -> Floats:
        from cvxquant.forecasting.caviar._loops import decay

        const, persistence, square = self.coef
        path = self.sign * np.sqrt(decay(self.start**2, persistence, const + square * y**2))
        path[0] = self.start  # whose sign may be the other
        return path

    def step(self, quantile: Floats, y: Floats) -> Floats:
        const, persistence, square = self.coef
        return self.sign * np.sqrt(const + persistence * quantile**2 + square * y**2)


@dataclass(frozen=True, eq=False)
class QuantileTracker(Recursion):
    """A quantile that reads y only through its hits, as `_loops.track` states.

    `coef` holds the gain, and the slope's gain if it has a slope. `sharpness` is the adaptive
    model's G, or infinite for plain hits. `scale` is the data's.
    """

    sharpness: float
    scale: float
    names = ("gain", "slope_gain")
    reads_only_hits = True

    def path(self, y: Floats, exog: Floats) -> Floats:
        path, _ = self._track(y)
        return self.start + path

    def step(self, quantile: Floats, y: Floats) -> Floats:
        """Return the next value of `path`, if the slope has been zero so far."""
        return quantile + self.coef.sum() * (self.level - self._hits(quantile, y))

    def step_with_slope(self, quantile: Floats, slope: Floats, y: Floats) -> tuple[Floats, Floats]:
        surprise = self.level - self._hits(quantile, y)
        slope = slope + self._slope_gain * surprise
        return quantile + slope + self.coef[0] * surprise, slope

    def smoothed(self, residuals: Floats) -> Self:
        """Return it with blurred hits, so that the path damps a disturbance as it does on average.

        The blur is as wide as a kernel's bandwidth for the residuals, and at least as the gains.
        """
        bandwidth = np.nanmedian(np.abs(residuals)) * len(residuals) ** -0.2
        width = max(self.coef.sum(), bandwidth)
        return replace(self, sharpness=min(self.sharpness, 2 / width))

    def after(self, state: RecursionState, y: Floats, exog: Floats) -> RecursionState:
        # Measured from the line that it is on, the path starts again at zero with no slope.
        line = state.value - self.start + state.slope * np.arange(len(y) + 1)
        path, slope = self._track(y - line[:-1])
        return RecursionState(self.start + line[-1] + path[-1], state.slope + slope)

    @property
    def _slope_gain(self) -> float:
        return self.coef[1] if len(self.coef) > 1 else 0.0

    def _hits(self, quantile: Floats, y: Floats) -> Floats:
        """Return 1 where y is below its quantile and 0 above, blurred at a finite sharpness."""
        gap = y - quantile
        if np.isinf(self.sharpness):
            return np.where(gap < -_TIE * self.scale, 1.0, 0.0)
        return (1 - np.tanh(self.sharpness * gap / 2)) / 2  # the logistic, without overflow

    def _track(self, y: Floats) -> tuple[Floats, float]:
        """Return the path less its `start`, and its last slope."""
        from cvxquant.forecasting.caviar._loops import track

        gain = self.coef[0]
        tie = _TIE * self.scale
        return track(y - self.start, self.level, gain, self._slope_gain, self.sharpness, tie)
