"""What a fit of several terms looks like: each term alone, and the curves along one column."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats, Table
from cvxquant.errors import InputError
from cvxquant.plots import _drawing
from cvxquant.plots._scene import Scene
from cvxquant.results._plotting import Band
from cvxquant.sample._columns import as_floats, as_series, is_numeric
from cvxquant.sample._dates import as_dates
from cvxquant.sample._points import Points, column_of, sources
from cvxquant.sample._sample import Sample
from cvxquant.terms._blocks import Block, ColumnBlock
from cvxquant.terms._component import CONSTANT
from cvxquant.terms._design import Design
from cvxquant.terms._linear import Factor, Linear
from cvxquant.terms._locate import along, locate
from cvxquant.terms._readout import Affine, Readout

if TYPE_CHECKING:
    from cvxquant.results._solved import SolvedFit

_DRAWN_POINTS = 200
_MOST_GROUPS = 7
_MOST_LINEAR_PANELS = 9


def effect(
    readout: Readout, name: Hashable, at: Table | None
) -> tuple[Callable[[Readout], Affine], pd.Index]:
    """The map to a term's own function, or to a linear column's, and an index for its points."""
    design = readout.design
    for block in design.blocks:
        columns = _linear_columns(design, block)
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
        columns, term = _linear_columns(readout.design, block), block.term
        names = [name for key in (*term._axes, *term._inputs) for name in sources(key)]
        is_lone = len(names) == 1 and not term._takes_exog
        if is_lone or term._axes or isinstance(term, Factor):
            scenes += _effect_scenes(fit, block, names, band)
        elif 0 < len(columns) <= _MOST_LINEAR_PANELS:
            for name, x in columns.items():
                at = np.linspace(x.min(), x.max(), _DRAWN_POINTS)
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
    if not term._axes and len(names) == 1 and not isinstance(term, Factor):
        is_label = names[0] in _labels(design) or _is_categorical(table[names[0]])
        column = None if is_label else table[names[0]]
    is_free = column is not None and isinstance(block, ColumnBlock)
    points, index = along(design, block, pd.Index(_spread(column)) if is_free else None)
    is_linear = isinstance(term, Linear) and by.column is None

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
            replace(
                scene, x=_drawing.positions(x), xlabel=design.sample.axis.name, title=block.name
            )
        ]
    if column is not None:
        rug = _drawing.positions(pd.Index(column))
        title = "" if block.name in (column.name, by.column) else block.name
        return [replace(scene, x=_drawing.positions(x), data=(rug, None, None), title=title)]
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


def conditional(fit: "SolvedFit", name: Hashable, band: Band | None) -> Scene:
    """The curves along one column, for each group of another, with the rest at typical values."""
    sample, spec = fit._sample, fit._spec
    rows = sample.observed
    table = pd.DataFrame(sample.exog, columns=list(sample.exog_names))
    table = pd.concat([sample.covariates.reset_index(drop=True), table], axis=1)[rows]
    kinds = {c: c in _labels(spec.design) or _is_categorical(table[c]) for c in table}
    typical = {c: _typical(table[c], kinds[c]) for c in table}

    def points(free: pd.DataFrame) -> Points:
        held = table.iloc[[0] * len(free)].set_axis(free.index)
        for column in table:
            held[column] = free[column] if column in free else typical[column]
        exog = held[list(sample.exog_names)] if sample.exog_names else None
        return locate(spec.design, held[list(sample.covariates)], exog)[0]

    if name is not None and name not in table:
        raise InputError(f"along must be one of the columns {list(table)}, not {name!r}")
    ranked = sorted(
        table,
        key=lambda c: -fit._read(points(table[[c]][:: 1 + len(table) // 500])).std(axis=0).sum(),
    )
    name = next((c for c in ranked if not kinds[c]), ranked[0]) if name is None else name
    few = [c for c in ranked if kinds[c] and not kinds[name] and table[c].nunique() <= _MOST_GROUPS]
    shown = [*few[:1], name]
    if kinds[name]:
        grid = table[shown].drop_duplicates().sort_values(shown)
    else:
        parts = [each for _, each in table.groupby(few[0], observed=True)] if few else [table]
        grid = pd.concat(
            [each[few[:1]].iloc[:1].merge(_spread(each[name]), how="cross") for each in parts]
        )
    at = points(grid.reset_index(drop=True))
    curves = spec.predict(fit._solution, at)
    limits = band and fit._limits_of(spec.maps(lambda each: each.at(at)), curves, band, True)
    y, held = sample.y[rows], [c for c in table if c not in shown]
    if held:
        y = _moved(
            y, fit._fitted[rows], spec.predict(fit._solution, points(table[shown])), fit.levels
        )
    x, seen = (_drawing.positions(pd.Index(each[name])) for each in (grid, table))
    return Scene(
        x,
        curves,
        fit.levels,
        str(name),
        f"{sample.name}{', adjusted' * bool(held)}",
        "categories" if kinds[name] else "lines",
        limits,
        groups=pd.Index(grid[few[0]]) if few else None,
        data=(seen, y, table[few[0]] if few else None),
        title="at " * bool(held) + ", ".join(f"{c} = {_short(typical[c])}" for c in held),
    )


def in_groups(scene: Scene, sample: Sample) -> Scene:
    """The scene of the rows, with a colour for each group if a categorical column has few."""
    for _, column in sample.covariates.items():
        if _is_categorical(column) and column.nunique() <= _MOST_GROUPS and scene.data is not None:
            groups = pd.Index(column)
            return replace(scene, groups=groups, data=(*scene.data[:2], groups))
    return scene


def _moved(y: Floats, old: Floats, new: Floats, levels: tuple[float, ...]) -> Floats:
    """Each y in the same place among the `new` curves as among the `old`."""
    order = np.argsort(levels)
    old, shifts = old[:, order], (new - old)[:, order]
    gaps = np.diff(old, axis=1)
    shares = ((y[:, None] - old[:, :-1]) / np.where(gaps > 0, gaps, np.inf)).clip(0, 1)
    return y + shifts[:, 0] + (shares * np.diff(shifts, axis=1)).sum(axis=1)


def _linear_columns(design: Design, block: Block) -> dict[Hashable, Floats]:
    """The columns of a linear term on the rows that count, by the names of their coefficients."""
    if not isinstance(block.term, Linear) or block.by.column is not None:
        return {}
    columns = block.term._matrix(design.rows)[design.sample.observed].T
    return dict(zip(block.term._names(design.rows), columns, strict=True))


def _of_coef(readout: Readout, names: list[Hashable], x: Floats) -> Callable[[Readout], Affine]:
    """The map to x times the coefficients with these names."""
    rows = [readout.coef_names.index(name) for name in names]
    return lambda each: Affine(
        sp.csr_array(x) @ each.coef.matrix[rows], x @ np.asarray(each.coef.offset)[rows]
    )


def _spread(column: pd.Series) -> pd.Series:
    """Points over the range of a column: even ones, and some of its own where it is dense."""
    own = column.drop_duplicates().sort_values()
    few = own.iloc[np.linspace(0, len(own) - 1, _DRAWN_POINTS).round().astype(int)]
    if not is_numeric(column) or column.dtype.kind == "b":
        return few.drop_duplicates()
    even = np.linspace(own.iloc[0], own.iloc[-1], _DRAWN_POINTS)
    return pd.Series(np.union1d(even, few.to_numpy(float)), name=column.name)


def _labels(design: Design) -> set[Hashable]:
    """The columns that are read as categories, even if they hold numbers."""
    terms = [block.term for block in design.blocks]
    keys = [key for term in terms for key in term._reads]
    factors = {term.column for term in terms if isinstance(term, Factor)}
    return factors | {name for key in keys for name in getattr(key, "labels", ())}


def _is_categorical(column: pd.Series) -> bool:
    return column.dtype.kind == "b" or not (is_numeric(column) or as_dates(column) is not None)


def _typical(column: pd.Series, categorical: bool) -> object:
    return column.mode().iloc[0] if categorical else column.sort_values().iloc[len(column) // 2]


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _joined(index: pd.Index) -> pd.Index:
    if not isinstance(index, pd.MultiIndex):
        return index
    return pd.Index([": ".join(map(_short, each)) for each in index])
