"""`Fit`: the members that every result has, and the hooks by which a subclass answers them.

A public member checks the user's arguments, calls a hook or a function of another module, and
labels the answer. The hooks work on plain arrays of *sorted rows*: the rows in their order along
the sample's axis, which `Sample.table` puts back in the user's.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self, TypeVar, Unpack

import numpy as np
import pandas as pd

from cvxquant import _saving
from cvxquant._arrays import ArrayLike, Bools, Column, Floats, Table
from cvxquant._parallel import Seed
from cvxquant.errors import InputError
from cvxquant.forecasting import Predictive
from cvxquant.inference import Limits, Plan
from cvxquant.plots import Scene, drawing
from cvxquant.problem import DualPart, Duals, Places, Report, binding_table
from cvxquant.results import _coefficients, _plotting, _summary
from cvxquant.results._bands import Band, ResamplingOptions
from cvxquant.results._cross_check import CrossCheck
from cvxquant.results._summary import Summary
from cvxquant.sample import Roles, Sample, Transform, as_flag, as_level, growth, level_table
from cvxquant.selection import Choice
from cvxquant.terms import Loss, QuantileLoss, check_losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cvxquant.convex import Program
    from cvxquant.models import Model
    from cvxquant.results._solved import SolvedFit

Drawn = TypeVar("Drawn")

# A fit keeps the draws of so many plans. One band may need two: with its blocks and without.
_CACHED_PLANS = 3
# Levels that are this close, as a share of y's standard deviation, differ by rounding alone.
_TOUCHING = 1e-9


class Fit:
    """The result of fitting a model. It holds arrays only, and never changes.

    Tables have one column per level, in the order given, and y's index and row order. Every fit
    has the same members, and one that a model cannot answer raises an `InputError` that says why.

    Attributes
    ----------
    model
        The description that was fitted.
    levels : tuple of float
    objective : float
        The minimised objective, in the data's units, or on the scale of any `transform`.
    report : Report
        The solver, its times, and the optimality error that cvxquant measured.
    """

    model: "Model"
    levels: tuple[float, ...]
    objective: float
    report: Report
    _fitted: Floats  # the curves, as sorted rows by levels
    _transform: Transform = Transform()  # that of y, on whose scale the terms add up
    _roles: Roles | None = None  # how `cq.fit` read its table, if it made this fit

    # Why the members that a subclass leaves out have no answer.
    _lacks: ClassVar[str] = "its model defines none"
    # The values of `refit` that `one_step` and `update` take, the default first.
    _one_step_refits: ClassVar[tuple[bool, ...]] = (True,)
    _update_refits: ClassVar[tuple[bool, ...]] = (True,)

    def __init__(
        self, model: "Model", sample: Sample, choice: Choice, duals: Duals | None = None
    ) -> None:
        """A subclass adds `objective`, `report` and `_fitted`."""
        self.model = model
        self.levels = model.levels
        self._sample = sample
        self._choice = choice
        self._duals = Duals() if duals is None else duals

    # What was fitted.

    @property
    def formula(self) -> str | None:
        """The formula of a fit from `cq.fit`, be it given or chosen; None for any other fit."""
        return None if self._roles is None else self._roles.formula

    @property
    def transform(self) -> str | float | None:
        """The transform of y that was used, be it given or chosen: None, "log", "logit" or a power.

        The terms add up on its scale, which is that of `components`, `effect`, `coef`, `params`,
        `objective`, `duals` and `program`. Curves, forecasts and bands are on y's own.
        """
        return self._transform.name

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
    def coef(self) -> pd.DataFrame:
        """The coefficients: a row for each. They are on the scale of any `transform`."""
        return self._table(np.empty((0, len(self.levels))), pd.Index([]))

    @property
    def residuals(self) -> pd.DataFrame:
        """y less `curves`."""
        return self._sample.table(self._sample.y[:, None] - self._fitted, self.levels)

    @property
    def components(self) -> dict[str, pd.DataFrame]:
        """Each term's share of each row, by name. They add up to `curves`.

        With a `transform`, they add up to the transformed curves.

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
        gives none for non-crossing. With a `transform`, the units are those of its scale.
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
        if self.report.solver == "KFS" and self.model._orders_levels:
            parts = (_touching_levels(self), *parts)
        return binding_table(parts)

    def effect(self, name: Hashable, at: Table | None = None) -> pd.DataFrame:
        """A term's own function along its axis: for a numeric `by`, the coefficient that moves.

        It is on the scale of any `transform`.

        Parameters
        ----------
        name : str
            The term, as in `components`, or a column that enters linearly.
        at : array-like or table, optional
            Values of the term's columns. By default they are the distinct values that were fitted,
            or a grid for a `Surface`. A categorical `by` gives one curve after another.
        """
        return self._effect(name, at, None)[0]

    # New rows, and rows that are held out.

    def predict(self, x: Table) -> pd.DataFrame:
        """The fitted function at new points. A table's columns are matched by name."""
        self._refuse("predict")

    def forecast(self, h: int = 1) -> pd.DataFrame:
        """The next `h` rows, dated if the dates follow a calendar."""
        self._refuse("forecast")

    def predictive(
        self, h: int = 1, x: Table | None = None, *, exog: Table | None = None
    ) -> Predictive:
        """The distribution of the next `h` rows, for a fit that moves in time."""
        self._refuse("predictive")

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
            which is that of autoregressions, recursions and `Structural`; judge those on rows
            after the fit's.
        """
        refit = self._as_refit(refit, self._one_step_refits, "one_step")
        if y is not None:
            if self._roles is not None:
                y, x, weights = self._roles.new_rows(y, x, weights)
            x, exog = self._arguments(y, x, exog)
        sample, skipped = growth.history(self._sample, y, x, exog, weights)
        forecasts = self._one_step(sample, skipped, refit)
        table = sample.table(forecasts, self.levels).iloc[skipped:]
        table.attrs["horizon"] = 1  # else a score would take it for one forecast of many rows ahead
        return table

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
        Autoregressions allow that, and it is the default of `CAViaR`, `ValueAtRisk` and the
        automatic model of a series. For those and for random-walk quantiles, an update and its
        forecast cost the same however long y is. The automatic model's `curves` are fitted afresh
        when they are next read, and with `refit=True` so is all that its forecasts rest on.
        """
        refit = self._as_refit(refit, self._update_refits, "update")
        if self._roles is not None:
            y_new, x, weights = self._roles.new_rows(y_new, x, weights)
        y_new = np.ravel(y_new) if np.ndim(y_new) == 0 else y_new
        x, exog = self._arguments(y_new, x, exog)
        updated = self._appended(y_new, x, exog, weights, refit)
        updated._roles = self._roles
        return updated

    # How far the estimates may be from the truth.

    def bands(
        self,
        coverage: float = 0.9,
        *,
        block: int | None = None,
        cluster: ArrayLike | str | None = None,
        draws: int = 200,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for the curves, as `(lower, upper)` tables like `curves`.

        They say where the true curve lies, not where an observation will fall. Each draw refits
        with random weights on the rows, so the variance may change along the sample. Parameters
        are not chosen again, but the draws smooth less than the fit, which allows for its bias.
        Over the rows, about `coverage` of the true curve is inside; less is at its sharp turns.
        The fit keeps its draws, so that further bands and plots with the same options are quick.

        Parameters
        ----------
        coverage : float
            Strictly between 0 and 1.
        block : int, optional
            Rows this close in time share their weights, which allows for serial dependence.
        cluster : array-like or str, optional
            A label for each row, or a column that a term reads. Rows with the same label share
            their weights, which allows for any dependence among them.
        draws : int
            The number of refits.
        seed : int, numpy.random.Generator or None
            The same seed gives the same bands, on any number of workers.
        n_jobs : int, optional
            joblib's workers; by default as set by `joblib.parallel_config`, else one.

        Examples
        --------
        >>> engel = cq.datasets.load("engel")
        >>> fit = cq.QuantileRegression(0.5).fit(engel["food"], engel["income"])
        >>> lower, upper = fit.bands(0.9, draws=50)
        >>> bool(((lower < fit.curves) & (fit.curves < upper)).all(axis=None))
        True
        """
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        lower, upper = self._limits(as_level(coverage, "coverage"), plan)
        return self._sample.table(lower, self.levels), self._sample.table(upper, self.levels)

    def effect_bands(
        self,
        name: Hashable,
        at: Table | None = None,
        *,
        coverage: float = 0.9,
        **options: Unpack[ResamplingOptions],
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for `effect`, as `(lower, upper)`. `options` go to `bands`."""
        _, lower, upper = self._effect(name, at, Band.of(self._sample, coverage, options))
        return lower, upper

    def coef_table(
        self,
        method: str | None = None,
        coverage: float = 0.95,
        **options: Unpack[ResamplingOptions],
    ) -> pd.DataFrame:
        """A row for each level and coefficient, with its test against zero and its interval.

        The columns are `estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`. They
        use Student's t, on the rows less the coefficients, or on the clusters less one.

        Parameters
        ----------
        method : {"sandwich", "kernel", "bootstrap"}, optional
            As for `standard_errors`. By default the sandwich where it applies, else the bootstrap.
        coverage : float
            That of the intervals.
        **options
            `block`, `cluster`, `draws`, `seed` and `n_jobs`, as for `standard_errors`.

        Examples
        --------
        >>> engel = cq.datasets.load("engel")
        >>> fit = cq.QuantileRegression(0.5).fit(engel["food"], engel["income"])
        >>> fit.coef_table().loc[(0.5, "income"), ["lower", "upper"]].round(2).tolist()
        [0.5, 0.62]
        """
        coverage = as_level(coverage, "coverage")
        options.setdefault("draws", _coefficients.DRAWS)
        plan = Plan.of(self._sample, **options)
        if method is None:
            # Only the last method, the bootstrap, can follow blocks.
            method = self._methods[0] if plan.block is None else self._methods[-1]
        covariance = self._checked_covariance(method, plan)
        return _coefficients.tests_and_intervals(self, covariance, plan, coverage)

    def standard_errors(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        cluster: ArrayLike | str | None = None,
        draws: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The coefficients' standard errors, as a table like `coef`.

        Every method allows the variance to change with the regressors. Each row is one observation,
        whatever its weight. Whatever was chosen, such as smoothing or thresholds, counts as known.

        Parameters
        ----------
        method : {"sandwich", "kernel", "bootstrap"}
            "sandwich" takes each row's density from fits at two nearby levels (R's "nid"), and
            "kernel" from the residuals (R's "ker"). "bootstrap" reweights the pairs (y, x) at
            random and refits; it alone takes account of penalties and of constraints.
        block, cluster, draws, seed, n_jobs
            As in `bands`. With `block` it is the moving-block bootstrap.
        """
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        variances = np.diag(self._checked_covariance(method, plan))
        by_level = np.sqrt(variances).reshape(len(self.levels), -1)
        return self._table(by_level.T, self.coef.index)

    def covariance(
        self,
        method: str = "sandwich",
        *,
        block: int | None = None,
        cluster: ArrayLike | str | None = None,
        draws: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The covariance of all coefficients, within and across levels, by (level, name).

        It takes the arguments of `standard_errors`.
        """
        plan = Plan.of(self._sample, block, cluster, draws, seed, n_jobs)
        matrix = self._checked_covariance(method, plan)
        index = _coefficients.stacked(self).index
        return pd.DataFrame(matrix, index, index)

    # Plots.

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        along: Hashable = None,
        h: int | None = None,
        x: Table | None = None,
        exog: Table | None = None,
    ) -> "Axes":
        """A fan chart of the curves over the observations. Triangles mark outliers off the axes.

        A fit to a table is drawn `along` one column, by default the one that matters most, with a
        colour for each group of a categorical one. The other columns are held at typical values,
        and each observation is moved as its curves are.

        With `h`, it draws the last rows in time and then the predictive distribution of the next
        `h`, whose covariates are in `x` or `exog` as for `predictive`.
        """
        if h is None:
            if x is not None or exog is not None:
                raise InputError("x and exog describe the rows ahead, so they need h")
            return self._scene(along, None).draw(ax)
        if along is not None:
            raise InputError("a forecast is drawn along time, so give h or along, not both")
        forecast = self.predictive(h, x, exog=exog).quantiles()
        return _plotting.with_forecast(self, forecast).draw(ax)

    def plot_bands(
        self,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.9,
        along: Hashable = None,
        **options: Unpack[ResamplingOptions],
    ) -> "Axes":
        """As `plot`, with each curve in its confidence band. `options` go to `bands`."""
        return _plotting.plot_bands(self, ax, along, Band.of(self._sample, coverage, options))

    def plot_terms(
        self,
        axes: "Sequence[Axes] | None" = None,
        *,
        levels: float | Sequence[float] | None = None,
        coverage: float | None = 0.9,
        **options: Unpack[ResamplingOptions],
    ) -> "list[Axes]":
        """A panel for each term, with its `effect`, confidence bands and a rug of the data.

        Parameters
        ----------
        axes : sequence of Axes, optional
            By default those of a new figure.
        levels : float or sequence of float, optional
            Those to show. By default the lowest, the highest and the one nearest the median.
        coverage : float or None
            That of the bands. None leaves them out, and spares their refits.
        **options
            As for `bands`.
        """
        shown = _plotting.panel_levels(self.levels, levels)
        band = None if coverage is None else Band.of(self._sample, coverage, options)
        return _plotting.plot_terms(self, axes, shown, band)

    def plot_coef(
        self,
        name: Hashable,
        ax: "Axes | None" = None,
        *,
        coverage: float = 0.9,
        standard_errors: pd.DataFrame | None = None,
    ) -> "Axes":
        """One coefficient against the level, with normal confidence intervals.

        `standard_errors` is a table from that method. By default it has those of `summary`, and a
        fit with `l1` or constraints has no intervals.
        """
        return _plotting.plot_coef(self, name, ax, coverage, standard_errors)

    def plot_selection(self, ax: "Axes | None" = None, parameter: str | None = None) -> "Axes":
        """The cross-validation curve of each level, along the first or the named `parameter`."""
        choice = self._choice
        return drawing.draw_selection(ax, choice.table, parameter, choice.criterion or "criterion")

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
        return _plotting.plot_calibration(self, axes, y, x)

    # The fit as a whole.

    @property
    def program(self) -> "Program":
        """The cvxpy program of this very fit, with all that it chose, to read or to extend."""
        self._refuse("program")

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

    def __repr__(self) -> str:
        return f"<fit of {self.model!r} to {len(self._sample)} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __getstate__(self) -> dict[str, object]:
        """Everything but the cached draws, which are large and can be made again."""
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    # Hooks for new and held-out rows.

    def _arguments(
        self, y: ArrayLike, x: Table | None, exog: Table | None
    ) -> tuple[Table | None, Table | None]:
        """The `x` and `exog` of new rows, as the sample takes them."""
        return x, exog

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        """The forecasts of the sorted rows of `sample`, whose first `skipped` are only history."""
        self._refuse("one_step")

    def _leave_one_out(self) -> Floats:
        """Each sorted row's estimate from the other rows."""
        self._refuse("leave_one_out")

    @property
    def _has_leave_one_out(self) -> bool:
        """Whether this kind of fit fills in that hook."""
        return type(self)._leave_one_out is not Fit._leave_one_out

    def _appended(
        self,
        y: ArrayLike,
        x: Table | None,
        exog: Table | None,
        weights: ArrayLike | None,
        refit: bool,
    ) -> Self:
        """The fit after the user's new rows. A filter overrides this, to spare the old rows."""
        return self._updated(growth.appended(self._sample, y, x, exog, weights), refit)

    def _updated(self, sample: Sample, refit: bool) -> Self:
        """The fit to `sample`, which holds the fitted rows and then some more."""
        self._refuse("update")

    # Hooks for terms and losses.

    def _components(self) -> Mapping[str, Floats]:
        """Each term's share of the sorted rows, by name."""
        return {"curve": self._fitted}

    def _effect(self, name: Hashable, at: Table | None, band: Band | None) -> list[pd.DataFrame]:
        """The effect, and then its lower and upper limits if there is a `band`."""
        raise InputError(f"this {type(self.model).__name__} fit is no sum of terms with an effect")

    @property
    def _level_losses(self) -> Sequence[Loss]:
        """Each level's loss function, which may be rounded or the user's own."""
        return [QuantileLoss(level) for level in self.levels]

    @property
    def _losses(self) -> Floats:
        """Each level's weighted loss on the fitted rows."""
        return check_losses(self._sample.y, self._fitted, self.levels, self._sample.weights)

    @property
    def _total_penalty(self) -> float:
        """All of the objective but its loss."""
        return self.objective - float(self._losses.sum())

    @property
    def _program_fit(self) -> "SolvedFit | None":
        """The fit that holds this one's convex program and its solution, if there is one."""
        return None

    @property
    def _used_rows(self) -> Bools:
        """The sorted rows that the estimate rests on."""
        return self._sample.observed & ~np.isnan(self._fitted).any(axis=1)

    # Hooks for bands and standard errors.

    def _limits(self, coverage: float, plan: Plan) -> Limits:
        """The lower and the upper band, as sorted rows by levels."""
        self._refuse("bands")

    def _covariance(self, method: str, plan: Plan) -> Floats:
        """The covariance of all coefficients, level after level, by one of `_methods`."""
        self._refuse("standard errors")

    @property
    def _methods(self) -> tuple[str, ...]:
        """The methods of standard errors that apply, the quickest first."""
        return _coefficients.METHODS

    @property
    def _usual_method(self) -> str | None:
        """The method of the standard errors that are shown unasked, if any are."""
        return None

    @property
    def _estimated(self) -> Bools:
        """Like `coef`: whether it has a standard error, as one that is fixed does not."""
        return np.ones(self.coef.shape, bool)

    # Hooks for plots.

    def _scene(self, along: Hashable, band: Band | None) -> Scene:
        """What `plot` draws: by default the rows along the sample's axis."""
        return _plotting.along_axis(self, along, band)

    def _term_scenes(self, band: Band | None) -> list[Scene]:
        """What `plot_terms` draws: a scene for each panel."""
        return [self._scene(None, band)]

    def _lines(self, x: Column) -> tuple[Column, Floats]:
        """The points that `plot` joins and the curves there, given the sorted rows' places `x`."""
        return x, self._fitted

    def _against_regressors(self, scene: Scene) -> Scene:
        """The scene of the rows, moved from the sample's axis to that of its regressors."""
        return _plotting.against_regressors(self, scene)

    # Hooks for the summary.

    def _description(self) -> dict[str, str]:
        """The summary's lines about the model."""
        return {}

    def _facts(self) -> dict[str, str]:
        """All the summary's lines: the model's, and then those on the rows and the solver."""
        return self._description() | _summary.facts(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The summary's tables, by their captions. The first has a row for each level."""
        return {"": _summary.with_hits_and_losses(self, self.params)} | self._coef_tables()

    def _coef_tables(self) -> dict[str, pd.DataFrame]:
        """The summary's table of coefficients by its caption, or nothing if there are none."""
        return _coefficients.summary_tables(self)

    # Helpers for subclasses.

    def _table(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        """`values`, which have a column for each level, as a table on this index."""
        return level_table(values, index, self.levels)

    def _share(self, compare: np.ufunc) -> Floats:
        """For each level, the weighted share of rows in which `compare(y, curve)` holds."""
        weights = self._sample.weights[:, None] * ~np.isnan(self._fitted)
        holds = compare(self._sample.y[:, None], self._fitted)
        return np.average(holds, axis=0, weights=weights)

    def _checked_covariance(self, method: str, plan: Plan) -> Floats:
        """`_covariance` by a method that must suit the fit, with a warning if any is unknown."""
        return _coefficients.checked_covariance(self, method, plan)

    def _cached(self, plan: Plan, draw: Callable[[Plan], Drawn]) -> Drawn:
        """`draw(plan)`, which is kept for the last few plans."""
        cache: dict[Plan, Drawn] = vars(self).setdefault("_cache", {})
        if plan not in cache:
            cache[plan] = draw(plan)
            if len(cache) > _CACHED_PLANS:
                oldest = next(iter(cache))
                del cache[oldest]
        return cache[plan]

    def _refuse(self, member: str) -> NoReturn:
        """Raise the error for a public member that this kind of fit cannot answer."""
        raise InputError(f"this {type(self.model).__name__} fit has no {member}: {self._lacks}")

    def _as_refit(self, refit: bool | None, allowed: tuple[bool, ...], member: str) -> bool:
        """The user's `refit` for this member if it is `allowed`. None means the first of those."""
        if refit is None:
            return allowed[0]
        if as_flag(refit, "refit") in allowed:
            return bool(refit)
        if refit:
            reason = "it would be estimated afresh for every row; cq.rolling_forecast does that"
        else:
            reason = "its curves are solved on its own rows; predict carries them to new ones"
        model = type(self.model).__name__
        raise InputError(f"this {model} fit has no {member}(refit={refit}): {reason}")


def _touching_levels(fit: Fit) -> DualPart:
    """The rows in which a level equals the next lower one, with NaN for their dual values."""
    sample = fit._sample
    rising = fit._fitted[:, np.argsort(fit.levels)]
    touches = np.diff(rising, axis=1) <= _TOUCHING * np.nanstd(sample.y)
    labels = sample.axis.labels.to_flat_index().rename(sample.axis.name)
    higher_levels = tuple(sorted(fit.levels)[1:])
    places = Places(labels[sample.knot], higher_levels)
    return DualPart("non_crossing", places, np.full(touches.shape, np.nan), touches)
