"""Read columns of numbers, whichever marks they use for decimals, thousands, signs and units."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cvxquant._arrays import Floats
from cvxquant.errors import InputError, _warn
from cvxquant.files._advice import Advice, needs_option
from cvxquant.files._cells import Cell, Kind, number_parts
from cvxquant.files._column import TEXT, Column

_MARKS = ".,"
# Groups of three, or India's groups of two before the last.
_GROUPED = r"\d*|[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:[{0}]\d\d)+[{0}]\d{{3}}"
_DIGITS = {
    mark: re.compile(rf"({_GROUPED.format(other)})(?:[{mark}](\d*))?")
    for mark, other in [(".", ","), (",", ".")]
}
# Numbers with no unit or brackets, which are converted all at once.
_BARE = {
    mark: rf"-?(?:{_GROUPED.format(other).replace('*', '+', 1)})(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?"
    for mark, other in [(".", ","), (",", ".")]
}
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_POWERS = {"K": 3, "k": 3, "M": 6, "B": 9}
_NINES = [float(f"{'9' * k}.{'9' * places}") for k in range(1, 10) for places in range(5)]
_CODES = np.array([*_NINES[5:], *np.negative(_NINES), -7777, -8888, -32767, -32768, 1e20, -1e30])


def holds_numbers(column: Column) -> bool:
    """Whether the column is one of numbers, and not of labels such as 3M and 1Y."""
    if column.cells.dtype.kind in "if":
        return True
    if not column.mostly(Kind.NUMBER):
        return not column.sample
    units = set()
    for cell in column.cells.dropna():
        parts = number_parts(cell) if isinstance(cell, str) else None
        if parts is None or not (parts["unit"] or "").isalpha():
            return True
        units.add(parts["unit"])
    return len(units) == 1 or units <= set(_POWERS)


def read_numbers(
    column: Column, table: Sequence[Column], decimal: str | None, separator: str
) -> Floats:
    """The column as floats. If its decimal mark is in doubt, it follows the rest of the table."""
    if column.cells.dtype.kind in "if":
        return np.asarray(column.cells.array, float)
    readings = _readings(column, decimal or _MARKS)
    return readings[_mark(column, readings, table, separator)]


def evident_mark(texts: Sequence[str], separator: str) -> str | None:
    """The decimal mark of these cells' plain numbers, if `read_numbers` could find no other."""
    shown = set()
    for text in texts:
        if plain := re.fullmatch(r"-?\d+([.,])\d+", text):
            doubtful = (
                re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text) and separator + plain[1] != ",."
            )
            shown.add((plain[1], bool(doubtful)))
    marks = {mark for mark, _ in shown}
    return marks.pop() if len(marks) == 1 and not all(v for _, v in shown) else None


def warn_of_codes(columns: Mapping[str, Floats]) -> None:
    """Warn of numbers such as -999 that lie far outside all the others in their column."""
    found: dict[float, list[str]] = {}
    for name, values in columns.items():
        if np.isin([np.fmin.reduce(values), np.fmax.reduce(values)], _CODES).any():
            coded = np.isin(values, _CODES)
            rest = values[~coded & np.isfinite(values)]
            for code in np.unique(values[coded]) if len(rest) > 2 else []:
                gap = max(rest.min() - code, code - rest.max())
                if gap > 3 * rest.std() or code < 0 <= rest.min():
                    found.setdefault(float(code), []).append(name)
    for code, names in found.items():
        where = repr(names[0]) + (f" and {len(names) - 1} more" if names[1:] else "")
        cause = f"{code:.15g} in column {where} looks like a code for a missing value"
        setting = ("missing", int(code) if code % 1 == 0 and abs(code) < 1e15 else code)
        _warn(Advice(f"{cause}, but was read as a number", setting))


