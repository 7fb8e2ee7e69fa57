"""Find the observation of each row of a `QuantileTable`, for one series or many.

The *keys* are the labels of the forecasts that say which observation a row is for: its time, and
its series if there are several. y has the same keys in its index, in its columns, or, if it is
*wide* with a column for each series, in its columns' names.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints, Table
from cvxquant.errors import InputError
from cvxquant.evaluation._alignment import side_by_side
from cvxquant.evaluation._quantile_table import (
    QuantileTable,
    Unnamed,
    floats_of,
    is_numbered,
    labels_of,
    stacked_labels,
)
from cvxquant.sample import as_dates, as_floats, as_frame, is_numeric, parse_like

# The labels that say when, or by what, a forecast was made. With the horizon, they tell apart
# several forecasts of one observation.
SOURCES = ("origin", "cutoff", "model")
_NEVER_KEYS = ("horizon", *SOURCES)


class Matched(NamedTuple):
    """For each forecast, its `y` or NaN and the `labels` of both tables; and the `keys`."""

    y: Floats
    labels: pd.DataFrame
    keys: list[Hashable]


class _Observations(NamedTuple):
    """The values of `y`, all their `labels`, and those of them that are `keys`."""

    y: Floats
    labels: pd.DataFrame
    keys: list[Hashable]


def match(y: Table, table: QuantileTable, by: Sequence[Hashable]) -> Matched:
    """Return y on the rows of `table`. Forecasts that differ in a label of `by` may share a y."""
    frame = as_frame(y, "y")
    has_index = isinstance(y, pd.Series | pd.DataFrame) or not is_numbered(frame.index)
    if table.series is not None and not has_index:
        frame = _on_stacked_rows(frame, table, is_named=not isinstance(y, np.ndarray | list))
    elif frame.shape[1] == 1 and not has_index:
        return _match_one_series(frame.iloc[:, 0].to_numpy(), table)

    if not isinstance(y, pd.Series) and _is_wide(frame, table):
        observations = _wide_observations(frame)
    elif frame.shape[1] == 1 and _shares_only_an_index(frame.iloc[:, 0], table):
        return _match_one_series(frame.iloc[:, 0], table)
    else:
        observations = _long_observations(frame, table)

    keys = _paired_keys(observations, table, by)
    _refuse_shared_observations(table, keys, by)
    rows = _rows_of(table.labels[keys], observations.labels[observations.keys])
    values = np.where(rows >= 0, observations.y[rows], np.nan)
    known = [*observations.keys, *table.labels]
    further = observations.labels[[name for name in observations.labels if name not in known]]
    labels = table.labels.join(further.reindex(rows).reset_index(drop=True))
    return Matched(values, labels, keys)


def is_dated(label: pd.Series) -> bool:
    """Return whether a label holds dates."""
    return as_dates(label) is not None


def _shares_only_an_index(y: pd.Series, table: QuantileTable) -> bool:
    """Return whether y and the forecasts are to be matched index to index, or by position."""
    if table.series is not None:
        return False
    if table.index is None:
        return not table.columns
    if not table.columns:
        is_same = table.index.names == y.index.names and table.index.equals(y.index)
        return is_same or table.index.nlevels == y.index.nlevels == 1
    if not table.index.equals(y.index):
        return False
    # Two long tables are both numbered from zero, whatever the order of their rows.
    has_dates = any(is_dated(table.labels[name]) for name in table.columns)
    is_long = has_dates or len(_keys_among(table.columns, table.labels)) > 1
    return not (is_numbered(y.index) and is_long) or y.name in table.columns


def _match_one_series(y: pd.Series | Floats, table: QuantileTable) -> Matched:
    """Return the match of one column of observations, as `backtest` would align it."""
    count = len(table.quantiles)
    index = table.index
    if index is not None and isinstance(y, pd.Series):
        _refuse_steps_for_labels(index.names, y.index.names)
    rows = np.arange(count)
    numbers = rows if index is None else pd.Series(rows, index)
    observed, beside = side_by_side(y, {"forecasts": numbers}, ahead=count)
    forecast_rows = beside["forecasts"].to_numpy()
    is_forecast = ~np.isnan(forecast_rows)
    values = np.full(count, np.nan)
    values[forecast_rows[is_forecast].astype(int)] = observed.to_numpy()[is_forecast]

    keys = [name for name in table.labels if name not in table.columns]
    if table.columns and (index is None or is_numbered(index)):
        keys = _keys_among(table.columns, table.labels) or keys
    return Matched(values, table.labels, [name for name in keys if name not in SOURCES])


def _keys_among(names: Sequence[Hashable], labels: pd.DataFrame) -> list[Hashable]:
    """Return the labels that could be keys. A column of floats is a measurement, such as a mean."""
    return [name for name in names if name not in _NEVER_KEYS and labels[name].dtype.kind != "f"]


def _refuse_steps_for_labels(names: Sequence[Hashable], y_names: Sequence[Hashable]) -> None:
    """Refuse forecasts whose index, of these `names`, counts steps ahead where y's does not."""
    if list(names) == ["horizon"] and "horizon" not in y_names:
        raise InputError(
            "forecasts is labelled by horizon and y is not, so their labels cannot be matched; "
            "pass the observations of those rows as an array"
        )


