"""A threshold autoregression as one regression, with a block of columns for each regime."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.inference._resampling import Bootstrap, reach
from cvxquant.models._autoregression import _lags
from cvxquant.models._regression._linear import CONSTANT, Intercept, LinearStructure
from cvxquant.results._cross_check import refuse_edited
from cvxquant.results._solved import SolvedFit
from cvxquant.sample._sample import Sample
from cvxquant.selection import _held_out
from cvxquant.selection._choose import Choice
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._problem import Problem, Regressors
from cvxquant.terms._rank import independent_columns
from cvxquant.terms._specification import Solution, Specification


@dataclass(frozen=True)
class Regimes:
    """The shape of a threshold model. `delays` has one for each level.

    A matrix `x` has a column for each of `inputs`.
    """

    lags: _lags.Lags
    thresholds: tuple[float, ...]
    delays: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.thresholds) + 1

    @property
    def inputs(self) -> _lags.Lags:
        """The lags, and then any delay that is not among them."""
        return tuple(dict.fromkeys([*self.lags, *sorted(self.delays)]))

    @property
    def names(self) -> pd.MultiIndex:
        """The rows of `coef`."""
        parts = [range(1, len(self) + 1), [CONSTANT, *_lags.names(self.lags)]]
        return pd.MultiIndex.from_product(parts, names=["regime", None])

    def of(self, x: Floats, delay: int) -> Ints:
        """Each row's regime, from 0. A value on a threshold belongs to the regime below."""
        return np.searchsorted(self.thresholds, x[:, self.inputs.index(delay)])

    def evaluate(self, coef: Floats, x: Floats) -> Floats:
        """Rows by levels, for coefficients laid out as `names` by levels."""
        model_matrix = np.column_stack([np.ones(len(x)), x[:, : len(self.lags)]])
        blocks = coef.T.reshape(len(self.delays), len(self), -1)
        pairs = zip(blocks, self.delays, strict=True)
        return np.column_stack(
            [(model_matrix * own[self.of(x, d)]).sum(axis=1) for own, d in pairs]
        )

    def interval(self, regime: int) -> str:
        ends = [-np.inf, *self.thresholds, np.inf]
        return (
            f"({ends[regime]:.6g}, {ends[regime + 1]:.6g}{']' if regime + 1 < len(self) else ')'}"
        )

    def refuse_thin(self, x: Floats) -> None:
        for delay in dict.fromkeys(self.delays):
            counts = np.bincount(self.of(x, delay), minlength=len(self))
            if counts[thin := int(counts.argmin())] < (least := fewest_rows(self.lags)):
                raise InputError(
                    f"regime {thin + 1}, where y[t-{delay}] is in {self.interval(thin)}, has "
                    f"{counts[thin]} rows but needs at least {least}; move or drop one of the "
                    "thresholds, or use fewer lags"
                )


def fewest_rows(lags: Sequence[int]) -> int:
    """With no more than twice its coefficients, most of a regime's rows would be fitted exactly."""
    return 2 * (1 + len(lags)) + 1


