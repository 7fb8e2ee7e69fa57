"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import needs_option
from cvxquant.files._cells import Cell, Kind, Row, as_cell, kind

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"]
_CODE_PAGES += ["cp932", "cp949", "gb18030", "cp950", "mac_roman"]
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as surrogateescape keeps it
_NOT_DATA = re.compile(r"^(?:```.*|#(?: .*)?|\|?(?: *:?-{3,}:? *\|)+[-: ]*|\x1a)$", re.MULTILINE)
# Other marks than # start a comment only at the top, since a row may be "% of GDP".
_OPENING_COMMENTS = re.compile(r"(?:\n*(?:[%!*]|//|; (?!.*;)).*\n)+")
_COMMENT_MARK = re.compile(r"(?:[#%!*;]+|//)\s*(?:(?:columns|fields|format) ?: *)?", re.IGNORECASE)
# In order of preference: a comma inside a cell is far more common than a tab or a semicolon.
_SEPARATORS = "\t;|,"
NO_SEPARATOR = "\x1f"
_SAMPLE_ROWS = 200


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text, from the given encoding, the one that the file marks, or the likeliest."""
    plain = encoding is None and data.isascii() and 0 not in data[:400]
    if not plain:
        data = _decoded(data, encoding).encode(errors="replace")
    if len(re.findall(b"[\x00-\x08]", data[:2000])) > len(data[:2000]) / 50 + 1:
        raise InputError("the file is not CSV or other text, a workbook, Parquet or Stata data")
    return data


def _decoded(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding must be one such as 'cp1252', not {encoding!r}") from error
    except UnicodeError as error:
        if encoding or marked:
            raise needs_option(
                f"the file is not {encoding or marked}", ("encoding", ...)
            ) from error
        text = _legacy(data)
    return text.removeprefix("\ufeff")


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
    if not rows or not _values(rows[0].cells):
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


def _legacy(data: bytes) -> str:
    from charset_normalizer import from_bytes

    text = data.decode("utf-8", "surrogateescape")
    if len(re.findall("[^\x00-\x7f]", text)) > 2 * len(_STRAY.findall(text)):  # UTF-8, edited
        return _STRAY.sub(lambda byte: _western(bytes([ord(byte[0]) - 0xDC00])), text)
    # Digits say nothing of the code page, and would drown the few words that do.
    words = dict.fromkeys(re.findall(rb"[A-Za-z ]*[\x80-\xff][\x40-\xff ]*", data[:1_000_000]))
    guesses = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    # Half-width kana are what other code pages look like when read as Japanese.
    best = next((each for each in guesses if not re.search("[\uff61-\uff9f]", str(each))), None)
    western = any("cp1252" in each.could_be_from_charset for each in guesses)
    if best is None or western or not re.search(rb"[\x80-\xff]{3}", data):
        return _western(data)
    _warn(f"the file was read as {best.encoding}, a guess; if text looks wrong, give its encoding")
    return data.decode(best.encoding, "replace")


def _western(data: bytes) -> str:
    return data.decode("cp1252", "replace")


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
    below = [line.split(separator) for line in field.split("\n")[1:] if line]
    return bool(below) and all(len(cells) > 1 and _values(cells) for cells in below)


def _separator(text: str, decimal: str | None) -> str:
    """The one that yields most numbers and dates, which titles and decimal commas do not sway."""
    samples: dict[str, list[Row]] = {}
    for separator in _SEPARATORS + " " + NO_SEPARATOR:
        try:
            samples[separator] = list(islice(_rows(text[:500_000], separator), _SAMPLE_ROWS))
        except InputError:  # a stray quote, which is reported once the separator is known
            unquoted = text[:500_000].replace('"', "")
            samples[separator] = list(islice(_rows(unquoted, separator), _SAMPLE_ROWS))

    def score(separator: str) -> int:
        return sum(_values(row.cells) for row in samples[separator] if len(row.cells) > 1)

    whole = samples[NO_SEPARATOR]
    best = max(_SEPARATORS, key=score)
    if score(best) <= len(whole) / 4:
        best = max([best, " "], key=score)
    # One name above lines such as 1,5 or 1 234: these are single numbers.
    single = [_values(row.cells) for row in whole]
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


def _values(cells: Sequence[Cell]) -> int:
    return sum(kind(cell) in (Kind.NUMBER, Kind.DATE) for cell in cells)