def _marks_shown(table: Sequence[Column]) -> set[str]:
    """The decimal marks of the columns that can be read with only one."""
    shown = {column.decimal for column in table if column.decimal}
    for column in (v for v in table if v.cells.dtype.kind == "O" and holds_numbers(v)):
        some = column.rows(slice(None, None, len(column.cells) // 2000 + 1))
        with suppress(InputError):
            if len(readings := _readings(some, _MARKS)) == 1:
                shown.update(readings)
    return shown


def _readings(column: Column, marks: str) -> dict[str, Floats]:
    """The column's values under each decimal mark that fits all of its cells."""
    likely = [v for v in marks if all(_value(cell, v) is not None for cell in column.sample)]
    readings, faults, has_symbols = {}, [], False
    for mark in likely or marks:
        values = _bare_values(column, mark)
        for row in np.flatnonzero(np.isnan(values) & column.cells.notna().to_numpy()).tolist():
            if (value := _value(column.cell(row), mark)) is None:
                faults.append(row)
                break
            values[row], has_symbols = value, True
        else:
            readings[mark] = values
    if not readings:
        _refuse(column, max(faults), "which is not a number like the others")
    if has_symbols:
        _refuse_mixed_units(column)
    return readings


def _bare_values(column: Column, mark: str) -> Floats:
    """The cells that are only digits and marks, and NaN for the others."""
    texts = column.cells
    if texts.dtype != TEXT:
        return np.full(len(texts), np.nan)
    plain = r"-?\d*\.?\d*(e[-+]?\d+)?" if mark == "." else r"-?\d+"
    if all(re.fullmatch(plain, str(cell), re.IGNORECASE) for cell in column.sample):
        with suppress(pa.ArrowInvalid):
            if mark == "." or not texts.str.contains(".", regex=False).any():
                return _as_floats(texts)
    texts = texts.where(texts.str.fullmatch(_BARE[mark], na=False))
    for grouping in _MARKS.replace(mark, "") + "' ":
        texts = texts.str.replace(grouping, "", regex=False)
    return _as_floats(texts.str.replace(",", ".", regex=False))


def _as_floats(texts: pd.Series) -> Floats:
    return np.require(pc.cast(pa.array(texts), pa.float64()), requirements="W")


def _value(cell: Cell, mark: str) -> float | None:
    if not isinstance(cell, str):
        return cell
    if (parts := number_parts(cell)) is None:
        return None
    signs = "".join(parts[name] or "" for name in ("open", "sign", "inner", "after", "close"))
    if signs not in ("", "+", "-", "()"):
        return None
    sign = -1.0 if signs in ("-", "()") else 1.0
    if parts["digits"][0] in "iI":
        return sign * np.inf
    if (digits := _DIGITS[mark].fullmatch(parts["digits"])) is None:
        return None
    power = int((parts["exponent"] or "e0")[1:]) + _POWERS.get(parts["unit"], 0)
    whole = re.sub(r"\D", "", digits[1])
    return sign * float(f"{whole or 0}.{digits[2] or 0}e{power}")


def _refuse_mixed_units(column: Column) -> None:
    units = {}
    for row, cell in enumerate(column.cells):
        if isinstance(cell, str) and (parts := number_parts(cell)):
            unit = "" if parts["unit"] in _POWERS else parts["unit"] or ""
            units[row] = (parts["currency"] or "") + unit.strip()
    counts = Counter(units.values())
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        row = next(row for row, unit in units.items() if unit != usual)
        _refuse(column, row, f"where other cells have {repr(usual) if usual else 'no unit'}")


def _refuse(column: Column, row: int, cause: str) -> NoReturn:
    raise needs_option(
        f"{column.describe(row)}, {cause}; correct it", ("missing", column.cell(row))
    )


def _mark(
    column: Column, readings: dict[str, Floats], table: Sequence[Column], separator: str
) -> str:
    """The decimal mark, from the column itself, the other columns, or else the separator."""
    if len(readings) == 1:
        return next(iter(readings))
    differ = np.flatnonzero(np.nan_to_num(readings["."]) != np.nan_to_num(readings[","]))
    if len(differ) == 0:
        return "."
    if len(shown := _marks_shown(table)) == 1:
        return next(iter(shown))
    # Every mark has three digits after it. Cells without one suggest that it groups thousands.
    has_point = "." in str(column.cell(differ[0]))
    some_whole = len(differ) < np.isfinite(readings["."]).sum()
    if separator == "," and (has_point or some_whole):
        return "."
    if separator == ";" and not has_point and not some_whole:
        return ","  # which is why the file has semicolons
    continental = separator == ";" or any(_DOTTED_DATE.match(str(v.cell(0))) for v in table)
    if has_point and not some_whole and not continental:
        return "."
    row = int(differ[0])
    raise needs_option(
        f"{column.describe(row)}, which may be {readings['.'][row]:g} or {readings[','][row]:g}",
        *(("decimal", mark) for mark in _MARKS),
    )
