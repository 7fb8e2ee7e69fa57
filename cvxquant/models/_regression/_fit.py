"""The result of a linear quantile regression."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.errors import InputError, _warn
from cvxquant.inference._resampling import SMOOTH_EMPHASIS, Bootstrap, static_reach
from cvxquant.models._regression import _figures
from cvxquant.models._regression._regressors import new_points, new_rows
from cvxquant.models._regression._sandwich import difference_density, kernel_density, sandwich
from cvxquant.plots import _drawing
from cvxquant.results._cross_check import refuse_edited
from cvxquant.results._solved import SolvedFit
from cvxquant.sample import _growth
from cvxquant.sample._checks import as_choice
from cvxquant.sample._points import Points
from cvxquant.sample._sample import Sample, level_table
from cvxquant.selection import _held_out
from cvxquant.selection._choose import Choice
from cvxquant.terms._design import Design
from cvxquant.terms._specification import Solution, Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DENSITIES = {"sandwich": difference_density, "kernel": kernel_density}


class RegressionFit(SolvedFit):
    """A fitted `QuantileRegression`. See `Fit` for the shared members."""

    def __init__(
        self,
        model: Any,
        sample: Sample,
        spec: Specification,
        solution: Solution,
        choice: Choice | None = None,
    ) -> None:
        fitted = spec.predict(solution, Points(len(sample), exog=sample.exog))
        fitted[sample.observed] = spec.fitted(solution)
        super().__init__(model, sample, fitted, spec, choice or Choice(spec.values), solution)

    @property
    def params(self) -> pd.DataFrame:
        """`l1`, if there is such a penalty: a row per level."""
        table = super().params
        if self._spec.design.parameters:
            table["l1"] = [values["l1"] for values in self._spec.values]
        return table

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: a row per regressor, `const` first."""
        return level_table(self._spec.coef(self._solution), self._names, self.levels)

    def standard_errors(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        draws: int = 500,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The coefficients' standard errors, as a table like `coef`.

        Every method allows the variance to change with the regressors. Each row is one observation,
        whatever its weight.

        Parameters
        ----------
        method : {"sandwich", "kernel", "bootstrap"}
            "sandwich" takes each row's density from fits at two nearby levels (R's "nid"), and
            "kernel" from the residuals (R's "ker"). "bootstrap" reweights the pairs (y, x) at
            random and refits; it alone takes account of `l1` and of constraints.
        block, draws, seed, n_jobs
            For the bootstrap, as in `bands`. With `block` it is the moving-block bootstrap.
        """
        matrix = self.covariance(method, block=block, draws=draws, seed=seed, n_jobs=n_jobs)
        return self._errors(matrix.to_numpy())

    def covariance(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        draws: int = 500,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The covariance of all coefficients, within and across levels, by (level, regressor).

        It takes the arguments of `standard_errors`.
        """
        spec = self._spec
        refuse_edited(self._solution, "a standard error")
        if as_choice(method, "method", [*_DENSITIES, "bootstrap"]) == "bootstrap":
            coefs = self._bootstrap(block).run(spec.coef, draws, seed, n_jobs)
            matrix = np.atleast_2d(np.cov([coef.T.ravel() for coef in coefs], rowvar=False))
        elif block is not None:
            raise InputError(f"block needs method='bootstrap'; {method!r} assumes independent rows")
        elif not self._has_sandwich:
            raise InputError(
                f"method {method!r} would ignore the fit's l1 or constraints; use 'bootstrap'"
            )
        else:
            matrix = sandwich(spec, self._solution, _DENSITIES[method])
            if unknown := self._errors(matrix).isna().any().loc[lambda bad: bad].index.tolist():
                _warn(
                    f"the standard errors at levels {unknown} are NaN: y has too few rows or too "
                    "many ties there to estimate its density; try method='bootstrap'"
                )
        index = pd.MultiIndex.from_product([self.levels, self._names], names=["level", None])
        return pd.DataFrame(matrix, index, index)

    def predict(self, x: Any) -> pd.DataFrame:
        """The quantiles at new regressors. Non-crossing levels are put in order where they cross.

        Parameters
        ----------
        x : number, array-like, dict or DataFrame
            Columns are matched by name if they have names. One point may be given flat.
        """
        points, index = new_points(self._sample, x)
        return level_table(
            self._spec.predict(self._solution, Points(len(points), exog=points)), index, self.levels
        )

    def leave_one_out(self) -> pd.DataFrame:
        """Each row's estimate from a fit without it, each level alone; NaN if there is none."""
        refuse_edited(self._solution, "leave_one_out")
        values = _held_out.leave_one_out(self._over(self._sample), *self._solver)
        return self._sample.table(values, self.levels)

    def one_step(self, y: Any = None, x: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Each row's forecast from a fit to the rows before it, with `l1` frozen.

        Each level is fitted alone, and non-crossing levels are then put in order. It is NaN until
        there are enough rows to make one.

        Parameters
        ----------
        y, x, weights : optional
            As for `fit`; by default the fitted sample. If y's labels show that it starts after that
            sample, the fitted rows serve as its history.
        """
        regressors = x if y is None else new_rows(self._sample, y, x)
        sample, skipped = self._history(y, None, regressors, weights)
        forecasts = self._spec.in_order(_held_out.one_step(self._over(sample), *self._solver))
        return sample.table(forecasts, self.levels).iloc[skipped:]

    def update(self, y_new: Any, x: Any, *, weights: Any = None) -> "RegressionFit":
        """A new fit to the old rows followed by these, with `l1` frozen."""
        refuse_edited(self._solution, "update")
        y_new = np.ravel(y_new) if np.ndim(y_new) == 0 else y_new
        regressors = new_rows(self._sample, y_new, x)
        sample = _growth.appended(self._sample, y_new, None, regressors, weights)
        spec = replace(
            self._spec, designs=(Design.of(self._spec.design.penalty, sample.counted()),)
        )
        solution = _paths.solve(spec, *self._solver)
        return RegressionFit(self.model, sample, spec, solution, self._choice)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The curves over the observations.

        They are drawn against a lone regressor; with several, against the date if y has dates, and
        otherwise against the fitted value of the level nearest the median.
        """
        if self._is_drawn_by_date:
            return super().plot(ax)
        return _figures.draw_fit(_drawing.axes(ax), self._sample, self._fitted, self.levels)

    def plot_coef(
        self,
        name: Hashable,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.9,
        standard_errors: pd.DataFrame | None = None,
    ) -> "Axes":
        """One coefficient against the level, with normal confidence intervals.

        `standard_errors` is a table from that method. By default it is the sandwich, and a fit
        with `l1` or constraints has no intervals.
        """
        if name not in self._names:
            raise InputError(f"name must be one of {self._names.tolist()}, not {name!r}")
        if standard_errors is None and self._has_sandwich:
            standard_errors = self.standard_errors()
        return _figures.draw_coef(ax, self.coef.loc[[name]], standard_errors, coverage)

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._spec.coef_names, tupleize_cols=False)

    @property
    def _has_sandwich(self) -> bool:
        spec = self._spec
        return not (spec.design.parameters or spec.constraints or self._solution.edited)

    @property
    def _is_drawn_by_date(self) -> bool:
        return len(self._sample.exog_names) != 1 and self._sample.axis.dates is not None

    def _abscissa(self) -> tuple[Any, str, bool]:
        if self._is_drawn_by_date:
            return super()._abscissa()
        return _figures.abscissa(self._sample, self._fitted, self.levels)

    def _errors(self, covariance: Floats) -> pd.DataFrame:
        errors = np.sqrt(np.diag(covariance)).reshape(len(self.levels), -1).T
        return level_table(errors, self._names, self.levels)

    def _over(self, sample: Sample) -> Specification:
        """Each level alone, on all the rows of `sample` and on its axis."""
        return replace(self._spec.over(sample), non_crossing=False)

    def _spec_rows(self, values: Floats, sample: Sample) -> Floats:
        return values[sample.observed]

    def _bootstrap(self, block: int | None, emphasis: float = 1.0) -> Bootstrap:
        time = self._sample.knot[self._sample.observed]
        return Bootstrap(self._spec, *self._solver, time, block, emphasis)

    def _reach(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> Floats:
        spec = self._spec
        bootstrap = self._bootstrap(block, SMOOTH_EMPHASIS if spec.design.parameters else 1.0)
        return static_reach(bootstrap, self._solution, self._sample, coverage, draws, seed, n_jobs)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        if not self._spec.design.parameters:
            del tables[""]["penalty"]
        if self._has_sandwich:
            tables["standard errors (sandwich)"] = self._errors(
                sandwich(self._spec, self._solution)
            )
        return tables