def _on_stacked_rows(frame: pd.DataFrame, table: QuantileTable, is_named: bool) -> pd.DataFrame:
    """Return a y without an index on a stacked table's rows; and its series unless `is_named`."""
    assert table.index is not None
    assert table.series is not None
    if is_named and not _is_wide(frame, table):
        return frame  # a long table, whose columns hold its keys
    if len(frame) != len(table.index) or not (is_named or frame.shape[1] == len(table.series)):
        raise InputError(
            f"y has shape {frame.shape}, but forecasts has {len(table.index)} rows of "
            f"{len(table.series)} series; give y a column for each series, and labels on its rows"
        )
    frame = frame.set_axis(table.index)
    return frame if is_named else frame.set_axis(table.series, axis=1)


def _is_wide(frame: pd.DataFrame, table: QuantileTable) -> bool:
    """Return whether the columns of y are named after series of the forecasts."""
    if table.labels.shape[1] == 1 or any(name in table.labels for name in frame):
        return False
    names = set(frame.columns.get_level_values(0))
    undated = [label for _, label in table.labels.items() if not is_dated(label)]
    return any(names.intersection(label.unique()) for label in undated)


def _wide_observations(frame: pd.DataFrame) -> _Observations:
    """Return a table with a column for each series, as one series after another."""
    labels = stacked_labels(frame.columns, frame.index)
    return _Observations(floats_of(frame, "y").T.ravel(), labels, list(labels.columns))


def _long_observations(frame: pd.DataFrame, table: QuantileTable) -> _Observations:
    """Return a Series, or a table with one column of observations beside its keys."""
    observed = _observed_column(frame, table)
    others = frame.drop(columns=[observed])
    labels = labels_of(others)
    shared = [name for name in others if name in table.labels]
    keys = _keys_among(shared, labels)
    if not any(is_dated(labels[name]) for name in keys):
        keys += [name for name in others if name not in shared and is_dated(labels[name])]
    index_levels = [name for name in labels if name not in others]
    is_row_number = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if not (keys and is_row_number):
        keys = index_levels + keys
    if table.series is not None:
        # A stacked table calls its series "series", whatever y calls the column that holds them.
        unpaired = len(table.labels.columns) - len(keys)
        text = [name for name in others if name not in keys and not is_numeric(labels[name])]
        keys += text if len(text) == unpaired else []
    return _Observations(as_floats(frame[observed], "y", missing=True), labels, keys)


def _observed_column(frame: pd.DataFrame, table: QuantileTable) -> Hashable:
    """Return the name of y's column of observations."""
    if frame.shape[1] == 1:
        return frame.columns[0]
    if "y" in frame.columns:
        return "y"
    numeric = [name for name, column in frame.items() if is_numeric(column)]
    candidates = [name for name in numeric if name not in table.labels]
    if len(candidates) != 1:
        raise InputError(
            f"y must have one column of observations beside the keys that it shares with "
            f"forecasts, but it has {list(frame.columns)}; leave the others out, or call it 'y'"
        )
    return candidates[0]


