"""Where a program's curves live: along an axis, or on the regressors of a linear model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample._columns import as_floats, as_series
from cvxquant.sample._dates import Dates
from cvxquant.sample._sample import Sample
from cvxquant.terms._duals import ROW

if TYPE_CHECKING:
    from cvxquant.convex._program import Program

Range = tuple[Any, Any] | None

_REACH = 4  # the curve at x depends on the states of at most this many neighbouring knots


@dataclass(frozen=True, eq=False)
class Points:
    """Some x as numbers, and as the user knows them."""

    x: Floats
    labels: pd.Index


class Domain(ABC):
    """The questions that constraints ask of a program."""

    # Whether the curves' slopes are coefficients.
    is_linear = False

    def __init__(self, program: "Program") -> None:
        self.program, self.design = program, program._spec.design
        self.sample = self.design.sample

    @abstractmethod
    def locate(self, x: Any, name: str = "x") -> Points:
        """The user's points."""

    @abstractmethod
    def at(self, x: Floats) -> cp.Expression:
        """The curves at these points, by levels."""

    @abstractmethod
    def grid(self) -> Points:
        """The sorted points that determine the curves over the data."""

    @abstractmethod
    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        """The fitted values in a range, regressors included, and their labels."""

    @property
    @abstractmethod
    def rows(self) -> pd.Index:
        """A label for each row of `program.fitted`."""

    @property
    @abstractmethod
    def labels(self) -> pd.Index:
        """A label for each row of `program.curves`."""

    def points(self, over: Range) -> Points:
        """The grid within a range, and the range's own ends."""
        grid = self.grid()
        if over is None:
            return grid
        ends = [
            Points(grid.x[[i]], grid.labels[[i]]) if end is None else self.locate(end, "over")
            for i, end in zip((0, -1), over, strict=True)
        ]
        low, high = (end.x[0] for end in ends)
        if high < grid.x[0] or low > grid.x[-1]:
            first, last = (grid.labels if isinstance(grid.labels, Dates) else grid.x)[[0, -1]]
            raise InputError(f"over={over} misses the data, whose x runs from {first} to {last}")
        if low > high:
            raise InputError(f"over must be (low, high) in that order, not {over}")
        if low == high:
            return ends[0]
        inside = (low < grid.x) & (grid.x < high)
        labels = ends[0].labels.append([grid.labels[inside], ends[1].labels])
        return Points(np.r_[low, grid.x[inside], high], labels.rename(grid.labels.name))


class AxisDomain(Domain):
    """A smoother's curves, which have unknowns at the knots."""

    @property
    def labels(self) -> pd.Index:
        return _axis_labels(self.sample)

    @property
    def rows(self) -> pd.Index:
        return self.labels[self.sample.knot]

    def grid(self) -> Points:
        return Points(self.sample.knots.x, self.labels)

    def locate(self, x: Any, name: str = "x") -> Points:
        values, labels = self.sample.axis.locate(
            pd.Index(x) if isinstance(x, pd.Series) else x, name
        )
        knot, on_knot = self._nearest(values)
        if on_knot.all():
            return Points(self.sample.knots.x[knot], self.labels[knot])
        return Points(values, labels.rename(self.labels.name))

    def at(self, x: Floats) -> cp.Expression:
        program, scaling = self.program, self.design.scaling
        knot, on_knot = self._nearest(x)
        if on_knot.all():
            return pick(program.curves, knot)
        columns = []
        for part, values in zip(program._parts, program._spec.values, strict=True):
            column = self._loadings(values, x[~on_knot]) @ part.states
            if part.coef is not None:
                column = column - (scaling.exog_centre / scaling.exog_scale) @ part.coef
            columns.append(scaling.centre + scaling.scale * column)
        between = cp.vstack(columns).T
        rows = np.where(on_knot, knot, len(program.x) + np.cumsum(~on_knot) - 1)
        return pick(cp.vstack([program.curves, between]), rows)

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        points = self.points(over)
        if not self.sample.exog_names:
            return self.at(points.x), points.labels
        rows = np.flatnonzero((points.x[0] <= self.sample.x) & (self.sample.x <= points.x[-1]))
        if rows.size == 0:
            raise InputError(f"over={over} holds no row, and only rows have values of exog")
        return pick(self.program.fitted, rows), self.rows[rows]

    def _nearest(self, x: Floats) -> tuple[Ints, Any]:
        """The nearest knot, and whether only rounding parts x from it."""
        knots = self.sample.knots.x
        after = np.searchsorted(knots, x).clip(0, len(knots) - 1)
        before = (after - 1).clip(0)
        knot = np.where(np.abs(knots[after] - x) <= np.abs(x - knots[before]), after, before)
        return knot, np.abs(knots[knot] - x) <= 8 * np.spacing(np.abs(knots[[0, -1]]).max())

    def _loadings(self, values: Any, x: Floats) -> sp.csr_array:
        """The matrix that takes the flattened states to the curve at x.

        `predict` is linear in the states, so it is read off by setting one state to 1 at every
        `_REACH`-th knot: each x then sees at most one of them.
        """
        design, knots = self.design, self.sample.knots
        size, start = design.state_size, np.searchsorted(knots.x, x, side="right") - 1
        start = (start - 1).clip(0, max(len(knots) - _REACH, 0))
        matrix = sp.csr_array((len(x), len(knots) * size))
        for part, block in zip(design._fixed(values), design._blocks, strict=True):
            for phase, state in np.ndindex(min(_REACH, len(knots)), block.stop - block.start):
                states = np.zeros((len(knots), block.stop - block.start))
                states[phase::_REACH, state] = 1.0
                knot = start + (phase - start) % _REACH
                places = (np.arange(len(x)), knot * size + block.start + state)
                matrix += sp.csr_array((part._evaluate(knots, states, x, 0), places), matrix.shape)
        return matrix


