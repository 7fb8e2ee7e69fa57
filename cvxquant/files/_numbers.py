"""Read columns of numbers, whichever marks they use for decimals, thousands, signs and units.

A reading is a column's values under one decimal mark. A cell such as 1.234 has two, and then the
other cells, the other columns or the separator must decide.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cvxquant._arrays import Floats
from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import OptionAdvice, needs_option
from cvxquant.files._cells import Cell, Kind, number_parts
from cvxquant.files._column import TEXT, Column

DECIMAL_MARKS = ".,"
_THOUSANDS_MARK = {".": ",", ",": "."}  # by the decimal mark


def _grouped_digits(mark: str, digit: str = r"\d") -> str:
    """Return the pattern of a whole number in groups, for a decimal mark and a digit's pattern."""
    thousands = _THOUSANDS_MARK[mark]
    in_threes = rf"[1-9]{digit}{{0,2}}(?:[{thousands}' ]{digit}{{3}})+"
    indian = rf"[1-9]{digit}?(?:[{thousands}]{digit}{{2}})+[{thousands}]{digit}{{3}}"  # 12,34,567
    return f"{in_threes}|{indian}"


# The digits of a number, by the decimal mark.
_DIGITS = {
    mark: re.compile(rf"(?P<whole>\d*|{_grouped_digits(mark)})(?:[{mark}](?P<decimals>\d*))?")
    for mark in DECIMAL_MARKS
}
# Numbers with no unit or brackets, which are converted all at once. Arrow knows only 0 to 9.
_BARE_NUMBER = {
    mark: rf"-?(?:[0-9]+|{_grouped_digits(mark, '[0-9]')})(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]+)?"
    for mark in DECIMAL_MARKS
}
# Those that Arrow converts as they stand.
_ARROW_NUMBER = {".": re.compile(r"-?\d*\.?\d*([eE][-+]?\d+)?"), ",": re.compile(r"-?\d+")}
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_POWER_OF_SUFFIX = {"K": 3, "k": 3, "M": 6, "B": 9}  # of ten
_ROWS_FOR_MARK = 2000  # of another column, that show its decimal mark; chosen by trial

# Numbers that publishers write for a missing value: 99.9, -999 and the like, the ends of 16-bit
# integers, and some fill values. Positive ones below 10 are too common as data.
_NINES = [
    float("9" * digits + "." + "9" * places) for digits in range(1, 10) for places in range(5)
]
_MISSING_CODES = np.array(
    [
        *(nines for nines in _NINES if nines > 10),
        *(-nines for nines in _NINES),
        *(-7777, -8888, -32767, -32768, 1e20, -1e30),
    ]
)
_CODE_GAP = 3  # standard deviations between a code and the nearest other value; chosen by trial
_LARGEST_SHOWN_WHOLE = 1e15  # a larger code is suggested with an exponent


def holds_numbers(column: Column) -> bool:
    """Whether the column is one of numbers, and not of words or of labels such as 3M and 1Y."""
    if column.is_numeric:
        return True
    if not column.mostly(Kind.NUMBER):
        return not column.sample  # an empty column is one of NaN
    suffixes = set()
    for cell in column.cells.dropna():
        parts = number_parts(cell) if isinstance(cell, str) else None
        if parts is None or not (parts["unit"] or "").isalpha():
            return True
        suffixes.add(parts["unit"])
    # Every cell ends in letters. They are a unit if all agree, or if all are multipliers.
    return len(suffixes) == 1 or suffixes <= set(_POWER_OF_SUFFIX)


def read_numbers(
    column: Column, table: Sequence[Column], decimal: str | None, separator: str
) -> Floats:
    """Return the column as floats. If its decimal mark is in doubt, it follows the `table`."""
    if column.is_numeric:
        return np.asarray(column.cells.array, float)
    readings = _readings(column, decimal or DECIMAL_MARKS)
    mark = _choose_mark(column, readings, table, separator)
    return column.without_codes(readings[mark])


def warn_of_missing_codes(columns: Mapping[str, Floats]) -> None:
    """Warn of numbers such as -999 that lie far outside all the others in their column."""
    names_by_code: dict[float, list[str]] = {}
    for name, values in columns.items():
        for code in _outlying_codes(values):
            names_by_code.setdefault(code, []).append(name)
    for code, names in names_by_code.items():
        where = repr(names[0])
        if len(names) > 1:
            where += f" and {len(names) - 1} more"
        cause = f"{code:.15g} in column {where} looks like a code for a missing value"
        is_whole = code % 1 == 0 and abs(code) < _LARGEST_SHOWN_WHOLE
        suggested = int(code) if is_whole else code
        _warn(OptionAdvice(f"{cause}, but was read as a number", ("missing", suggested)))


def _outlying_codes(values: Floats) -> list[float]:
    """Return the usual codes that lie far from the other values, or are the only negative ones."""
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    if not np.isin(extremes, _MISSING_CODES).any():
        return []
    is_code = np.isin(values, _MISSING_CODES)
    rest = values[~is_code & np.isfinite(values)]
    if len(rest) <= 2:
        return []
    outlying = []
    for code in np.unique(values[is_code]):
        gap = max(rest.min() - code, code - rest.max())
        if gap > _CODE_GAP * rest.std() or code < 0 <= rest.min():
            outlying.append(float(code))
    return outlying


