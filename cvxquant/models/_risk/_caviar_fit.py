"""The result of a CAViaR model."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._parallel import generator
from cvxquant.errors import InputError, _warn
from cvxquant.models._risk._estimate import Recursions
from cvxquant.models._risk._recursions import Recursion, Tracker
from cvxquant.models._risk._recursive import RecursiveFit, balanced_draws
from cvxquant.plots import _drawing
from cvxquant.results._cross_check import CrossCheck, cross_check
from cvxquant.sample import _growth
from cvxquant.sample._checks import as_count, as_level
from cvxquant.sample._columns import as_floats, as_series
from cvxquant.sample._sample import Sample, level_table
from cvxquant.sample._scaling import Scaling
from cvxquant.terms._losses import check_losses
from cvxquant.terms._specification import constraint_name, rearranged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORNER = 1e-9  # of the data's scale


class CAViaRFit(RecursiveFit):
    """A fitted `CAViaR`. Its curves are one-step forecasts. See `Fit` for the shared members.

    Attributes
    ----------
    objective : float
        The summed check loss of the curves, plus any penalties among the constraints.
    report : Report
        For a spec that is not convex, the status is "best found" and the optimality error is NaN.
    """

    def __init__(self, model: Any, sample: Sample, estimate: Recursions) -> None:
        self.model, self._estimate = model, estimate
        fitted, y, solution = self._quantiles(sample), sample.y[:, None], estimate.solution
        corners = np.abs(y - fitted) <= _CORNER * Scaling.of(sample, centred=True).scale
        fitted = self._in_order(np.where(corners, y, fitted))
        added = 0.0 if solution is None else solution.added
        super().__init__(
            model,
            sample,
            fitted,
            float(check_losses(sample.y, fitted, model.levels).sum() + added),
            estimate.report,
            selection=estimate.selection,
            criterion=None if estimate.selection.empty else "check loss",
            duals=None if solution is None else solution.duals,
        )

    @property
    def params(self) -> pd.DataFrame:
        """A row per level: the `start` value, and the `persistence` or `G` if there is one."""
        table, recursions = super().params, self._estimate.recursions
        table["start"] = [each.start for each in recursions]
        if not isinstance(recursions[0], Tracker):
            table["persistence"] = self.coef.loc["persistence"]
        elif self.model.spec == "adaptive":
            table["G"] = recursions[0].sharpness
        return table

    @property
    def coef(self) -> pd.DataFrame:
        """The recursion's coefficients, named as in `CAViaR`, and then those of `exog`."""
        return self._by_name([each.coef for each in self._estimate.recursions])

    def standard_errors(self) -> pd.DataFrame:
        """The coefficients' asymptotic standard errors, as a table like `coef`.

        They are Engle and Manganelli's sandwich, with a Gaussian kernel for the density. One that
        was fixed, or is at its bound of zero, gets NaN. The paths of the adaptive and random-walk
        models jump with their gains, so theirs come from a block bootstrap with a fixed seed.
        """
        return self._by_name([np.sqrt(np.diag(each)) for each in self._covariances()])

    def bands(self, coverage: float = 0.9) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise confidence bands for the curves, as `(lower, upper)`, by the delta method.

        They show the error from estimating the coefficients, taking the recursion as right.
        """
        z, sample = NormalDist().inv_cdf((1 + as_level(coverage, "coverage")) / 2), self._sample
        reach = np.zeros_like(self._fitted)
        for j, covariance in enumerate(self._covariances()):
            if (free := self._estimate.free[:, j]).any():
                gradient = self._estimate.recursions[j].gradient(sample.y, sample.exog, free)
                variance = ((gradient @ covariance[np.ix_(free, free)]) * gradient).sum(axis=1)
                reach[:, j] = z * np.sqrt(variance.clip(0))
        lower, upper = (sample.table(self._fitted + side * reach, self.levels) for side in (-1, 1))
        return lower, upper

    def one_step(self, y: Any = None, *, exog: Any = None) -> pd.DataFrame:
        """Each row's forecast from the rows before it, with coefficients and start value frozen.

        Parameters
        ----------
        y, exog : optional
            As for `fit`; by default the fitted sample. y may run past that sample. If its labels
            show that it starts after it, the fitted rows serve as its history.
        """
        return self._over(self._quantiles, y, exog)

    def forecast(
        self, h: int = 1, *, exog: Any = None, paths: int = 20_000, seed: Any = 0
    ) -> pd.DataFrame:
        """The quantiles of each of the next `h` rows, dated if the dates have a frequency.

        The first row is the recursion's. Beyond it, the adaptive and random-walk models go on flat
        or along their slope. The others simulate y from its past ratios to the quantile, or from
        its past differences where the quantile is not well away from zero.

        Parameters
        ----------
        h : int
        exog : array-like or DataFrame, optional
            A row of regressors for each row ahead.
        paths : int
            The number of simulated paths.
        seed : int, numpy.random.Generator or None
        """
        index = self._sample.axis.ahead(h)[1]
        exog = self._sample.new_exog(_growth.rows_at(exog, index), h)
        paths, rng = as_count(paths, "paths"), generator(seed)
        columns = [self._ahead(each, exog, paths, rng) for each in self._estimate.recursions]
        return level_table(self._in_order(np.column_stack(columns)), index, self.levels)

    def update(self, y_new: Any, *, exog: Any = None) -> "CAViaRFit":
        """The fit with these rows appended, and the coefficients frozen."""
        return CAViaRFit(self.model, self._grown(y_new, exog), self._estimate)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve the program at the fitted persistences by the other path, or the named `solver`."""
        specification, solution = self._estimate.specification, self._estimate.solution
        if specification is None or solution is None:
            raise InputError(f"cross_check needs a convex spec; {self.model.spec!r} is not convex")
        sample = self._estimate.sample
        paths = [each.forecasts(sample.y, sample.exog) for each in self._estimate.recursions]
        return cross_check(specification, solution, np.column_stack(paths)[sample.observed], solver)

    def news_impact(self, y: Any = None) -> pd.DataFrame:
        """The next quantile after each value of y, with this row's quantile at its median.

        Any regressors are at their means. By default y spans the central 99.8% of the sample.
        """
        sample = self._sample
        if y is None:
            low, high = np.nanquantile(sample.y, [0.001, 0.999])
            y = np.linspace(low, high, 401)
        y = as_floats(as_series(np.ravel(y), "y"), "y")
        typical = sample.exog.mean(axis=0, keepdims=True)
        pairs = zip(self._estimate.recursions, np.median(self._fitted, axis=0), strict=True)
        columns = [each.step(quantile, y) + each.effect(typical) for each, quantile in pairs]
        return level_table(np.column_stack(columns), pd.Index(y, name=sample.name), self.levels)

    def plot_news_impact(self, ax: "Axes | None" = None) -> "Axes":
        """The curves of `news_impact`."""
        table, ax = self.news_impact(), _drawing.axes(ax)
        colours = _drawing.level_colours(self.levels)
        for level, colour in sorted(zip(self.levels, colours, strict=True), reverse=True):
            ax.plot(table.index, table[level], color=colour, label=f"{100 * level:g}%")
        _drawing.level_legend(ax)
        ax.set(xlabel=_drawing.plain(self._sample.name), ylabel="quantile of the next row")
        return ax

    def _quantiles(self, sample: Sample) -> Floats:
        paths = [each.forecasts(sample.y, sample.exog) for each in self._estimate.recursions]
        return self._in_order(np.column_stack(paths))

    def _in_order(self, values: Floats) -> Floats:
        return rearranged(values, self.model.levels) if self.model.non_crossing else values

    def _ahead(
        self, recursion: Recursion, exog: Floats, paths: int, rng: np.random.Generator
    ) -> Floats:
        sample = self._sample
        y = sample.y[sample.observed]
        past = recursion.forecasts(
            np.r_[y, np.nan], np.vstack([sample.exog[sample.observed], exog[:1]])
        )
        if isinstance(recursion, Tracker):
            return past[-1] + recursion.slope(y) * np.arange(len(exog))
        ahead, now, past = [past[-1]], np.full(paths, past[-1]), past[:-1]
        middle = np.median(past)
        as_scale = bool((past * middle > 0.1 * middle**2).all())
        shocks = y / past if as_scale else y - past
        drawn = (np.multiply if as_scale else np.add)(now, balanced_draws(shocks, paths, rng))
        for effect in recursion.effect(exog[1:]):
            now = recursion.step(now, drawn) + effect
            drawn = (np.multiply if as_scale else np.add)(now, balanced_draws(shocks, paths, rng))
            ahead.append(np.quantile(drawn, recursion.level))
        return np.array(ahead)

    def _by_name(self, columns: list[Floats]) -> pd.DataFrame:
        names = pd.Index(self._estimate.names, tupleize_cols=False)
        return level_table(np.column_stack(columns), names, self.levels)

    @property
    def _constrained(self) -> bool:
        solution = self._estimate.solution
        return bool(self.model.constraints) or (solution is not None and solution.edited)

    def _covariances(self, warn: bool = True) -> list[Floats]:
        if self._constrained:
            raise InputError("standard errors would ignore the fit's constraints")
        estimate = self._estimate
        matrices = [estimate.covariance(j) for j in range(len(self.levels))]
        unknown = [
            level
            for level, matrix, free in zip(self.levels, matrices, estimate.free.T, strict=True)
            if np.isnan(np.diag(matrix)[free]).any()
        ]
        if unknown and warn:
            _warn(
                f"the standard errors at levels {unknown} are NaN: y has too few rows or too many "
                "ties there to estimate its density"
            )
        return matrices

    def _description(self) -> dict[str, str]:
        held = ", ".join(map(constraint_name, self.model.constraints))
        return {"spec": self.model.spec} | ({"constraints": held} if held else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""] = tables[""].drop(columns="persistence", errors="ignore")
        if not self._constrained:
            errors = [np.sqrt(np.diag(each)) for each in self._covariances(warn=False)]
            tables["standard errors"] = self._by_name(errors)
        return tables
