"""The result of a kernel estimator."""

from collections.abc import Mapping
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._parallel import threads
from cvxquant._progress import progress
from cvxquant.errors import InputError
from cvxquant.inference._resampling import local_reach, resample, time_order
from cvxquant.models._kernel._bandwidth import smoothings
from cvxquant.models._kernel._estimator import Estimates, Estimator, Targets, covariates
from cvxquant.models._regression import _figures
from cvxquant.plots import _drawing
from cvxquant.results._bands import BandedFit
from cvxquant.results._cross_check import CrossCheck
from cvxquant.sample import _growth
from cvxquant.sample._checks import as_count
from cvxquant.sample._columns import aligned, as_frame
from cvxquant.sample._sample import Sample, level_table
from cvxquant.selection._choose import Choice
from cvxquant.terms._losses import check_losses
from cvxquant.terms._problem import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cvxquant.models._kernel._program import LocalProgram

_BATCH, _BATCHES = 500, 16  # the fewest local fits in a batch, and the most batches
_CHECKED_POINTS = 10
_DRAWN_POINTS = 1000
# The draws behind the bands use narrower windows in x and in y, which allows for the bias.
_X_NARROWING, _Y_NARROWING = 0.7, 0.25


class KernelFit(BandedFit):
    """A fitted `KernelQuantile`. See `Fit` for the shared members.

    Each point is a fit of its own, so `curves` is computed when it is first needed. `objective`
    is the weighted check loss of `curves`.
    """

    def __init__(self, model: Any, sample: Sample, choice: Choice) -> None:
        # Fit.__init__ wants the curves, and a user who only predicts should not pay for them.
        self.model, self.levels, self._sample = model, model.levels, sample
        self._selection, self._criterion, self._duals = choice.table, choice.criterion, {}
        self._choice, self._estimator = choice, model._estimator(sample)
        self._smoothings = smoothings(self.levels, choice)

    @property
    def objective(self) -> float:  # type: ignore[override]
        return float(self._losses.sum())

    @property
    def report(self) -> Report:  # type: ignore[override]
        return self._solved[1]

    @property
    def params(self) -> pd.DataFrame:
        """The bandwidths, in the units of x, and the double kernel's in those of y."""
        return pd.DataFrame(list(self._choice.values), pd.Index(self.levels, name="level"))

    def predict(self, x: Any, *, derivative: int = 0) -> pd.DataFrame:
        """A local fit at each point. Beyond the data, the fit at the nearest end continues.

        Parameters
        ----------
        x : number, date or array-like
            For a fit without x: positions, or dates if y had them. For several covariates: a table.
        derivative : int
            The order j of the derivative, j! bⱼ, which a local polynomial has up to its degree.
        """
        most = self._estimator.degree if self.model.method == "local_polynomial" else 0
        if as_count(derivative, "derivative", least=0) > most:
            raise InputError(
                f"derivative={derivative} needs method='local_polynomial' and a degree of at "
                f"least {derivative}"
            )
        points, index = self._locate(x)
        return level_table(self._at(points, derivative), index, self.levels)

    def forecast(self, h: int = 1) -> pd.DataFrame:
        """The next `h` rows, from the local fit at the last observation."""
        if self._sample.exog_names:
            raise InputError("a forecast needs the covariates' future values; give them to predict")
        points, index = self._sample.axis.ahead(h)
        return level_table(self._at(points[:, None]), index, self.levels)

    def one_step(self, y: Any = None, x: Any = None, *, weights: Any = None) -> pd.DataFrame:
        """Each row's forecast from the rows before it, with the bandwidths frozen.

        The kernel is one-sided, with its peak on the last observation before the row. A uniform
        kernel of bandwidth 250 is thus a moving window of 250 rows, or as many as there are so
        far. With several covariates, the earlier rows are weighted by their distance from the
        row's covariates. The forecast is NaN until there are enough rows to make one.

        Parameters
        ----------
        y, x, weights : optional
            As for `fit`; by default the fitted sample. y may run past that sample. If its labels
            show that it starts after it, the fitted rows serve as its history.
        """
        along, exog = (x, None) if y is None else self._axis_and_exog(y, x)
        sample, skipped = _growth.history(self._sample, y, along, exog, weights)
        estimator = self.model._estimator(sample)
        targets = estimator.before_each(sample).part(slice(skipped, None))
        values = np.full((len(sample), len(self.levels)), np.nan)
        if len(estimator.y):
            values[skipped:] = self._in_order(self._estimate(estimator, targets).derivatives)
        return sample.table(values, self.levels).iloc[skipped:]

    def leave_one_out(self) -> pd.DataFrame:
        """Each row's estimate without it, each level alone; NaN if the others determine none."""
        estimates = self._estimate(self._estimator, self._estimator.without_each(self._sample))
        return self._sample.table(estimates.derivatives[:, 0], self.levels)

    def update(self, y_new: Any, x: Any = None, *, weights: Any = None) -> "KernelFit":
        """A new fit to the old rows followed by these, with the bandwidths frozen."""
        y_new, x = (np.ravel(v) if v is not None and np.ndim(v) == 0 else v for v in (y_new, x))
        sample = _growth.appended(self._sample, y_new, *self._axis_and_exog(y_new, x), weights)
        return KernelFit(self.model, sample, self._choice)

    def cross_check(self, solver: str | None = None, *, at: Any = None) -> CrossCheck:
        """Solve the local programs at the points `at` through cvxpy, and compare.

        By default the points are 10 of the data's own, evenly spread over the rows.
        """
        from cvxquant.models._kernel._program import cross_check

        points, _ = self._program_points(at)
        return cross_check(self._estimator, self._smoothings, points, solver or "auto")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The curves over the observations.

        With several covariates they are drawn against the date if y has dates, and otherwise
        against the fitted value of the level nearest the median.
        """
        if self._has_axis:
            return super().plot(ax)
        return _figures.draw_fit(_drawing.axes(ax), self._sample, self._fitted, self.levels)

    @property
    def _has_axis(self) -> bool:
        return not self._sample.exog_names or self._sample.axis.dates is not None

    def _abscissa(self) -> tuple[Any, str, bool]:
        if self._has_axis:
            return super()._abscissa()
        return _figures.abscissa(self._sample, self._fitted, self.levels)

    def _program(self, at: Any) -> "LocalProgram":
        from cvxquant.models._kernel._program import LocalProgram

        return LocalProgram(self._estimator, self._smoothings, *self._program_points(at))

    def _program_points(self, at: Any) -> tuple[Floats, pd.Index]:
        if self.model.method == "double_kernel":
            raise InputError(
                "method='double_kernel' solves an equation whose weights may be negative, so it "
                "has no convex program"
            )
        if at is not None:
            points, index = self._locate(at, "at")
            if not len(points):
                raise InputError("at is empty; at least 1 point is needed")
            return points, index
        sample, rows = self._sample, np.flatnonzero(self._sample.observed)
        rows = rows[np.linspace(0, len(rows) - 1, _CHECKED_POINTS).astype(int)]
        rows = rows[np.unique(sample.knot[rows], return_index=True)[1]]
        return covariates(sample)[rows], sample.axis.labels[sample.knot[rows]]

    def _limits(
        self, coverage: float, block: int | None, draws: int, seed: Any, n_jobs: int | None
    ) -> tuple[Floats, Floats]:
        model, sample, fitted = self.model, self._sample, self._fitted
        narrower = Choice([_narrowed(values) for values in self._choice.values])

        def change(factors: Floats) -> Floats:
            refit = KernelFit(model, sample.reweighted(sample.weights * factors), narrower)
            return refit._fitted - fitted

        def changes(length: int | None) -> list[Floats]:
            return resample(change, time_order(sample), sample, length, draws, seed, n_jobs)

        reach = local_reach(changes, block, coverage)
        lower, upper = (self._in_order((fitted + side * reach)[:, None]) for side in (-1, 1))
        return lower, upper

    @cached_property
    def _solved(self) -> tuple[Floats, Report]:
        started, sample = perf_counter(), self._sample
        estimates = self._curves(covariates(sample))
        fitted = self._in_order(estimates.derivatives)
        solver = "inversion" if self.model.method == "double_kernel" else "simplex"
        seconds = perf_counter() - started
        report = Report(solver, "optimal", 0.0, seconds, estimates.error, estimates.pivots)
        return fitted, report

    @property
    def _fitted(self) -> Floats:  # type: ignore[override]
        return self._solved[0]

    @property
    def _losses(self) -> Floats:
        return check_losses(self._sample.y, self._fitted, self.levels, self._sample.weights)

    def _locate(self, x: Any, name: str = "x") -> tuple[Floats, pd.Index]:
        if not self._sample.exog_names:
            points, index = self._sample.axis.locate(x, name)
            return points[:, None], index
        index = as_frame(x, name).index
        return self._sample.new_exog(x, len(index), name), index

    def _axis_and_exog(self, y: Any, x: Any) -> tuple[Any, Any]:
        """New rows' `x` as a sample takes it."""
        if not self._sample.exog_names:
            return x, None
        self._sample.new_exog(_growth.matched(y, x, "y"), len(aligned(y=y, x=x)["y"]), "x")
        return None, x

    def _at(self, points: Floats, derivative: int = 0) -> Floats:
        return self._in_order(self._curves(points).derivatives, derivative)

    def _curves(self, points: Floats) -> Estimates:
        """The local fits; with `neighbours`, made safe where x is sparse."""
        if not any(smoothing.neighbours for smoothing in self._smoothings):
            return self._local_fits(points)
        estimator, x, at = self._estimator, self._estimator.x[0], points[:, 0]
        after = np.searchsorted(x, at).clip(1, len(x) - 1)
        ends = x[np.array([after - 1, after])]
        width = estimator.kernel.deviation * min(s.bandwidths[0] for s in self._smoothings)
        gap = (ends[0] < at) & (at < ends[1]) & (ends[1] - ends[0] > width)
        left, right = np.where(gap, ends, at.clip(x[0], x[-1]))
        estimates = self._local_fits(np.r_[np.where(gap, left, at), left, right][:, None])
        values, *sides = np.split(estimates.derivatives, 3)
        first, last = (side[:, 0].clip(estimator.y.min(), estimator.y.max()) for side in sides)
        values[:, 0] = first + (values[:, 0] - sides[0][:, 0])
        values[:, 1:] *= ((first == sides[0][:, 0]) | (left != at)[:, None])[:, None]
        slopes = (last - first)[gap] / (right - left)[gap, None]
        values[gap, 0] += slopes * (at - left)[gap, None]
        values[gap, 1:2], values[gap, 2:] = slopes[:, None], 0.0
        return estimates._replace(derivatives=values)

    def _local_fits(self, points: Floats) -> Estimates:
        distinct, position = np.unique(points, axis=0, return_inverse=True)
        estimates = self._estimate(self._estimator, self._estimator.at(distinct))
        return estimates._replace(derivatives=estimates.derivatives[position.ravel()])

    def _estimate(self, estimator: Estimator, targets: Targets) -> Estimates:
        """Targets by derivatives by levels."""
        shared = (targets.drops < 0).all() and (targets.stops == len(estimator.y)).all()
        size = max(_BATCH, len(targets.points) // _BATCHES if shared else 0)
        starts = range(0, len(targets.points) or 1, size)
        jobs = [(s, targets.part(slice(k, k + size))) for s in self._smoothings for k in starts]
        with threads(len(estimator.y) if len(jobs) > 1 else 0) as run:
            done = run(lambda job: estimator.estimate(*job), jobs)
            parts, errors, pivots = zip(*progress(done, "local fits", len(jobs)), strict=True)
        levels = np.split(np.concatenate(parts), len(self.levels))
        return Estimates(np.stack(levels, axis=-1), max(errors), sum(pivots))

    def _in_order(self, derivatives: Floats, order: int = 0) -> Floats:
        """One derivative. Each level takes that of the curve that it takes its value from."""
        if not self.model.non_crossing:
            return derivatives[:, order]
        by_level = np.argsort(self.levels)
        source = by_level[np.argsort(derivatives[:, 0, by_level], axis=1, kind="stable")]
        return np.take_along_axis(derivatives[:, order], source[:, np.argsort(by_level)], axis=1)

    def _lines(self, x: Any) -> tuple[Any, Floats]:
        axis = self._sample.axis
        if axis.positional or axis.dates is not None:
            return super()._lines(x)
        spread = np.linspace(0, 1, _DRAWN_POINTS // 2)
        fine = np.union1d(np.quantile(x, spread), np.quantile(x[[0, -1]], spread))
        return fine, self._at(fine[:, None])

    def _description(self) -> dict[str, str]:
        method = self.model.method.replace("_", " ")
        degree = "" if self.model.method == "cdf" else f" of degree {self.model.degree}"
        return {"method": method + degree, "kernel": self.model.kernel}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = self._losses
        return tables


def _narrowed(bandwidths: Mapping[str, float]) -> dict[str, float]:
    factors = {"y_bandwidth": _Y_NARROWING, "neighbours": 1}
    return {name: width * factors.get(name, _X_NARROWING) for name, width in bandwidths.items()}