def _readings(column: Column, marks: str) -> dict[str, Floats]:
    """Return the column's values under each of the decimal `marks` that fits all of its cells."""
    likely = [mark for mark in marks if _fits_sample(column, mark)]
    readings = {}
    faulty_rows = []  # the first under each mark that does not fit
    has_symbols = False
    for mark in likely or marks:
        values = _bare_values(column, mark)
        unread = np.isnan(values) & column.cells.notna().to_numpy()
        for row in np.flatnonzero(unread).tolist():
            value = _value(column.cell(row), mark)
            if value is None:
                faulty_rows.append(row)
                break
            values[row] = value
            has_symbols = True
        else:
            readings[mark] = values
    if not readings:  # the mark that held out longest is likely the right one
        raise _faulty_cell(column, max(faulty_rows), "which is not a number like the others")
    if has_symbols:
        _refuse_mixed_units(column)
    return readings


def _fits_sample(column: Column, mark: str) -> bool:
    return all(_value(cell, mark) is not None for cell in column.sample)


def _bare_values(column: Column, mark: str) -> Floats:
    """Convert all at once the cells that are only digits and marks. The others are NaN."""
    texts = column.cells
    if texts.dtype != TEXT:
        return np.full(len(texts), np.nan)
    if all(_ARROW_NUMBER[mark].fullmatch(str(cell)) for cell in column.sample):
        with suppress(pa.ArrowInvalid):
            # Arrow takes a point for the decimal mark, whichever was asked for.
            if mark == "." or not texts.str.contains(".", regex=False).any():
                return _as_floats(texts)
    texts = texts.where(texts.str.fullmatch(_BARE_NUMBER[mark], na=False))
    for grouping in (_THOUSANDS_MARK[mark], "'", " "):
        texts = texts.str.replace(grouping, "", regex=False)
    return _as_floats(texts.str.replace(",", ".", regex=False))


def _as_floats(texts: pd.Series) -> Floats:
    """Convert texts with Arrow, to an array that can be written to."""
    return np.require(pc.cast(pa.array(texts), pa.float64()), requirements="W")


def _value(cell: Cell, mark: str) -> float | None:
    """Return one cell's number under a decimal mark, or None if it is no number."""
    if not isinstance(cell, str):
        return cell
    parts = number_parts(cell)
    if parts is None:
        return None
    signs = "".join(parts[name] or "" for name in ("open", "sign", "inner", "after", "close"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign = -1.0 if signs in ("-", "()") else 1.0  # accountants put a loss in brackets
    if parts["digits"].startswith(("i", "I")):
        return sign * np.inf
    digits = _DIGITS[mark].fullmatch(parts["digits"])
    if digits is None:
        return None
    exponent = int(parts["exponent"][1:]) if parts["exponent"] else 0
    exponent += _POWER_OF_SUFFIX.get(parts["unit"], 0)
    whole = re.sub(r"\D", "", digits["whole"])
    # Through text, so that 1.2M is rounded only once.
    return sign * float(f"{whole or 0}.{digits['decimals'] or 0}e{exponent}")


def _refuse_mixed_units(column: Column) -> None:
    """Raise an error if the cells differ in their currency or unit. K, M and B are no units."""
    units = {}
    for row, cell in enumerate(column.cells):
        parts = number_parts(cell) if isinstance(cell, str) else None
        if parts is not None:
            suffix = parts["unit"] or ""
            unit = "" if suffix in _POWER_OF_SUFFIX else suffix.strip()
            units[row] = (parts["currency"] or "") + unit
    counts = Counter(units.values())
    if len(counts) > 1:
        usual, _ = counts.most_common(1)[0]
        row = next(row for row, unit in units.items() if unit != usual)
        described = repr(usual) if usual else "no unit"
        raise _faulty_cell(column, row, f"where other cells have {described}")


def _faulty_cell(column: Column, row: int, cause: str) -> InputError:
    message = f"{column.describe(row)}, {cause}; correct it"
    return needs_option(message, ("missing", column.cell(row)))


def _choose_mark(
    column: Column, readings: dict[str, Floats], table: Sequence[Column], separator: str
) -> str:
    """Return the decimal mark, from the column itself, the other columns, or the separator."""
    if len(readings) == 1:
        return next(iter(readings))
    with_point = readings["."]
    with_comma = readings[","]
    doubtful_rows = np.flatnonzero(np.nan_to_num(with_point) != np.nan_to_num(with_comma))
    if len(doubtful_rows) == 0:
        return "."
    shown = _marks_shown(table)
    if len(shown) == 1:
        return shown.pop()
    # Every mark has three digits after it. Cells without one suggest that it groups thousands.
    row = int(doubtful_rows[0])
    has_point = "." in str(column.cell(row))
    some_are_whole = len(doubtful_rows) < np.isfinite(with_point).sum()
    if separator == "," and (has_point or some_are_whole):
        return "."
    if separator == ";" and not has_point and not some_are_whole:
        return ","  # which is why the file has semicolons
    has_dotted_dates = any(_DOTTED_DATE.match(str(other.cell(0))) for other in table)
    is_continental = separator == ";" or has_dotted_dates
    if has_point and not some_are_whole and not is_continental:
        return "."
    raise needs_option(
        f"{column.describe(row)}, which may be {with_point[row]:g} or {with_comma[row]:g}",
        *(("decimal", mark) for mark in DECIMAL_MARKS),
    )


def _marks_shown(table: Sequence[Column]) -> set[str]:
    """Return the decimal marks of the columns that can be read with only one."""
    shown = {column.decimal for column in table if column.decimal}
    for column in table:
        if column.cells.dtype.kind != "O" or not holds_numbers(column):
            continue
        step = len(column.cells) // _ROWS_FOR_MARK + 1
        with suppress(InputError):  # a fault there matters only if that column is asked for
            readings = _readings(column.rows(slice(None, None, step)), DECIMAL_MARKS)
            if len(readings) == 1:
                shown.update(readings)
    return shown
