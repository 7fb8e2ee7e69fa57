"""Where a model's curves live: along an axis, on a linear model's regressors, or on a table."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Ints, Table
from cvxquant.constraints._pieces import Pieces
from cvxquant.constraints._table import AffineTable
from cvxquant.errors import InputError
from cvxquant.problem import ROW, Block, ColumnBlock, Specification, along, locate
from cvxquant.sample import Dates, Points, as_floats, as_series
from cvxquant.terms import Linear

# Each end is a number, a date, a category, a cvxpy Parameter or None.
Range = tuple[ArrayLike, ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Labelled:
    """Some points in the form that their domain's `at` takes, and as the user knows them."""

    x: ArrayLike
    labels: pd.Index


class Domain(ABC):
    """The points at which constraints are imposed, and the curves' values there."""

    # Whether the curves' slopes are coefficients.
    is_linear = False

    # The term, if it is only one, and its category if it has a curve for each.
    block: Block | None = None
    category: Hashable = None

    def __init__(self, spec: Specification) -> None:
        self.spec, self.design, self.sample = spec, spec.design, spec.design.sample
        self.axis, self.scale = self.sample.axis, spec.design.scaling.scale
        self.is_discrete = any(block.basis.is_discrete for block in self.design.column_blocks)

    def read(self, points: Points, derivative: int = 0) -> AffineTable:
        name = None if self.block is None else self.block.name
        return AffineTable.of(self.spec, lambda readout: readout.at(points, name, derivative))

    @property
    def fitted(self) -> AffineTable:
        return AffineTable.of(self.spec, lambda readout: readout.at(readout.design.rows))

    @cached_property
    def coef(self) -> AffineTable:
        return AffineTable.of(self.spec, lambda readout: readout.coef)

    @cached_property
    def coef_names(self) -> tuple[Hashable, ...]:
        """Those of the model, or of the term."""
        if self.block is None:
            return self.spec.coef_names
        own = self.block.coefficients if isinstance(self.block, ColumnBlock) else None
        return () if own is None else own.names

    @property
    @abstractmethod
    def x(self) -> Floats | pd.DataFrame | pd.Index:
        """The program's own `x`."""

    @abstractmethod
    def locate(self, x: Table, name: str = "x") -> Labelled:
        """The user's points."""

    @abstractmethod
    def at(self, x: ArrayLike) -> AffineTable:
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
    def curves(self) -> AffineTable:
        return self.fitted

    def values(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, pd.Index]:
        """The fitted values in a range, regressors included, and their labels."""
        if over is None:
            self.refuse_everywhere(everywhere)
            return self.fitted, self.rows
        values, points = self.outline(over, everywhere)
        return values, points.labels

    def outline(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, Labelled]:
        """The corners of a broken line that stands for the curves in a range."""
        self.refuse_everywhere(everywhere and not self.is_linear)
        points = self.points(over)
        return self.at(points.x), points

    def refuse_everywhere(self, everywhere: bool | None) -> None:
        if everywhere:
            raise InputError(
                "everywhere=True needs one spline, random walk or trend filter along an axis, "
                "which term= may name"
            )

    def points(self, over: Range) -> Labelled:
        """The grid within a range, and the range's own ends."""
        grid = self.grid()
        if over is None:
            return grid
        ends = [
            Labelled(grid.x[[i]], grid.labels[[i]]) if end is None else self._locate_end(end)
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

    def _locate_end(self, end: ArrayLike) -> Labelled:
        """One end of a range, among the points of `grid`."""
        return self.locate(end, "over")


class AxisDomain(Domain):
    """Curves whose terms all run along the axis `key`, apart from any regressors; or one term."""

    def __init__(self, spec: Specification, key: Hashable, block: Block | None = None,
                 category: Hashable = None) -> None:  # fmt: skip
        super().__init__(spec)
        self.key, (self.axis, self.knot) = key, self.design.axes[key]
        self.block, self.category = block, category
        if block is not None:
            self.scale /= block.by.size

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
    def curves(self) -> AffineTable:
        return self.at(self.x)

    def grid(self) -> Labelled:
        return Labelled(self.x, self.labels)

    def locate(self, x: Table, name: str = "x") -> Labelled:
        values, labels = self.axis.locate(pd.Index(x) if isinstance(x, pd.Series) else x, name)
        knot, on_knot = self._nearest(values)
        if on_knot.all():
            return Labelled(self.x[knot], self.labels[knot])
        return Labelled(values, labels.rename(self.labels.name))

    def at(self, x: Floats, derivative: int = 0) -> AffineTable:
        knot, on_knot = self._nearest(x)
        table = pd.DataFrame(index=range(len(x)))
        if self.block is not None and (by := self.block.by.column) is not None:
            table[by] = 1.0 if self.category is None else [self.category] * len(x)
        return self.read(
            Points(len(x), {self.key: np.where(on_knot, self.x[knot], x)}, table), derivative
        )

    def values(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, pd.Index]:
        if not self.sample.exog_names or self.is_discrete or self.block is not None:
            values, points = self.outline(over, everywhere)
            return values, points.labels
        self.refuse_everywhere(everywhere)
        x, ends = self.x[self.knot], self.points(over).x
        rows = np.flatnonzero((ends[0] <= x) & (x <= ends[-1]))
        if rows.size == 0:
            raise InputError(f"over={over} holds no row, and only rows have values of exog")
        return self.fitted.entries(rows), self.rows[rows]

    def outline(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, Labelled]:
        blocks = [self.block] if self.block else [b for b in self.design.blocks if b.term._axes]
        points, wanted = (
            self.points(over),
            self.key is not None if everywhere is None else everywhere,
        )
        if not wanted or self.is_discrete or (pieces := Pieces.of(blocks, points.x)) is None:
            return super().outline(over, everywhere)
        x, weights = pieces.polygon()
        tables = [self.at(pieces.breaks, order).along(each) for order, each in enumerate(weights)]
        if not np.array_equal(x, points.x):
            points = Labelled(x, self.axis.labels_at(x).to_flat_index().rename(self.labels.name))
        return reduce(AffineTable.plus, tables), points

    def _nearest(self, x: Floats) -> tuple[Ints, Bools]:
        """The nearest knot, and whether only rounding parts x from it."""
        knots = self.axis.knots.x
        after = np.searchsorted(knots, x).clip(0, len(knots) - 1)
        before = (after - 1).clip(0)
        knot = np.where(np.abs(knots[after] - x) <= np.abs(x - knots[before]), after, before)
        return knot, np.abs(knots[knot] - x) <= 8 * np.spacing(np.abs(knots[[0, -1]]).max())


class RegressorDomain(Domain):
    """Curves on the sample's regressors. A line is determined by its two ends."""

    def __init__(self, spec: Specification) -> None:
        super().__init__(spec)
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
    def curves(self) -> AffineTable:
        return self.at(self.x) if self._is_sorted else self.fitted

    def grid(self) -> Labelled:
        if len(self.names) != 1:
            raise InputError(f"it needs a single x, but the regressors are {list(self.names)}")
        x = np.unique(self.x[[0, -1]] if self._is_sorted else self.x)
        return Labelled(x, self._named(x))

    def locate(self, x: Table, name: str = "x") -> Labelled:
        if isinstance(x, dict):
            x = pd.DataFrame({key: np.atleast_1d(value) for key, value in x.items()})
        if len(self.names) == 1 and not isinstance(x, pd.DataFrame):
            values = as_floats(as_series([x] if np.ndim(x) == 0 else x, name), name)
            return Labelled(values, self._named(values))
        table = x if isinstance(x, pd.DataFrame) else np.atleast_2d(x)
        values = self.sample.new_exog(table, len(table), name)
        return Labelled(values, pd.RangeIndex(len(values), name="point"))

    def at(self, x: Floats) -> AffineTable:
        return self.read(Points(len(x), exog=x.reshape(len(x), -1)))

    def values(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, pd.Index]:
        if not self._is_sorted:
            return super().values(over, everywhere)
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

    def locate(self, x: Table, name: str = "x") -> Labelled:
        return Labelled(*locate(self.design, x))

    def at(self, x: Points) -> AffineTable:
        return self.read(x)


class EffectDomain(Domain):
    """The function of a term that has no single axis: a line, a surface, or a factor's effects."""

    block: Block

    def __init__(self, spec: Specification, block: Block) -> None:
        super().__init__(spec)
        self.block, self.is_linear = block, isinstance(block.term, Linear)
        self.is_discrete = not self.is_linear

    @property
    def x(self) -> pd.Index:
        return along(self.design, self.block)[1]

    def grid(self) -> Labelled:
        if (labels := self.x).nlevels > 1:
            raise InputError(f"it needs a single x, but term {self.block.name!r} reads several")
        return Labelled(labels.to_numpy() if self.is_linear else np.arange(len(labels)), labels)

    def locate(self, x: Table, name: str = "x") -> Labelled:
        return Labelled(*along(self.design, self.block, x))

    def _locate_end(self, end: ArrayLike) -> Labelled:
        place = end if self.is_linear else self.grid().labels.get_indexer([end])[0]
        if not self.is_linear and place < 0:
            raise InputError(f"over has {end!r}, but the categories are {list(self.x)}")
        return Labelled(np.array([place]), pd.Index([end]))

    def at(self, x: Floats | Points) -> AffineTable:
        if not isinstance(x, Points):
            x = along(self.design, self.block, x if self.is_linear else self.x[x])[0]
        return self.read(x)

    def values(self, over: Range, everywhere: bool | None) -> tuple[AffineTable, pd.Index]:
        if over is not None:
            return super().values(over, everywhere)
        self.refuse_everywhere(everywhere and not self.is_linear)
        points, labels = along(self.design, self.block)
        return self.read(points), labels.to_flat_index()


def domain_of(spec: Specification) -> Domain:
    """That of the whole curves."""
    design = spec.design
    if any(block.term._reads for block in design.blocks) or len(design.axes) > 1:
        return TableDomain(spec)
    return AxisDomain(spec, next(iter(design.axes))) if design.axes else RegressorDomain(spec)


def domains_of(spec: Specification, term: Hashable, is_shape: bool = False) -> list[Domain]:
    """Where a constraint applies: the whole curves, or a term's function for each category.

    In a model on several columns, a constraint on the shape that names no term applies to the only
    term with an axis, or if there is none, to each linear term. It may also name one column of a
    linear term.
    """
    blocks = spec.design.blocks
    lines = [EffectDomain(spec, b) for b in blocks if is_shape and isinstance(b.term, Linear)]
    if term is None:
        whole, moving = domain_of(spec), [block for block in blocks if block.term._axes]
        if not (is_shape and isinstance(whole, TableDomain)) or len(moving) > 1:
            return [whole]
        if not moving:
            return [*lines] or [whole]
        term = moving[0].name
    elif term not in [block.name for block in blocks]:
        for line in (each for each in lines if term in each.coef_names):
            line.coef_names = (term,)
            return [line]
    block = spec.readouts[0].block(term)
    if len(block.term._axes) != 1 or block.term._inputs:
        return [EffectDomain(spec, block)]
    categories = [None] if block.by.categories is None else block.by.categories.values
    return [AxisDomain(spec, block.term._axes[0], block, category) for category in categories]