@dataclass(frozen=True, eq=False)
class RegimeTask(Specification):
    """Each level has a design of its own, since its delay may be its own.

    A design's columns are centred and scaled within their regime; `maps` turn the constant and
    their coefficients into the coefficients `names`. A lag that is redundant in a regime is a
    column of zeros, whose coefficient a price holds at zero.
    """

    designs: Sequence[Floats] = ()
    maps: Sequence[Floats] = ()
    names: Sequence[Hashable] = ()
    x: Any = None

    @classmethod
    def of(cls, model: Any, regimes: Regimes, x: Floats, y: Floats) -> "RegimeTask":
        """On the rows that count."""
        regimes.refuse_thin(x)
        blocks = {delay: _design(regimes, x, delay) for delay in regimes.delays}
        designs, maps = zip(*(blocks[delay] for delay in regimes.delays), strict=True)
        names, width = tuple(regimes.names), designs[0].shape[1]
        design = LinearStructure.on(Intercept(True), designs[0], y, np.ones(len(y)), names[1:])
        scaling = replace(design.scaling, exog_centre=np.zeros(width), exog_scale=np.ones(width))
        losses = [QuantileLoss(level) for level in model.levels]
        design = replace(design, scaling=scaling)
        held = model.non_crossing, model.constraints
        return cls(design, losses, [{}] * len(losses), *held, designs, maps, names, x)

    @cached_property
    def problems(self) -> list[Problem]:
        idle = [np.where(model_matrix.any(axis=0), 0.0, 1.0) for model_matrix in self.designs]
        prices = idle if np.any(idle) else [None] * len(idle)
        return [
            replace(self.design.problem(loss, {}), regressors=Regressors(model_matrix), l1=price)
            for loss, model_matrix, price in zip(self.losses, self.designs, prices, strict=True)
        ]

    def coef(self, solution: Solution) -> Floats:
        """`names` by levels."""
        scaling = self.design.scaling
        own = [
            np.r_[scaling.restore(s.states[0]), scaling.scale * s.coef] for s in solution.estimates
        ]
        return np.column_stack([m @ v for m, v in zip(self.maps, own, strict=True)])

    def describe(self, program: Any) -> None:
        """Show the user's constraints the coefficients of the fit's table."""
        import cvxpy as cp

        own = cp.vstack([program.curves[:1], program.coef])
        program.coef = cp.hstack([m @ own[:, j : j + 1] for j, m in enumerate(self.maps)])
        program.coef_names = self.names
        program.x, program.curves = self.x.copy(), program.fitted


def _design(regimes: Regimes, x: Floats, delay: int) -> tuple[Floats, Floats]:
    """The first regime's constant is the task's own, and the others add to it."""
    size, regime = 1 + len(regimes.lags), regimes.of(x, delay)
    model_matrix = np.zeros((len(x), len(regimes) * size))
    to_coef = np.zeros((model_matrix.shape[1],) * 2)
    for i in range(len(regimes)):
        rows, block = regime == i, slice(i * size, (i + 1) * size)
        own = LinearStructure.on(
            Intercept(True), x[:, : size - 1], x[:, 0], rows.astype(float), regimes.lags
        )
        columns = own.model_matrix(own.sample.exog)
        kept = np.isin(np.arange(size), independent_columns(columns))
        model_matrix[rows, block], to_coef[block, block] = columns * kept, own.to_data_units * kept
    to_coef[::size, 0] = 1.0
    return model_matrix[:, 1:], to_coef


class RegimeFit(SolvedFit):
    """The solved task, on a sample whose regressors are the model's inputs."""

    _spec: RegimeTask

    def __init__(
        self, model: Any, sample: Sample, regimes: Regimes, spec: RegimeTask, solution: Solution
    ) -> None:
        self._regimes, self._coef = regimes, spec.coef(solution)
        fitted = spec.in_order(regimes.evaluate(self._coef, sample.exog))
        fitted[sample.observed] = spec.fitted(solution)
        super().__init__(model, sample, fitted, spec, Choice(spec.values), solution)

    def leave_one_out(self) -> pd.DataFrame:
        refuse_edited(self._solution, "leave_one_out")
        values = self._fitted.copy()
        values[self._sample.observed] = _held_out.leave_one_out(self._spec, *self._solver)
        return self._sample.table(values, self.levels)

    def draws(self, block: int | None, draws: int, seed: Any, n_jobs: int | None) -> Floats:
        """Bootstrap draws by coefficients by levels."""
        time = self._sample.knot[self._sample.observed]
        bootstrap = Bootstrap(self._spec, *self._solver, time, block)
        return np.array(bootstrap.run(self._spec.coef, draws, seed, n_jobs))

    def _spec_rows(self, values: Floats, sample: Sample) -> Floats:
        return values[sample.observed]

    def _reach(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> Floats:
        changes, x = self.draws(block, draws, seed, n_jobs) - self._coef, self._sample.exog

        def moved(rows: slice) -> Floats:
            return np.array([self._regimes.evaluate(change, x[rows]) for change in changes])

        return reach(moved, len(x), coverage)
