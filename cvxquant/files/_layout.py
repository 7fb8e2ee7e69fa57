"""Find the table among a file's rows: titles above it, its names, and totals and notes below.

The rows of data are the body. What lies above them is the preamble, and below them the footer.
"""

import re
from collections.abc import Collection

from cvxquant.errors import InputError, _warn
from cvxquant.files import _header
from cvxquant.files._cells import Cell, Kind, Row, as_text, kind
from cvxquant.files._shape import LONGEST_PREAMBLE, RowShape, has_dashes_for_units, is_note

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|sum|summe|gesamt|average|mean)\b.*", re.IGNORECASE
)
# The second cell of a row that a list of prices has in place of prices, such as "0.25 Dividend".
DIVIDEND_OR_SPLIT = re.compile(r"[\d.:/]+ (?:dividend|stock splits?)", re.IGNORECASE)
_WIDTH = re.compile(r"\d*[sdn]")  # of a string, date or number, below the names of an RDB file
# More rows than this that look like data are a table, even above a gap. Chosen by trial.
_MOST_STRAY_ROWS = 2


def find_table(
    rows: list[Row], header: int | None, missing: Collection[Cell], separator: str
) -> tuple[list[str], list[Row]]:
    """Return the names and the body.

    `header` is the line of the names, 0 if there is none, or None to detect it.
    """
    if not rows:
        raise InputError("the file is empty")
    rows = _without_row_of_widths(rows)
    shape = RowShape.of(rows, missing)
    if header is None:
        first = _first_data_row(rows, shape)
        names, names_line = _header.find_names(rows[:first], shape)
    else:
        first = sum(row.line <= header for row in rows)
        names = _stated_names(rows[:first], header)
        names_line = header
    body = _first_table(rows[first:], shape)
    body = _without_footer(body, shape)
    body = [row for row in body if not _is_dividend_or_split(row)]
    if header is None and names_line:  # files that were joined end to end repeat their names
        repeated = next(row.cells for row in rows if row.line == names_line)
        body = [row for row in body if row.cells != repeated]
    if not body:
        raise InputError("the file has no rows of data")
    return _header.checked_names(names, body, separator), body


def _stated_names(preamble: list[Row], header: int) -> list[str]:
    """Return the names on the line `header`, with which the preamble must end."""
    if header == 0:
        return []
    if not preamble or preamble[-1].line != header:
        raise InputError(f"header is {header}, but that line is empty")
    return [as_text(cell) for cell in preamble[-1].cells]


def _without_row_of_widths(rows: list[Row]) -> list[Row]:
    """Drop the row that gives each column's width and type, such as 20d, if just one does."""
    found = [row for row in rows[1:LONGEST_PREAMBLE] if _holds_widths(row)]
    if len(found) != 1:
        return rows
    return [row for row in rows if row is not found[0]]


def _holds_widths(row: Row) -> bool:
    texts = [as_text(cell) for cell in row.cells]
    return len(texts) > 1 and all(map(_WIDTH.fullmatch, texts)) and max(map(len, texts)) > 1


def _first_data_row(rows: list[Row], shape: RowShape) -> int:
    """Return the position in `rows` at which the body starts."""
    if not shape.value_positions:  # a table of words is taken to start with its names
        return 1
    start = _names_below_stray_data(rows, shape)
    first = next((i for i in range(start, len(rows)) if shape.is_data(rows[i])), len(rows))
    # Rows that open the table with a missing or a faulty value belong to it all the same.
    while first > start + 1 and _is_flawed_data(rows[first - 1], rows[first - 2], shape):
        first -= 1
    # Names can be numbers, and then look like data.
    if _header.has_numbered_rows_below_names(rows) or _header.has_years_as_names(rows, shape):
        return max(first, 1)
    return first


def _names_below_stray_data(rows: list[Row], shape: RowShape) -> int:
    """Return the position of names that follow rows which only look like data, or else 0.

    Such a row is "Rows: 30", for example. It is shorter than the names, a note, or set apart.
    """
    for position in range(1, min(len(rows) // 2, LONGEST_PREAMBLE)):
        names = rows[position]
        if not shape.is_names(names):
            continue
        above = rows[:position]
        stray = [row for row in above if shape.is_data(row)]
        is_repeat = any(row.cells == names.cells for row in above)
        if not stray or is_repeat:
            continue
        are_details = all(row.filled_count < names.filled_count or is_note(row) for row in stray)
        are_set_apart = _follows_gap(names, above[-1]) and len(stray) <= _MOST_STRAY_ROWS
        if are_details or are_set_apart:
            return position
    return 0


def _is_flawed_data(row: Row, above: Row, shape: RowShape) -> bool:
    """Whether a row just above the data is data too, with a missing or a faulty value."""
    kinds = shape.kinds(row)
    all_missing = set(kinds) == {Kind.MISSING}
    if shape.is_metadata(row) or (all_missing and has_dashes_for_units(row)):
        return False
    texts = [row.text(position) for position in shape.value_positions]
    fits_under_above = above.filled_count >= row.filled_count
    if Kind.TEXT not in kinds and any(texts):
        return shape.date_position is None or fits_under_above
    if all_missing:
        return shape.date_position is None
    # The row has words among its values. It is data if it has digits too, right below the names.
    has_digits = any(re.search(r"(?<!\w)\d", text) for text in texts)
    follows_names = shape.is_names(above) and row.line == above.line + 1 and not is_note(above)
    return has_digits and follows_names and fits_under_above


def _first_table(body: list[Row], shape: RowShape) -> list[Row]:
    """Return the rows above the first gap that a title, new names and numbers follow."""
    for position in range(1, len(body) - 2):
        title = body[position]
        if not _follows_gap(title, body[position - 1]) or title.filled_count != 1:
            continue
        names = body[position + 1]
        are_headings = names.filled_count > 1 and _are_words(title.cells + names.cells)
        if are_headings and Kind.NUMBER in shape.kinds(body[position + 2]):
            _warn(f"another table starts at line {title.line}; only the first was read")
            return body[:position]
    return body


def _without_footer(body: list[Row], shape: RowShape) -> list[Row]:
    end = len(body)
    while end > 1 and _is_footer(body[end - 1], body[end - 2], shape):
        end -= 1
    return body[:end]


def _is_footer(row: Row, above: Row, shape: RowShape) -> bool:
    """Whether a last row is a total or a note. A total that could be data gets a warning."""
    has_dates = shape.date_position is not None
    is_data = shape.is_data(row)
    if has_dates and is_data:
        return False
    if any(_TOTAL.fullmatch(as_text(cell)) for cell in row.cells):
        if is_data:  # "Total" could be the name of a company
            _warn(f"line {row.line} looks like a total, and was left out")
        return True
    if _are_words(row.cells) and (has_dates or _follows_gap(row, above)):
        return True
    return is_note(row) and not is_data


def _is_dividend_or_split(row: Row) -> bool:
    """Whether this is the short row that a list of prices has for a dividend or a split."""
    return DIVIDEND_OR_SPLIT.fullmatch(row.text(1)) is not None and row.filled_count <= 2


def _are_words(cells: list[Cell]) -> bool:
    """Whether the cells hold some text, and no number or date."""
    return set(map(kind, cells)) - {Kind.MISSING} == {Kind.TEXT}


def _follows_gap(row: Row, above: Row) -> bool:
    """Whether an empty line lies between the two rows."""
    return row.line > above.line + 1
