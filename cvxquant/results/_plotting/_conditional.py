"""The curves of a fit to a table, along one column and for each group of another.

The columns that are not shown are *held* at typical values. Each observation is then moved to
where it would lie at those values, so that it can be drawn with the curves.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.plots import Scene, drawing
from cvxquant.problem import locate
from cvxquant.results._bands import Band
from cvxquant.results._plotting._columns import (
    MOST_GROUPS,
    category_columns,
    holds_categories,
    points_over,
    short,
)
from cvxquant.sample import Points

if TYPE_CHECKING:
    from cvxquant.results._solved import SolvedFit

_PROBED_ROWS = 500  # about so many rows show how much a column matters


class _FittedTable:
    """The covariates and regressors of the rows that count, and a typical value of each."""

    def __init__(self, fit: "SolvedFit") -> None:
        self._fit = fit
        sample = fit._sample
        exog = pd.DataFrame(sample.exog, columns=list(sample.exog_names))
        table = pd.concat([sample.covariates.reset_index(drop=True), exog], axis=1)
        self.rows = table[sample.observed]
        read_as_categories = category_columns(fit._spec.design)
        self.is_category = {}
        self.typical = {}
        for name, column in self.rows.items():
            self.is_category[name] = name in read_as_categories or holds_categories(column)
            self.typical[name] = _typical(column, self.is_category[name])

    def points(self, varying: pd.DataFrame) -> Points:
        """A point for each row of `varying`, with the columns that it lacks held."""
        sample = self._fit._sample
        table = self.rows.iloc[[0] * len(varying)].set_axis(varying.index)
        for name in self.rows:
            table[name] = varying[name] if name in varying else self.typical[name]
        exog = table[list(sample.exog_names)] if sample.exog_names else None
        points, _ = locate(self._fit._spec.design, table[list(sample.covariates)], exog)
        return points

    def variation(self, name: Hashable) -> float:
        """How much the curves vary along one column, with the others held."""
        stride = 1 + len(self.rows) // _PROBED_ROWS
        curves = self._fit._read(self.points(self.rows[[name]][::stride]))
        return curves.std(axis=0).sum()

    def grid(self, name: Hashable, grouping: Hashable) -> pd.DataFrame:
        """The values of one column to draw the curves at, in each group of `grouping` if any."""
        if self.is_category[name]:
            return self.rows[[name]].drop_duplicates().sort_values([name])
        if grouping is None:
            return points_over(self.rows[name]).to_frame(name)
        grids = []
        for _, group in self.rows.groupby(grouping, observed=True):
            label = group[[grouping]].iloc[:1]
            grids.append(label.merge(points_over(group[name]), how="cross"))
        return pd.concat(grids)


def along_column(fit: "SolvedFit", along: Hashable, band: Band | None) -> Scene:
    """The curves `along` a column, by default the one that matters most."""
    table = _FittedTable(fit)
    if along is not None and along not in table.rows:
        raise InputError(f"along must be one of the columns {list(table.rows)}, not {along!r}")
    name, grouping = _shown_columns(table, along)
    grid = table.grid(name, grouping)
    points = table.points(grid.reset_index(drop=True))

    y = fit._sample.y[fit._sample.observed]
    ylabel = str(fit._sample.name)
    title = ""
    held = [column for column in table.rows if column not in grid]
    if held:
        y = _adjusted(fit, table.points(table.rows[list(grid)]))
        ylabel += ", adjusted"
        title = "at " + ", ".join(f"{column} = {short(table.typical[column])}" for column in held)

    row_x = drawing.positions(pd.Index(table.rows[name]))
    return Scene(
        x=drawing.positions(pd.Index(grid[name])),
        curves=fit._predict(points),
        levels=fit.levels,
        xlabel=str(name),
        ylabel=ylabel,
        kind="categories" if table.is_category[name] else "lines",
        limits=None if band is None else fit._limits_at(points, band),
        groups=None if grouping is None else pd.Index(grid[grouping]),
        data=(row_x, y, None if grouping is None else table.rows[grouping]),
        title=title,
    )


def _shown_columns(table: _FittedTable, along: Hashable) -> tuple[Hashable, Hashable]:
    """The column to draw along, and the one whose groups get colours or else None.

    Each is the one that matters most among those that suit. Numbers and dates go before categories.
    """
    ranked = sorted(table.rows, key=table.variation, reverse=True)
    categories = [name for name in ranked if table.is_category[name]]
    if along is None:
        continuous = [name for name in ranked if not table.is_category[name]]
        along = (continuous or categories)[0]
    if table.is_category[along]:
        return along, None
    groupings = [name for name in categories if table.rows[name].nunique() <= MOST_GROUPS]
    return along, groupings[0] if groupings else None


def _adjusted(fit: "SolvedFit", points: Points) -> Floats:
    """Each observation moved from its row to its one of `points`, on the scale where terms add."""
    observed = fit._sample.observed
    y = fit._transform.forward(fit._sample.y[observed])
    old = fit._transformed_curves[observed]
    new = fit._spec.predict(fit._solution, points)
    return fit._restored(_moved(y, old, new, fit.levels))


def _moved(y: Floats, old: Floats, new: Floats, levels: tuple[float, ...]) -> Floats:
    """Each y in the same place among the `new` curves as among the `old`, both rows by levels.

    Between two levels its shift is interpolated, and beyond them it is that of the outermost.
    """
    rising = np.argsort(levels)
    shifts = (new - old)[:, rising]
    old = old[:, rising]
    gaps = np.diff(old, axis=1)
    shares_passed = ((y[:, None] - old[:, :-1]) / np.where(gaps > 0, gaps, np.inf)).clip(0, 1)
    return y + shifts[:, 0] + (shares_passed * np.diff(shifts, axis=1)).sum(axis=1)


def _typical(column: pd.Series, is_category: bool) -> object:
    """The commonest category, or else the middle value."""
    if is_category:
        return column.mode().iloc[0]
    return column.sort_values().iloc[len(column) // 2]
