"""What every result has."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.plots import _drawing
from cvxquant.results._summary import Summary
from cvxquant.sample._sample import Sample, level_table
from cvxquant.terms._duals import DualPart, Places, binding_table
from cvxquant.terms._problem import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """The result of fitting a model. It holds arrays only, and never changes.

    Tables have one column per level, in the order given, and y's index and row order.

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

    def __init__(
        self,
        model: Any,
        sample: Sample,
        fitted: Floats,
        objective: float,
        report: Report,
        *,
        selection: pd.DataFrame | None = None,
        criterion: str | None = None,
        duals: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.levels: tuple[float, ...] = model.levels
        self.objective = objective
        self.report = report
        self._sample, self._fitted = sample, fitted  # both sorted along the axis
        self._selection = pd.DataFrame() if selection is None else selection
        self._criterion, self._duals = criterion, {} if duals is None else duals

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
        """The coefficients: a row per regressor."""
        return level_table(np.empty((0, len(self.levels))), pd.Index([]), self.levels)

    @property
    def selection(self) -> pd.DataFrame:
        """The criterion, with a row per value tried; NaN where a level did not try that value."""
        return self._selection.copy()

    @property
    def duals(self) -> dict[str, Any]:
        """The constraints' dual values by name, in the data's units.

        A value is how far the objective falls per unit that the constraint is loosened there; for
        an equality, per unit that its right side rises. A built-in constraint has a table with a
        column per level, and your own has a list with an array for each cvxpy constraint. The KFS
        gives none.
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
        parts = getattr(self._duals, "parts", ())
        ordered = getattr(self.model, "non_crossing", False) and len(self.levels) > 1
        if ordered and self.report.solver == "KFS":
            parts = (self._touching(), *parts)
        return binding_table(parts)

    def summary(self) -> Summary:
        """The fit in a few lines, as text that a notebook shows as HTML."""
        title = f"{type(self.model).__name__} of {self._sample.name}"
        return Summary(title, self._facts(), self._tables())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """A fan chart of the curves over the observations. Triangles mark outliers off the axes."""
        sample, ax = self._sample, _drawing.axes(ax)
        x, label, _ = self._abscissa()
        _drawing.draw_points(ax, x, sample.y)
        _drawing.draw_fan(ax, *self._lines(x), self.levels)
        _drawing.frame(ax, x, sample.y, self._fitted)
        _drawing.concise_dates(ax)
        ax.set(xlabel=_drawing.plain(label), ylabel=_drawing.plain(sample.name))
        return ax

    def plot_selection(self, ax: "Axes | None" = None, parameter: str | None = None) -> "Axes":
        """The cross-validation curve of each level, along the first or the named `parameter`."""
        ax = _drawing.axes(ax)
        _drawing.draw_selection(ax, self._selection, parameter, self._criterion or "criterion")
        return ax

    def __repr__(self) -> str:
        return f"<fit of {self.model!r} to {len(self._sample)} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _abscissa(self) -> tuple[Any, str, bool]:
        """Where the sorted rows are drawn, what that is called, and whether to join them."""
        sample, axis = self._sample, self._sample.axis
        numbered = axis.positional and axis.dates is None
        x = sample.x if numbered else _drawing.positions(axis.labels)[sample.knot]
        return x, axis.name, True

    def _touching(self) -> DualPart:
        """The rows in which a level equals the next lower one."""
        sample, rising = self._sample, self._fitted[:, np.argsort(self.levels)]
        touch = np.diff(rising, axis=1) <= 1e-9 * np.nanstd(sample.y)
        labels = sample.axis.labels.to_flat_index().rename(sample.axis.name)[sample.knot]
        places = Places(labels, tuple(sorted(self.levels)[1:]))
        return DualPart("non_crossing", places, np.full(touch.shape, np.nan), touch)

    def _lines(self, x: Any) -> tuple[Any, Floats]:
        """What `plot` draws, given where it puts the rows."""
        return x, self._fitted

    def _description(self) -> dict[str, str]:
        """The summary's lines about the model."""
        return {}

    def _facts(self) -> dict[str, str]:
        sample, report = self._sample, self.report
        used = int((sample.observed & ~np.isnan(self._fitted).any(axis=1)).sum())
        rows = f"{used:,}" + (f" of {len(sample):,}" if used < len(sample) else "")
        if (dates := sample.axis.dates) is not None:
            rows += ", " + " to ".join(dates[[0, -1]].astype(str))
        return {
            **self._description(),
            **({"chosen by": self._criterion} if self._criterion else {}),
            "observations": rows,
            "objective": f"{self.objective:.10g}",
            "solver": (
                f"{report.solver}, {report.status} (error {report.optimality_error:.0e}), "
                f"{report.build_seconds + report.solve_seconds:.3g} s"
            ),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.params
        table["share below"], table["share above"] = self._share(np.less), self._share(np.greater)
        return {"": table} | ({"coefficients": self.coef} if len(self.coef) else {})

    def _share(self, compare: np.ufunc) -> Floats:
        """For each level, the weighted share of rows in which `compare(y, curve)` holds."""
        weights = self._sample.weights[:, None] * ~np.isnan(self._fitted)
        return np.average(compare(self._sample.y[:, None], self._fitted), axis=0, weights=weights)
