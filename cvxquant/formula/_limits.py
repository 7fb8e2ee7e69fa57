"""Bounds on the cost of a plain expression that came from a file.

Each step is checked before it is taken. Arithmetic takes numbers alone, so that no text or list is
repeated or formatted, and its result is no larger than its largest operand. Only a basis or a set
of contrasts makes more columns than it is given, and their number is bounded.

The limits were chosen to lie far beyond any formula that can be fitted.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from cvxquant import _memory
from cvxquant.errors import InputError
from cvxquant.formula._encode import Value
from cvxquant.formula._syntax import Expression

_MOST_NODES = 5_000
_MOST_COLUMNS = 1_000  # of a basis, and the length of any setting of a transform
_MOST_DEGREE = 50
_MOST_DIGITS = 400  # to round to, or bits to shift by; a float has no digit beyond 10^±324
_LARGEST_WHOLE = 2**63  # beyond this, numpy computes with Python's unbounded integers
_COPIES = 4  # of its result, which a step may hold at once

# Steps by the names that `Walker` gives them. These compare, choose or join, so they may take text.
_ON_ANY_VALUES = frozenset(
    {"Eq", "NotEq", "Lt", "LtE", "Gt", "GtE", "Is", "IsNot", "Not", "Add", "Sub", "Div", "FloorDiv"}
    | {"np.where", "np.minimum", "np.maximum", "np.clip", "I", "lag"}
)
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "contr.")
_STANDARDISERS = ("center", "scale", "standardize")
# The first parameters of each basis, which may be given by position.
_BASES = {
    "bs": ("data", "df", "knots", "degree"),
    "cc": ("data", "df", "knots"),
    "cr": ("data", "df", "knots"),
    "cs": ("data", "df", "knots"),
    "poly": ("data", "degree"),
}
_NUMPY_KEYWORDS = frozenset({"decimals", "a_min", "a_max", "min", "max"})


def check_length(expression: Expression) -> None:
    """Refuse an expression with too many parts."""
    if len(expression.nodes) > _MOST_NODES:
        raise _refusal(f"has more than {_MOST_NODES:,} parts")


def check_operation(name: str, arguments: Sequence[Value], keywords: Mapping[str, Value]) -> None:
    """Refuse a step that could take long, or much memory. The user's functions have no `name`."""
    settings = {key: value for key, value in keywords.items() if key not in ("_state", "_context")}
    state = keywords.get("_state", {})
    check_size(state)
    if name in ("", "In", "NotIn") or name.startswith(_CONTRASTS):
        return
    if any(key.startswith("_") for key in settings):
        raise _refusal(f"gives {name} a private argument")
    if name == "C":
        _check_contrasts(arguments, settings)
    elif name in _BASES:
        _check_basis(name, arguments, settings, state)
    elif name in _STANDARDISERS:
        operands = _leaves([*arguments, *settings.values(), state])
        _check_elementwise(name, [operand for operand in operands if operand is not None])
    elif name == "MatMult":
        _check_matrix_product(*arguments)
    elif not (_is_short_repeat(name, arguments) or _is_join(name, arguments)):
        _check_particulars(name, arguments, settings)
        _check_elementwise(name, [*arguments, *settings.values()])


def check_size(value: Value) -> None:
    """Refuse a list that names large arrays so often that it would not fit in memory as one."""
    require_cells(_cells(value))


def _cells(value: Value) -> int:
    if isinstance(value, dict):
        return _cells(list(value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_cells, value))
    if isinstance(value, str | bytes):
        return len(value)
    return int(value.size) if isinstance(value, np.ndarray | pd.Series) else 1


def check_categories(rows: int, categories: int) -> None:
    """Refuse a factor whose indicators and contrasts would not fit in memory."""
    require_cells((rows + categories) * categories)


def require_cells(cells: int, bytes_each: int = 8) -> None:
    """Refuse a step whose result has so many cells that it would not fit in memory."""
    size = _COPIES * bytes_each * cells
    _memory.require(size, "a stored expression", "use fewer rows at a time")


def _check_elementwise(name: str, operands: Sequence[Value]) -> None:
    shapes = [np.shape(operand) for operand in operands if not isinstance(operand, dict)]
    cells = prod(np.broadcast_shapes(*shapes))
    if cells > max(map(prod, shapes), default=1):
        raise _refusal(f"makes {name} pair every value of one array with every value of another")
    if name not in _ON_ANY_VALUES and not all(map(_holds_numbers, operands)):
        raise _refusal(f"gives {name} something other than numbers")
    require_cells(cells, sum(map(_bytes_per_cell, operands)))


