"""The curves of a fit to a table, along one column and for each group of another."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.plots import Scene, drawing
from cvxquant.problem import locate
from cvxquant.results._columns import category_columns, drawn_as_categories, points_over, short
from cvxquant.results._plotting import Band
from cvxquant.sample import Points, Sample

if TYPE_CHECKING:
    from cvxquant.results._solved import SolvedFit

_MOST_GROUPS = 7


def conditional(fit: "SolvedFit", name: Hashable, band: Band | None) -> Scene:
    """The curves along one column, for each group of another, with the rest at typical values."""
    sample, spec = fit._sample, fit._spec
    rows = sample.observed
    table = pd.DataFrame(sample.exog, columns=list(sample.exog_names))
    table = pd.concat([sample.covariates.reset_index(drop=True), table], axis=1)[rows]
    categories = category_columns(spec.design)
    is_category = {c: c in categories or drawn_as_categories(table[c]) for c in table}
    typical = {c: _typical(table[c], is_category[c]) for c in table}

    def points(free: pd.DataFrame) -> Points:
        held = table.iloc[[0] * len(free)].set_axis(free.index)
        for column in table:
            held[column] = free[column] if column in free else typical[column]
        exog = held[list(sample.exog_names)] if sample.exog_names else None
        return locate(spec.design, held[list(sample.covariates)], exog)[0]

    if name is not None and name not in table:
        raise InputError(f"along must be one of the columns {list(table)}, not {name!r}")
    # The columns come in the order of how much the curves vary along them.
    ranked = sorted(
        table,
        key=lambda c: -fit._read(points(table[[c]][:: 1 + len(table) // 500])).std(axis=0).sum(),
    )
    name = next((c for c in ranked if not is_category[c]), ranked[0]) if name is None else name
    groupings = [
        c
        for c in ranked
        if is_category[c] and not is_category[name] and table[c].nunique() <= _MOST_GROUPS
    ]
    shown = [*groupings[:1], name]
    if is_category[name]:
        grid = table[shown].drop_duplicates().sort_values(shown)
    else:
        parts = (
            [each for _, each in table.groupby(groupings[0], observed=True)]
            if groupings
            else [table]
        )
        grid = pd.concat(
            [
                each[groupings[:1]].iloc[:1].merge(points_over(each[name]), how="cross")
                for each in parts
            ]
        )
    at = points(grid.reset_index(drop=True))
    curves = spec.predict(fit._solution, at)
    limits = band and fit._limits_of(spec.maps(lambda each: each.at(at)), curves, band, True)
    y, held = sample.y[rows], [c for c in table if c not in shown]
    if held:
        y = _moved(
            y, fit._fitted[rows], spec.predict(fit._solution, points(table[shown])), fit.levels
        )
    x, seen = (drawing.positions(pd.Index(each[name])) for each in (grid, table))
    return Scene(
        x,
        curves,
        fit.levels,
        str(name),
        f"{sample.name}{', adjusted' * bool(held)}",
        "categories" if is_category[name] else "lines",
        limits,
        groups=pd.Index(grid[groupings[0]]) if groupings else None,
        data=(seen, y, table[groupings[0]] if groupings else None),
        title="at " * bool(held) + ", ".join(f"{c} = {short(typical[c])}" for c in held),
    )


def in_groups(scene: Scene, sample: Sample) -> Scene:
    """The scene of the rows, with a colour for each group if a categorical column has few."""
    for _, column in sample.covariates.items():
        if (
            drawn_as_categories(column)
            and column.nunique() <= _MOST_GROUPS
            and scene.data is not None
        ):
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


def _typical(column: pd.Series, categorical: bool) -> object:
    return column.mode().iloc[0] if categorical else column.sort_values().iloc[len(column) // 2]
