"""The user's new rows, and the grids that a term is shown on, as points of a design."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Block
from cvxquant.problem._design import Design
from cvxquant.sample import Points, as_frame, as_series, column_of, growth, require, sources

_SURFACE_POINTS = 40  # along each side


def locate(design: Design, x: Table, exog: Table | None = None) -> tuple[Points, pd.Index]:
    """New points, and an index for them. A table's columns are matched by name.

    A term that runs along the rows finds each new row's place from the table's index.
    """
    sample = design.sample
    if not (names := design.penalty._columns):
        if isinstance(x, pd.DataFrame) and x.shape[1] != 1 and not design.axes:
            points, index = Points(len(x)), x.index
        else:
            if isinstance(x, pd.DataFrame) and sample.axis.labels.name in x.columns:
                x = x[sample.axis.labels.name]
            values, index = sample.axis.locate(x)
            points = Points(len(values), {None: values})
    else:
        table, index = as_table(x, names)
        points = _on_axes(design, table, list(design.axes))
    return replace(points, exog=sample.new_exog(growth.matched(x, exog, "x"), points.size)), index


def ahead(design: Design, h: int, x: Table | None, exog: Table | None) -> tuple[Points, pd.Index]:
    """The next `h` points along the sample's axis, with the other columns from `x`."""
    sample, table = design.sample, pd.DataFrame()
    values, index = sample.axis.ahead(h)
    if x is None and not sample.exog_names and design.penalty._columns:
        x, exog = exog, None
    own = [key for key in design.axes if key in (None, sample.sorted_by)]
    names = tuple(name for name in design.penalty._columns if name != sample.sorted_by)
    if names and x is None:
        raise InputError(f"x is needed: the forecast depends on the columns {list(names)}")
    if x is not None and not names:
        raise InputError("x was given, but no term reads a column; use predict for other points")
    if x is not None:
        table = as_table(growth.rows_at(x, index), names)[0]
        if len(table) != h:
            raise InputError(f"x has {len(table)} rows, but {h} are needed")
    points = _on_axes(design, table, [key for key in design.axes if key not in own])
    axes = {**points.axes, **dict.fromkeys(own, values)}
    return Points(h, axes, table, sample.new_exog(growth.rows_at(exog, index), h)), index


def along(design: Design, block: Block, at: Table | None = None) -> tuple[Points, pd.Index]:
    """Where a term's own function is read: at given values, or else at those that it has met.

    A numeric `by` is 1, and a categorical one runs through its categories.
    """
    term, by = block.term, block.by
    if term._takes_exog:
        raise InputError(f"{block.name!r} has no axis of its own; see coef and components")
    if len(term._axes) == 1 and not term._inputs:
        axis = design.axes[key := term._axes[0]][0]
        if isinstance(at, pd.DataFrame) and key is not None:
            at = column_of(at, key)
        values, index = (axis.knots.x, axis.labels) if at is None else axis.locate(at, "at")
        points = Points(len(values), {key: values}, pd.DataFrame(index=range(len(values))))
    else:
        keys = [key for key in term._axes + term._inputs if key is not None]
        names = tuple(dict.fromkeys(name for key in keys for name in sources(key)))
        if at is None and None in term._axes:
            return replace(design.rows), design.sample.index[design.sample.order]
        table = _met(design, names, bool(term._axes)) if at is None else as_table(at, names)[0]
        points = _on_axes(design, table, list(term._axes))
        index = pd.MultiIndex.from_frame(table[list(names)])
        index = index.get_level_values(0) if len(names) == 1 else index
    if by.column is None:
        return points, index
    rows = np.tile(np.arange(points.size), by.count)
    table = points.table.iloc[rows].reset_index(drop=True)
    table[by.column] = 1.0 if by.categories is None else by.categories.values.repeat(points.size)
    if by.categories is not None:
        index = pd.concat(
            {c: index.to_frame() for c in by.categories.values}, names=[by.column]
        ).index
    return Points(len(rows), {k: v[rows] for k, v in points.axes.items()}, table), index


def as_table(x: Table, names: tuple[Hashable, ...]) -> tuple[pd.DataFrame, pd.Index]:
    """A table with these columns, and an index for it. One row, or one column, may be flat."""
    labelled = isinstance(x, pd.Series | pd.DataFrame)
    if isinstance(x, pd.Series) and x.name not in names and set(names) <= set(x.index):
        x = x.to_frame().T.infer_objects()
    if isinstance(x, dict):
        x = pd.DataFrame([x] if all(np.ndim(value) == 0 for value in x.values()) else x)
    elif len(names) == 1 and not hasattr(x, "columns") and np.ndim(x) < 2:
        column: ArrayLike = [x] if np.ndim(x) == 0 else x
        x = as_series(column, "x").to_frame(names[0])
        if not labelled:
            return x, pd.Index(x[names[0]])
    table = as_frame(x, "x")
    require(table, names)
    return table, table.index


def _on_axes(design: Design, table: pd.DataFrame, keys: list[Hashable]) -> Points:
    def place(key: Hashable) -> Floats:
        axis = design.axes[key][0]
        if key is None:
            return axis.place_rows(table.index)
        return axis.locate(column_of(table, key), f"x column {key!r}")[0]

    return Points(len(table), {key: place(key) for key in keys}, table)


def _met(design: Design, names: tuple[Hashable, ...], as_grid: bool) -> pd.DataFrame:
    """The distinct rows of these columns, or an even grid over their ranges."""
    table = design.sample.covariates.loc[design.sample.observed, list(names)]
    if not as_grid:
        return table.drop_duplicates().sort_values(list(names))
    shares = np.linspace(0, 1, _SURFACE_POINTS)
    sides = [c.min() + (c.max() - c.min()) * shares for _, c in table.items()]
    return pd.MultiIndex.from_product(sides, names=names).to_frame(index=False)
