"""From the text of a file to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from cvxquant.errors import InputError
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import Cell, Kind, Row, as_cell, kind

_NOT_DATA = re.compile(r"^(?:```.*|#(?: .*)?|\|?(?: *:?-{3,}:? *\|)+[-: ]*|\x1a)$", re.MULTILINE)
# Other marks than # start a comment only at the top, since a row may be "% of GDP".
_OPENING_COMMENTS = re.compile(r"(?:\n*(?:[%!*]|//|; (?!.*;)).*\n)+")
_COMMENT_MARK = re.compile(r"(?:[#%!*;]+|//)\s*(?:(?:columns|fields|format) ?: *)?", re.IGNORECASE)
# In order of preference: a comma inside a cell is far more common than a tab or a semicolon.
_SEPARATORS = "\t;|,"
NO_SEPARATOR = "\x1f"
_SAMPLE_ROWS = 200


def split(data: bytes, separator: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """The rows of UTF-8 text, and the separator that divided them."""
    text = data.decode().replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    if re.match(r"(?i)\s*(<[!?]|<(html|head|body|table|div|meta)\b|\{\s*\"|\[\s*[{\[])", text):
        raise InputError("the file holds HTML, XML or JSON; save it as CSV, xlsx or Parquet")
    # A line of two quotes is how a table of one column marks a missing value.
    table = re.sub(r'^""$', "NA", _NOT_DATA.sub("", text), flags=re.MULTILINE)
    opening = found[0] if (found := _OPENING_COMMENTS.match(table)) else ""
    uncommented = "\n" * opening.count("\n") + table[len(opening) :]
    separator = separator or _separator(uncommented, decimal)
    # A single such line may be the names, starting with one like "% change".
    one_line = opening.strip().count("\n") == 0 and separator != " "
    rows = list(_rows(table if one_line else uncommented, separator))
    return _commented_names(text, rows, separator) + rows, separator


def _commented_names(text: str, rows: list[Row], separator: str) -> list[Row]:
    """The last comment above a table that has no names, if it has a name for each column."""
    if not rows or not _count_values(rows[0].cells):
        return []
    above = text.split("\n", rows[0].line - 1)[:-1]
    line = max((i for i, each in enumerate(above, 1) if re.search(r"\w", each)), default=0)
    if line == 0 or (mark := _COMMENT_MARK.match(above[line - 1])) is None:
        return []
    for divider in [re.escape(separator).replace(" ", "t"), ",", ";", r"\s{2,}", r"\s+"]:
        names = re.split(divider, above[line - 1][mark.end() :].strip())
        cells = [as_cell(name.strip().strip('"')) for name in names]
        is_sentence = str(cells[0]).endswith(":") or (divider == r"\s+" and separator != " ")
        if len(cells) == len(rows[0].cells) and not is_sentence:
            return [Row(line, cells)]
    return []


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    reader = csv.reader(
        (line.strip().replace("\t", " ") for line in lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    line = 1
    try:
        for fields in reader:
            # A quote that is never closed would swallow the rows below it.
            if reader.line_num > line and any(_holds_rows(each, separator) for each in fields):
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


def _separator(text: str, decimal: str | None) -> str:
    """The separator that yields the most numbers and dates, a count that titles do not sway."""
    samples: dict[str, list[Row]] = {}
    for separator in _SEPARATORS + " " + NO_SEPARATOR:
        try:
            samples[separator] = list(islice(_rows(text[:500_000], separator), _SAMPLE_ROWS))
        except InputError:  # a stray quote, which is reported once the separator is known
            unquoted = text[:500_000].replace('"', "")
            samples[separator] = list(islice(_rows(unquoted, separator), _SAMPLE_ROWS))

    def score(separator: str) -> int:
        return sum(_count_values(row.cells) for row in samples[separator] if len(row.cells) > 1)

    whole = samples[NO_SEPARATOR]
    best = max(_SEPARATORS, key=score)
    if score(best) <= len(whole) / 4:
        best = max([best, " "], key=score)
    # One name above lines such as 1,5 or 1 234: these are single numbers.
    single = [_count_values(row.cells) for row in whole]
    if sum(single) >= len(whole) / 2 and any(single):
        above = whole[: single.index(1)]
        if score(best) <= len(whole) / 4 or (above and best not in str(above[-1].cells[0])):
            return NO_SEPARATOR
        if best == "," and all(re.fullmatch(r"-?\d+(,\d+)?", str(v.cells[0])) for v in whole):
            if decimal or any(len(row.cells) != 2 for row in samples[best]):
                return NO_SEPARATOR
            raise needs_option(
                f"line {whole[0].line} has {whole[0].cells[0]!r}, which may be one number or two",
                ("decimal", ","),
                ("separator", ","),
            )
    return best


def _count_values(cells: Sequence[Cell]) -> int:
    return sum(kind(cell) in (Kind.NUMBER, Kind.DATE) for cell in cells)
