"""What the columns of a fitted table were for, so that new rows can come as such a table too."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from cvxquant._arrays import ArrayLike, Table, Unchecked
from cvxquant.errors import InputError
from cvxquant.sample._columns import as_frame, as_series, only_column
from cvxquant.sample._growth import as_rows, has_labels
from cvxquant.sample._long import Keys, LongTable


class NewRows(NamedTuple):
    """The arguments of `update` or `one_step`."""

    y: ArrayLike
    x: Table | None
    weights: ArrayLike | None


@dataclass(frozen=True)
class Roles:
    """How `cq.fit` read its table.

    Attributes
    ----------
    formula
        The formula that was fitted.
    response, time, weights
        The labels of those columns. Each is None if it was not given, or was no column as it stood.
    has_covariates
        Whether the model reads any column.
    """

    formula: str
    response: Hashable
    time: Hashable
    weights: Hashable
    has_covariates: bool

    def new_rows(self, y: Unchecked, x: Table | None, weights: ArrayLike | None) -> NewRows:
        """The arguments as the model takes them, where x or y alone is a table like the fitted one.

        Arguments in any other form are returned as they are.
        """
        is_y_a_table = x is None and _is_table(y)
        if not (is_y_a_table or _is_table(x)):
            return NewRows(y, x, weights)
        table = as_frame(as_rows(y if is_y_a_table else x), "x")
        if has_labels(y) and not (is_y_a_table or has_labels(x)):
            y = as_series(y, "y")
            if len(y) == len(table):  # a table without labels is matched by position
                table = table.set_axis(y.index)
        keys = Keys(time=self.time).found_in(table)
        has_response = self.response in table.columns
        if is_y_a_table and table.shape[1] == 1:
            return NewRows(y, x, weights)
        if not is_y_a_table and keys.time is None and not has_response:
            return NewRows(y, x, weights)

        if is_y_a_table:
            y = self._response_in(table)
        if weights is None and self.weights in table.columns:
            weights = table[self.weights]
        if keys.time is None:
            given = table if x is None else x
            return NewRows(y, given if self.has_covariates else None, weights)
        return self._in_time_order(LongTable(table, keys), y, weights)

    def _response_in(self, table: pd.DataFrame) -> pd.Series:
        if self.response is None:
            raise InputError(
                "the fitted y was not a column of its table as it stood, so give the new values "
                "of y first, and then their table"
            )
        if self.response not in table.columns:
            raise InputError(f"the new rows have no column {self.response!r}, which y was")
        return table[self.response]

    def _in_time_order(self, table: LongTable, y: ArrayLike, weights: ArrayLike | None) -> NewRows:
        def by_time(values: ArrayLike, name: str) -> pd.Series:
            return table.split(only_column(table.on_rows(values, name), name))[None]

        return NewRows(
            y=by_time(y, "y"),
            x=table.split(table.columns)[None] if self.has_covariates else None,
            weights=None if weights is None else by_time(weights, "weights"),
        )


def _is_table(values: object) -> bool:
    return isinstance(values, dict) or hasattr(values, "columns")
