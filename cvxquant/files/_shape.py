"""The shape of a table's rows, against which titles, names and notes stand out."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from cvxquant.files._cells import FULL_YEAR, VALUE_KINDS, Cell, Kind, Row, as_text, kind

LONGEST_PREAMBLE = 60  # rows of titles and metadata above a table; chosen by trial
_SAMPLE_ROWS = 200  # that show the shape; chosen by trial
_NOTE = re.compile(r".*:( .*)?|(sources?|notes?|copyright)\b.*|[©*#].*", re.IGNORECASE | re.DOTALL)
# What a statistics office writes down the column of dates, above the first date.
_METADATA_LABEL = re.compile(
    r"(title|cdid|(pre)?units?|unit multiplier|multiplier|decimals|currency|collection|transform"
    r"|source.*|.*release.*|last update.*|.*notes?|comment.*|time format.*|category|period.unit"
    r"|einheit|dimension|dezimalstellen|stand vom|quelle|bemerkung.*|kategorie|format der .*):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class RowShape:
    """What the rows of data usually hold at each position, counting from 0."""

    used_positions: list[int]  # hold anything
    value_positions: list[int]  # hold numbers or dates
    date_positions: list[int]
    missing: Collection[Cell]  # the user's marks for a missing value

    @classmethod
    def of(cls, rows: list[Row], missing: Collection[Cell]) -> "RowShape":
        """Find the shape from a sample of the rows that lie below any preamble."""
        below = rows[min(len(rows) // 2, LONGEST_PREAMBLE) :]
        step = max(len(below) // _SAMPLE_ROWS, 1)
        columns = zip_longest(*(row.cells for row in below[::step]), fillvalue="")
        kinds = [_usual_kind(cells, missing) for cells in columns]
        return cls(
            used_positions=[j for j, usual in enumerate(kinds) if usual is not Kind.MISSING],
            value_positions=[j for j, usual in enumerate(kinds) if usual in VALUE_KINDS],
            date_positions=[j for j, usual in enumerate(kinds) if usual is Kind.DATE],
            missing=missing,
        )

    @property
    def date_position(self) -> int | None:
        """The first position that holds dates, if any does."""
        return self.date_positions[0] if self.date_positions else None

    def kinds(self, row: Row) -> list[Kind]:
        """Return the kinds of the row's cells at the positions that hold numbers or dates."""
        cells = [row.cell(position) for position in self.value_positions]
        return [Kind.MISSING if cell in self.missing else kind(cell) for cell in cells]

    def is_data(self, row: Row) -> bool:
        """Whether the row has its date; or, in a table without dates, numbers and no words."""
        if self.date_position is None:
            kinds = self.kinds(row)
            return Kind.NUMBER in kinds and Kind.TEXT not in kinds
        if kind(row.cell(self.date_position)) is Kind.DATE:
            return True
        # Rows of years may be stacked with those of quarters or months.
        has_year = FULL_YEAR.fullmatch(row.text(self.date_position)) is not None
        return has_year and row.filled_count > 1 and Kind.TEXT not in self.kinds(row)

    def is_names(self, row: Row) -> bool:
        """Whether the row has words wherever the data have numbers or dates."""
        return set(self.kinds(row)) == {Kind.TEXT}

    def is_metadata(self, row: Row) -> bool:
        """Whether the row has a label such as "Unit" in the first column, which is of dates."""
        return self.date_position == 0 and bool(_METADATA_LABEL.fullmatch(row.text(0)))


def is_note(row: Row) -> bool:
    """Whether the row starts like "Source: ..." or a footnote."""
    first_filled = next(cell for cell in row.cells if cell != "")
    return bool(_NOTE.fullmatch(as_text(first_filled)))


def has_dashes_for_units(row: Row) -> bool:
    """Whether the row holds only dashes, as a row of units does for numbers that have none."""
    return len(row.cells) > 1 and all(cell in ("", "-", "–", "—") for cell in row.cells)


def _usual_kind(cells: Sequence[Cell], missing: Collection[Cell]) -> Kind:
    """Return the commonest kind of the cells that are not missing, or `MISSING` if all are."""
    counts = Counter(kind(cell) for cell in cells if cell not in missing)
    del counts[Kind.MISSING]
    if not counts:
        return Kind.MISSING
    if counts[Kind.DATE]:  # among dates, years are dates too
        year_count = sum(bool(FULL_YEAR.fullmatch(as_text(cell))) for cell in cells)
        counts[Kind.DATE] += year_count
        counts[Kind.NUMBER] -= year_count
    # A tie goes to the earlier of these.
    return max([Kind.NUMBER, Kind.DATE, Kind.TEXT], key=lambda candidate: counts[candidate])
