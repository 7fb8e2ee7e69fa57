"""The panels of `plot_terms`: each term of a fit alone."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.plots import Scene, drawing
from cvxquant.problem import Affine, Block, ColumnBlock, Design, Readout, along, linear_columns
from cvxquant.results._bands import Band
from cvxquant.results._effects import CurveMap, coefficient_map
from cvxquant.results._plotting._columns import (
    DRAWN_POINTS,
    category_columns,
    holds_categories,
    noting_scale,
    points_over,
    short,
)
from cvxquant.sample import Points, column_of, sources
from cvxquant.terms import CONSTANT

if TYPE_CHECKING:
    from cvxquant.results._solved import SolvedFit

_MOST_LINEAR_PANELS = 9  # a linear term with more columns gets one panel of its coefficients


def term_scenes(fit: "SolvedFit", band: Band | None) -> list[Scene]:
    """A scene for each term but the constant, or for each column of a linear one."""
    readout = fit._spec.readouts[0]
    scenes = []
    for name in readout.names:
        if name != CONSTANT:
            scenes += scenes_of_block(fit, readout.block(name), band)
    return scenes


def scenes_of_block(fit: "SolvedFit", block: Block, band: Band | None) -> list[Scene]:
    """One term's scenes: of its effect, of each of its columns, or of its coefficients."""
    term = block.term
    names = [name for key in (*term._axes, *term._inputs) for name in sources(key)]
    has_one_column = len(names) == 1 and not term._takes_exog
    if has_one_column or term._axes or term._is_categorical:
        return _effect_scenes(fit, block, names, band)
    columns = linear_columns(fit._spec.design, block)
    if 0 < len(columns) <= _MOST_LINEAR_PANELS:
        return [_line_scene(fit, name, x, band) for name, x in columns.items()]
    if isinstance(block, ColumnBlock) and block.coefficients is not None:
        return [_coefficient_scene(fit, block.name, list(block.coefficients.names), band)]
    return []


def _line_scene(fit: "SolvedFit", name: Hashable, x: Floats, band: Band | None) -> Scene:
    """The line of one linear column, whose fitted values are `x`, centred on their mean."""
    grid = np.linspace(x.min(), x.max(), DRAWN_POINTS)
    to_line = coefficient_map(fit._spec.readouts[0], [name], grid[:, None] - x.mean())
    values, limits = fit._with_limits(to_line, band)
    ylabel = f"{_effect_label(fit)}, centred"
    return Scene(grid, values, fit.levels, str(name), ylabel, limits=limits, data=(x, None, None))


def _coefficient_scene(
    fit: "SolvedFit", term_name: str, names: list[Hashable], band: Band | None
) -> Scene:
    """The coefficients with these `names`, side by side."""
    to_coef = coefficient_map(fit._spec.readouts[0], names, np.eye(len(names)))
    values, limits = fit._with_limits(to_coef, band)
    labels = _as_labels(pd.Index(names))
    ylabel = noting_scale(fit, "coefficient")
    return Scene(labels, values, fit.levels, term_name, ylabel, "categories", limits)


def _effect_scenes(
    fit: "SolvedFit", block: Block, names: list[Hashable], band: Band | None
) -> list[Scene]:
    """A term's effect along the columns that it reads. In their `names`, None is the rows' axis."""
    design = fit._spec.design
    covariates = design.sample.covariates
    table = covariates[design.sample.observed[: len(covariates)]]
    column = _continuous_column(design, block, names, table)
    # A term with a state is drawn at its knots. One with a basis may be read anywhere.
    has_basis = column is not None and isinstance(block, ColumnBlock)
    points, index = along(design, block, pd.Index(points_over(column)) if has_basis else None)
    scene = _effect_scene(fit, block, points, index, band)

    if names == [None]:
        x = drawing.positions(scene.x)
        return [replace(scene, x=x, xlabel=design.sample.axis.name, title=block.name)]
    if column is not None:
        rug = drawing.positions(pd.Index(column))
        title = "" if block.name in (column.name, block.by.column) else block.name
        return [replace(scene, x=drawing.positions(scene.x), data=(rug, None, None), title=title)]
    if len(names) == 2 and block.term._axes and None not in names:
        needs_title = block.by.is_numeric or not fit._transform.is_identity
        return _surface_scenes(scene, table[names[0]], table[names[1]], needs_title)
    return [replace(scene, x=_as_labels(index), xlabel=block.name, kind="categories", groups=None)]


def _continuous_column(
    design: Design, block: Block, names: list[Hashable], table: pd.DataFrame
) -> pd.Series | None:
    """The one column of numbers or dates in `table` that the term is a curve in, if it is."""
    term = block.term
    if term._axes:
        if len(term._axes) > 1 or term._inputs or term._axes[0] is None:
            return None
        return column_of(table, term._axes[0])
    if len(names) != 1 or term._is_categorical:
        return None
    column = table[names[0]]
    is_category = names[0] in category_columns(design) or holds_categories(column)
    return None if is_category else column


def _effect_scene(
    fit: "SolvedFit", block: Block, points: Points, index: pd.Index, band: Band | None
) -> Scene:
    """A term's values at `points`, with a group for each category of its `by`."""
    by = block.by
    # A line is centred: about a distant zero, its bands would show only the distance.
    is_centred = block.term._is_linear and by.column is None
    values, limits = fit._with_limits(_term_map(block, points, is_centred), band)
    ylabel = (
        noting_scale(fit, f"coefficient of {by.column}") if by.is_numeric else _effect_label(fit)
    )
    if is_centred:
        ylabel += ", centred"
    x = index if by.categories is None else index.droplevel(0)
    groups = None if by.categories is None else index.get_level_values(0)
    return Scene(x, values, fit.levels, str(x.name), ylabel, limits=limits, groups=groups)


def _term_map(block: Block, points: Points, is_centred: bool) -> CurveMap:
    """The map to a term's values at `points`, less its weighted mean over the rows if centred."""

    def of_curve(curve: Readout) -> Affine:
        at_points = curve.at(points, block.name)
        if not is_centred:
            return at_points
        weights = curve.design.sample.weights
        shares = sp.csr_array(weights[None] / weights.sum())
        at_rows = curve.at(curve.design.rows, block.name)
        return Affine(at_points.matrix, common=-shares @ at_rows.matrix)

    return of_curve


def _surface_scenes(
    scene: Scene, first: pd.Series, second: pd.Series, needs_title: bool
) -> list[Scene]:
    """A term's `scene` as contours over two columns, with a panel for each of its groups.

    The colours are plain effects on y, unless the scene `needs_title` to say what they are.
    """
    surface = replace(
        scene,
        xlabel=str(first.name),
        ylabel=str(second.name),
        kind="surface",
        data=(first, second.to_numpy(), None),
    )
    if scene.groups is None:
        return [replace(surface, title=scene.ylabel if needs_title else "")]
    panels = []
    for name in scene.groups.unique():
        rows = scene.groups == name
        title = f"{name}: {scene.ylabel}" if needs_title else str(name)
        panels.append(replace(surface, x=scene.x[rows], curves=scene.curves[rows], title=title))
    return panels


def _effect_label(fit: "SolvedFit") -> str:
    return f"effect on {fit._transform.label(fit._sample.name)}"


def _as_labels(index: pd.Index) -> pd.Index:
    """The index with any several levels joined into one label, such as "south: 3"."""
    if not isinstance(index, pd.MultiIndex):
        return index
    return pd.Index([": ".join(map(short, entry)) for entry in index])
