"""Find the table among a file's rows: titles above it, its names, and totals and notes below."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import FULL_YEAR, Cell, Kind, Row, as_text, kind
from cvxquant.files._column import TEXT
from cvxquant.files._grid import are_row_numbers

_VALUES = (Kind.NUMBER, Kind.DATE)
_LONGEST_PREAMBLE = 60
_COUNTED_ROWS = 100  # enough to tell that a column numbers the rows
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|sum|summe|gesamt|average|mean)\b.*", re.IGNORECASE
)
_NOTE = re.compile(r".*:( .*)?|(sources?|notes?|copyright)\b.*|[©*#].*", re.IGNORECASE | re.DOTALL)
# What a statistics office writes down the column of dates, above the first date.
_DETAIL = re.compile(
    r"(title|cdid|(pre)?units?|unit multiplier|multiplier|decimals|currency|collection|transform"
    r"|source.*|.*release.*|last update.*|.*notes?|comment.*|time format.*|category|period.unit"
    r"|einheit|dimension|dezimalstellen|stand vom|quelle|bemerkung.*|kategorie|format der .*):?",
    re.IGNORECASE,
)
_EVENT = re.compile(r"[\d.:/]+ (dividend|stock splits?)", re.IGNORECASE)
_WIDTH = re.compile(r"\d*[sdn]")  # of a string, date or number, below the names of an RDB file
_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£°].?|[A-Z]{3}|k?g|[kcm]?m|[kMG]Wh?|units?|percent|pcs")


def table(
    rows: list[Row], header: int | None, missing: Collection[Cell], separator: str
) -> tuple[list[str], list[Row]]:
    """The names and the rows of data. `header` is the line of the names, or 0 if there is none."""
    if not rows:
        raise InputError("the file is empty")
    widths = [row for row in rows[1:_LONGEST_PREAMBLE] if _holds_widths(row)]
    if len(widths) == 1:
        rows = [row for row in rows if row is not widths[0]]
    shape = _Shape.of(rows, missing)
    if header is None:
        first = _first_data_row(rows, shape)
        names, line = _names(rows[:first], shape)
    else:
        first = sum(row.line <= header for row in rows)
        if header and (first == 0 or rows[first - 1].line != header):
            raise InputError(f"header is {header}, but that line is empty")
        names, line = [as_text(cell) for cell in rows[first - 1].cells] if header else [], header
    body = _without_footer(_first_table(rows[first:], shape), shape)
    # Lists of prices have short rows for dividends and splits.
    body = [
        row for row in body if not _EVENT.fullmatch(as_text(_at(row, 1))) or _filled_count(row) > 2
    ]
    if line:  # files that were joined end to end repeat their names
        repeated = next(row.cells for row in rows if row.line == line)
        body = [row for row in body if header or row.cells != repeated]
    if not body:
        raise InputError("the file has no rows of data")
    return _checked_names(names, body, separator), body


def has_events(grid: list[pd.Series]) -> bool:
    """Whether some row tells of a dividend or a split, where the others have a price."""
    if len(grid) < 2 or grid[1].dtype != TEXT or kind(grid[1].iloc[0]) in (Kind.DATE, Kind.TEXT):
        return False
    return bool(grid[1].str.contains("(?i) (?:dividend|stock split)").any())


@dataclass(frozen=True)
class _Shape:
    """The positions that most rows fill, those that hold numbers or dates, and those of dates."""

    used: list[int]
    values: list[int]
    dates: list[int]
    missing: Collection[Cell]

    @classmethod
    def of(cls, rows: list[Row], missing: Collection[Cell]) -> "_Shape":
        later = rows[min(len(rows) // 2, _LONGEST_PREAMBLE) :]
        sample = [row.cells for row in later[:: max(len(later) // 200, 1)]]
        usual = {}
        for j, cells in enumerate(zip_longest(*sample, fillvalue="")):
            kinds = Counter(kind(cell) for cell in cells if cell not in missing)
            del kinds[Kind.MISSING]
            if kinds[Kind.DATE]:  # and then years are dates too
                years = sum(bool(FULL_YEAR.fullmatch(as_text(cell))) for cell in cells)
                kinds.update({Kind.DATE: years, Kind.NUMBER: -years})
            if kinds:  # a tie goes to numbers and dates
                usual[j] = max([*_VALUES, Kind.TEXT], key=kinds.__getitem__)
        dates = [j for j in usual if usual[j] is Kind.DATE]
        return cls(list(usual), [j for j in usual if usual[j] in _VALUES], dates, missing)

    @property
    def date(self) -> int | None:
        return self.dates[0] if self.dates else None

    def kinds(self, row: Row) -> list[Kind]:
        """The kinds of the row's cells at the positions that hold numbers or dates."""
        cells = [_at(row, j) for j in self.values]
        return [Kind.MISSING if cell in self.missing else kind(cell) for cell in cells]

    def is_data(self, row: Row) -> bool:
        if self.date is not None:
            cell = _at(row, self.date)  # rows of years may be stacked with quarters or months
            yearly = FULL_YEAR.fullmatch(as_text(cell)) and _filled_count(row) > 1
            return kind(cell) is Kind.DATE or bool(yearly and Kind.TEXT not in self.kinds(row))
        kinds = self.kinds(row)
        return Kind.NUMBER in kinds and Kind.TEXT not in kinds

    def is_names(self, row: Row) -> bool:
        return set(self.kinds(row)) == {Kind.TEXT}


