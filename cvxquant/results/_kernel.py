"""The result of a kernel estimator."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant._parallel import threads
from cvxquant._progress import progress
from cvxquant.errors import InputError
from cvxquant.inference import Plan, bands, time_order
from cvxquant.kernel import Estimates, Estimator, Targets, covariates
from cvxquant.plots import Scene
from cvxquant.problem import Report, rearranged_with
from cvxquant.results._cross_check import _CURVE_TOLERANCE, _OBJECTIVE_TOLERANCE, CrossCheck
from cvxquant.results._fit import Fit
from cvxquant.results._plotting import Band
from cvxquant.sample import Sample, aligned, as_count, as_frame, either, growth, level_table
from cvxquant.selection import Choice, smoothings

if TYPE_CHECKING:
    from cvxquant.kernel import LocalProgram

_BATCH, _BATCHES = 500, 16  # the fewest local fits in a batch, and the most batches
_CHECKED_POINTS = 10
_DRAWN_POINTS = 1000
# The draws behind the bands use narrower windows in x and in y, which allows for the bias.
_X_NARROWING, _Y_NARROWING = 0.7, 0.25


class KernelFit(Fit):
    """A fitted `KernelQuantile`. See `Fit` for the shared members.

    Each point is a fit of its own, so `curves` is computed when it is first needed. `objective`
    is the weighted check loss of `curves`.

    In `one_step` the kernel is one-sided, with its peak on the last observation before the row. A
    uniform kernel of bandwidth 250 is thus a moving window of 250 rows, or as many as there are so
    far. With several covariates, the earlier rows are weighted by their distance from the row's.
    """

    _lacks = "each of its points is a fit of its own"

    def __init__(self, model: Any, sample: Sample, choice: Choice) -> None:
        super().__init__(model, sample, choice)
        self._estimator: Estimator = model._estimator(sample)
        self._smoothings = smoothings(self.levels, choice)

    @cached_property
    def objective(self) -> float:  # type: ignore[override]
        return float(self._losses.sum())

    @cached_property
    def report(self) -> Report:  # type: ignore[override]
        return self._solved[1]

    @property
    def params(self) -> pd.DataFrame:
        """The bandwidths, in the units of x, and the double kernel's in those of y."""
        return pd.DataFrame(list(self._choice.values), pd.Index(self.levels, name="level"))

    def predict(self, x: Table, *, derivative: int = 0) -> pd.DataFrame:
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

    def cross_check(self, solver: str | None = None, *, at: Table | None = None) -> CrossCheck:
        """Solve the local programs at the points `at` through cvxpy, and compare.

        By default the points are 10 of the data's own, evenly spread over the rows.
        """
        from cvxquant.kernel import compare

        points, _ = self._program_points(at)
        other, difference, gap, scale = compare(
            self._estimator, self._smoothings, points, solver or "auto"
        )
        same, agrees = difference <= _CURVE_TOLERANCE * scale, gap <= _OBJECTIVE_TOLERANCE
        return CrossCheck(("simplex", other), difference, gap, same, agrees)

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        estimator = self.model._estimator(sample)
        targets = estimator.before_each(sample).part(slice(skipped, None))
        values = np.full((len(sample), len(self.levels)), np.nan)
        if len(estimator.y):
            values[skipped:] = self._in_order(self._estimate(estimator, targets).derivatives)
        return values

    def _leave_one_out(self) -> Floats:
        targets = self._estimator.without_each(self._sample)
        return self._estimate(self._estimator, targets).derivatives[:, 0]

    def _updated(self, sample: Sample, refit: bool) -> Self:
        return type(self)(self.model, sample, self._choice)

    def _scene(self, along: Hashable, band: Band | None) -> Scene:
        return self._against_regressors(super()._scene(along, band))

    def _program(self, at: Table | None) -> "LocalProgram":
        from cvxquant.kernel import LocalProgram

        return LocalProgram(self._estimator, self._smoothings, *self._program_points(at))

    def _program_points(self, at: Table | None) -> tuple[Floats, pd.Index]:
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

    def _limits(self, coverage: float, plan: Plan) -> bands.Limits:
        model, sample = self.model, self._sample
        narrower = Choice([_narrowed(values) for values in self._choice.values])

        def refit(factors: Floats) -> Floats:
            return KernelFit(model, sample.reweighted(sample.weights * factors), narrower)._fitted

        def draw(plan: Plan) -> bands.Draws:
            draws = self._cached(plan, lambda plan: np.array(plan.run(refit, time_order(sample))))
            return lambda rows: draws[:, rows]

        def freedom() -> Floats:
            return bands.local_freedom(draw(bands.independent(plan)), sample, self._fitted)

        lower, upper = bands.limits(draw, plan, self._fitted, coverage, freedom=freedom)
        return self._in_order(lower[:, None]), self._in_order(upper[:, None])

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

    def _locate(self, x: Table, name: str = "x") -> tuple[Floats, pd.Index]:
        if not self._sample.exog_names:
            points, index = self._sample.axis.locate(x, name)
            return points[:, None], index
        index = as_frame(x, name).index
        return self._sample.new_exog(x, len(index), name), index

    def _arguments(self, y: ArrayLike, x: Table, exog: Table) -> tuple[Table, Table]:
        if not self._sample.exog_names:
            return x, exog
        x = either(x, exog)
        self._sample.new_exog(growth.matched(y, x, "y"), len(aligned(y=y, x=x)["y"]), "x")
        return None, x

    def _at(self, points: Floats, derivative: int = 0) -> Floats:
        return self._in_order(self._curves(points).derivatives, derivative)

    def _curves(self, points: Floats) -> Estimates:
        """The local fits. With `neighbours`, three rules keep them safe where x is sparse.

        A gap wider than the kernel is crossed in a line between the fits at its ends. Over the
        data, the values are clipped to the range of y. Beyond them, the fit at the end goes on
        from its clipped value.
        """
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
        count = points.shape[1]  # numpy sorts numbers ten times as fast as it sorts rows
        distinct, position = np.unique(points, axis=0 if count > 1 else None, return_inverse=True)
        estimates = self._estimate(self._estimator, self._estimator.at(distinct.reshape(-1, count)))
        return estimates._replace(derivatives=estimates.derivatives[position.ravel()])

    def _estimate(self, estimator: Estimator, targets: Targets) -> Estimates:
        """Targets by derivatives by levels."""
        shared = estimator.shares_work(self._smoothings[0], targets)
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
        return rearranged_with(derivatives[:, 0], derivatives[:, order], self.levels)

    def _lines(self, x: ArrayLike) -> tuple[ArrayLike, Floats]:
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


def _narrowed(bandwidths: Mapping[str, float]) -> dict[str, float]:
    factors = {"y_bandwidth": _Y_NARROWING, "neighbours": 1}
    return {name: width * factors.get(name, _X_NARROWING) for name, width in bandwidths.items()}
