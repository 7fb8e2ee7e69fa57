"""From the text of a file to rows of cells, line by line."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import VALUE_KINDS, Cell, Row, as_cell, kind

_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_MARKUP = re.compile(r"(?i)\s*(<[!?]|<(html|head|body|table|div|meta)\b|\{\s*\"|\[\s*[{\[])")
# A Markdown fence, a comment, the rule of a Markdown table, or a DOS end-of-file mark.
_NOT_DATA = re.compile(r"^(?:```.*|#(?: .*)?|\|?(?: *:?-{3,}:? *\|)+[-: ]*|\x1a)$", re.MULTILINE)
# Other marks than # start a comment only at the top, since a row may be "% of GDP".
_OPENING_COMMENTS = re.compile(r"(?:\n*(?:[%!*]|//|; (?!.*;)).*\n)+")
_COMMENT_MARK = re.compile(r"(?:[#%!*;]+|//)\s*(?:(?:columns|fields|format) ?: *)?", re.IGNORECASE)
# In order of preference: a comma inside a cell is far more common than a tab or a semicolon.
_SEPARATORS = "\t;|,"
# The separator of a table of one column: a control character that text does not hold.
NO_SEPARATOR = "\x1f"
# The separator is judged from this many rows, within this many characters. Chosen by trial.
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 500_000
# A separator that yields no more numbers and dates than this for each line divides nothing.
_FEW_VALUES_PER_LINE = 0.25


def split(data: bytes, separator: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows of UTF-8 text, and the separator, which is detected unless it is given.

    Lines that are not data are emptied and not removed, so that the others keep their numbers.
    """
    text = data.decode().replace("\r\n", "\n").replace("\r", "\n")
    if declared := _EXCEL_SEPARATOR_LINE.match(text):
        text = "\n" + text[declared.end() :]
        separator = separator or declared[1]
    if _MARKUP.match(text):
        raise InputError("the file holds HTML, XML or JSON; save it as CSV, xlsx or Parquet")
    table = _NOT_DATA.sub("", text)
    # A line of two quotes is how a table of one column marks a missing value.
    table = re.sub(r'^""$', "NA", table, flags=re.MULTILINE)
    opening = _OPENING_COMMENTS.match(table)
    comments = opening[0] if opening else ""
    uncommented = "\n" * comments.count("\n") + table[len(comments) :]
    separator = separator or _detect_separator(uncommented, decimal)
    # A single opening comment may be the names, starting with one like "% change".
    may_be_names = "\n" not in comments.strip() and separator != " "
    rows = list(_rows(table if may_be_names else uncommented, separator))
    return _commented_names(text, rows, separator) + rows, separator


def _commented_names(text: str, rows: list[Row], separator: str) -> list[Row]:
    """Return the last comment above a table without names as a row, if it names each column."""
    if not rows or not _count_values(rows[0].cells):
        return []
    above = text.split("\n", rows[0].line - 1)[:-1]
    lines_with_words = [line for line, words in enumerate(above, 1) if re.search(r"\w", words)]
    if not lines_with_words:
        return []
    line = lines_with_words[-1]
    mark = _COMMENT_MARK.match(above[line - 1])
    if mark is None:
        return []
    comment = above[line - 1][mark.end() :].strip()
    # Where blanks divide the table, a tab is tried first, since a name may hold a space.
    first_divider = r"\t" if separator == " " else re.escape(separator)
    for divider in [first_divider, ",", ";", r"\s{2,}", r"\s+"]:
        names = [as_cell(name.strip().strip('"')) for name in re.split(divider, comment)]
        is_sentence = str(names[0]).endswith(":") or (divider == r"\s+" and separator != " ")
        if len(names) == len(rows[0].cells) and not is_sentence:
            return [Row(line, names)]
    return []


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty. A space as the separator stands for any run of blanks."""
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            # A quote that is never closed would swallow the rows below it.
            spans_lines = reader.line_num > line
            if spans_lines and any(_holds_rows(field, separator) for field in fields):
                raise csv.Error
            cells = [as_cell(field) for field in fields]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} opens a quotation that does not end") from error


def _holds_rows(field: str, separator: str) -> bool:
    """Whether a quoted cell of several lines has swallowed rows of data."""
    below = [line.split(separator) for line in field.split("\n")[1:] if line]
    return bool(below) and all(len(cells) > 1 and _count_values(cells) for cells in below)


def _detect_separator(text: str, decimal: str | None) -> str:
    """Return the separator that yields the most numbers and dates, which titles do not sway."""
    top = text[:_SAMPLE_CHARACTERS]
    samples = {separator: _sample_rows(top, separator) for separator in _SEPARATORS + " "}
    lines = _sample_rows(top, NO_SEPARATOR)
    few = _FEW_VALUES_PER_LINE * len(lines)

    def score(separator: str) -> int:
        return sum(_count_values(row.cells) for row in samples[separator] if len(row.cells) > 1)

    best = max(_SEPARATORS, key=score)
    if score(best) <= few:
        best = max([best, " "], key=score)

    # Lines such as 1,5 or 1 234 can be divided, but may each be a single number.
    value_counts = [_count_values(line.cells) for line in lines]
    if not any(value_counts) or sum(value_counts) < len(lines) / 2:
        return best
    above = lines[: value_counts.index(1)]
    has_one_name = bool(above) and best not in above[-1].text(0)
    if score(best) <= few or has_one_name:
        return NO_SEPARATOR
    if best == "," and all(re.fullmatch(r"-?\d+(,\d+)?", line.text(0)) for line in lines):
        if decimal or any(len(row.cells) != 2 for row in samples[best]):
            return NO_SEPARATOR
        raise needs_option(
            f"line {lines[0].line} has {lines[0].cells[0]!r}, which may be one number or two",
            ("decimal", ","),
            ("separator", ","),
        )
    return best


def _sample_rows(text: str, separator: str) -> list[Row]:
    try:
        return list(islice(_rows(text, separator), _SAMPLE_ROWS))
    except InputError:  # a stray quote, which is reported once the separator is known
        return list(islice(_rows(text.replace('"', ""), separator), _SAMPLE_ROWS))


def _count_values(cells: Sequence[Cell]) -> int:
    """Count the cells that are numbers or dates."""
    return sum(kind(cell) in VALUE_KINDS for cell in cells)
