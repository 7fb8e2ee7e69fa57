"""What every result has."""

import os
from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from cvxquant import _saving
from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.errors import InputError
from cvxquant.plots import draw_calibration
from cvxquant.problem import DualPart, Duals, Places, Report, binding_table
from cvxquant.results._cross_check import CrossCheck
from cvxquant.results._plotting import Band, Plotting
from cvxquant.results._summary import Summary
from cvxquant.sample import Sample, as_flag, growth, level_table
from cvxquant.selection import Choice
from cvxquant.terms import check_losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Plotting):
    """The result of fitting a model. It holds arrays only, and never changes.

    Tables have one column per level, in the order given, and y's index and row order. Every fit
    has the same members, and one that a model cannot answer raises an `InputError` that says why.

    Attributes
    ----------
    model
        The description that was fitted.
    levels : tuple of float
    objective : float
        The minimised objective, in the data's units.
    report : Report
        The solver, its times, and the optimality error that cvxquant measured.
    """

    objective: float
    report: Report
    # Why the members that a subclass leaves out have no answer.
    _lacks: ClassVar[str] = "its model defines none"
    # The values of `refit` that `one_step` and `update` take, the default first.
    _one_step_refits: ClassVar[tuple[bool, ...]] = (True,)
    _update_refits: ClassVar[tuple[bool, ...]] = (True,)

    def __init__(
        self, model: Any, sample: Sample, choice: Choice, duals: Duals | None = None
    ) -> None:
        """A subclass adds `objective`, `report` and the sorted rows' `_fitted` values."""
        self.model, self.levels = model, model.levels
        self._sample, self._choice = sample, choice
        self._duals = Duals() if duals is None else duals

    @property
    def y(self) -> pd.Series:
        """The observations that were fitted."""
        return self._sample.series()

    @property
    def curves(self) -> pd.DataFrame:
        """The fitted values, regressors included. A corner equals its observation exactly."""
        return self._sample.table(self._fitted, self.levels)

    @property
    def params(self) -> pd.DataFrame:
        """The smoothing parameters: a row per level."""
        return pd.DataFrame(index=pd.Index(self.levels, name="level"))

    @property
    def residuals(self) -> pd.DataFrame:
        """y less `curves`."""
        return self._sample.table(self._sample.y[:, None] - self._fitted, self.levels)

    @property
    def components(self) -> dict[str, pd.DataFrame]:
        """Each term's share of each row, by name. They add up to `curves`.

        Where several terms could carry the level, they are centred and "const" carries it. Among
        terms that all run along x itself, the first carries it. A model that is no sum of terms
        has the one component "curve".
        """
        return {name: self._sample.table(v, self.levels) for name, v in self._components().items()}

    @property
    def selection(self) -> pd.DataFrame:
        """The criterion, with a row per value tried; NaN where a level did not try that value."""
        return self._choice.table.copy()

    @property
    def duals(self) -> dict[str, Any]:
        """The constraints' dual values by name, in the data's units.

        A value is how far the objective falls per unit that the constraint is loosened there; for
        an equality, per unit that its right side rises. A built-in constraint has a table with a
        column per level, and your own has a list with an array for each cvxpy constraint. The KFS
        gives none for non-crossing.
        """
        return deepcopy(self._duals)

    def binding(self) -> pd.DataFrame:
        """Where the constraints bind: a row for each unbroken stretch.

        Returns
        -------
        DataFrame
            The `constraint` and its `part`, such as "lower"; the `level`, which between two levels
            is the higher; what the stretch runs `along`, `from` where and `to` where; the `count`
            of its entries; and the sum of their `dual` values. A fit by the KFS lists where its
            non-crossing levels touch, with NaN for the dual.
        """
        parts = self._duals.parts
        if self.report.solver == "KFS" and self.model.non_crossing and len(self.levels) > 1:
            parts = (self._touching(), *parts)
        return binding_table(parts)

    def effect(self, name: Hashable, at: Table | None = None) -> pd.DataFrame:
        """A term's own function along its axis: for a numeric `by`, the coefficient that moves.

        Parameters
        ----------
        name : str
            The term, as in `components`, or a column that enters linearly.
        at : array-like or table, optional
            Values of the term's columns. By default they are the distinct values that were fitted,
            or a grid for a `Surface`. A categorical `by` gives one curve after another.
        """
        return self._effect(name, at, None)[0]

    def effect_bands(
        self, name: Hashable, at: Table | None = None, *, coverage: float = 0.9, **options: Any
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for `effect`, as `(lower, upper)`. `options` go to `bands`."""
        _, lower, upper = self._effect(name, at, self._band(coverage, options))
        return lower, upper

    def predict(self, x: Table) -> pd.DataFrame:
        """The fitted function at new points. A table's columns are matched by name."""
        self._refuse("predict")

    def forecast(self, h: int = 1) -> pd.DataFrame:
        """The next `h` rows, dated if the dates follow a calendar."""
        self._refuse("forecast")

    def one_step(
        self,
        y: ArrayLike | None = None,
        x: Table | None = None,
        *,
        exog: Table | None = None,
        weights: ArrayLike | None = None,
        refit: bool | None = None,
    ) -> pd.DataFrame:
        """Each row's forecast from the rows before it, with whatever was chosen frozen.

        Each level is forecast alone, and non-crossing levels are then put in order. A forecast is
        NaN until there are enough rows to make one.

        Parameters
        ----------
        y, x, exog, weights : optional
            As for `fit`; by default the fitted sample. y may run past that sample. If its labels
            show that it starts after it, the fitted rows serve as its history.
        refit : bool, optional
            If True, a forecast is that of a fit to the earlier rows alone, which is the default
            of smoothers, kernel fits and regressions. If False, the coefficients are frozen too,
            which is that of autoregressions and recursions; judge those on rows after the fit's.
        """
        refit = self._as_refit(refit, self._one_step_refits, "one_step")
        x, exog = (x, exog) if y is None else self._arguments(y, x, exog)
        sample, skipped = growth.history(self._sample, y, x, exog, weights)
        return sample.table(self._one_step(sample, skipped, refit), self.levels).iloc[skipped:]

    def leave_one_out(self) -> pd.DataFrame:
        """Each row's estimate from a fit without its term of the loss, each level alone.

        It is NaN where the other rows do not determine one. In an autoregression the observation
        still serves as a lag of later rows.
        """
        return self._sample.table(self._leave_one_out(), self.levels)

    def update(
        self,
        y_new: ArrayLike,
        x: Table | None = None,
        *,
        exog: Table | None = None,
        weights: ArrayLike | None = None,
        refit: bool | None = None,
    ) -> Self:
        """A new fit to the old rows followed by these, with whatever was chosen frozen.

        The other arguments are as for `fit`. With `refit=False` the coefficients are frozen too.
        Autoregressions allow that, and it is the default of `CAViaR` and `ValueAtRisk`. For those
        and for random-walk quantiles, an update and its forecast cost the same however long y is.
        """
        refit = self._as_refit(refit, self._update_refits, "update")
        y_new = np.ravel(y_new) if np.ndim(y_new) == 0 else y_new
        x, exog = self._arguments(y_new, x, exog)
        return self._appended(y_new, x, exog, weights, refit)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        self._refuse("cross_check")

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the fit, with its data, to a file that `cq.load` opens in this and later versions.

        The file appears whole or not at all, and replaces one only with `overwrite=True`.
        """
        _saving.write(self, path, overwrite)

    def summary(self) -> Summary:
        """The fit in a few lines, as text that a notebook shows as HTML."""
        title = f"{type(self.model).__name__} of {self._sample.name}"
        return Summary(title, self._facts(), self._tables())

    def plot_calibration(
        self,
        axes: "Sequence[Axes] | None" = None,
        *,
        y: ArrayLike | None = None,
        x: Table | None = None,
    ) -> "list[Axes]":
        """The share of rows below each level's curve, in bins along each covariate.

        The shading is where 95% of the shares would lie if the curves were right and the rows
        independent. For expectiles a row counts by the size of its residual.

        Parameters
        ----------
        axes : sequence of Axes, optional
            By default those of a new figure.
        y, x : optional
            Other rows than the fitted ones, which make the harder test. `x` is as for `predict`.
        """
        if (y is None) != (x is None):
            raise InputError("give both y and x of the other rows, or neither")
        rows, curves = self._sample, self._fitted
        if y is not None:
            rows = growth.like(replace(rows, weighted=False), y, *self._arguments(y, x, None))
            curves = self.predict(growth.matched(y, x, "y")).to_numpy()[rows.order]
        used = rows.observed & ~np.isnan(curves).any(axis=1)
        residuals = (rows.y[:, None] - curves)[used]
        named = [*rows.covariates.items(), *zip(rows.exog_names, rows.exog.T, strict=True)]
        axis = rows.axis
        if not named or axis.dates is not None or not axis.positional:
            named.append(
                (
                    axis.name,
                    rows.x if axis.positional and axis.dates is None else axis.labels[rows.knot],
                )
            )
        columns = {name: pd.Index(column)[used] for name, column in named}
        return draw_calibration(
            columns, residuals, rows.weights[used], self.levels, self._power, axes
        )

    def __repr__(self) -> str:
        return f"<fit of {self.model!r} to {len(self._sample)} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _refuse(self, member: str) -> NoReturn:
        raise InputError(f"this {type(self.model).__name__} fit has no {member}: {self._lacks}")

    def _as_refit(self, refit: bool | None, allowed: tuple[bool, ...], member: str) -> bool:
        if refit is None or as_flag(refit, "refit") in allowed:
            return allowed[0] if refit is None else bool(refit)
        reason = (
            "it would be estimated afresh for every row; cq.rolling_forecast does that"
            if refit
            else "its curves are solved on its own rows; predict carries them to new ones"
        )
        model = type(self.model).__name__
        raise InputError(f"this {model} fit has no {member}(refit={refit}): {reason}")

    def _arguments(self, y: ArrayLike, x: Table, exog: Table) -> tuple[Table, Table]:
        """The `x` and `exog` of new rows, as the sample takes them."""
        return x, exog

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        """For the sorted rows of `sample`, of which the first `skipped` are only history."""
        self._refuse("one_step")

    def _leave_one_out(self) -> Floats:
        self._refuse("leave_one_out")

    def _appended(
        self,
        y: ArrayLike,
        x: Table | None,
        exog: Table | None,
        weights: ArrayLike | None,
        refit: bool,
    ) -> Self:
        return self._updated(growth.appended(self._sample, y, x, exog, weights), refit)

    def _updated(self, sample: Sample, refit: bool) -> Self:
        self._refuse("update")

    def _components(self) -> Mapping[str, Floats]:
        return {"curve": self._fitted}

    def _effect(self, name: Hashable, at: Table, band: Band | None) -> list[pd.DataFrame]:
        """The effect, and then its limits if there is a `band`."""
        raise InputError(f"this {type(self.model).__name__} fit is no sum of terms with an effect")

    def _table(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return level_table(values, index, self.levels)

    @property
    def _power(self) -> int:
        """That of the loss: 1 for quantiles, and 2 for expectiles."""
        return 1

    @property
    def _losses(self) -> Floats:
        return check_losses(self._sample.y, self._fitted, self.levels, self._sample.weights)

    def _touching(self) -> DualPart:
        """The rows in which a level equals the next lower one."""
        sample, rising = self._sample, self._fitted[:, np.argsort(self.levels)]
        touch = np.diff(rising, axis=1) <= 1e-9 * np.nanstd(sample.y)
        labels = sample.axis.labels.to_flat_index().rename(sample.axis.name)[sample.knot]
        places = Places(labels, tuple(sorted(self.levels)[1:]))
        return DualPart("non_crossing", places, np.full(touch.shape, np.nan), touch)

    def _description(self) -> dict[str, str]:
        """The summary's lines about the model."""
        return {}

    def _facts(self) -> dict[str, str]:
        sample, report = self._sample, self.report
        used, criterion = int(self._used_rows.sum()), self._choice.criterion
        rows = f"{used:,}" + (f" of {len(sample):,}" if used < len(sample) else "")
        if (dates := sample.axis.dates) is not None:
            rows += ", " + " to ".join(dates[[0, -1]].astype(str))
        error = (
            "" if np.isnan(report.optimality_error) else f" (error {report.optimality_error:.0e})"
        )
        seconds = report.build_seconds + report.solve_seconds
        return {
            **self._description(),
            **({"chosen by": criterion} if criterion else {}),
            "observations": rows,
            "objective": f"{self.objective:.10g}",
            "solver": f"{report.solver}, {report.status}{error}, {seconds:.3g} s",
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.params
        table["share below"], table["share above"] = self._share(np.less), self._share(np.greater)
        table["loss"] = self._losses
        return {"": table} | self._coef_tables()

    def _share(self, compare: np.ufunc) -> Floats:
        """For each level, the weighted share of rows in which `compare(y, curve)` holds."""
        weights = self._sample.weights[:, None] * ~np.isnan(self._fitted)
        return np.average(compare(self._sample.y[:, None], self._fitted), axis=0, weights=weights)