def _check_particulars(
    name: str, arguments: Sequence[Value], settings: Mapping[str, Value]
) -> None:
    """Refuse the arguments that overwrite an array, or that count the passes of a loop."""
    if name not in ("lag", "I") and not settings.keys() <= _NUMPY_KEYWORDS:
        raise _refusal(f"gives {name} the arguments {sorted(settings)}")
    function = getattr(np, name.removeprefix("np."), None)
    inputs = {"np.round": 2, "np.clip": 3}.get(name, getattr(function, "nin", len(arguments)))
    if len(arguments) > inputs:
        raise _refusal(f"gives {name} an array to overwrite")
    if name in ("np.round", "LShift"):
        digits = arguments[1] if len(arguments) > 1 else settings.get("decimals", 0)
        if np.any(np.abs(digits) > _MOST_DIGITS):
            raise _refusal(f"gives {name} more than {_MOST_DIGITS} digits")


def _is_join(name: str, arguments: Sequence[Value]) -> bool:
    """Whether it is such as [1, 2] + [3]."""
    return name == "Add" and all(isinstance(value, list | tuple) for value in arguments)


def _is_short_repeat(name: str, arguments: Sequence[Value]) -> bool:
    """Whether it is such as [0.5] * 3. Any longer repeat of a list is refused."""
    lists = [value for value in arguments if isinstance(value, list | tuple)]
    counts = [value for value in arguments if isinstance(value, int | np.integer)]
    if name != "Mult" or not (lists and counts):
        return False
    if not _holds_numbers(lists[0]) or np.size(lists[0]) * int(counts[0]) > _MOST_COLUMNS:
        raise _refusal(f"repeats a list to more than {_MOST_COLUMNS:,} numbers")
    if np.ndim(lists[0]) != 1:
        raise _refusal("repeats a list of lists")
    return True


def _check_matrix_product(left: Value, right: Value) -> None:
    is_narrowing = np.ndim(right) == 1 or (np.ndim(right) == 2 and len(right) >= len(right[0]))
    if not (is_narrowing and _holds_numbers(left) and _holds_numbers(right)):
        raise _refusal("has a matrix product that is wider than its left side")


def _check_basis(
    name: str, arguments: Sequence[Value], settings: Mapping[str, Value], state: Mapping[str, Value]
) -> None:
    given = dict(zip(_BASES[name], arguments, strict=False)) | dict(settings)
    data = given.pop("data", None)
    if not _holds_numbers(data) or np.shape(data)[1:] not in ((), (1,)):
        raise _refusal(f"gives {name} something other than one column of numbers")
    degree = abs(given.get("degree", 1))
    if not degree <= _MOST_DEGREE:
        raise _refusal(f"gives {name} a degree above {_MOST_DEGREE}")
    others = _leaves([*arguments[1:], *given.values(), state])
    lengths = [length for value in others for length in np.shape(value)]
    columns = max([abs(given.get("df") or 0), *lengths])
    if not columns <= _MOST_COLUMNS:
        raise _refusal(f"gives {name} more than {_MOST_COLUMNS:,} knots or columns")
    require_cells(np.size(data) * int(columns + 2 * degree))


def _check_contrasts(arguments: Sequence[Value], settings: Mapping[str, Value]) -> None:
    """A matrix of contrasts, or a list of levels, makes as many columns as it is long."""
    rows = np.size(arguments[0] if arguments else settings["data"])
    for value in [*arguments[1:], settings.get("contrasts", ()), settings.get("levels", ())]:
        shape = (len(value),) if isinstance(value, Mapping | str) else np.shape(value)
        check_categories(int(rows), max(shape, default=0))


def _leaves(values: Sequence[Value]) -> Iterator[Value]:
    """The values, with each dict replaced by those in it. A basis is a dict of columns."""
    for value in values:
        if isinstance(value, dict):
            yield from _leaves(list(value.values()))
        else:
            yield value


def _holds_numbers(value: Value) -> bool:
    """Whether it is made of numbers or durations of a fixed size."""
    if isinstance(value, int):
        return abs(value) < _LARGEST_WHOLE
    if isinstance(value, pd.Timedelta):
        return True
    dtype = value.dtype if isinstance(value, pd.Series) else np.asarray(value).dtype
    return dtype.kind in "biufcm"


def _bytes_per_cell(value: Value) -> int:
    """The size of its largest entry, where text takes four bytes for each character."""
    if _holds_numbers(value) or getattr(getattr(value, "dtype", None), "kind", None) == "M":
        return 8
    entries = np.asarray(value, dtype=object).ravel()
    lengths = [len(entry) for entry in entries if isinstance(entry, str | bytes)]
    return 8 + 4 * max(lengths, default=0)


def _refusal(fault: str) -> InputError:
    return InputError(f"a stored expression {fault}, which is more than a file is trusted with")
