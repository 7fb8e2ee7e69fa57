"""Put observations and forecasts on the same rows, in time order."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Ints
from cvxquant.errors import InputError, _warn
from cvxquant.sample import aligned, as_floats, as_series, clock_goes_back, sort_rows


def side_by_side(
    y: ArrayLike, columns: Mapping[str, ArrayLike], ahead: int = 1
) -> tuple[pd.Series, pd.DataFrame]:
    """y, and the named `columns` on its rows: as floats, and NaN where one has no row.

    A column may run on for `ahead` rows past y without a warning.
    """
    observed, labelled = as_series(y, "y"), isinstance(y, pd.Series | pd.DataFrame)
    values = {}
    for name, column in columns.items():
        if isinstance(column, pd.Series):
            if labelled:
                column = _on_labels(column, observed.index, name, ahead)
            elif len(column) == len(observed):
                observed, labelled = observed.set_axis(column.index), True
            elif _are_last_rows(column.index, len(observed)):
                column, labelled = column.reindex(observed.index), True
        frame = aligned(**{"y": observed if labelled else y, name: column})[name]
        values[name] = as_floats(as_series(frame, name), name, missing=True)
    index = observed.index
    floats = as_floats(observed, "y", missing=True)
    return pd.Series(floats, index, name=observed.name), pd.DataFrame(values, index)


def time_order(index: pd.Index) -> Ints:
    """The rows from first to last. The hour that a clock change repeats stays where it is."""
    rows = np.arange(len(index))
    for order in (rows, rows[::-1]):
        if len(index) == 0 or clock_goes_back(index[order]):
            return order
    return sort_rows(index, None)[1]


def _are_last_rows(labels: pd.Index, count: int) -> bool:
    """Whether they number the last of `count` rows, as the forecasts of an array's rows do."""
    return 0 < len(labels) < count and labels.equals(pd.RangeIndex(count - len(labels), count))


def _on_labels(forecast: pd.Series, index: pd.Index, name: str, ahead: int) -> pd.Series:
    """`forecast` on y's index, NaN where it has no row."""
    if forecast.index.equals(index):
        return forecast
    if not (forecast.index.is_unique and index.is_unique):
        return _across_a_clock_change(forecast, index)
    shared = int(forecast.index.isin(index).sum())
    if shared == 0 and len(index) and len(forecast):
        raise InputError(
            f"{name} and y have no label in common: {name} starts at {forecast.index[0]!r} and y "
            f"at {index[0]!r}; give them the same kind of index, or pass arrays"
        )
    # A part of y's rows, with perhaps the next ones, is the usual case.
    if shared < len(index) and len(forecast) - shared > ahead * (len(forecast) < len(index)):
        _warn(
            f"{name} and y share {shared:,} of their {len(forecast):,} and {len(index):,} labels, "
            "and are aligned on those; if the dates are shifted, label each forecast with the "
            "date that it is for"
        )
    return forecast.reindex(index)


def _across_a_clock_change(forecast: pd.Series, index: pd.Index) -> pd.Series:
    """Match a repeated time's first row with its first, and its second with its second.

    Where that is in doubt `forecast` comes back as it was, to be refused.
    """
    order, ours = time_order(index), forecast.iloc[time_order(forecast.index)]
    times = index[order]
    if not all(each.is_unique or clock_goes_back(each) for each in (times, ours.index)):
        return forecast
    mine, theirs = (pd.MultiIndex.from_arrays([t, t.duplicated()]) for t in (ours.index, times))
    rows = theirs.get_indexer(mine)
    for first in np.flatnonzero(times.isin(ours.index[:1])):  # it may start inside that hour
        if times[first : first + len(ours)].equals(ours.index):
            rows = first + np.arange(len(ours))
            break
    else:
        if (ours.index.value_counts() - times.value_counts()).abs().sum():
            return forecast
    values = np.full(len(index), np.nan)
    values[order[rows[rows >= 0]]] = ours.to_numpy(float, na_value=np.nan)[rows >= 0]
    return pd.Series(values, index)
