"""A column of a file, before its cells are read as numbers or dates."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.files._cells import MISSING, Cell, Kind, as_cell, as_text, is_missing, kind

TEXT = pd.StringDtype("pyarrow")
# Arrow's default pool keeps what is freed, which numpy then cannot use.
MEMORY_POOL = pa.system_memory_pool()
_SAMPLE_SIZE = 200  # cells that stand for a column; chosen by trial
_LONGEST_MISSING_MARK = max(len(mark.encode()) for mark in MISSING)
_PLAIN_NUMBER = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
# A number such as 99,000 or 99.000, whose mark may be for decimals or for thousands.
TWO_READINGS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one name, indexed by their lines in the file, and null where missing.

    Their type is `TEXT`, unless the file has types of its own or Arrow has converted them: then
    they are numbers, dates, or objects that are each text or a number.
    """

    name: str
    cells: pd.Series
    decimal: str | None = None  # the only decimal mark that fitted, if text has become numbers
    codes: tuple[float, ...] = ()  # for missing values, which cells with two readings may still be

    @classmethod
    def of(cls, name: str, cells: pd.Series, missing: Collection[Cell]) -> "Column":
        """Make a column of text or numbers, in which `missing` and the usual marks become null."""
        codes = tuple(mark for mark in missing if isinstance(mark, float))
        if cells.dtype.kind in "if":
            return cls(name, cells.mask(cells.isin(codes)) if codes else cells)
        if cells.dtype == object and not all(isinstance(cell, str) for cell in cells):
            absent = cells.map(lambda cell: cell in missing or is_missing(cell))
            return cls(name, cells.mask(absent))
        texts = _without_missing_marks(cells.astype(TEXT), missing)
        if not codes:
            return cls(name, texts)
        is_code = _is_code(texts, codes)
        without_codes = cls(name, texts.mask(is_code))
        if without_codes.sample and not without_codes.mostly(Kind.NUMBER):
            return without_codes
        # Whether 99,000 is the code 99 is known only once the decimal mark is.
        return cls(name, texts.mask(is_code & ~_has_two_readings(texts)), codes=codes)

    def without_codes(self, values: Floats) -> Floats:
        """Return the column's `values`, with NaN where a cell with two readings proved a code."""
        if not self.codes:
            return values
        is_code = _has_two_readings(self.texts) & np.isin(values, self.codes)
        return np.where(is_code, np.nan, values)

    @property
    def nameless(self) -> bool:
        """Whether the file gave no name, so that the column is named after its position."""
        return bool(re.fullmatch(r"column \d+", self.name))

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are integers or floats already, and need no reading."""
        return self.cells.dtype.kind in "if"

    @cached_property
    def words(self) -> list[str]:
        """The words of the name, in lower case: `tradeDate` and `<TRADE_DATE>` have the same."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return re.findall(r"[^\W\d_]+", spaced.lower())

    @property
    def plain_name(self) -> str:
        """The name as its words, such as "trade date"."""
        return " ".join(self.words)

    @cached_property
    def sample(self) -> list[Cell]:
        """Some of the cells that are not missing, from all over the column."""
        cells = self.cells.array
        filled = np.flatnonzero(~cells.isna()) if self.cells.hasnans else range(len(cells))
        step = max(len(filled) // _SAMPLE_SIZE, 1)
        # One by one, since taking several from Arrow first copies the whole column.
        return [as_cell(cells[row]) for row in filled[::step]]

    @cached_property
    def texts(self) -> pd.Series:
        """Every cell as `TEXT`."""
        if self.cells.dtype == TEXT:
            return self.cells
        return self.cells.map(lambda cell: as_text(as_cell(cell)), na_action="ignore").astype(TEXT)

    @cached_property
    def numbers(self) -> Floats | Ints:
        """The cells that are plain numbers, and NaN for the others. Whole numbers stay exact."""
        if self.is_numeric:
            return self.cells.to_numpy()
        texts = pa.array(self.texts)
        # Every cell is looked at, because the cast would take 0x10 for 16.
        if pc.all(pc.ascii_is_decimal(texts)).as_py():
            with suppress(pa.ArrowInvalid):  # too large for 64 bits
                return np.asarray(pc.cast(texts, pa.int64()))
        with_points = self.texts.str.replace(",", ".", regex=False)
        return pd.to_numeric(with_points, errors="coerce").to_numpy(float, na_value=np.nan)

    def rows(self, which: slice | Bools) -> "Column":
        """Return the column on some of its rows."""
        return replace(self, cells=self.cells.iloc[which])

    def cell(self, row: int) -> Cell:
        """Return the cell at a position, counting from 0. A missing one is empty text."""
        cell = self.cells.iloc[row]
        return "" if pd.isna(cell) else as_cell(cell)

    def describe(self, row: int) -> str:
        """Return a cell and its place, for a message."""
        text = as_text(self.cell(row))
        return f"line {self.cells.index[row]} has {text!r} in column {self.name!r}"

    def mostly(self, wanted: Kind) -> bool:
        """Whether most of the cells, judging by the sample, are of one kind."""
        count = sum(kind(cell) is wanted for cell in self.sample)
        return 2 * count > len(self.sample)


def distinct_names(names: list[str]) -> list[str]:
    """Return the names without repeats: the second `a` becomes `a (2)`."""
    taken: dict[str, None] = {}  # a set that keeps its order
    for name in names:
        label = name
        count = 1
        while label in taken:
            count += 1
            label = f"{name} ({count})"
        taken[label] = None
    return list(taken)


def _without_missing_marks(texts: pd.Series, missing: Collection[Cell]) -> pd.Series:
    """Return the texts, with null for the usual marks and for the text in `missing`."""
    shortest = pc.min(pc.binary_length(pa.array(texts))).as_py()
    if shortest <= _LONGEST_MISSING_MARK:  # which spares a column of times the search
        is_usual_mark = pc.is_in(pc.ascii_lower(pa.array(texts)), pa.array(MISSING))
        texts = texts.mask(np.asarray(is_usual_mark))
    marks = [mark for mark in missing if isinstance(mark, str)]
    if marks:
        texts = texts.mask(texts.isin(marks))
    return texts


def _is_code(texts: pd.Series, codes: tuple[float, ...]) -> Bools:
    """Return which texts have a code's value, as -9.99e2 has -999's. Any mark is for decimals."""
    plain = texts.where(texts.str.fullmatch(_PLAIN_NUMBER, na=False))
    with_points = pa.array(plain.str.replace(",", ".", regex=False))
    return np.isin(np.asarray(pc.cast(with_points, pa.float64())), codes)


def _has_two_readings(texts: pd.Series) -> Bools:
    return texts.str.fullmatch(TWO_READINGS, na=False).to_numpy(bool)
