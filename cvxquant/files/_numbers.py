"""Read columns of numbers, whichever marks they use for decimals, thousands, signs and units."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.files._cells import Cell, Column, Kind, number_parts
from cvxquant.files._unsettled import Unsettled

_MARKS = ".,"
# Groups of three, or India's groups of two before the last.
_GROUPED = r"\d*|[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|[1-9]\d?(?:[{0}]\d\d)+[{0}]\d{{3}}"
_DIGITS = {
    mark: re.compile(rf"({_GROUPED.format(other)})(?:[{mark}](\d*))?")
    for mark, other in [(".", ","), (",", ".")]
}
_PLAIN = {mark: re.compile(rf"(?:-?\d+(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?)?") for mark in _MARKS}
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_POWERS = {"K": 3, "k": 3, "M": 6, "B": 9}


def holds_numbers(column: Column) -> bool:
    """Whether the column is one of numbers, and not of labels such as 3M and 1Y."""
    if not column.mostly(Kind.NUMBER):
        return set(column.cells) == {""}
    units = set()
    for cell in column.cells:
        if cell != "":
            parts = number_parts(cell) if isinstance(cell, str) else None
            if parts is None or not (parts["unit"] or "").isalpha():
                return True
            units.add(parts["unit"])
    return len(units) == 1 or units <= set(_POWERS)


def read_numbers(
    column: Column, table: Sequence[Column], decimal: str | None, separator: str
) -> Floats:
    """The column as floats. If its decimal mark is in doubt, it follows the rest of the table."""
    readings = _readings(column, decimal or _MARKS)
    return readings[_mark(column, readings, table, separator)]


def _marks_shown(table: Sequence[Column]) -> set[str]:
    shown: set[str] = set()
    for column in filter(holds_numbers, table):
        with suppress(Unsettled):
            if len(readings := _readings(column, _MARKS)) == 1:
                shown.update(readings)
    return shown


def _readings(column: Column, marks: str) -> dict[str, Floats]:
    """The column's values under each decimal mark that fits all of its cells."""
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    plain = [mark for mark in marks if all(map(_PLAIN[mark].fullmatch, texts))]
    readings, faults = {}, []
    for mark in marks:
        if mark in plain:
            readings[mark] = np.array(
                [float(str(cell).replace(",", ".") or "nan") for cell in column.cells]
            )
            continue
        values: list[float] = []
        for cell in column.cells:
            if (value := _value(cell, mark)) is None:
                faults.append(len(values))
                break
            values.append(value)
        else:
            readings[mark] = np.array(values)
    if not readings:
        _refuse(column, max(faults), "which is not a number like the others")
    if not plain:
        _refuse_mixed_units(column)
    return readings


def _value(cell: Cell, mark: str) -> float | None:
    if cell == "" or not isinstance(cell, str):
        return np.nan if cell == "" else float(cell)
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


def _refuse(column: Column, row: int, cause: str) -> None:
    raise Unsettled(f"{column.describe(row)}, {cause}; correct it", ("missing", column.cells[row]))


def _mark(
    column: Column, readings: dict[str, Floats], table: Sequence[Column], separator: str
) -> str:
    if len(readings) == 1:
        return next(iter(readings))
    differ = np.flatnonzero(np.nan_to_num(readings["."]) != np.nan_to_num(readings[","]))
    if len(differ) == 0:
        return "."
    if len(shown := _marks_shown(table)) == 1:
        return next(iter(shown))
    # Every mark has three digits after it. Cells without one suggest that it parts thousands.
    has_point = "." in str(column.cells[differ[0]])
    some_whole = len(differ) < np.isfinite(readings["."]).sum()
    if separator == "," and (has_point or some_whole):
        return "."
    if separator == ";" and not has_point and not some_whole:
        return ","  # which is why the file has semicolons
    continental = separator == ";" or any(_DOTTED_DATE.match(str(v.cells[0])) for v in table)
    if has_point and not some_whole and not continental:
        return "."
    row = int(differ[0])
    raise Unsettled(
        f"{column.describe(row)}, which may be {readings['.'][row]:g} or {readings[','][row]:g}",
        *(("decimal", mark) for mark in _MARKS),
    )
