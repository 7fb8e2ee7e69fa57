"""What a single cell holds, as far as its own shape shows."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time
from enum import Enum, auto
from functools import lru_cache
from numbers import Real
from typing import NamedTuple, TypeAlias

from cvxquant.errors import InputError

# Trimmed text, or a number that the file itself marks as one.
Cell: TypeAlias = str | float

# The usual marks for a missing value, in lower case.
MISSING = {
    "", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "?", "na", "n/a", "n.a.", "nan",
    "-nan", "nat", "nd", "n.d.", "<na>", "null", "none", "missing", "\\n", "#n/a", "#na", "#nv",
    "#n/a n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!",
}  # fmt: skip
_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺]|[A-Z]{3}(?= )"
# A number with all that may surround it, as in "($1,234.5)", "EUR -2", "2-" and "1.2M". The groups
# open, sign, inner, after and close hold its signs and brackets, from left to right.
NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>{_CURRENCY})? ?(?P<inner>[-+(])?"
    r"(?P<digits>[.,]?\d+(?:[.,' ]\d+)*\.?|(?i:inf(?:inity)?))(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<after>[-)])?(?P<unit> ?(?:[%‰$€£¥₹₩₽₺°]|[^\W\d_])[^\s\d()]{0,7})?(?P<close>\))?"
)
_SURELY_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
# Typographic and full-width signs and blanks, as their ASCII counterparts.
_PLAIN_SIGNS = str.maketrans("−–‒－＋．，％’\xa0\u202f\u2009", "----+.,%'   ")

# In English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = [
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr février febrero febbraio fev fevereiro februari",
    "mar march mär mrz märz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
]
# The number of each month, by any of its names.
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
FULL_YEAR = re.compile(r"(1[6-9]|20)\d\d")
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_ZONE_NAME = r"(?: \(?[a-z]{2,3}t\)?)?"  # such as CEST, which leaves the time a local one
_TIME = rf"(?:(?:t|,? +)(?P<time>{CLOCK}(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?){_ZONE_NAME})?"
# The ways to write a date. A form without a day is one of periods. The groups `first` and `second`
# are a day and a month, in an order that only the whole column can show.
DATE_FORMS = tuple(
    re.compile(form, re.IGNORECASE)
    for form in [
        # 2024-01-31
        rf"(?P<year>\d{{4}})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?{_TIME}",
        # 20240131T1000
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[t_]|(?= +\d+:) +)"
        rf"(?P<time>{CLOCK}|\d{{4}}(?:\d\d)?z?)",
        # 31/01/2024 or 1/31/24
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}{_TIME}",
        # 31 Jan 2024
        rf"{_WEEKDAY}{_DAY}[-/. ]*{_MONTH_NAME}[-/, ]*{_YEAR}{_TIME}",
        # Jan 31, 2024
        rf"{_WEEKDAY}{_MONTH_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}{_TIME}",
        # 2024-Jan-31
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH_NAME}[-/ ]{_DAY}{_TIME}",
        # 1947Q2 or 1947:2
        r"(?P<year>\d{4})(?:[-:/. ]?q|:)(?P<quarter>[1-4])",
        # Q2 1947
        rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        # 2Q47
        rf"(?P<quarter>[1-4])q[-/ ]?{_YEAR}",
        # 2024-W05
        r"(?P<year>\d{4})-?w(?P<week>\d\d)",
        # 2024-01 or 2024M01
        r"(?P<year>\d{4})(?:[-/]|[- ]?m|:(?=\d\d))(?P<month>0?[1-9]|1[012])",
        # 01/2024
        r"(?P<month>0?[1-9]|1[012])[-/](?P<year>\d{4})",
        # Jan 2024
        rf"{_MONTH_NAME}[-/, ]*{_YEAR}",
        # 2024Jan
        rf"(?P<year>\d{{4}})[-/ ]?{_MONTH_NAME}",
    ]
)
# What may stand between the start and the end of an interval.
_DIVIDERS = (" - ", " – ", " — ", " to ", " bis ", " / ", " ~ ", "–", "--", "/")
ZONE_NOTE = r" ?\([A-Z/]{2,9}\)"  # as in "02:00 (CET)"


class Kind(Enum):
    """What a cell looks like."""

    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


VALUE_KINDS = (Kind.NUMBER, Kind.DATE)


class Row(NamedTuple):
    """The cells of a line that is not empty, and its number in the file, from 1."""

    line: int
    cells: list[Cell]

    def cell(self, position: int) -> Cell:
        """Return the cell at a position, which is empty beyond the row's end."""
        return self.cells[position] if position < len(self.cells) else ""

    def text(self, position: int) -> str:
        """Return the cell at a position as text."""
        return as_text(self.cell(position))

    @property
    def filled_count(self) -> int:
        """The number of cells that are not empty."""
        return sum(cell != "" for cell in self.cells)


def as_cell(value: object) -> Cell:
    """Return a value from a file as a cell. Dates and times become ISO text.

    Text loses the blanks and invisible characters around it, and its accents take one spelling.
    """
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", value).strip("\u200b\ufeff")
        return value.strip().strip("\0")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return str(value)


def as_text(cell: Cell) -> str:
    """Return a cell as text. A number has the 15 digits that a spreadsheet shows."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    """Whether the cell is NaN, or one of the usual marks for a missing value."""
    return cell.lower() in MISSING if isinstance(cell, str) else math.isnan(cell)


def number_parts(text: str) -> re.Match[str] | None:
    """Return the groups of `NUMBER` in the text, or None if it is no number."""
    if not text.isascii():
        text = text.translate(_PLAIN_SIGNS)
    return NUMBER.fullmatch(text)


def date_form(text: str) -> re.Pattern[str] | None:
    """Return the first of `DATE_FORMS` that the text has, or None if it is no date."""
    return next((form for form in DATE_FORMS if form.fullmatch(text)), None)


def interval_divider(text: str) -> str | None:
    """Return what stands between an interval's start and its end, or None for other text."""
    for divider in _DIVIDERS:
        if divider in text:
            start, _, end = re.sub(ZONE_NOTE, "", text).partition(divider)
            if date_form(start) and (date_form(end) or re.fullmatch(CLOCK, end, re.IGNORECASE)):
                return divider
    return None


@lru_cache(maxsize=20_000)  # finding a layout looks at the same cells many times
def kind(cell: Cell) -> Kind:
    """Return what the cell looks like. A date that is only digits, such as 2024, is a number."""
    if is_missing(cell):
        return Kind.MISSING
    if not isinstance(cell, str) or _SURELY_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if date_form(cell) or interval_divider(cell):
        return Kind.DATE
    return Kind.NUMBER if number_parts(cell) else Kind.TEXT


def position_of_name(name: object, names: Sequence[str], what: str) -> int:
    """Return the position in `names` of a name that the user gave.

    If none is spelt exactly so, the only one that differs just in case, blanks and the signs _<>-
    will do. Otherwise the error says that there is no such `what`, for example "column".
    """
    text = as_text(as_cell(name))
    if text in names:
        return names.index(text)
    wanted = _simplified(text)
    matches = [position for position, known in enumerate(names) if _simplified(known) == wanted]
    if len(matches) != 1:
        raise InputError(f"there is no {what} {name!r}; there are {', '.join(map(repr, names))}")
    return matches[0]


def _simplified(name: str) -> str:
    return re.sub(r"[\s_<>-]", "", name).casefold()
