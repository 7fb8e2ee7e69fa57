"""Find the names of a table's columns, in the rows above its data."""

import re
from collections import Counter

from cvxquant.files._advice import needs_option
from cvxquant.files._cells import Kind, Row, as_text, kind
from cvxquant.files._grid import are_row_numbers
from cvxquant.files._shape import RowShape, has_dashes_for_units

_COUNTED_ROWS = 100  # enough to tell that a column numbers the rows
_MOST_NAME_ROWS = 3  # over which a name may be spread, as pandas spreads it
_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£°].?|[A-Z]{3}|k?g|[kcm]?m|[kMG]Wh?|units?|percent|pcs")
# Two neighbouring cells that may be one number, such as 1,5 or 1,234.5, cut at its comma.
_CUT_NUMBER = re.compile(r",-?[\d.]+,\d[\d.]*(,|$)")


def find_names(above: list[Row], shape: RowShape) -> tuple[list[str], int]:
    """Return the names and their line, among the rows `above` the data; or no names and 0."""
    block = _last_block(above)
    if not block:
        return [], 0
    last = block[-1]
    is_title = len(block) == 1 and last.filled_count == 1 and len(shape.used_positions) > 2
    if is_title:
        return [], 0
    has_metadata = len(block) > 1 and shape.is_metadata(last)
    if has_metadata:
        best = max(block, key=lambda row: _rank_among_metadata(row, shape))
    else:
        best = max(block, key=lambda row: _rank_as_names(row, block, shape))
    names = [as_text(cell) for cell in best.cells]
    if has_metadata:
        if shape.is_metadata(best):  # a label such as "Title" is no name for the dates
            names[0] = ""
    elif shape.date_position == 0 and last.filled_count == 1 and last.cells[0] != "":
        names[0] = last.text(0)  # pandas names the index on a row of its own
    other_rows = [row for row in block[-_MOST_NAME_ROWS:] if row is not best]
    names = _with_group_labels(names, other_rows, shape)
    return [" ".join(name.split()) for name in names], best.line


def checked_names(names: list[str], body: list[Row], separator: str) -> list[str]:
    """Return the names, with an empty one in front if the rows start with labels that have none.

    Any other row with more cells than there are names is an error.
    """
    too_wide = [row for row in body if any(cell != "" for cell in row.cells[len(names) :])]
    if not names or not too_wide:
        return names
    all_have_one_more = all(len(row.cells) == len(names) + 1 for row in body)
    if all_have_one_more and _has_row_labels(names, body, separator):
        return ["", *names]  # R writes no name above the rows' labels
    row = too_wide[0]
    raise needs_option(
        f"line {row.line} has {len(row.cells)} cells under {len(names)} names, as when a "
        "number with a comma lacks its quotes; correct it",
        ("separator", ...),
        ("header", ...),
    )


def has_numbered_rows_below_names(rows: list[Row]) -> bool:
    """Whether the first row has an empty corner above row numbers, as pandas writes its names."""
    first_cells = [row.cells[0] for row in rows[1:_COUNTED_ROWS]]
    return len(rows) > 2 and rows[0].cells[0] == "" and are_row_numbers(first_cells)


def has_years_as_names(rows: list[Row], shape: RowShape) -> bool:
    """Whether the first row has consecutive years above the numbers, and the next four do not."""

    def holds_years(row: Row) -> bool:
        texts = [row.text(position) for position in shape.value_positions]
        if len(texts) < 2 or not all(re.fullmatch(r"(19|20)\d\d", text) for text in texts):
            return False
        years = [int(text) for text in texts]
        return years == list(range(years[0], years[-1] + 1))

    return holds_years(rows[0]) and not any(map(holds_years, rows[1:5]))


def _last_block(rows: list[Row]) -> list[Row]:
    """Return the last rows that no empty line divides."""
    block = rows[-1:]
    for row in reversed(rows[:-1]):
        if row.line != block[0].line - 1:
            break
        block.insert(0, row)
    return block


def _rank_among_metadata(row: Row, shape: RowShape) -> tuple[int, ...]:
    """Return a key that prefers a row that is not metadata, then the fuller, then the earlier.

    The series' codes or titles come first among the metadata.
    """
    label_count = sum(cell != "" for cell in row.cells[1:])
    is_candidate = label_count > 0 and not shape.is_metadata(row)
    return is_candidate, label_count, -row.line


def _rank_as_names(row: Row, block: list[Row], shape: RowShape) -> tuple[int, ...]:
    """Return a key that prefers a row that is not units, then more labels, then the later."""
    is_candidate = not _is_units(row, block, shape) and not has_dashes_for_units(row)
    labels = {row.text(position) for position in shape.used_positions} - {""}
    return is_candidate, len(labels), row.line


def _is_units(row: Row, block: list[Row], shape: RowShape) -> bool:
    """Whether the row gives units, such as kg or (%), below a full row of the block."""
    if row is block[0]:
        return False
    labels = [row.text(j) for j in shape.value_positions if j != shape.date_position]
    previous = block[block.index(row) - 1]
    follows_full_row = previous.filled_count >= len(shape.used_positions)
    return follows_full_row and all(_UNIT.fullmatch(label) for label in labels if label)


def _with_group_labels(names: list[str], rows: list[Row], shape: RowShape) -> list[str]:
    """Tell repeated names apart, by putting in front the labels that `rows` have for them."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    names = list(names)
    for row in rows:
        if row.filled_count <= 1:
            continue
        group = ""
        for position, name in enumerate(names):
            group = row.text(position) or group  # a merged cell's text stands in its first column
            if name in repeated and position not in shape.date_positions:
                names[position] = f"{group} {name}".strip()
    return names


def _has_row_labels(names: list[str], body: list[Row], separator: str) -> bool:
    """Whether the cell too many in each row is a label in front, and not a number cut in two."""
    labels = [row.cells[0] for row in body]
    label_kind = kind(labels[0])
    first_name_is_for_dates = re.search("date|time|day", names[0], re.IGNORECASE)
    if are_row_numbers(labels[:_COUNTED_ROWS]):
        return True
    if label_kind is Kind.DATE and not first_name_is_for_dates:
        return True
    if len(set(labels)) < len(labels):
        return False
    if first_name_is_for_dates:
        return kind(body[0].cells[1]) is Kind.DATE and label_kind is not Kind.DATE
    if label_kind is not Kind.TEXT:
        return False
    lines = (",".join(map(as_text, row.cells)) for row in body)
    return separator != "," or not all(map(_CUT_NUMBER.search, lines))