def _first_data_row(rows: list[Row], shape: _Shape) -> int:
    if not shape.values:
        return 1
    # A detail such as "Rows: 30" can look like data, but a gap and the names follow it.
    start = 0
    for i in range(1, min(len(rows) // 2, _LONGEST_PREAMBLE)):
        if not shape.is_names(rows[i]):
            continue
        above = [row for row in rows[:i] if shape.is_data(row)]
        apart = rows[i].line > rows[i - 1].line + 1 and len(above) < 10
        details = all(_filled_count(row) < _filled_count(rows[i]) or _is_note(row) for row in above)
        named = any(row.cells == rows[i].cells for row in rows[:i])
        if above and not named and (details or (apart and len(above) < 3)):
            start = i
            break
    first = next((i for i in range(start, len(rows)) if shape.is_data(rows[i])), len(rows))
    # Rows that open the table with a missing or a faulty value belong to it all the same.
    while first > start + 1 and _is_flawed_data(rows[first - 1], rows[first - 2], shape):
        first -= 1
    unnamed_index = (
        len(rows) > 2
        and rows[0].cells[0] == ""
        and are_row_numbers(_first_cells(rows[1:_COUNTED_ROWS]))
    )
    return max(first, unnamed_index or _has_years_as_names(rows, shape))


def _has_years_as_names(rows: list[Row], shape: _Shape) -> bool:
    def are_years(row: Row) -> bool:
        texts = [as_text(_at(row, j)) for j in shape.values]
        years = [int(text) for text in texts if re.fullmatch(r"(19|20)\d\d", text)]
        return len(years) == len(texts) > 1 and years == list(range(years[0], years[-1] + 1))

    return are_years(rows[0]) and not any(map(are_years, rows[1:5]))


def _is_flawed_data(row: Row, above: Row, shape: _Shape) -> bool:
    """Whether a row just above the data is data too, with a missing or a faulty value."""
    kinds = shape.kinds(row)
    if _is_detail(row, shape) or (set(kinds) == {Kind.MISSING} and _has_dashes_for_units(row)):
        return False
    if Kind.TEXT not in kinds and any(_at(row, j) != "" for j in shape.values):
        return shape.date is None or _filled_count(above) >= _filled_count(row)
    if set(kinds) == {Kind.MISSING}:
        return shape.date is None
    numeric = any(re.search(r"(?<!\w)\d", as_text(_at(row, j))) for j in shape.values)
    follows_names = shape.is_names(above) and row.line == above.line + 1
    return (
        numeric
        and follows_names
        and not _is_note(above)
        and _filled_count(above) >= _filled_count(row)
    )


def _names(above: list[Row], shape: _Shape) -> tuple[list[str], int]:
    """The names and their line: the row with most distinct labels in the block above the data."""
    block = above[-1:]
    for row in reversed(above[:-1]):
        if row.line != block[0].line - 1:
            break
        block.insert(0, row)
    if not block or (_filled_count(block[-1]) == 1 < len(shape.used) - 1 and len(block) == 1):
        return [], 0  # nothing above the data, or only a title

    detailed = _is_detail(block[-1], shape) and len(block) > 1

    def merit(row: Row) -> tuple[bool, int, int]:
        labels = [as_text(_at(row, j)) for j in shape.used]
        measured = [as_text(_at(row, j)) for j in shape.values if j != shape.date]
        units = all(_UNIT.fullmatch(v) for v in measured if v) and row is not block[0]
        units = units and _filled_count(block[block.index(row) - 1]) >= len(shape.used)
        if detailed:  # the code or the title comes first
            count = sum(cell != "" for cell in row.cells[1:])
            return count > 0 and not _is_detail(row, shape), count, -row.line
        return not units and not _has_dashes_for_units(row), len(set(labels) - {""}), row.line

    best = max(block, key=merit)
    names = [as_text(cell) for cell in best.cells]
    if detailed:
        names[0] = "" if _is_detail(best, shape) else names[0]
    elif shape.date == 0 and _filled_count(block[-1]) == 1 and block[-1].cells[0] != "":
        names[0] = as_text(block[-1].cells[0])  # pandas names the index on a row of its own
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    for row in block[-3:]:
        if repeated and row is not best and _filled_count(row) > 1:
            groups = [as_text(_at(row, j)) for j in range(len(names))]
            for j in range(1, len(groups)):  # a merged cell's text stands in its first column
                groups[j] = groups[j] or groups[j - 1]
            names = [
                f"{g} {v}".strip() if v in repeated and j not in shape.dates else v
                for j, (g, v) in enumerate(zip(groups, names, strict=True))
            ]
    return [" ".join(name.split()) for name in names], best.line


def _first_table(body: list[Row], shape: _Shape) -> list[Row]:
    """The rows above a gap that a title and new names follow."""
    for i in range(1, len(body) - 2):
        title, names, data = body[i], body[i + 1], body[i + 2]
        if title.line > body[i - 1].line + 1 and _filled_count(title) == 1 < _filled_count(names):
            words = {kind(cell) for cell in title.cells + names.cells} - {Kind.MISSING}
            if words == {Kind.TEXT} and Kind.NUMBER in shape.kinds(data):
                _warn(f"another table starts at line {title.line}; only the first was read")
                return body[:i]
    return body


def _without_footer(body: list[Row], shape: _Shape) -> list[Row]:
    end = len(body)
    while end > 1 and _is_footer(body[end - 1], body[end - 1].line > body[end - 2].line + 1, shape):
        end -= 1
    return body[:end]


def _is_footer(row: Row, apart: bool, shape: _Shape) -> bool:
    """Whether a last row is a total or a note. It is `apart` if an empty line precedes it."""
    if shape.date is not None and shape.is_data(row):
        return False
    if any(_TOTAL.fullmatch(as_text(cell)) for cell in row.cells):
        if shape.date is None and shape.is_data(row):  # it could be a row of that name
            _warn(f"line {row.line} looks like a total, and was left out")
        return True
    kinds = set(map(kind, row.cells)) - {Kind.MISSING}
    only_words = kinds == {Kind.TEXT} and (apart or shape.date is not None)
    return only_words or (_is_note(row) and not shape.is_data(row))


def _checked_names(names: list[str], body: list[Row], separator: str) -> list[str]:
    """The names, with one more for row labels. Any other row with too many cells is an error."""
    wide = [row for row in body if any(cell != "" for cell in row.cells[len(names) :])]
    if not names or not wide:
        return names
    if all(len(row.cells) == len(names) + 1 for row in body) and _has_row_labels(
        names, body, separator
    ):
        return ["", *names]  # R writes no name above the rows' labels
    raise needs_option(
        f"line {wide[0].line} has {len(wide[0].cells)} cells under {len(names)} names, as when a "
        "number with a comma lacks its quotes; correct it",
        ("separator", ...),
        ("header", ...),
    )


def _has_row_labels(names: list[str], body: list[Row], separator: str) -> bool:
    """Whether the cell too many in each row is a label in front, and not a number cut in two."""
    firsts, dated = _first_cells(body), re.search("date|time|day", names[0], re.IGNORECASE)
    if are_row_numbers(firsts[:_COUNTED_ROWS]) or (kind(firsts[0]) is Kind.DATE and not dated):
        return True
    if len(set(firsts)) < len(firsts):
        return False
    if dated:
        return kind(body[0].cells[1]) is Kind.DATE and kind(firsts[0]) is not Kind.DATE
    cut = (re.search(r",-?[\d.]+,\d[\d.]*(,|$)", ",".join(map(as_text, v.cells))) for v in body)
    return kind(firsts[0]) is Kind.TEXT and not (separator == "," and all(cut))


def _holds_widths(row: Row) -> bool:
    """Whether the row gives each column's width and type, such as 20d or 14n."""
    texts = list(map(as_text, row.cells))
    return len(texts) > 1 and all(map(_WIDTH.fullmatch, texts)) and max(map(len, texts)) > 1


def _is_note(row: Row) -> bool:
    return bool(_NOTE.fullmatch(as_text(next(cell for cell in row.cells if cell != ""))))


def _is_detail(row: Row, shape: _Shape) -> bool:
    return shape.date == 0 and bool(_DETAIL.fullmatch(as_text(row.cells[0])))


def _has_dashes_for_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(cell in ("", "-", "–", "—") for cell in row.cells)


def _first_cells(rows: list[Row]) -> list[Cell]:
    return [row.cells[0] for row in rows]


def _filled_count(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _at(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""
