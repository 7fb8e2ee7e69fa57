"""Run a transition forward from the end of a series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._parallel import Seed, parallel_map, seeds
from cvxquant.errors import InputError, _warn
from cvxquant.forecasting.autoregression._transition import Inputs, Transition, quantile_function

_BLOCK = 25_000  # paths that share a stream of random numbers, whichever worker draws them
_HUGE = 1e100  # times the data's range: a path beyond it has overflowed
_LOST = 1e3  # times the data's range: a path beyond it is worth a warning, whatever the cause
_FAR = 1e9  # times the data's range: so far out, only the slopes matter


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a forecast starts: a series whose last `h` values are open, and its regressors."""

    y: Floats
    exog: Floats
    lags: Sequence[int]
    h: int

    @property
    def future(self) -> range:
        return range(len(self.y) - self.h, len(self.y))

    def open_rows(self) -> list[int]:
        """The future, after the missing values that it depends on."""
        needed, pending = set(self.future), list(self.future)
        while pending:
            row = pending.pop()
            for earlier in (row - lag for lag in self.lags):
                if earlier < 0:
                    raise InputError(
                        f"y has too few values without a gap to forecast from lags {self.lags}"
                    )
                if np.isnan(self.y[earlier]) and earlier not in needed:
                    needed.add(earlier)
                    pending.append(earlier)
        return sorted(needed)

    def inputs(self, row: int, drawn: dict[int, Floats]) -> Inputs:
        return [drawn.get(row - lag, self.y[row - lag]) for lag in self.lags] + [*self.exog[row]]

    @cached_property
    def middle(self) -> float:
        return float(np.nanmax(self.y) + np.nanmin(self.y)) / 2

    @cached_property
    def span(self) -> float:
        return float(np.nanmax(self.y) - np.nanmin(self.y)) or abs(self.middle) or 1.0


def simulate(
    transition: Transition, origin: Origin, paths: int, seed: Seed, n_jobs: int | None
) -> Floats:
    """Horizons by paths, each step a draw from the quantile function given that path's past."""
    sizes = np.diff(np.r_[np.arange(0, paths, _BLOCK), paths])
    blocks = list(zip(seeds(seed, len(sizes)), sizes, strict=True))
    drawn = np.hstack(parallel_map(partial(_block, transition, origin), blocks, "paths", n_jobs))
    warn_if_explosive(transition, origin, drawn)
    return drawn


def stratified(rng: np.random.Generator, count: int) -> Floats:
    """One uniform number from each of `count` equal parts of (0, 1), in random order."""
    return ((rng.permutation(count) + rng.random(count)) / count).clip(1e-16, 1 - 1e-16)


def bounded(values: Floats, origin: Origin) -> Floats:
    """Values that further steps cannot overflow; `unbounded` shows which ones would have."""
    return values.clip(-_HUGE * origin.span, _HUGE * origin.span)


def unbounded(values: Floats, origin: Origin) -> Floats:
    """Horizons by paths or levels, infinite from the step at which each one overflowed."""
    lost = np.logical_or.accumulate(np.abs(values) >= _HUGE * origin.span)
    return np.where(lost, np.copysign(np.inf, values), values) if lost.any() else values


def warn_if_explosive(transition: Transition, origin: Origin, values: Floats) -> None:
    """Warn if forecast `values` leave the range of the data, and the fit drives them further."""
    reach = max(values.max() - origin.middle, origin.middle - values.min()) / origin.span
    if reach <= 0.5:
        return
    rate = growth(transition, origin)
    if reach > _LOST or rate > min(1.01, 2 ** (1 / origin.h)):
        cause = f"far from the data, paths grow by {rate - 1:.1%} a step" if rate > 1 else None
        cause = cause or f"some paths go {reach:.2g} times the data's range away"
        overflow = "; some overflowed, and are infinite" if np.isinf(reach) else ""
        _warn(
            f"the fit is explosive: {cause}{overflow}. Model the changes or logarithms of y, or "
            "constrain the slopes"
        )


def growth(transition: Transition, origin: Origin) -> float:
    """The factor by which a distant path typically grows each step, in the worst directions.

    This is the top Lyapunov exponent, exponentiated: the largest root of a plain autoregression.
    """
    if not origin.lags:
        return 0.0
    rng, memory, far = np.random.default_rng(0), max(origin.lags), _FAR * origin.span
    past = far * rng.standard_normal((memory, 100))
    logs = []
    for _ in range(200 + 10 * memory):
        inputs = [origin.middle + past[-lag] for lag in origin.lags] + [*origin.exog[-1]]
        value = _draw(transition, inputs, rng, past.shape[1]) - origin.middle
        past = np.vstack([past[1:], value])
        size = np.maximum(np.abs(past).max(axis=0) / far, 1 / _FAR)
        past /= size
        logs.append(np.log(size))
    return float(np.exp(np.quantile(np.mean(logs[len(logs) // 2 :], axis=0), 0.75)))


def _block(
    transition: Transition, origin: Origin, block: tuple[np.random.SeedSequence, int]
) -> Floats:
    rng, drawn = np.random.default_rng(block[0]), dict[int, Floats]()
    for row in origin.open_rows():
        drawn[row] = bounded(_draw(transition, origin.inputs(row, drawn), rng, block[1]), origin)
    return unbounded(np.array([drawn[row] for row in origin.future]), origin)


def _draw(transition: Transition, inputs: Inputs, rng: np.random.Generator, count: int) -> Floats:
    at = partial(transition.at, inputs=inputs)
    return quantile_function(transition.levels, at, stratified(rng, count))


def auxiliary(
    transition: Transition, origin: Origin, count: int, seed: Seed, sampled: bool
) -> tuple[Floats, Floats]:
    """Cai's steps 1-5: horizons by the grid's levels, and `count` values for each horizon.

    A level's forecast is the mean of its auxiliary process, whose error has mean zero, with each
    open lag distributed as an earlier forecast says. The mean is over random draws if `sampled`,
    and otherwise a midpoint rule in probability.
    """
    rng = np.random.default_rng(seeds(seed, 1)[0])
    quantiles, drawn = {}, dict[int, Floats]()
    for row in origin.open_rows():
        quantiles[row] = bounded(np.sort(transition.mean(origin.inputs(row, drawn))), origin)
        u = rng.random(count).clip(1e-16) if sampled else (np.arange(count) + 0.5) / count
        drawn[row] = quantile_function(transition.levels, quantiles[row].take, u)
    table, values = (np.array([each[row] for row in origin.future]) for each in (quantiles, drawn))
    table, values = unbounded(table, origin), unbounded(values, origin)
    warn_if_explosive(transition, origin, table)
    return table, values
