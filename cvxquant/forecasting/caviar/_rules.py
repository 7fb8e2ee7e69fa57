"""The CAViaR recursions of one level, with their coefficients known."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from cvxquant._arrays import Bools, Floats
from cvxquant.problem import rows_before

_START_ROWS = 300
_TIE = 1e-9  # of the data's scale: y this close to its quantile is not below it

# The terms that y adds to the next row's quantile, by name.
News = Callable[[Floats], dict[str, Floats]]


def start_value(y: Floats, level: float) -> float:
    """The (m · level)-th smallest of the first m ≤ 300 rows. An upper level counts from above."""
    first = np.sort(y[:_START_ROWS])
    rank = max(int(len(first) * min(level, 1 - level) + 0.5 + 1e-9), 1)
    return float(first[rank - 1] if level <= 0.5 else first[-rank])


def absolute_news(y: Floats) -> dict[str, Floats]:
    return {"absolute": np.abs(y)}


def signed_news(y: Floats) -> dict[str, Floats]:
    return {"positive": np.maximum(y, 0.0), "negative": np.maximum(-y, 0.0)}


class Position(NamedTuple):
    """Where a recursion stands: the next value of its path, and a tracker's change per row."""

    value: float
    slope: float = 0.0


@dataclass(frozen=True, eq=False)
class Recursion(ABC):
    """A rule that turns one row's quantile and y into the next row's quantile."""

    level: float
    start: float
    coef: Floats

    @abstractmethod
    def path(self, y: Floats, exog: Floats) -> Floats:
        """The quantile of each row and of the next, before the `effect` of its own regressors."""

    @abstractmethod
    def step(self, quantile: Floats, y: Floats) -> Floats:
        """The next value of `path`."""

    def after(self, position: Position, y: Floats, exog: Floats) -> Position:
        """Where it stands after these further observations."""
        return Position(replace(self, start=position.value).path(y, exog)[-1])

    def effect(self, exog: Floats) -> Floats:
        """What the regressors of some rows add to their quantiles."""
        return np.zeros(len(exog))

    def smoothed(self, residuals: Floats) -> Self:
        """A similar recursion whose path has a derivative in the coefficients."""
        return self

    def forecasts(self, y: Floats, exog: Floats) -> Floats:
        """Each row's quantile. A row with y missing leaves the recursion where it was."""
        observed, earlier = ~np.isnan(y), rows_before(y)
        exog = exog * (earlier > 0)[:, None]  # the first quantile is `start` itself
        return self.path(y[observed], exog[observed])[earlier] + self.effect(exog)

    def simulated(
        self, first: float, y: Floats, past: Floats, exog: Floats, paths: int, rng: Generator
    ) -> Floats:
        """The quantiles of the rows of `exog`, the `first` of which is known.

        A shock is one of the observations `y` over its `past` quantile, or less that quantile if
        the quantiles are not well away from zero.
        """
        middle = np.median(past)
        is_scale = (past * middle > 0.1 * middle**2).all()
        shocked, shocks = (np.multiply, y / past) if is_scale else (np.add, y - past)
        # Each shock is drawn as often as any other, which leaves little sampling error.
        shocks = np.sort(shocks)[((np.arange(paths) + 0.5) * len(shocks) / paths).astype(int)]
        ahead, now = [first], np.full(paths, first)
        drawn = shocked(now, rng.permutation(shocks))
        for effect in self.effect(exog[1:]):
            now = self.step(now, drawn) + effect
            drawn = shocked(now, rng.permutation(shocks))
            ahead.append(np.quantile(drawn, self.level))
        return np.array(ahead)

    def gradient(self, y: Floats, exog: Floats, free: Bools) -> Floats:
        """The derivatives of `forecasts` in the `free` coefficients, none of which is zero."""
        smooth, columns = self.smoothed(y - self.forecasts(y, exog)), []
        for change in np.diag(1e-5 * self.coef)[free]:
            up, down = (replace(smooth, coef=self.coef + side * change) for side in (1, -1))
            columns.append((up.forecasts(y, exog) - down.forecasts(y, exog)) / (2 * change.sum()))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class LinearRecursion(Recursion):
    """fₜ = const + persistence · fₜ₋₁ + γ · news(yₜ₋₁) + δ · exogₜ, and `coef` in that order."""

    news: News

    def path(self, y: Floats, exog: Floats) -> Floats:
        from cvxquant.forecasting.caviar._loops import decay

        return decay(self.start, self.coef[1], self.step(self.effect(exog), y))

    def step(self, quantile: Floats, y: Floats) -> Floats:
        slopes = zip(self.coef[2:], self.news(y).values(), strict=False)
        return self.coef[0] + self.coef[1] * quantile + sum(g * term for g, term in slopes)

    def effect(self, exog: Floats) -> Floats:
        return exog @ self.coef[len(self.coef) - exog.shape[1] :]


@dataclass(frozen=True, eq=False)
class IndirectGarch(Recursion):
    """fₜ = sign · (const + persistence · fₜ₋₁² + square · yₜ₋₁²)^½."""

    sign: float
    names = ("const", "persistence", "square")

    def path(self, y: Floats, exog: Floats) -> Floats:
        from cvxquant.forecasting.caviar._loops import decay

        const, persistence, square = self.coef
        path = self.sign * np.sqrt(decay(self.start**2, persistence, const + square * y**2))
        path[0] = self.start
        return path

    def step(self, quantile: Floats, y: Floats) -> Floats:
        const, persistence, square = self.coef
        return self.sign * np.sqrt(const + persistence * quantile**2 + square * y**2)


@dataclass(frozen=True, eq=False)
class Tracker(Recursion):
    """A quantile that reads y only through its hits, as `_loops.track` states."""

    sharpness: float
    scale: float
    names = ("gain", "slope_gain")

    def path(self, y: Floats, exog: Floats) -> Floats:
        return self.start + self._track(y)[0]

    def step(self, quantile: Floats, y: Floats) -> Floats:
        """The next value of `path`, if the slope has been zero so far."""
        gap = y - quantile
        if np.isinf(self.sharpness):
            hit = 1.0 * (gap < -_TIE * self.scale)
        else:
            hit = (1 - np.tanh(self.sharpness * gap / 2)) / 2
        return quantile + self.coef.sum() * (self.level - hit)

    def smoothed(self, residuals: Floats) -> Self:
        """Hits are blurred until the path damps a disturbance, as it does on average."""
        width = max(self.coef.sum(), np.nanmedian(np.abs(residuals)) * len(residuals) ** -0.2)
        return replace(self, sharpness=min(self.sharpness, 2 / width))

    def after(self, position: Position, y: Floats, exog: Floats) -> Position:
        """Measured from the line that it is on, the path starts again at zero with no slope."""
        line = position.value - self.start + position.slope * np.arange(len(y) + 1)
        path, slope = self._track(y - line[:-1])
        return Position(self.start + line[-1] + path[-1], position.slope + slope)

    def _track(self, y: Floats) -> tuple[Floats, float]:
        from cvxquant.forecasting.caviar._loops import track

        gain, slope_gain = self.coef[0], self.coef[1:].sum()
        tie = _TIE * self.scale
        return track(y - self.start, self.level, gain, slope_gain, self.sharpness, tie)
