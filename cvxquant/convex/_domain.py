"""Where a program's curves live: along an axis, on a linear model's regressors, or on a table."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import InputError
from cvxquant.sample._columns import as_floats, as_series
from cvxquant.sample._dates import Dates
from cvxquant.sample._points import Points
from cvxquant.terms._blocks import Block
from cvxquant.terms._duals import ROW
from cvxquant.terms._locate import along, locate
from cvxquant.terms._specification import Specification

Range = tuple[Any, Any] | None
# The curves at some points, by levels: the whole, or the share of the term with this name.
Reader = Callable[[Points, str | None], cp.Expression]


@dataclass(frozen=True, eq=False)
class Labelled:
    """Some x as numbers, and as the user knows them."""

    x: Any
    labels: pd.Index


class Domain(ABC):
    """The questions that constraints ask of a program."""

    # Whether the curves' slopes are coefficients.
    is_linear = False

    def __init__(self, spec: Specification, fitted: cp.Expression, read: Reader) -> None:
        self.design, self.sample, self.levels = spec.design, spec.design.sample, spec.levels
        self.fitted, self.read = fitted, read
        self.is_discrete = any(block.basis.is_discrete for block in self.design.column_blocks)

    @property
    @abstractmethod
    def x(self) -> Any:
        """The program's own `x`."""

    @abstractmethod
    def locate(self, x: Any, name: str = "x") -> Labelled:
        """The user's points."""

    @abstractmethod
    def at(self, x: Any) -> cp.Expression:
        """The curves at these points, by levels."""

    @abstractmethod
    def grid(self) -> Labelled:
        """The sorted points that determine the curves over the data."""

    @property
    def rows(self) -> pd.Index:
        """A label for each row of `program.fitted`."""
        return pd.RangeIndex(len(self.sample), name=ROW)

    @property
    def labels(self) -> pd.Index:
        """A label for each row of `program.curves`."""
        return self.rows

    @property
    def curves(self) -> cp.Expression:
        return self.fitted

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        """The fitted values in a range, regressors included, and their labels."""
        if over is None:
            return self.fitted, self.rows
        points = self.points(over)
        return self.at(points.x), points.labels

    def points(self, over: Range) -> Labelled:
        """The grid within a range, and the range's own ends."""
        grid = self.grid()
        if over is None:
            return grid
        ends = [
            Labelled(grid.x[[i]], grid.labels[[i]]) if end is None else self.locate(end, "over")
            for i, end in zip((0, -1), over, strict=True)
        ]
        low, high = (end.x[0] for end in ends)
        if high < grid.x[0] or low > grid.x[-1]:
            first, last = (grid.labels if isinstance(grid.labels, Dates) else grid.x)[[0, -1]]
            raise InputError(f"over={over} misses the data, whose x runs from {first} to {last}")
        if low > high:
            raise InputError(f"over must be (low, high) in that order, not {over}")
        if self.is_discrete:
            if not (inside := (low <= grid.x) & (grid.x <= high)).any():
                raise InputError(f"over={over} holds no row of the data")
            return Labelled(grid.x[inside], grid.labels[inside])
        if low == high:
            return ends[0]
        inside = (low < grid.x) & (grid.x < high)
        labels = ends[0].labels.append([grid.labels[inside], ends[1].labels])
        return Labelled(np.r_[low, grid.x[inside], high], labels.rename(grid.labels.name))


class AxisDomain(Domain):
    """Curves whose terms all run along the axis `key`, apart from any regressors."""

    def __init__(self, spec: Specification, fitted: cp.Expression, read: Reader, key: Hashable):
        super().__init__(spec, fitted, read)
        self.key, (self.axis, self.knot) = key, self.design.axes[key]

    @property
    def x(self) -> Floats:
        return self.axis.knots.x.copy()

    @property
    def labels(self) -> pd.Index:
        name = self.axis.name
        return self.axis.labels.to_flat_index().rename("index" if name == ROW else name)

    @property
    def rows(self) -> pd.Index:
        return self.labels[self.knot]

    @property
    def curves(self) -> cp.Expression:
        return self.at(self.x)

    def grid(self) -> Labelled:
        return Labelled(self.x, self.labels)

    def locate(self, x: Any, name: str = "x") -> Labelled:
        values, labels = self.axis.locate(pd.Index(x) if isinstance(x, pd.Series) else x, name)
        knot, on_knot = self._nearest(values)
        if on_knot.all():
            return Labelled(self.x[knot], self.labels[knot])
        return Labelled(values, labels.rename(self.labels.name))

    def at(self, x: Floats) -> cp.Expression:
        knot, on_knot = self._nearest(x)
        return self.read(Points(len(x), {self.key: np.where(on_knot, self.x[knot], x)}), None)

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        points = self.points(over)
        if not self.sample.exog_names or self.is_discrete:
            return self.at(points.x), points.labels
        x = self.x[self.knot]
        rows = np.flatnonzero((points.x[0] <= x) & (x <= points.x[-1]))
        if rows.size == 0:
            raise InputError(f"over={over} holds no row, and only rows have values of exog")
        return pick(self.fitted, rows), self.rows[rows]

    def _nearest(self, x: Floats) -> tuple[Ints, Bools]:
        """The nearest knot, and whether only rounding parts x from it."""
        knots = self.axis.knots.x
        after = np.searchsorted(knots, x).clip(0, len(knots) - 1)
        before = (after - 1).clip(0)
        knot = np.where(np.abs(knots[after] - x) <= np.abs(x - knots[before]), after, before)
        return knot, np.abs(knots[knot] - x) <= 8 * np.spacing(np.abs(knots[[0, -1]]).max())