def _paired_keys(
    observations: _Observations, table: QuantileTable, by: Sequence[Hashable]
) -> list[Hashable]:
    """Return the forecasts' label for each key of y.

    Keys pair by name. Of those that are left, dates pair with dates, and the others in order.
    """
    pairs = {
        key: key for key in observations.keys if key in table.labels and type(key) is not Unnamed
    }
    free = [name for name in table.labels if name not in pairs and name not in _NEVER_KEYS]
    if table.columns and (table.index is None or is_numbered(table.index)):
        free = _keys_among([name for name in free if name in table.columns], table.labels)
    left = [key for key in observations.keys if key not in pairs]

    dated = [key for key in left if is_dated(observations.labels[key])]
    free_dated = [name for name in free if is_dated(table.labels[name])]
    if len(dated) == len(free_dated):
        pairs.update(zip(dated, free_dated, strict=True))
        left = [key for key in left if key not in dated]
        free = [name for name in free if name not in free_dated]
    # Unnamed numbers may be the rows of a long table, so they must not pass for its times.
    may_be_rows = any(
        type(key) is Unnamed and observations.labels[key].dtype.kind in "iu" for key in left
    )
    if len(free) > len(left) and not (may_be_rows and table.columns):
        free = [name for name in free if name not in by]
    if len(free) > len(left):
        free = [name for name in free if name not in table.columns]
    if left and len(free) != len(left):
        raise InputError(
            f"y is labelled by {observations.keys} and forecasts by {list(table.labels)}, so their "
            "rows cannot be matched; give y as a table with the same key columns, or as an array"
        )
    pairs.update(zip(left, free, strict=False))
    return [pairs[key] for key in observations.keys]


def _refuse_shared_observations(
    table: QuantileTable, keys: list[Hashable], by: Sequence[Hashable]
) -> None:
    """Refuse to score several series against one, as would happen if y lacked one of the keys."""
    asked = [name for name in by if name != "series"]
    telling = [name for name in table.labels if name in (*keys, *_NEVER_KEYS, *asked)]
    repeated = table.labels[telling].duplicated()
    if repeated.any():
        example = table.labels.loc[repeated, keys].iloc[0].tolist()
        raise InputError(
            f"forecasts has several rows for the observation {example}; if they are of different "
            "series, give y the label that tells them apart, and otherwise name that label in by"
        )


def _rows_of(wanted: pd.DataFrame, known: pd.DataFrame) -> Ints:
    """Return the row of `known`, y's keys, for each row of `wanted`, the forecasts'; or -1."""
    wanted_levels = []
    known_levels = []
    for (_, wanted_key), (_, known_key) in zip(wanted.items(), known.items(), strict=True):
        wanted_levels.append(_comparable(wanted_key, known_key, "forecasts"))
        known_levels.append(_comparable(known_key, wanted_key, "y"))
    wanted_index = pd.MultiIndex.from_arrays(wanted_levels)
    known_index = pd.MultiIndex.from_arrays(known_levels)
    if not known_index.is_unique:
        repeated = list(known_index[known_index.duplicated()][0])
        raise InputError(
            f"y has several rows for {repeated}; give forecasts the label that tells them apart"
        )
    rows = known_index.get_indexer(wanted_index)
    if not (rows >= 0).any():
        raise InputError(
            f"forecasts and y have no label in common: forecasts starts at "
            f"{wanted_index[:1].tolist()} and y at {known_index[:1].tolist()}; give y the rows "
            "that were forecast, with the same kind of labels"
        )
    return rows.astype(np.int64)


def _comparable(key: pd.Series, other: pd.Series, name: str) -> pd.Index:
    """Return a key of the table called `name`. Text is read as dates if the `other` has dates."""
    dates = as_dates(key)
    if dates is not None:
        return dates
    other_dates = as_dates(other)
    if other_dates is not None and pd.api.types.infer_dtype(key) == "string":
        return parse_like(key, other_dates, f"{name}'s {key.name!r}")
    return pd.Index(np.asarray(key))
