"""Each term of a fit alone: its effect, and the panels that show it."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats, Table
from cvxquant.plots import Scene, drawing
from cvxquant.problem import Affine, Block, ColumnBlock, Readout, along, linear_columns
from cvxquant.results._columns import (
    DRAWN_POINTS,
    category_columns,
    drawn_as_categories,
    points_over,
    short,
)
from cvxquant.results._plotting import Band
from cvxquant.sample import as_floats, as_series, column_of, sources
from cvxquant.terms import CONSTANT

if TYPE_CHECKING:
    from cvxquant.results._solved import SolvedFit

_MOST_LINEAR_PANELS = 9


def effect(
    readout: Readout, name: Hashable, at: Table | None
) -> tuple[Callable[[Readout], Affine], pd.Index]:
    """The map to a term's own function, or to a linear column's, and an index for its points."""
    design = readout.design
    for block in design.blocks:
        columns = linear_columns(design, block)
        if name in columns and (len(columns) > 1 or block.term._takes_exog):
            at = at[name] if isinstance(at, pd.DataFrame | dict) else at
            x = (
                np.unique(columns[name])
                if at is None
                else as_floats(as_series(np.ravel(at), "at"), "at")
            )
            return _of_coef(readout, [name], x[:, None]), pd.Index(x, name=name)
    block = readout.block(name)
    points, index = along(design, block, at)
    return lambda each: each.at(points, block.name), index


def term_scenes(fit: "SolvedFit", band: Band | None) -> list[Scene]:
    """A scene for each term, or for each column of a linear one."""
    readout, scenes = fit._spec.readouts[0], []
    for block in (readout.block(name) for name in readout.names if name != CONSTANT):
        columns, term = linear_columns(readout.design, block), block.term
        names = [name for key in (*term._axes, *term._inputs) for name in sources(key)]
        is_lone = len(names) == 1 and not term._takes_exog
        if is_lone or term._axes or term._is_categorical:
            scenes += _effect_scenes(fit, block, names, band)
        elif 0 < len(columns) <= _MOST_LINEAR_PANELS:
            for name, x in columns.items():
                at = np.linspace(x.min(), x.max(), DRAWN_POINTS)
                values, limits = fit._with_limits(
                    _of_coef(readout, [name], at[:, None] - x.mean()), band
                )
                labels = str(name), f"effect on {fit._sample.name}, centred"
                scenes.append(
                    Scene(at, values, fit.levels, *labels, limits=limits, data=(x, None, None))
                )
        elif isinstance(block, ColumnBlock) and (own := block.coefficients) is not None:
            what = _of_coef(readout, list(own.names), np.eye(len(own.names)))
            values, limits = fit._with_limits(what, band)
            labels = _joined(pd.Index(own.names))
            scenes.append(
                Scene(labels, values, fit.levels, block.name, "coefficient", "categories", limits)
            )
    return scenes


def _effect_scenes(
    fit: "SolvedFit", block: Block, names: list[Hashable], band: Band | None
) -> list[Scene]:
    design, term, by = fit._spec.design, block.term, block.by
    table = design.sample.covariates[design.sample.observed[: len(design.sample.covariates)]]
    key = term._axes[0] if len(term._axes) == 1 and not term._inputs else None
    column = None if key is None else column_of(table, key)
    if not term._axes and len(names) == 1 and not term._is_categorical:
        is_label = names[0] in category_columns(design) or drawn_as_categories(table[names[0]])
        column = None if is_label else table[names[0]]
    is_free = column is not None and isinstance(block, ColumnBlock)
    points, index = along(design, block, pd.Index(points_over(column)) if is_free else None)
    is_linear = term._is_linear and by.column is None

    def read(readout: Readout) -> Affine:
        """A line is centred: about a distant zero, its bands would show only the distance."""
        own = readout.at(points, block.name)
        if not is_linear:
            return own
        shares = sp.csr_array(design.sample.weights[None] / design.sample.weights.sum())
        return Affine(own.matrix, common=-shares @ readout.at(design.rows, block.name).matrix)

    values, limits = fit._with_limits(read, band)
    ylabel = f"effect on {fit._sample.name}{', centred' * is_linear}"
    ylabel = f"coefficient of {by.column}" if by.is_numeric else ylabel
    x = index if by.categories is None else index.droplevel(0)
    groups = None if by.categories is None else index.get_level_values(0)
    scene = Scene(x, values, fit.levels, str(x.name), ylabel, limits=limits, groups=groups)
    if names == [None]:
        return [
            replace(scene, x=drawing.positions(x), xlabel=design.sample.axis.name, title=block.name)
        ]
    if column is not None:
        rug = drawing.positions(pd.Index(column))
        title = "" if block.name in (column.name, by.column) else block.name
        return [replace(scene, x=drawing.positions(x), data=(rug, None, None), title=title)]
    if len(names) != 2 or not term._axes or None in names:
        return [replace(scene, x=_joined(index), xlabel=block.name, kind="categories", groups=None)]
    data = table[names[0]], table[names[1]].to_numpy(), None
    scene = replace(scene, xlabel=str(names[0]), ylabel=str(names[1]), kind="surface", data=data)
    if groups is None:
        return [replace(scene, title=ylabel * by.is_numeric)]
    return [
        replace(scene, x=x[groups == name], curves=values[groups == name], title=str(name))
        for name in groups.unique()
    ]


def _of_coef(readout: Readout, names: list[Hashable], x: Floats) -> Callable[[Readout], Affine]:
    """The map to x times the coefficients with these names."""
    rows = [readout.coef_names.index(name) for name in names]
    return lambda each: Affine(
        sp.csr_array(x) @ each.coef.matrix[rows], x @ np.asarray(each.coef.offset)[rows]
    )


def _joined(index: pd.Index) -> pd.Index:
    if not isinstance(index, pd.MultiIndex):
        return index
    return pd.Index([": ".join(map(short, each)) for each in index])
