"""Formats that store each column's name and type: Parquet, Feather and Stata."""

import io
import re
import struct
from collections.abc import Callable, Collection
from functools import partial

import numpy as np
import pandas as pd
from pyarrow import ArrowException

from cvxquant.errors import InputError
from cvxquant.files._cells import Cell, as_cell
from cvxquant.files._column import Column, distinct_names
from cvxquant.sample import as_dates

_FORMATS: dict[str, tuple[bytes, Callable[[io.BytesIO], pd.DataFrame]]] = {
    "Parquet": (rb"PAR1", pd.read_parquet),
    "Feather": (rb"ARROW1", pd.read_feather),
    "Stata data": (
        rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
        partial(pd.read_stata, convert_categoricals=False),
    ),
}


def typed_columns(data: bytes, missing: Collection[Cell]) -> list[Column] | None:
    """The columns; None if the file is in none of these formats."""
    name = next((name for name, (mark, _) in _FORMATS.items() if re.match(mark, data)), None)
    if name is None:
        return None
    try:
        frame = _FORMATS[name][1](io.BytesIO(data))
    except (ArrowException, OSError, ValueError, struct.error) as error:
        raise InputError(f"the file is not {name} that can be read: {error}") from error
    if frame.empty:
        raise InputError("the file has no rows of data")
    numbered = frame.index.name is None and frame.index.dtype.kind in "iu"
    # Only an index of durations dates the rows. Any other duration is a value, in seconds.
    for position in np.flatnonzero([kind.kind == "m" for kind in frame.dtypes]).tolist():
        frame.isetitem(position, frame.iloc[:, position].dt.total_seconds())
    frame = frame.reset_index(drop=numbered, allow_duplicates=True)
    frame.index += 1
    labels = distinct_names([str(label) for label in frame.columns])
    return [_column(label, frame.iloc[:, j], missing) for j, label in enumerate(labels)]


def _column(name: str, values: pd.Series, missing: Collection[Cell]) -> Column:
    if (dates := as_dates(values)) is not None:
        return Column(name, pd.Series(dates, values.index))
    if values.dtype.kind in "biuf":
        exact = values.dtype.kind == "i" and not values.hasnans  # nanoseconds outgrow a float
        return Column.of(name, values.astype("int64" if exact else float), missing)
    return Column.of(name, pd.Series(map(as_cell, values), values.index, dtype=object), missing)