class RegressorDomain(Domain):
    """Curves on the sample's regressors. A line is determined by its two ends."""

    def __init__(self, spec: Specification, fitted: cp.Expression, read: Reader) -> None:
        super().__init__(spec, fitted, read)
        self.names = self.sample.exog_names
        self.is_linear = not self.is_discrete or len(self.names) != 1
        self._is_sorted = len(self.names) == 1 and not self.is_discrete

    @property
    def x(self) -> Floats:
        return np.unique(self.sample.exog) if self._is_sorted else self.sample.exog.copy()

    @property
    def labels(self) -> pd.Index:
        return self._named(self.x) if self._is_sorted else self.rows

    @property
    def curves(self) -> cp.Expression:
        return self.at(self.x) if self._is_sorted else self.fitted

    def grid(self) -> Labelled:
        if len(self.names) != 1:
            raise InputError(f"it needs a single x, but the regressors are {list(self.names)}")
        x = np.unique(self.x[[0, -1]] if self._is_sorted else self.x)
        return Labelled(x, self._named(x))

    def locate(self, x: Any, name: str = "x") -> Labelled:
        if isinstance(x, dict):
            x = pd.DataFrame({key: np.atleast_1d(value) for key, value in x.items()})
        if len(self.names) == 1 and not isinstance(x, pd.DataFrame):
            values = as_floats(as_series([x] if np.ndim(x) == 0 else x, name), name)
            return Labelled(values, self._named(values))
        table = x if isinstance(x, pd.DataFrame) else np.atleast_2d(x)
        values = self.sample.new_exog(table, len(table), name)
        return Labelled(values, pd.RangeIndex(len(values), name="point"))

    def at(self, x: Floats) -> cp.Expression:
        return self.read(Points(len(x), exog=x.reshape(len(x), -1)), None)

    def values(self, over: Range) -> tuple[cp.Expression, pd.Index]:
        if not self._is_sorted:
            return super().values(over)
        points = self.points(over)
        return self.at(points.x), points.labels

    def _named(self, x: Floats) -> pd.Index:
        return pd.Index(x, name="x" if self.names[0] == ROW or self.is_discrete else self.names[0])


class TableDomain(Domain):
    """Curves on several columns."""

    @property
    def x(self) -> pd.DataFrame:
        return self.sample.covariates.copy()

    def grid(self) -> Labelled:
        raise InputError("the model has several columns, so say which term it is for with term=")

    def locate(self, x: Any, name: str = "x") -> Labelled:
        return Labelled(*locate(self.design, x))

    def at(self, x: Points) -> cp.Expression:
        return self.read(x, None)


@dataclass(frozen=True, eq=False)
class ProgramTerm:
    """One term of a `Program`.

    Attributes
    ----------
    x : numpy.ndarray or pandas.Index
        The distinct sorted values of its axis, with dates in days; else the index of `fit.effect`.
    curves : cvxpy.Expression
        Its own function there, by levels: what `fit.effect` will give.
    fitted : cvxpy.Expression
        Its share of each row of the program, by levels.
    """

    x: Floats | pd.Index
    curves: cp.Expression
    fitted: cp.Expression

    @classmethod
    def of(cls, domain: Domain, block: Block) -> "ProgramTerm":
        points, index = along(domain.design, block)
        is_plain = len(points.axes) == 1 and block.by.categories is None
        x = next(iter(points.axes.values())).copy() if is_plain else index
        return cls(x, domain.read(points, block.name), domain.read(domain.design.rows, block.name))


def domain_of(spec: Specification, fitted: cp.Expression, read: Reader) -> Domain:
    design = spec.design
    if any(block.term._reads for block in design.blocks) or len(design.axes) > 1:
        return TableDomain(spec, fitted, read)
    if design.axes:
        return AxisDomain(spec, fitted, read, next(iter(design.axes)))
    return RegressorDomain(spec, fitted, read)


def pick(table: cp.Expression, rows: Sequence[int] | Ints) -> cp.Expression:
    """Some rows of an expression."""
    count = table.shape[0]
    if np.array_equal(rows, np.arange(count)):
        return table
    return sp.eye_array(count, format="csr")[np.asarray(rows)] @ table
