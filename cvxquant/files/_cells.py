"""What a single cell holds, as far as its own shape shows."""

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

MISSING = {
    "", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "?", "na", "n/a", "n.a.", "nan",
    "-nan", "nat", "nd", "n.d.", "<na>", "null", "none", "missing", "\\n", "#n/a", "#na", "#nv",
    "#n/a n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!",
}  # fmt: skip
_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽₺]|[A-Z]{3}(?= )"
NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>{_CURRENCY})? ?(?P<inner>[-+(])?"
    r"(?P<digits>[.,]?\d+(?:[.,' ]\d+)*\.?|(?i:inf(?:inity)?))(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<after>[-)])?(?P<unit> ?(?:[%‰$€£¥₹₩₽₺°]|[^\W\d_])[^\s\d()]{0,7})?(?P<close>\))?"
)
_SURELY_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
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
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
FULL_YEAR = re.compile(r"(1[6-9]|20)\d\d")
CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_ZONE_NAME = r"(?: \(?[a-z]{2,3}t\)?)?"  # such as CEST, which leaves the time a local one
_TIME = rf"(?:(?:t|,? +)(?P<time>{CLOCK}(?: ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?){_ZONE_NAME})?"
# A form without a day is one of periods. `first` and `second` are a day and a month, in some order.
DATE_FORMS = tuple(
    re.compile(form, re.IGNORECASE)
    for form in [
        rf"(?P<year>\d{{4}})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?{_TIME}",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[t_]|(?= +\d+:) +)"
        rf"(?P<time>{CLOCK}|\d{{4}}(?:\d\d)?z?)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}{_TIME}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
        r"(?P<year>\d{4})(?:[-:/. ]?q|:)(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        rf"(?P<quarter>[1-4])q[-/ ]?{_YEAR}",
        r"(?P<year>\d{4})-?w(?P<week>\d\d)",
        r"(?P<year>\d{4})(?:[-/]|[- ]?m|:(?=\d\d))(?P<month>0?[1-9]|1[012])",
        r"(?P<month>0?[1-9]|1[012])[-/](?P<year>\d{4})",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]?{_NAME}",
    ]
)
_DIVIDERS = (" - ", " – ", " — ", " to ", " bis ", " / ", " ~ ", "–", "--", "/")  # of an interval
ZONE_NOTE = r" ?\([A-Z/]{2,9}\)"  # as in "02:00 (CET)"


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    TEXT = auto()


class Row(NamedTuple):
    """The cells of a line that is not empty, and its number in the file, from 1."""

    line: int
    cells: list[Cell]


def as_cell(value: object) -> Cell:
    """A value from a file as a cell; dates and times become ISO text."""
    if isinstance(value, str):
        text = (
            value if value.isascii() else unicodedata.normalize("NFC", value).strip("\u200b\ufeff")
        )
        return text.strip().strip("\0")
    if isinstance(value, date | time):
        return value.isoformat()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else cell != cell


def number_parts(text: str) -> re.Match[str] | None:
    return NUMBER.fullmatch(text if text.isascii() else text.translate(_PLAIN_SIGNS))


def date_form(text: str) -> re.Pattern[str] | None:
    return next((form for form in DATE_FORMS if form.fullmatch(text)), None)


def interval_divider(text: str) -> str | None:
    """What stands between an interval's start and its end; None if the text is no interval."""
    for divider in _DIVIDERS:
        if divider in text:
            start, _, end = re.sub(ZONE_NOTE, "", text).partition(divider)
            if date_form(start) and (date_form(end) or re.fullmatch(CLOCK, end, re.IGNORECASE)):
                return divider
    return None


@lru_cache(maxsize=20_000)  # finding a layout looks at the same cells many times
def kind(cell: Cell) -> Kind:
    if is_missing(cell):
        return Kind.MISSING
    if not isinstance(cell, str) or _SURELY_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if date_form(cell) or interval_divider(cell):
        return Kind.DATE
    return Kind.NUMBER if number_parts(cell) else Kind.TEXT


def find(name: object, names: Sequence[str], what: str) -> int:
    """The position of `name`: as written, or else the only match in letters and digits."""
    text = as_text(as_cell(name))
    if text in names:
        return names.index(text)
    matches = [j for j, each in enumerate(names) if _letters(each) == _letters(text)]
    if len(matches) != 1:
        raise InputError(f"there is no {what} {name!r}; there are {', '.join(map(repr, names))}")
    return matches[0]


def _letters(name: str) -> str:
    return re.sub(r"[\s_<>-]", "", name).casefold()
