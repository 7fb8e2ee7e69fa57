"""The result of a smoother."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats, Table
from cvxquant.errors import InputError, _warn
from cvxquant.forecasting import WalkFilter
from cvxquant.problem import Solution, Specification, ahead, locate, rearranged_with
from cvxquant.results._cross_check import refuse_edited
from cvxquant.results._filtered import filtered_effect
from cvxquant.results._online import OnlineFit
from cvxquant.results._pinning import pinned_functions
from cvxquant.results._solved import SolvedFit
from cvxquant.sample import Points, Sample, as_choice, as_count, level_table
from cvxquant.selection import Choice, ratio_unit

_DRAWN_POINTS = 400


class SmootherFit(SolvedFit, OnlineFit[WalkFilter]):
    """A fitted `QuantileSmoother` or `ExpectileSmoother`. See `Fit` for the shared members."""

    def __init__(self, model: Any, spec: Specification, choice: Choice, solution: Solution) -> None:
        model, spec, solution = pinned_functions(model, spec, solution)
        super().__init__(model, spec.design.sample, spec, choice, solution)

    @property
    def params(self) -> pd.DataFrame:
        """The penalty's parameters: a row per level.

        A variance such as `q` is in the data's units, as in De Rossi and Harvey (2006), and
        `q_relative` is the scale-free ratio of their 2009 paper.
        """
        table = pd.DataFrame(list(self._spec.values), pd.Index(self.levels, name="level"))
        moving = [block.name for block in self._spec.design.state_blocks]
        for parameter in self._spec.design.parameters:
            if parameter.is_relative or (parameter.is_variance and parameter.term in moving):
                table[f"{parameter.label}_relative"] = table[parameter.label] / self._ratio_unit
        return table

    @property
    def states(self) -> dict[str, pd.DataFrame]:
        """A table for each entry of the state, such as "level" and "slope"."""
        spec, tables = self._spec, {}
        unknowns = spec.unknowns(self._solution)
        for name, (affine, knot) in spec.readouts[0].states().items():
            at_knots = spec.combine([affine] * len(unknowns), unknowns, np.column_stack)
            tables[name] = self._sample.table(at_knots[knot], self.levels)
        return tables

    @property
    def knots(self) -> dict[float, pd.Series]:
        """For each level, where a `TrendFilter` changes (the index), and by how much.

        If there are several along different axes, the index has the term's name first.
        """
        spec, readout = self._spec, self._spec.readouts[0]
        blocks = [block for block in spec.design.blocks if block.term._has_kinks]
        if not blocks:
            raise AttributeError("knots are those of a TrendFilter, and this penalty has none")
        unknowns = np.array(spec.unknowns(self._solution))
        unknowns = unknowns if spec.pooling is None else spec.pooling.readout @ unknowns
        is_plain = len(blocks) == 1 or not any(block.term._columns for block in blocks)
        found = {}
        for level, own in zip(self.levels, unknowns, strict=True):
            changes = {k: v for block in blocks for k, v in readout.changes(block, own).items()}
            if is_plain and blocks[0].by.count == 1:
                table = pd.concat(changes.values()).groupby(level=0, sort=False).sum()
            else:
                table = pd.concat(changes)
            found[level] = table[table != 0].rename("change")
        return found

    def effect(
        self, name: Hashable, at: Table | None = None, *, filtered: bool = False
    ) -> pd.DataFrame:
        """A term's own function along its axis. See `Fit.effect`.

        If `filtered`, the value at each fitted point is that of a fit to the rows up to it, with
        the parameters frozen and each level alone. It is NaN until those rows determine it.
        """
        if not filtered:
            return super().effect(name, at)
        if at is not None:
            raise InputError("filtered=True gives the effect at the fitted points; leave out at")
        refuse_edited(self._solution, "filtered=True")
        return level_table(*filtered_effect(self._spec, name), self.levels)

    def predict(
        self,
        x: Table,
        *,
        exog: Table | None = None,
        derivative: int = 0,
        interpolation: str = "exact",
    ) -> pd.DataFrame:
        """The fitted function at any points, between the data or beyond them.

        This is the function that minimises the objective, such as the natural spline, not an
        interpolation of `curves`. Non-crossing levels are put in order wherever they would cross.

        Parameters
        ----------
        x : number, date, array-like or table
            For a fit without x: positions, or dates if y had them. If terms name columns, a table
            that has them; a term that runs along the rows then reads its index.
        exog : array-like or DataFrame, optional
            The regressors at those points, if the fit has any.
        derivative : int
            The order of the derivative in x, with the regressors held fixed.
        interpolation : {"exact", "bspline"}
            "bspline" instead passes a cubic B-spline through the fitted values, which rounds off a
            trend filter's corners. Beyond the data the two are the same.
        """
        points, index = locate(self._spec.design, x, exog)
        smooth = as_choice(interpolation, "interpolation", ["exact", "bspline"]) == "bspline"
        values = self._evaluate(points, as_count(derivative, "derivative", least=0), smooth)
        return level_table(values, index, self.levels)

    def forecast(
        self, h: int = 1, *, x: Table | None = None, exog: Table | None = None
    ) -> pd.DataFrame:
        """The next `h` rows, dated if the dates follow a calendar.

        `exog`, and `x` for the columns that terms name, need a row for each.
        """
        if self._is_from_state and self._state and x is None and exog is None:
            index = self._recent.axis.ahead(h)[1]
            return self._table(np.tile(self._state.forecast(self.levels), (h, 1)), index)
        points, index = ahead(self._spec.design, h, x, exog)
        return level_table(self._evaluate(points), index, self.levels)

    def _first_state(self) -> WalkFilter | None:
        is_free = _paths.allows_kfs(*self._solver) and not self._solution.edited
        return WalkFilter.of(self._spec, self._solution) if is_free else None

    def _next_state(self, state: WalkFilter, new: Sample) -> WalkFilter | None:
        return state.after(new)

    def _updated(self, sample: Sample, refit: bool) -> Self:
        spec, solution = self._solved_on(self._spec.design.over(sample).sample)
        return type(self)(self.model, spec, self._choice, solution)

    @cached_property
    def _ratio_unit(self) -> float:
        return ratio_unit(self._sample, self._spec.losses[0])

    def _evaluate(self, points: Points, derivative: int = 0, bspline: bool = False) -> Floats:
        spec = self._spec
        if (derivative or bspline) and len(points.axes) != 1:
            raise InputError("derivative and interpolation need a model with exactly one axis")

        def curves(order: int) -> Floats:
            values = self._read(points, derivative=order)
            if not bspline:
                return values
            if any(block.term._reads for block in spec.design.blocks):
                raise InputError("interpolation='bspline' needs a model on one column")
            [(key, x)] = points.axes.items()
            knots = spec.design.axes[key][0].knots.x
            if len(knots) > 1:
                inside = (knots[0] <= x) & (x <= knots[-1])
                through = self._read(Points(len(knots), {key: knots}))
                exact = self._read(Points(len(x), {key: x}), derivative=order)
                values[inside] += _interpolated(knots, through, x[inside], order) - exact[inside]
            return values

        if derivative and not spec.ordered:
            return curves(derivative)
        values = curves(0)
        if not derivative:
            return spec.in_order(values)
        tie = 1e-9 * spec.design.scaling.scale
        return rearranged_with(values, curves(derivative), self.levels, tie)

    def _lines(self, x: Table) -> tuple[Any, Floats]:
        """Few and uneven knots would make a smooth curve look angular, so draw between them too."""
        axis, design = self._sample.axis, self._spec.design
        others = len(design.axes) > 1 or any(
            b.term._reads or b.term._takes_exog for b in design.blocks
        )
        if axis.positional or axis.dates is not None or others:
            return super()._lines(x)
        fine = np.union1d(
            axis.knots.x, np.linspace(axis.knots.x[0], axis.knots.x[-1], _DRAWN_POINTS)
        )
        return fine, self._evaluate(Points(len(fine), dict.fromkeys(design.axes, fine)))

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
