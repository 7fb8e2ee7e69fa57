"""The data of one fit, checked and sorted along its axis."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Bools, Floats, Ints, Table
from cvxquant.errors import InputError
from cvxquant.sample._axis import Axis, sort_rows
from cvxquant.sample._columns import (
    aligned,
    as_floats,
    as_frame,
    as_labelled_floats,
    as_matrix,
    empty_table,
    only_column,
    refuse_rows,
)
from cvxquant.sample._knots import Knots
from cvxquant.sample._points import column_of, require


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows sorted along the axis. A row whose y is missing stays, with weight zero.

    `knot[i]` is the knot that row i lies on, and `order[i]` its position in the user's `index`.
    `covariates` has the columns of x that terms name, and the axis is the one that it is
    `sorted_by`, if any.
    """

    y: Floats
    weights: Floats
    exog: Floats
    exog_names: tuple[Hashable, ...]
    axis: Axis
    knot: Ints
    order: Ints
    index: pd.Index
    name: Hashable
    weighted: bool
    covariates: pd.DataFrame = field(default_factory=empty_table)
    sorted_by: Hashable = None

    @classmethod
    def of(
        cls,
        y: ArrayLike,
        x: Table | None = None,
        exog: Table | None = None,
        weights: ArrayLike | None = None,
        *,
        empty: bool = False,
        columns: tuple[Hashable, ...] = (),
        sorted_by: Hashable = None,
    ) -> "Sample":
        """Check, align and sort the user's arguments. `empty` admits a y with no value at all.

        If terms name some `columns`, x is a table that has them.
        """
        if columns and x is None:
            raise InputError(f"x is needed: a table with the columns {list(columns)}")
        if y is None:
            raise InputError("y must hold a value for each row, not None")
        alone = x is None and exog is None and weights is None
        frames = {} if alone else aligned(y=y, x=x, exog=exog, weights=weights)
        values, index, y_name = as_labelled_floats(frames.get("y", y), "y")
        if len(index) == 0:
            raise InputError("y is empty; at least 1 observation is needed")
        w = np.ones(len(index))
        if weights is not None:
            w = as_floats(only_column(frames["weights"], "weights"), "weights", missing=True)
            refuse_rows(np.isnan(w) & ~np.isnan(values), index, "weights is missing (NaN)")
            refuse_rows(w < 0, index, "weights is negative")
        w[np.isnan(values)] = 0.0
        if not (empty or w.any()):
            raise InputError("y has no value with a positive weight; at least 1 is needed")
        covariates, along, name = empty_table(), None, "x"
        if columns:
            require(frames["x"], columns)
            covariates = frames["x"][list(columns)].set_axis(index)
            for label, each in covariates.items():
                refuse_rows(each.isna().to_numpy(), index, f"x column {label!r} is missing")
            if sorted_by is not None:
                along, name = column_of(covariates, sorted_by), f"x column {sorted_by!r}"
        elif x is not None:
            along = only_column(frames["x"], "x", "; name a term's column, as in Spline(on=...)")
        axis, order, knot = sort_rows(index, along, name)
        sample = cls(
            y=values[order],
            weights=w[order],
            exog=np.empty((len(index), 0)),
            exog_names=(),
            axis=axis,
            knot=knot,
            order=order,
            index=index,
            name=y_name,
            weighted=weights is not None,
            covariates=covariates.iloc[order].copy() if columns else covariates,
            sorted_by=sorted_by,
        )
        return sample if exog is None else sample.with_exog(frames["exog"], "exog")

    def with_exog(self, table: pd.DataFrame, name: str) -> "Sample":
        """With these regressors, which are in y's row order and which the user calls `name`."""
        matrix, is_sorted = as_matrix(table, name), (self.order[1:] > self.order[:-1]).all()
        exog = matrix if is_sorted else matrix[self.order]
        return replace(self, exog=exog, exog_names=tuple(table.columns.tolist()))

    @classmethod
    def of_arrays(cls, y: Floats, exog: Floats, weights: Floats | None = None) -> "Sample":
        """Numbers that need no checking, in the order given."""
        index, names = pd.RangeIndex(len(y)), tuple(range(exog.shape[1]))
        axis, order, knot = sort_rows(index, None)
        w = np.ones(len(y)) if weights is None else weights
        return cls(y, w, exog, names, axis, knot, order, index, "y", weights is not None)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def knots(self) -> Knots:
        return self.axis.knots

    @property
    def x(self) -> Floats:
        """Each row's place on the axis."""
        return self.knots.x[self.knot]

    @cached_property
    def observed(self) -> Bools:
        """The rows that count in the loss."""
        return self.weights > 0

    @property
    def given_covariates(self) -> pd.DataFrame:
        """`covariates` in the user's order."""
        named = len(self.covariates.columns)
        return self.covariates.iloc[np.argsort(self.order)] if named else pd.DataFrame()

    def reweighted(self, weights: Floats) -> "Sample":
        """The same rows with other weights, given in sorted order."""
        return replace(self, weights=np.where(np.isnan(self.y), 0.0, weights))

    def counted(self) -> "Sample":
        """The rows that count in the loss, in their places on the axis."""
        if (rows := self.observed).all():
            return self
        knots, knot = np.unique(self.knot[rows], return_inverse=True)
        positions, order = np.unique(self.order[rows], return_inverse=True)
        axis = Axis(
            Knots(self.knots.x[knots], self.knots.step),
            self.axis.labels[knots],
            self.axis.positional,
        )
        covariates = self.covariates[rows] if len(self.covariates.columns) else self.covariates
        return replace(
            self,
            y=self.y[rows],
            weights=self.weights[rows],
            exog=self.exog[rows],
            axis=axis,
            knot=knot,
            order=order,
            index=self.index[positions],
            covariates=covariates,
        )

    def unsort(self, values: np.ndarray) -> np.ndarray:
        """Sorted rows back in the user's order."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def table(self, values: Floats, levels: Sequence[float]) -> pd.DataFrame:
        """Sorted rows by levels, as a table on the user's index."""
        return level_table(self.unsort(values), self.index, levels)

    def series(self) -> pd.Series:
        """y as the user gave it."""
        return pd.Series(self.unsort(self.y), self.index, name=self.name)

    def new_exog(self, exog: Table, rows: int, name: str = "exog") -> Floats:
        """The regressors of `rows` new rows, in the fit's column order."""
        names = list(self.exog_names)
        if exog is None and names:
            raise InputError(f"{name} is needed: the fit has the regressors {names}")
        if exog is None:
            return np.empty((rows, 0))
        if not names:
            raise InputError(f"{name} was given, but the fit has no regressors")
        frame = as_frame(exog, name)
        if len(frame) != rows:
            raise InputError(f"{name} has {len(frame)} rows, but {rows} are needed")
        if set(names) <= set(frame.columns):
            frame = frame[names]
        elif hasattr(exog, "columns") or isinstance(exog, dict) or frame.shape[1] != len(names):
            raise InputError(f"{name} has the columns {list(frame.columns)}; the fit has {names}")
        return as_matrix(frame, name)


def level_table(values: Floats, index: pd.Index, levels: Sequence[float]) -> pd.DataFrame:
    """A table with one column per level."""
    return pd.DataFrame(values, index, pd.Index(np.array(levels, float), name="level"))
