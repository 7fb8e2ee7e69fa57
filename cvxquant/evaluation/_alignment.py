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
    observed = as_series(y, "y")
    has_labels = isinstance(y, pd.Series | pd.DataFrame)
    values = {}
    for name, column in columns.items():
        if isinstance(column, pd.Series):
            if has_labels:
                column = _on_labels(column, observed.index, name, ahead)
            elif len(column) == len(observed):
                observed = observed.set_axis(column.index)  # a plain y takes the column's labels
                has_labels = True
            elif _are_last_rows(column.index, len(observed)):
                column = column.reindex(observed.index)
                has_labels = True
        frames = aligned(**{"y": observed if has_labels else y, name: column})
        values[name] = as_floats(as_series(frames[name], name), name, missing=True)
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
    allowed_beyond = ahead if len(forecast) < len(index) else 0
    if shared < len(index) and len(forecast) - shared > allowed_beyond:
        _warn(
            f"{name} and y share {shared:,} of their {len(forecast):,} and {len(index):,} labels, "
            "and are aligned on those; if the dates are shifted, label each forecast with the "
            "date that it is for"
        )
    return forecast.reindex(index)


def _across_a_clock_change(forecast: pd.Series, index: pd.Index) -> pd.Series:
    """`forecast` on y's index, where one of the two repeats an hour because the clocks went back.

    If the match is in doubt, `forecast` comes back as it was, and `aligned` then refuses it.
    """
    order = time_order(index)
    times = index[order]
    in_time = forecast.iloc[time_order(forecast.index)]
    for labels in (times, in_time.index):
        if not (labels.is_unique or clock_goes_back(labels)):
            return forecast
    rows = _matching_rows(in_time.index, times)
    if rows is None:
        return forecast
    is_matched = rows >= 0
    values = np.full(len(index), np.nan)
    values[order[rows[is_matched]]] = in_time.to_numpy(float, na_value=np.nan)[is_matched]
    return pd.Series(values, index)


def _matching_rows(wanted: pd.Index, times: pd.Index) -> Ints | None:
    """The row of `times` for each of `wanted`, or -1; None if that is in doubt.

    Both are in time order, and may repeat an hour.
    """
    # An unbroken run of `times` is certain, even if it starts inside the repeated hour.
    for first in np.flatnonzero(times.isin(wanted[:1])):
        if times[first : first + len(wanted)].equals(wanted):
            return first + np.arange(len(wanted))
    # Otherwise a time's first occurrence matches its first, and its second its second.
    count_differences = wanted.value_counts() - times.value_counts()
    if count_differences.abs().sum():
        return None
    return _with_occurrence(times).get_indexer(_with_occurrence(wanted))


def _with_occurrence(times: pd.Index) -> pd.MultiIndex:
    """Each time, paired with whether it has occurred before."""
    return pd.MultiIndex.from_arrays([times, times.duplicated()])
