"""The result of a smoother."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.errors import _warn
from cvxquant.inference._resampling import Bootstrap, band_emphasis, local_reach, time_order
from cvxquant.results._cross_check import refuse_edited
from cvxquant.results._solved import SolvedFit
from cvxquant.sample import _growth
from cvxquant.sample._checks import as_choice, as_count
from cvxquant.sample._sample import level_table
from cvxquant.selection import _held_out
from cvxquant.selection._choose import Choice
from cvxquant.selection._ratio import ratio_unit
from cvxquant.terms._design import Design
from cvxquant.terms._specification import Solution, Specification

_DRAWN_POINTS = 400


class SmootherFit(SolvedFit):
    """A fitted `QuantileSmoother` or `ExpectileSmoother`. See `Fit` for the shared members."""

    def __init__(self, model: Any, spec: Specification, choice: Choice, solution: Solution) -> None:
        super().__init__(model, spec.design.sample, spec.fitted(solution), spec, choice, solution)

    @property
    def params(self) -> pd.DataFrame:
        """The penalty's parameters: a row per level.

        A variance such as `q` is in the data's units, as in De Rossi and Harvey (2006), and
        `q_relative` is the scale-free ratio of their 2009 paper.
        """
        table = pd.DataFrame(list(self._spec.values), pd.Index(self.levels, name="level"))
        for parameter in self._spec.design.parameters:
            if parameter.is_variance:
                table[f"{parameter.label}_relative"] = table[parameter.label] / self._ratio_unit
        return table

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients of `exog`: a row per regressor."""
        return level_table(self._coef, pd.Index(self._sample.exog_names), self.levels)

    @property
    def components(self) -> dict[str, pd.DataFrame]:
        """A table for each component of the penalty, and for "exog". They add up to `curves`."""
        tables = self._by_row([self._spec.design.components(s) for s in self._solution.estimates])
        if self._sample.exog_names:
            tables["exog"] = self._sample.table(self._sample.exog @ self._coef, self.levels)
        return tables

    @property
    def states(self) -> dict[str, pd.DataFrame]:
        """A table for each entry of the state, such as "level" and "slope"."""
        return self._by_row([self._spec.design.states(s) for s in self._solution.estimates])

    @property
    def knots(self) -> dict[float, pd.Series]:
        """For each level, where a `TrendFilter` changes (the index), and by how much."""
        design, labels = self._spec.design, self._sample.axis.labels
        if not any(parameter.is_price for parameter in design.parameters):
            raise AttributeError("knots are those of a TrendFilter, and this penalty has none")
        changes = [
            pd.Series(design.changes(s), labels, name="change") for s in self._solution.estimates
        ]
        return {level: each[each != 0] for level, each in zip(self.levels, changes, strict=True)}

    def predict(
        self, x: Any, *, exog: Any = None, derivative: int = 0, interpolation: str = "exact"
    ) -> pd.DataFrame:
        """The fitted function at any points, between the data or beyond them.

        This is the function that minimises the objective, such as the natural spline, not an
        interpolation of `curves`. Non-crossing levels are put in order wherever they would cross.

        Parameters
        ----------
        x : number, date or array-like
            For a fit without x: positions, or dates if y had them.
        exog : array-like or DataFrame, optional
            The regressors at those points, if the fit has any.
        derivative : int
            The order of the derivative in x, with the regressors held fixed.
        interpolation : {"exact", "bspline"}
            "bspline" instead passes a cubic B-spline through the fitted values, which rounds off a
            trend filter's corners. Beyond the data the two are the same.
        """
        points, index = self._sample.axis.locate(x)
        exog = _growth.matched(x, exog, "x")
        smooth = as_choice(interpolation, "interpolation", ["exact", "bspline"]) == "bspline"
        values = self._evaluate(points, exog, as_count(derivative, "derivative", least=0), smooth)
        return level_table(values, index, self.levels)

    def forecast(self, h: int = 1, *, exog: Any = None) -> pd.DataFrame:
        """The next `h` rows, dated if the dates have a frequency. `exog` needs a row for each."""
        points, index = self._sample.axis.ahead(h)
        exog = _growth.rows_at(exog, index)
        return level_table(self._evaluate(points, exog, 0), index, self.levels)

    def one_step(
        self, y: Any = None, x: Any = None, *, exog: Any = None, weights: Any = None
    ) -> pd.DataFrame:
        """Each row's forecast from the rows before it, with the parameters frozen.

        A forecast equals that of a fit to the earlier rows, each level alone; non-crossing levels
        are then put in order. It is NaN until there are enough rows to make one. A model with
        constraints is refitted for every row.

        Parameters
        ----------
        y, x, exog, weights : optional
            As for `fit`; by default the fitted sample. y may run past that sample. If its labels
            show that it starts after it, the fitted rows serve as its history.
        """
        sample, skipped = self._history(y, x, exog, weights)
        spec = replace(self._spec, design=self._spec.design.over(sample))
        forecasts = _held_out.one_step(spec, *self._solver)
        return sample.table(forecasts, self.levels).iloc[skipped:]

    def leave_one_out(self) -> pd.DataFrame:
        """Each row's estimate from a fit without it, each level alone.

        It is NaN where the other rows do not determine one. A model with constraints is refitted
        for every row.
        """
        refuse_edited(self._solution, "leave_one_out")
        values = _held_out.leave_one_out(self._spec, *self._solver)
        return self._sample.table(values, self.levels)

    def update(
        self, y_new: Any, x: Any = None, *, exog: Any = None, weights: Any = None
    ) -> "SmootherFit":
        """A new fit to the old rows followed by these, with the parameters frozen."""
        refuse_edited(self._solution, "update")
        grown = self._spec.design.over(_growth.appended(self._sample, y_new, x, exog, weights))
        spec = replace(self._spec, design=Design.of(grown.penalty, grown.sample))
        solution = _paths.solve(spec, *self._solver)
        return SmootherFit(self.model, spec, self._choice, solution)

    @cached_property
    def _ratio_unit(self) -> float:
        return ratio_unit(self._sample, self._spec.losses[0])

    @property
    def _coef(self) -> Floats:
        return np.column_stack([self._spec.design.coef(s) for s in self._solution.estimates])

    def _by_row(self, levels: list[dict[str, Floats]]) -> dict[str, pd.DataFrame]:
        sample = self._sample
        return {
            name: sample.table(np.column_stack([v[name] for v in levels])[sample.knot], self.levels)
            for name in levels[0]
        }

    def _evaluate(self, x: Floats, exog: Any, derivative: int, bspline: bool = False) -> Floats:
        spec, knots = self._spec, self._sample.knots.x
        pairs = list(zip(spec.values, self._solution.estimates, strict=True))

        def curves(order: int) -> Floats:
            values = np.column_stack([spec.design.evaluate(*pair, x, order) for pair in pairs])
            if bspline and len(knots) > 1:
                through = np.column_stack([spec.design.evaluate(*p, knots, 0) for p in pairs])
                inside = (knots[0] <= x) & (x <= knots[-1])
                values[inside] = _interpolated(knots, through, x[inside], order)
            return values

        if derivative and not spec.ordered:
            return curves(derivative)
        values = curves(0) + self._sample.new_exog(exog, len(x)) @ self._coef
        if not derivative:
            return spec.in_order(values)
        # Each level takes the derivative of the curve that it takes its value from.
        by_level = np.argsort(self.levels)
        rising = values[:, by_level] + 1e-9 * spec.design.scaling.scale * np.arange(len(by_level))
        source = by_level[np.argsort(rising, axis=1)][:, np.argsort(by_level)]
        return np.take_along_axis(curves(derivative), source, axis=1)

    def _lines(self, x: Any) -> tuple[Any, Floats]:
        """Few and uneven knots would make a smooth curve look angular, so draw between them too."""
        axis = self._sample.axis
        if axis.positional or axis.dates is not None or self._sample.exog_names:
            return super()._lines(x)
        fine = np.union1d(
            axis.knots.x, np.linspace(axis.knots.x[0], axis.knots.x[-1], _DRAWN_POINTS)
        )
        return fine, self._evaluate(fine, None, 0)

    def _reach(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> Floats:
        spec, fitted, time = self._spec, self._fitted, time_order(self._sample)
        # Rougher draws cross often. Putting them in order afterwards spares a joint solve.
        drawn = spec if spec.constraints else replace(spec, non_crossing=False)

        def changes(length: int | None) -> list[Floats]:
            bootstrap = Bootstrap(drawn, *self._solver, time, length, band_emphasis(spec))
            return bootstrap.run(
                lambda solution: spec.fitted(solution) - fitted, draws, seed, n_jobs
            )

        return local_reach(changes, block, coverage)

    def _description(self) -> dict[str, str]:
        return {"penalty": repr(self.model.penalty)} | super()._description()


def _interpolated(knots: Floats, through: Floats, x: Floats, derivative: int) -> Floats:
    """The cubic B-spline through the fitted values. Between nearly tied knots it can swing wide."""
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(knots, through, k=min(3, len(knots) - 1))
    values, low, high = spline(x), through.min(), through.max()
    reach = (high - low) / 2 + 1e-9 * abs(high)
    if ((values < low - reach) | (values > high + reach)).any():
        _warn(
            "the B-spline swings far outside the fitted values, as it does where x is nearly tied "
            "or very uneven; use interpolation='exact'"
        )
    return spline(x, derivative)
