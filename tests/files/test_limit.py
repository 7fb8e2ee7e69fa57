"""No kind of compression expands beyond the stated limit."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cvxquant as cq
from cvxquant.files import _limit

LIMIT = 1_000_000
REFUSAL = "expands to more than .* MB, the limit for one of .* bytes; if you trust it"


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(_limit, "_ALWAYS_ALLOWED", LIMIT)


def read(data):
    return cq.read_table(io.BytesIO(data))


def zipped(data, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("a.csv", data)
    return file.getvalue()


def zipped_with_false_size(data, method):
    archive = bytearray(zipped(data, method))
    struct.pack_into("<I", archive, archive.rindex(b"PK\x01\x02") + 24, 10)
    return bytes(archive)


def workbook(cells):
    book = openpyxl.Workbook()
    for place, value in {"A1": "y", "A2": 1, "A3": 2, **cells}.items():
        book.active[place] = value
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def feather(frame, compression):
    file = io.BytesIO()
    frame.to_feather(file, compression=compression, chunksize=len(frame))
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": partial(lzma.compress, preset=0),
    "zstd": partial(pa.compress, codec="zstd", asbytes=True),
    "zip": zipped,
    "zip of bzip2": partial(zipped, method=zipfile.ZIP_BZIP2),
    "zip of lzma": partial(zipped, method=zipfile.ZIP_LZMA),
    "gzip in zip": lambda data: zipped(gzip.compress(data)),
    "zip in gzip": lambda data: gzip.compress(zipped(data)),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_text_is_read_up_to_the_limit_and_refused_beyond_it(small_limit, pack):
    text = b"yyy\n" + b"1.5\n" * (LIMIT // 4 - 1)
    assert read(pack(text))["yyy"].sum() == 1.5 * (LIMIT // 4 - 1)
    with pytest.raises(cq.InputError, match=REFUSAL):
        read(pack(text + b"2"))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_false_size_in_a_zip_archive_is_refused_without_expanding_it(monkeypatch, method):
    monkeypatch.setattr(_limit, "_ALWAYS_ALLOWED", LIMIT)
    data = zipped_with_false_size(b"1" * (20 * LIMIT), method)
    tracemalloc.start()
    try:
        with pytest.raises(cq.InputError, match=REFUSAL):
            read(data)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 5 * LIMIT


def test_the_limit_is_100_mb_for_a_small_file():
    with pytest.raises(cq.InputError, match="more than 100 MB"):
        read(bz2.compress(b"1" * 1_000_000) * 101)


def test_a_larger_file_may_expand_to_100_times_its_size(small_limit):
    y = np.random.default_rng(0).integers(1000, 9000, LIMIT // 4)
    text = "y\n" + "\n".join(map(str, y))
    assert len(text) > LIMIT
    np.testing.assert_array_equal(read(gzip.compress(text.encode(), 1))["y"], y)


def test_the_memory_cap_holds_within_the_limit(monkeypatch):
    monkeypatch.setenv("CVXQUANT_MEMORY_GB", "0.01")
    with pytest.raises(cq.TooLargeError, match="unpacking the file"):
        read(bz2.compress(b"1" * 1_000_000) * 60)


def test_the_members_of_a_workbook_count_together(small_limit):
    file = io.BytesIO(workbook({}))
    assert list(read(file.getvalue())["y"]) == [1, 2]
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        for name in "ab":
            archive.writestr(f"xl/{name}.xml", " " * (LIMIT * 2 // 3))
    with pytest.raises(cq.InputError, match=REFUSAL):
        read(file.getvalue())


def test_the_empty_cells_before_a_far_one_count():
    with pytest.raises(cq.InputError, match=REFUSAL):
        read(workbook({"XFD1048576": 1}))


@pytest.mark.parametrize(
    "write",
    [pd.DataFrame.to_parquet, partial(feather, compression="zstd")],
    ids=["parquet", "feather"],
)
@pytest.mark.parametrize(
    "values",
    [np.zeros(LIMIT // 4), pd.Categorical(["a" * 5000] * 400), ["a" * 5000] * 400],
    ids=["numbers", "categories", "text"],
)
def test_repeated_values_in_a_typed_file_count_each_time(small_limit, write, values):
    frame = pd.DataFrame({"y": values})
    assert list(read(write(frame.iloc[:100]))["y"]) == list(frame["y"][:100])
    with pytest.raises(cq.InputError, match=REFUSAL):
        read(write(frame))


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_is_measured_in_any_encoding(small_limit, encoding):
    def written(rows):
        file = io.BytesIO()
        table = pa.table({"y": ["a" * 5000] * rows, "nested": [["b"]] * rows})
        options = {"use_dictionary": False, "column_encoding": {"y": encoding}}
        pq.write_table(table, file, row_group_size=50, compression="zstd", **options)
        return file.getvalue()

    assert list(read(written(100))["y"]) == ["a" * 5000] * 100
    with pytest.raises(cq.InputError, match=REFUSAL):
        read(written(400))