class LinearDomain(Domain):
    """A regression's curves. With one regressor they are lines, which their two ends determine."""

    is_linear = True

    @property
    def names(self) -> tuple[Any, ...]:
        return self.sample.exog_names

    @property
    def rows(self) -> pd.Index:
        return pd.RangeIndex(len(self.sample), name=ROW)

    @property
    def labels(self) -> pd.Index:
        return self._named(self.program.x) if len(self.names) == 1 else self.rows

    def grid(self) -> Points:
        if len(self.names) != 1:
            raise InputError(f"it needs a single x, but the regressors are {list(self.names)}")
        ends = np.unique(self.program.x[[0, -1]])
        return Points(ends, self._named(ends))

    def locate(self, x: Any, name: str = "x") -> Points:
        if isinstance(x, dict):
            x = pd.DataFrame({key: np.atleast_1d(value) for key, value in x.items()})
        if len(self.names) == 1 and not isinstance(x, pd.DataFrame):
            values = as_floats(as_series([x] if np.ndim(x) == 0 else x, name), name)
            return Points(values, self._named(values))
        table = x if isinstance(x, pd.DataFrame) else np.atleast_2d(x)
        values = self.sample.new_exog(table, len(table), name)
        return Points(values, pd.RangeIndex(len(values), name="point"))

    def at(self, x: Floats) -> cp.Expression:
        scaling = self.design.scaling
        x = scaling.exog(x.reshape(len(x), -1))
        columns = [part.curve[0] + x @ part.coef for part in self.program._parts]
        return scaling.centre + scaling.scale * cp.vstack(columns).T

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        if over is None and len(self.names) != 1:
            return self.program.fitted, self.rows
        points = self.points(over)
        return self.at(points.x), points.labels

    def _named(self, x: Floats) -> pd.Index:
        return pd.Index(x, name="x" if self.names[0] == ROW else self.names[0])


class TableDomain(Domain):
    """Curves that the program knows at its rows only: a recursion in time, or several regimes."""

    def __init__(self, program: "Program") -> None:
        super().__init__(program)
        self._x = program.x.reshape(len(program.x), -1)
        self._timed = getattr(program._spec, "sample", None)
        self.is_linear = self._x.shape[1] != 1

    @property
    def rows(self) -> pd.Index:
        if (sample := self._timed) is None:
            return pd.RangeIndex(len(self._x), name=ROW)
        return _axis_labels(sample)[sample.knot[sample.observed]]

    @property
    def labels(self) -> pd.Index:
        return self.rows

    def grid(self) -> Points:
        if self.is_linear:
            raise InputError(f"it needs a single x, but the model has {self._x.shape[1]} inputs")
        x, first = np.unique(self._x, return_index=True)
        return Points(x, pd.Index(x, name="x") if self._timed is None else self.rows[first])

    def locate(self, x: Any, name: str = "x") -> Points:
        axis_name = self.grid().labels.name
        if self._timed is not None:
            values, labels = self._timed.axis.locate(x, name)
            return Points(values, labels.rename(axis_name))
        values = as_floats(as_series([x] if np.ndim(x) == 0 else x, name), name)
        return Points(values, pd.Index(values, name=axis_name))

    def points(self, over: Range) -> Points:
        grid, ends = self.grid(), super().points(over).x
        inside = (ends[0] <= grid.x) & (grid.x <= ends[-1])
        if not inside.any():
            raise InputError(f"over={over} holds no row of the data")
        return Points(grid.x[inside], grid.labels[inside])

    def at(self, x: Floats) -> cp.Expression:
        known, first = np.unique(self._x, return_index=True)
        if not np.isin(x, known).all():
            raise InputError("this model's program has its curves only at the x of its rows")
        return pick(self.program.curves, first[np.searchsorted(known, x)])

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        if over is None:
            return self.program.fitted, self.rows
        rows = np.flatnonzero(np.isin(self._x[:, 0], self.points(over).x))
        return pick(self.program.fitted, rows), self.rows[rows]


def domain_of(program: "Program") -> Domain:
    """The domain of a program that its task has described."""
    design = program._spec.design
    if not hasattr(design, "model_matrix"):
        return AxisDomain(program)
    # A task that shows other coefficients than its structure's has other regressors too.
    plain = tuple(program.coef_names) == getattr(design, "coef_names", None)
    return LinearDomain(program) if plain else TableDomain(program)


def _axis_labels(sample: Sample) -> pd.Index:
    axis = sample.axis
    return axis.labels.to_flat_index().rename("index" if axis.name == ROW else axis.name)


def pick(table: cp.Expression, rows: Sequence[int] | Ints) -> cp.Expression:
    """Some rows of an expression."""
    count = table.shape[0]
    if np.array_equal(rows, np.arange(count)):
        return table
    return sp.eye_array(count, format="csr")[np.asarray(rows)] @ table
