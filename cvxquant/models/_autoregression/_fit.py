"""What the results of all autoregressions share: forecasts from a function of the lags."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.models._autoregression import _lags
from cvxquant.models._autoregression._predictive import Predictive
from cvxquant.models._regression._regressors import new_points
from cvxquant.results._bands import BandedFit
from cvxquant.results._cross_check import CrossCheck
from cvxquant.sample import _growth
from cvxquant.sample._checks import as_choice, as_count
from cvxquant.sample._sample import Sample, level_table
from cvxquant.selection._choose import Choice

if TYPE_CHECKING:
    from cvxquant.models._autoregression._simulation import Origin
    from cvxquant.models._autoregression._transition import Transition

_ROWS_BEYOND = 5  # for each coefficient, the rows expected beyond the grid's outermost level


class AutoregressionFit(BandedFit):
    """A fitted autoregression. See `Fit` for the shared members.

    Lags count rows, in time order if y is indexed by date. `curves` is NaN where one is missing.
    """

    _kept: "Transition | None" = None

    def __init__(self, model: Any, sample: Sample, lags: _lags.Lags, inner: Any,
                 choice: Choice | None = None) -> None:  # fmt: skip
        """`inner` is the fit to the rows that have their `lags`; `choice` is a search before it."""
        self._sample, self._inputs, self._inner = sample, lags, inner
        choice = choice or Choice((), inner.selection, inner._criterion)
        super().__init__(
            model,
            sample,
            self._spread(inner.curves),
            inner.objective,
            inner.report,
            selection=choice.table,
            criterion=choice.criterion,
            duals=inner.duals,
        )

    @property
    def params(self) -> pd.DataFrame:
        """The parameters other than the coefficients: a row per level."""
        return self._inner.params

    def predict(self, x: Any) -> pd.DataFrame:
        """The quantiles at given values of the lags, and of any regressors.

        Parameters
        ----------
        x : number, array-like, dict or DataFrame
            The columns "lag1", "lag2" ... and then the regressors, matched by name if they have
            names. One point may be given flat.
        """
        names = (*_lags.names(self._inputs), *self._sample.exog_names)
        points, index = new_points(replace(self._sample, exog_names=names), x)
        return level_table(self._evaluate(points), index, self.levels)

    def forecast(
        self,
        h: int = 1,
        *,
        exog: Any = None,
        method: str = "simulation",
        form: str | None = None,
        paths: int = 100_000,
        seed: Any = 0,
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
        exog: Any = None,
        method: str = "simulation",
        form: str | None = None,
        paths: int = 100_000,
        seed: Any = 0,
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
        from cvxquant.models._autoregression._simulation import simulate

        origin, index = self._origin(h, exog)
        if (form := _as_form(method, form, paths)) is None:
            values = simulate(self._transition, origin, paths, seed, n_jobs)
        else:
            values = self._auxiliary(origin, form, paths, seed)[1]
        history = pd.Series(self._sample.y, self._sample.axis.labels, name=self._sample.name)
        return Predictive(values, index, self.levels, history, form is None, self._evidence)

    def one_step(self, y: Any = None, *, exog: Any = None) -> pd.DataFrame:
        """Each row's quantiles given its lags, with the fitted function frozen.

        On the fitted rows this is `curves`, which was estimated from those same rows; judge
        forecasts on later ones.

        Parameters
        ----------
        y, exog : optional
            As for `fit`; by default the fitted sample. y may run past that sample. If its labels
            show that it starts after it, the fitted rows serve as its history.
        """
        if y is None and exog is None:
            return self.curves
        sample, skipped = _growth.history(self._sample, y, exog=exog)
        values = self._conditional(_lags.in_time_order(sample).y, sample.exog)
        return sample.table(values, self.levels).iloc[skipped:]

    def update(self, y_new: Any, *, exog: Any = None) -> Self:
        """A new fit to the old rows followed by these; whatever was chosen stays as it is."""
        fit = self._grown(_lags.in_time_order(_growth.appended(self._sample, y_new, exog=exog)))
        fit.model, fit._selection, fit._criterion = self.model, self._selection, self._criterion
        return fit

    def leave_one_out(self) -> pd.DataFrame:
        """Each row's estimate without its term of the loss, each level alone.

        The observation still serves as a lag of later rows.
        """
        return self._sample.table(self._spread(self._inner.leave_one_out()), self.levels)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        return self._inner.cross_check(solver)

    def _limits(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> tuple[Floats, Floats]:
        bands = self._inner.bands(coverage, block=block, draws=draws, seed=seed, n_jobs=n_jobs)
        return self._spread(bands[0]), self._spread(bands[1])

    def _evaluate(self, inputs: Floats) -> Floats:
        """Rows by levels, from rows of lags and then regressors."""
        raise NotImplementedError

    def _grown(self, sample: Sample) -> Self:
        raise NotImplementedError

    def _fitted_on(self, levels: Floats) -> "Transition":
        """The model fitted at each of the rising `levels` alone."""
        raise NotImplementedError

    def _as_it_is(self) -> "Transition":
        """The fit at its own levels."""
        raise NotImplementedError

    @property
    def _restricted(self) -> bool:
        """Whether the user's constraints, written for these levels, took part in the fit."""
        solution = getattr(self._inner, "_answer", None)
        return bool(self.model.constraints) or (solution is not None and solution.edited)

    @property
    def _rows_per_coefficient(self) -> float:
        raise NotImplementedError

    @property
    def _evidence(self) -> float:
        return len(self._used()[0])

    @property
    def _transition(self) -> "Transition":
        if self._kept is None:
            self._kept = self._on_fine_grid()
        return self._kept

    def _on_fine_grid(self) -> "Transition":
        from cvxquant.models._autoregression._transition import Blend, fine_grid

        tail = float(np.clip(_ROWS_BEYOND / self._rows_per_coefficient, 0.001, 0.1))
        levels = fine_grid(tail, 1 - tail, self.levels)
        if not self._restricted:
            return self._fitted_on(levels)
        y, inputs = self._used()
        return Blend.of(self._as_it_is(), levels, y, list(inputs.T))

    def _spread(self, table: pd.DataFrame) -> Floats:
        """The inner fit's rows among all rows."""
        values = np.full((len(self._sample), table.shape[1]), np.nan)
        values[_lags.complete(self._sample.y, self._inputs)] = table.to_numpy()
        return values

    def _used(self) -> tuple[Floats, Floats]:
        """y and the inputs, on the rows that count."""
        sample = self._sample
        rows = _lags.usable(sample, self._inputs, 0)
        return sample.y[rows], np.hstack([_lags.lagged(sample.y, self._inputs), sample.exog])[rows]

    def _conditional(self, y: Floats, exog: Floats) -> Floats:
        """Each row's quantiles, NaN where a lag is missing."""
        values, rows = np.full((len(y), len(self.levels)), np.nan), _lags.complete(y, self._inputs)
        if rows.any():
            values[rows] = self._evaluate(np.hstack([_lags.lagged(y, self._inputs), exog])[rows])
        return values

    def _origin(self, h: int, exog: Any) -> "tuple[Origin, pd.Index]":
        from cvxquant.models._autoregression._simulation import Origin

        sample, (_, index) = self._sample, self._sample.axis.ahead(h)
        future = sample.new_exog(_growth.rows_at(exog, index), h)
        y = np.r_[sample.y, np.full(h, np.nan)]
        return Origin(y, np.vstack([sample.exog, future]), self._inputs, h), index

    def _auxiliary(
        self, origin: "Origin", form: str, count: int, seed: Any
    ) -> tuple[Floats, Floats]:
        from cvxquant.models._autoregression._simulation import auxiliary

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
