"""Formats that store each column's name and type: Parquet, Feather and Stata."""

import io
import re
import struct
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cvxquant.errors import InputError
from cvxquant.files._cells import Cell, as_cell
from cvxquant.files._column import Column, distinct_names
from cvxquant.files._limit import BYTES_PER_CELL, ExpansionLimit
from cvxquant.sample import as_dates

_REMEDY = "read it with pandas"
# The first four bytes of an LZ4 frame and of a Zstandard frame, as little-endian numbers.
_FRAME_SIGNATURES = (0x184D2204, 0xFD2FB528)
# A terabyte. A larger number before a signature is taken for data that match it by chance.
_LARGEST_FRAME = 2**40
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_BATCH_ROWS = 65_536  # of Parquet text that are measured at a time, as is pyarrow's default


class _Format(NamedTuple):
    """A format's name for messages, the pattern of its first bytes, and its reader."""

    name: str
    signature: bytes
    read: Callable[[bytes, ExpansionLimit], pd.DataFrame]


def _read_parquet(data: bytes, limit: ExpansionLimit) -> pd.DataFrame:
    """Read the table, once its metadata and its columns of text show that it is small enough."""
    from pyarrow import parquet

    metadata = parquet.read_metadata(pa.BufferReader(data))
    groups = range(metadata.num_row_groups)
    size = 0
    text_columns = []
    codable_columns = []  # which Arrow can read as a dictionary, without copying any text
    for position in range(metadata.num_columns):
        column = metadata.schema.column(position)
        chunks = [metadata.row_group(group).column(position) for group in groups]
        width = max(BYTES_PER_CELL, column.length or 0)
        for chunk in chunks:
            size += max(chunk.total_uncompressed_size, width * chunk.num_values)
        if column.physical_type == "BYTE_ARRAY":
            text_columns.append(column.path)
            encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
            if not any(encoding.startswith("DELTA") for encoding in encodings):
                codable_columns.append(column.path)
    limit.check(size, _REMEDY)

    # A text that repeats is stored once, so the metadata do not show what its copies will take.
    file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=codable_columns)
    text_size = 0
    for group in groups if text_columns else ():
        for batch in file.iter_batches(_BATCH_ROWS, [group], text_columns):
            text_size += sum(map(_text_size, batch.columns))
            limit.check(text_size, _REMEDY)
    return pd.read_parquet(io.BytesIO(data))


def _read_feather(data: bytes, limit: ExpansionLimit) -> pd.DataFrame:
    """Read the table, once its buffers and its columns of text show that it is small enough."""
    limit.check(_stated_buffer_size(data), _REMEDY)
    file = pa.ipc.open_file(pa.BufferReader(data))
    size = 0
    for position in range(file.num_record_batches):
        batch = file.get_batch(position)
        size += BYTES_PER_CELL * batch.num_rows * batch.num_columns
        limit.check(size, _REMEDY)
        size += sum(map(_text_size, batch.columns))
    limit.check(size, _REMEDY)
    return pd.read_feather(io.BytesIO(data))


def _read_stata(data: bytes, limit: ExpansionLimit) -> pd.DataFrame:
    """Read the table. The format has no compression for `limit` to bound."""
    return pd.read_stata(io.BytesIO(data), convert_categoricals=False)


_FORMATS = (
    _Format("Parquet", rb"PAR1", _read_parquet),
    _Format("Feather", rb"ARROW1", _read_feather),
    _Format("Stata data", rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", _read_stata),
)


def typed_columns(
    data: bytes, missing: Collection[Cell], limit: ExpansionLimit
) -> list[Column] | None:
    """Return the file's columns, or None if it is in none of these formats."""
    file_format = next((known for known in _FORMATS if re.match(known.signature, data)), None)
    if file_format is None:
        return None
    try:
        frame = file_format.read(data, limit)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, struct.error) as error:
        raise InputError(f"the file is not {file_format.name} that can be read: {error}") from error
    if frame.empty:
        raise InputError("the file has no rows of data")
    # Only an index of durations dates the rows. Any other duration is a value, in seconds.
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "m":
            frame.isetitem(position, frame.iloc[:, position].dt.total_seconds())
    only_numbers_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    frame = frame.reset_index(drop=only_numbers_rows, allow_duplicates=True)
    frame.index += 1  # messages count lines from 1
    names = distinct_names([str(label) for label in frame.columns])
    return [_as_column(name, frame.iloc[:, j], missing) for j, name in enumerate(names)]


def _stated_buffer_size(data: bytes) -> int:
    """Add up the bytes that the compressed buffers of a Feather file expand to.

    pyarrow tells this only by expanding them. In the file, each starts at a multiple of 8 bytes
    with its expanded length in 64 bits, and an LZ4 or a Zstandard frame follows.
    """
    words = np.frombuffer(data, "<i8", len(data) // 8)
    first_halves = words.view("<u4")[::2]
    starts_frame = np.isin(first_halves[1:], _FRAME_SIGNATURES)
    lengths = words[:-1][starts_frame]
    return int(lengths[(lengths > 0) & (lengths < _LARGEST_FRAME)].sum())


def _text_size(values: pa.Array) -> int:
    """Return the bytes that an array's texts take once each row has its own copy."""
    if isinstance(values, pa.StructArray):
        return sum(map(_text_size, values.flatten()))
    if isinstance(values, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        return _text_size(values.values)
    if isinstance(values, pa.DictionaryArray) and values.dictionary.type in _TEXT_TYPES:
        lengths = pc.binary_length(values.dictionary).take(values.indices)
    elif values.type in _TEXT_TYPES:
        lengths = pc.binary_length(values)
    else:
        return 0
    return pc.sum(lengths).as_py() or 0


def _as_column(name: str, values: pd.Series, missing: Collection[Cell]) -> Column:
    dates = as_dates(values)
    if dates is not None:
        return Column(name, pd.Series(dates, values.index))
    if values.dtype.kind in "biuf":
        # Whole numbers stay whole, since Unix times in nanoseconds have more digits than a float.
        whole = values.dtype.kind == "i" and not values.hasnans
        return Column.of(name, values.astype("int64" if whole else float), missing)
    cells = pd.Series(map(as_cell, values), values.index, dtype=object)
    return Column.of(name, cells, missing)
