"""What the results of all autoregressions share: forecasts from a function of the lags."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from cvxquant._arrays import Bools, Floats, Table
from cvxquant._parallel import Seed
from cvxquant.errors import InputError
from cvxquant.forecasting import Predictive
from cvxquant.inference import Limits, Plan
from cvxquant.plots import Scene
from cvxquant.problem import lagging
from cvxquant.results._cross_check import CrossCheck
from cvxquant.results._fit import Fit
from cvxquant.results._plotting import Band
from cvxquant.results._solved import SolvedFit
from cvxquant.sample import Sample, as_choice, as_count, growth, level_table, new_points
from cvxquant.selection import Choice

if TYPE_CHECKING:
    from cvxquant.forecasting import Origin, Transition

Inner = TypeVar("Inner", bound=Fit)

_ROWS_BEYOND = 5  # for each coefficient, the rows expected beyond the grid's outermost level


class AutoregressionFit(Fit, Generic[Inner]):
    """A fitted autoregression. See `Fit` for the shared members.

    Lags count rows, in time order if y is indexed by date. `curves` is NaN where one is missing.
    Rows that `update` adds with `refit=False` are only history, so they have no bands.
    """

    _one_step_refits: ClassVar[tuple[bool, ...]] = (False, True)
    _update_refits = (True, False)

    def __init__(
        self,
        model: Any,
        sample: Sample,
        lags: lagging.Lags,
        inner: Inner,
        choice: Choice | None = None,
    ) -> None:
        """`inner` is the fit to the rows that have their `lags`; `choice` is a search before it."""
        if isinstance(inner, SolvedFit) and inner._solution.constraints is not None:
            model = replace(model, constraints=inner._solution.constraints)
        super().__init__(model, sample, choice or inner._choice, inner._duals)
        self._inputs, self._inner, self._estimated_rows = lags, inner, len(sample)
        whole = len(inner._sample) == len(sample)
        self._rows = np.flatnonzero(lagging.complete(sample.y, lags) | whole)
        self._transitions: list[Transition] = []  # shared with the fits that only add history
        self._fitted = self._on_all_rows(inner._fitted)
        self.objective, self.report = inner.objective, inner.report

    @property
    def params(self) -> pd.DataFrame:
        """The parameters other than the coefficients: a row per level."""
        return self._inner.params

    def predict(self, x: Table) -> pd.DataFrame:
        """The quantiles at given values of the lags, and of any regressors.

        Parameters
        ----------
        x : number, array-like, dict or DataFrame
            The columns "lag1", "lag2" ... and then the regressors, matched by name if they have
            names. One point may be given flat.
        """
        names = (*lagging.names(self._inputs), *self._sample.exog_names)
        points, index = new_points(replace(self._sample, exog_names=names), x)
        return level_table(self._evaluate(points), index, self.levels)

    def forecast(
        self,
        h: int = 1,
        *,
        exog: Table | None = None,
        method: str = "simulation",
        form: str | None = None,
        paths: int = 100_000,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The quantiles of the next `h` rows, dated if the dates have a frequency.

        A row whose lags are all observed, such as the first, is the fitted function's own value.
        The others come from `predictive`, which describes the arguments.
        """
        origin, index = self._origin(h, exog)
        form = _as_form(method, form, paths)
        values = self._conditional(origin.y, origin.exog)[-h:]
        if (rows := np.isnan(values).any(axis=1)).any():
            if form is None:
                ahead = self.predictive(h, exog=exog, paths=paths, seed=seed, n_jobs=n_jobs)
                values[rows] = ahead.quantiles().to_numpy()[rows]
            else:
                columns = np.searchsorted(self._transition.levels, self.levels)
                values[rows] = self._auxiliary(origin, form, paths, seed)[0][rows][:, columns]
        return level_table(values, index, self.levels)

    def predictive(
        self,
        h: int = 1,
        *,
        exog: Table | None = None,
        method: str = "simulation",
        form: str | None = None,
        paths: int = 100_000,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Predictive:
        """The distribution of the next `h` rows: paths, quantiles, density, sums and a fan chart.

        Parameters
        ----------
        h : int
            The number of rows ahead.
        exog : array-like or DataFrame, optional
            A row for each of them, if the fit has regressors.
        method : {"simulation", "auxiliary"}
            "simulation" draws each step of each path from the model's quantile function, fitted on
            a fine grid of levels and given exponential tails. "auxiliary" is the method of Cai
            (2010), a mean of one-step quantiles, which is too narrow beyond one step.
        form : {"numerical", "monte_carlo"}, optional
            How the auxiliary method takes that mean: by quadrature (the default) or by sampling.
        paths : int
            The number of paths, or of the auxiliary method's nodes or draws.
        seed : int, Generator or None
            None gives new paths on every call.
        n_jobs : int, optional
            The workers that simulate. The paths do not depend on them.
        """
        from cvxquant.forecasting import simulate

        origin, index = self._origin(h, exog)
        if (form := _as_form(method, form, paths)) is None:
            values = simulate(self._transition, origin, paths, seed, n_jobs)
        else:
            values = self._auxiliary(origin, form, paths, seed)[1]
        history = pd.Series(self._sample.y, self._sample.axis.labels, name=self._sample.name)
        return Predictive(values, index, self.levels, history, form is None, self._sample_size)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        return self._inner.cross_check(solver)

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        if not refit:
            if sample is self._sample:
                return self._fitted
            return self._conditional(lagging.in_time_order(sample).y, sample.exog)
        values = np.full((len(sample), len(self.levels)), np.nan)
        rows = self._regressors(lagging.in_time_order(sample))
        values[lagging.complete(sample.y, self._inputs)] = self._inner._one_step(rows, 0, True)
        return values

    def _regressors(self, sample: Sample) -> Sample:
        """The inner fit's sample, for another series."""
        return lagging.regression_rows(sample, self._inputs, self._inner._sample.exog_names)

    def _updated(self, sample: Sample, refit: bool) -> Self:
        if not refit:
            fit, added = copy(self), self._one_step(sample, 0, False)[len(self._sample) :]
            fit._sample, fit._fitted = sample, np.vstack([self._fitted, added])
            return fit
        fit = self._refitted(lagging.in_time_order(sample))
        fit.model, fit._choice = self.model, self._choice
        return fit

    def _leave_one_out(self) -> Floats:
        return self._on_all_rows(self._inner._leave_one_out())

    def _components(self) -> Mapping[str, Floats]:
        return {name: self._on_all_rows(v) for name, v in self._inner._components().items()}

    def _effect(self, name: Hashable, at: Table, band: Band | None) -> list[pd.DataFrame]:
        return self._inner._effect(name, at, self._inner_band(band))

    def _term_scenes(self, band: Band | None) -> list[Scene]:
        return self._inner._term_scenes(self._inner_band(band))

    def _scene(self, along: Hashable, band: Band | None) -> Scene:
        """In time, or `along` a lag or a regressor."""
        if along is None:
            return super()._scene(None, band)
        return self._inner._scene(along, self._inner_band(band))

    def _limits(self, coverage: float, plan: Plan) -> Limits:
        lower, upper = self._inner._limits(coverage, self._inner_plan(plan))
        return self._on_all_rows(lower), self._on_all_rows(upper)

    @property
    def _methods(self) -> tuple[str, ...]:
        return self._inner._methods

    @property
    def _usual_method(self) -> str | None:
        return self._inner._usual_method

    def _inner_plan(self, plan: Plan) -> Plan:
        return plan.on(self._rows[self._inner._sample.order])

    def _inner_band(self, band: Band | None) -> Band | None:
        return band and (band[0], self._inner_plan(band[1]))

    def _evaluate(self, inputs: Floats) -> Floats:
        """The quantiles, as rows by levels, at rows of lags and then regressors."""
        raise NotImplementedError

    def _refitted(self, sample: Sample) -> Self:
        """The fit to a longer `sample`, with whatever was chosen frozen."""
        raise NotImplementedError

    def _fitted_on(self, levels: Floats) -> "Transition":
        """The model fitted at each of the rising `levels` alone."""
        raise NotImplementedError

    def _at_own_levels(self) -> "Transition":
        """The fit at its own levels."""
        raise NotImplementedError

    @property
    def _restricted(self) -> bool:
        """Whether the user's constraints, written for these levels, took part in the fit."""
        edited = isinstance(self._inner, SolvedFit) and self._inner._solution.edited
        return bool(self.model.constraints) or edited

    @property
    def _rows_per_coefficient(self) -> float:
        raise NotImplementedError

    @property
    def _sample_size(self) -> float:
        return len(self._used()[0])

    @property
    def _transition(self) -> "Transition":
        if not self._transitions:
            self._transitions.append(self._on_fine_grid())
        return self._transitions[0]

    @property
    def _used_rows(self) -> Bools:
        return super()._used_rows & (np.arange(len(self._sample)) <= self._rows.max(initial=0))

    def _on_fine_grid(self) -> "Transition":
        from cvxquant.forecasting import BlendedTransition, fine_grid

        tail = float(np.clip(_ROWS_BEYOND / self._rows_per_coefficient, 0.001, 0.1))
        levels = fine_grid(tail, 1 - tail, self.levels)
        if not self._restricted:
            return self._fitted_on(levels)
        y, inputs = self._used()
        return BlendedTransition.of(self._at_own_levels(), levels, y, list(inputs.T))

    def _on_all_rows(self, inner: Floats) -> Floats:
        """Values for the inner fit's sorted rows, placed among all rows. The others get NaN."""
        values = np.full((len(self._sample), inner.shape[1]), np.nan)
        values[self._rows] = self._inner._sample.unsort(inner)
        return values

    def _used(self) -> tuple[Floats, Floats]:
        """y and the inputs, on the rows that count."""
        sample, rows = self._sample, self._used_rows
        return sample.y[rows], np.hstack([lagging.lagged(sample.y, self._inputs), sample.exog])[
            rows
        ]

    def _conditional(self, y: Floats, exog: Floats) -> Floats:
        """Each row's quantiles, NaN where a lag is missing."""
        values, rows = (
            np.full((len(y), len(self.levels)), np.nan),
            lagging.complete(y, self._inputs),
        )
        if rows.any():
            values[rows] = self._evaluate(np.hstack([lagging.lagged(y, self._inputs), exog])[rows])
        return values

    def _origin(self, h: int, exog: Table | None) -> "tuple[Origin, pd.Index]":
        from cvxquant.forecasting import Origin

        sample, (_, index) = self._sample, self._sample.axis.ahead(h)
        future = sample.new_exog(growth.rows_at(exog, index), h)
        y = np.r_[sample.y, np.full(h, np.nan)]
        return Origin(y, np.vstack([sample.exog, future]), self._inputs, h), index

    def _auxiliary(
        self, origin: "Origin", form: str, count: int, seed: Seed
    ) -> tuple[Floats, Floats]:
        from cvxquant.forecasting import auxiliary

        return auxiliary(self._transition, origin, count, seed, sampled=form == "monte_carlo")


def _as_form(method: str, form: str | None, paths: int) -> str | None:
    """The auxiliary method's form, or None for a simulation."""
    as_count(paths, "paths")
    if as_choice(method, "method", ["simulation", "auxiliary"]) == "auxiliary":
        return as_choice(
            "numerical" if form is None else form, "form", ["numerical", "monte_carlo"]
        )
    if form is not None:
        raise InputError("form is for method='auxiliary'; a simulation has only one")
    return None
