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

from cvxquant._arrays import Floats, Ints
from cvxquant.files._cells import MISSING, Cell, Kind, as_cell, as_text, is_missing, kind

TEXT = pd.StringDtype("pyarrow")
# Arrow's own pool keeps what is freed, which numpy then cannot use.
POOL = pa.system_memory_pool()
_SAMPLE_SIZE = 200
_LONGEST_MARK = max(len(mark.encode()) for mark in MISSING)


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one name, indexed by their lines in the file, and null where missing.

    Their type is `TEXT`, unless the file has types of its own: then they are numbers, dates, or
    objects that are each text or a number.
    """

    name: str
    cells: pd.Series
    decimal: str | None = None  # the mark that the numbers had, if they were text

    @classmethod
    def of(cls, name: str, cells: pd.Series, missing: Collection[Cell]) -> "Column":
        """From text and numbers, among which `missing` and the usual marks stand for no value."""
        if cells.dtype.kind in "if":
            codes = [mark for mark in missing if isinstance(mark, float)]
            return cls(name, cells.mask(cells.isin(codes)) if codes else cells)
        if cells.dtype == object and not all(isinstance(cell, str) for cell in cells):
            return cls(name, cells.mask(cells.map(lambda v: v in missing or is_missing(v))))
        cells = cells.astype(TEXT)
        marks = [mark for mark in missing if isinstance(mark, str)]
        if pc.min(pc.binary_length(pa.array(cells))).as_py() <= _LONGEST_MARK:
            cells = cells.mask(
                np.asarray(pc.is_in(pc.ascii_lower(pa.array(cells)), pa.array(MISSING)))
            )
        return cls(name, cells.mask(cells.isin(marks)) if marks else cells)

    @property
    def nameless(self) -> bool:
        return bool(re.fullmatch(r"column \d+", self.name))

    @cached_property
    def words(self) -> list[str]:
        """The words of the name, in lower case: `tradeDate` and `<TRADE_DATE>` have the same."""
        return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).lower())

    @property
    def plain_name(self) -> str:
        """The name as its words, such as "trade date"."""
        return " ".join(self.words)

    @cached_property
    def sample(self) -> list[Cell]:
        """Some of the cells that are not missing, from all over the column."""
        cells = self.cells.array
        filled = np.flatnonzero(~cells.isna()) if self.cells.hasnans else range(len(cells))
        # One by one, since taking several from Arrow first copies the whole column.
        return [as_cell(cells[row]) for row in filled[:: max(len(filled) // _SAMPLE_SIZE, 1)]]

    @cached_property
    def texts(self) -> pd.Series:
        """Every cell as `TEXT`."""
        if self.cells.dtype == TEXT:
            return self.cells
        return self.cells.map(lambda cell: as_text(as_cell(cell)), na_action="ignore").astype(TEXT)

    @cached_property
    def numbers(self) -> Floats | Ints:
        """The cells that are plain numbers, and NaN for the others. Whole numbers stay exact."""
        if self.cells.dtype.kind in "if":
            return self.cells.to_numpy()
        if all(str(cell).isdecimal() for cell in self.sample):
            with suppress(pa.ArrowInvalid):
                return np.asarray(pc.cast(pa.array(self.texts), pa.int64()))
        texts = self.texts.str.replace(",", ".", regex=False)
        return pd.to_numeric(texts, errors="coerce").to_numpy(float, na_value=np.nan)

    def rows(self, which: slice | np.ndarray) -> "Column":
        return replace(self, cells=self.cells.iloc[which])

    def cell(self, row: int) -> Cell:
        return "" if pd.isna(cell := self.cells.iloc[row]) else as_cell(cell)

    def describe(self, row: int) -> str:
        """A cell and its place, for a message."""
        return f"line {self.cells.index[row]} has {self.cell(row)!r} in column {self.name!r}"

    def mostly(self, wanted: Kind) -> bool:
        """Whether most of the cells, judging by the sample, are of one kind."""
        return 2 * sum(kind(cell) is wanted for cell in self.sample) > len(self.sample)


def distinct_names(names: list[str]) -> list[str]:
    """The second `a` becomes `a (2)`."""
    taken: dict[str, None] = {}
    for name in names:
        label, count = name, 1
        while label in taken:
            count += 1
            label = f"{name} ({count})"
        taken[label] = None
    return list(taken)
