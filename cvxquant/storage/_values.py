"""Any stored value as JSON and arrays, and back.

A JSON object with the key "$" is a value of that kind: a record, a public class, a pandas object,
or one of the few that JSON lacks (`array`, `number`, `mapping`).
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from math import isfinite, prod
from typing import Any, Literal

import numpy as np
import pandas as pd

from cvxquant.constraints import constraint_name
from cvxquant.errors import InputError
from cvxquant.formula import Computed
from cvxquant.problem import unused_name
from cvxquant.storage import _descriptions, _expressions, _tables
from cvxquant.storage._archive import ARRAY_KINDS
from cvxquant.storage._records import KINDS, RECORDS, CallableRecord, OwnTermRecord, Record
from cvxquant.storage._schema import made, misfit, unknown
from cvxquant.terms import Custom, Missing, PinnedFunction, Term

_KIND = "$"
# The project's own files nest about 15 deep. This leaves room, well within the stack.
_DEEPEST = 60
# A range or an empty array claims rows that it does not hold. A real row has at most three of those
# (the labels of y and of x, and no exog), and over 16 bytes in y and the curves.
_BYTES_PER_CLAIMED_ROW = 4


class Writer:
    """Turns values into JSON, and gathers their `arrays` and the names of the user's own code.

    A fit cannot be rebuilt without the `required` code, which is described by name. It needs the
    `optional` code only to solve.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.required: dict[str, str] = {}
        self.optional: dict[str, object] = {}

    def require(self, name: str, what: str) -> None:
        """Note that loading must be handed the code `name`, which is `what`."""
        self.required[name] = what

    def encoded(self, value: object, field: str = "") -> object:
        """The value as JSON. A lambda is named after `field`, the argument that holds it."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float) and not isfinite(value):
            return self._tagged("number", {"text": str(float(value))})
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            member = f"arrays/{len(self.arrays)}.npy"
            self.arrays[member] = value
            return self._tagged("array", {"file": member})
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self.encoded(entry, field) for entry in value]
        if isinstance(value, Mapping):
            if all(isinstance(key, str) and key != _KIND for key in value):
                return {key: self.encoded(entry, key) for key, entry in value.items()}
            return self._tagged("mapping", {"items": list(value.items())})
        return self._object(value, field)

    def _object(self, value: object, field: str) -> object:
        """As `encoded`, for a value that is neither a number, text, an array nor a container."""
        if isinstance(value, Record):
            return self._tagged(KINDS[type(value)], vars(value))
        if _descriptions.is_public(value):
            return self._tagged(type(value).__name__, self._arguments(value))
        record = _descriptions.record_of_private(value)
        if record is not None:
            return self.encoded(record)
        if isinstance(value, Computed):
            return self._tagged("expression", _expressions.written(value, self))
        if isinstance(value, Term):
            return self.encoded(self._own_term(value))
        described = _tables.described(value)
        if described is not None:
            return self._tagged(described.kind, described.fields)
        if callable(value):
            return self.encoded(self._callable(value, field))
        raise InputError(f"a file cannot hold the {type(value).__name__} {value!r}")

    def _arguments(self, description: object) -> dict[str, object]:
        """The arguments of a public class, as they are stored."""
        arguments = _descriptions.arguments_of(description)
        if isinstance(description, Custom) and description.penalty is not None:
            # Laying the term out needs this fact, and the function may not be at hand to ask.
            shift_free = any(description._is_shift_free.values())
            arguments["penalty"] = self._callable(description.penalty, "penalty", shift_free)
        return arguments

    def _own_term(self, term: Term) -> OwnTermRecord:
        name = type(term).__name__
        self.require(name, "the class of your own term")
        given = [field.name for field in dataclasses.fields(term) if field.init]
        return OwnTermRecord(name=name, arguments={key: getattr(term, key) for key in given})

    def _callable(
        self, function: Callable[..., object], field: str, shift_free: bool = False
    ) -> CallableRecord:
        values = function.values if isinstance(function, Missing | PinnedFunction) else ()
        if isinstance(function, PinnedFunction):
            function = function.function
        name = self._name_of(function, field)
        return CallableRecord(name=name, values=values, shift_free=shift_free)

    def _name_of(self, function: Callable[..., object], field: str) -> str:
        """The name by which the user hands this function back. No two functions share one."""
        for name, known in self.optional.items():
            if known is function:
                return name
        name = constraint_name(function)
        is_anonymous = name == "constraint"
        if is_anonymous and field in ("loss", "penalty"):
            name = field
        if name in self.optional:
            name = unused_name(name, self.optional)
        self.optional[name] = function
        return name

    def _tagged(self, kind: str, fields: Mapping[str, object]) -> dict[str, object]:
        encoded = {name: self.encoded(value, name) for name, value in fields.items()}
        return {_KIND: kind, **encoded}


class Reader:
    """Turns what a `Writer` made into values again. A list comes back as a tuple.

    `callables` is the user's code by name. What is made stays in proportion to `file_size`, in
    bytes: an array is handed out once, and only so many rows may be claimed without being held.
    """

    def __init__(
        self, arrays: Mapping[str, np.ndarray], callables: Mapping[str, Any], file_size: int
    ) -> None:
        self.callables = callables
        self._unread_arrays = dict(arrays)
        self._claimable_rows = file_size // _BYTES_PER_CLAIMED_ROW
        self._stand_ins: dict[str, Missing] = {}
        self._makers: dict[str, Callable[..., object]] = {
            "array": self._array,
            "number": _number,
            "mapping": _mapping,
            **_tables.MAKERS,
        }

    def required(self, name: str) -> Any:
        """The user's code of this name, without which the fit cannot be rebuilt."""
        if name not in self.callables:
            raise InputError(
                f"it would have to run {name!r}, which loading never does; give your own as "
                f"callables={{{name!r}: ...}}"
            )
        return self.callables[name]

    def decoded(self, stored: object, depth: int = 0) -> object:
        """The value of some JSON, which lies within `depth` lists and objects."""
        if depth > _DEEPEST:
            raise InputError("its document is nested too deeply")
        if isinstance(stored, list):
            return tuple(self.decoded(entry, depth + 1) for entry in stored)
        if not isinstance(stored, dict):
            return stored
        fields = {name: self.decoded(entry, depth + 1) for name, entry in stored.items()}
        if _KIND not in fields:
            return fields
        kind = fields.pop(_KIND)
        if not isinstance(kind, str):
            raise misfit("the kind of a value is not text")
        return self._object(kind, fields)

    def _object(self, kind: str, fields: dict[str, object]) -> object:
        """The value of this kind that has these decoded fields."""
        if kind in RECORDS:
            return self._from_record(made(kind, RECORDS[kind], fields))
        if kind in _descriptions.PUBLIC:
            return _descriptions.constructed(kind, fields)
        if kind == "expression":
            return _expressions.read(fields, self)
        if kind not in self._makers:
            raise unknown(repr(kind))
        value = made(kind, self._makers[kind], fields)
        if isinstance(value, pd.RangeIndex):
            self._claim(len(value))
        return value

    def _from_record(self, record: Record) -> object:
        """A model's constructor takes terms and constraints, not their records. Others stay."""
        match record:
            case CallableRecord():
                return self._function(record)
            case OwnTermRecord():
                given = self.required(record.name)
                return given if isinstance(given, Term) else given(**record.arguments)
        return _descriptions.private_of(record)

    def _function(self, record: CallableRecord) -> object:
        """The user's function, or if it was not given a stand-in that asks for it when called."""
        values = tuple(record.values)
        if record.name not in self.callables:
            stand_in = Missing(name=record.name, shift_free=record.shift_free, values=values)
            return self._stand_ins.setdefault(record.name, stand_in)
        function = self.callables[record.name]
        return PinnedFunction(function=function, values=values) if values else function

    def _array(self, file: str) -> np.ndarray:
        if file not in self._unread_arrays:
            raise misfit(f"the array {file!r:.50} is absent, or is used twice")
        array = self._unread_arrays.pop(file)
        if array.size == 0:
            self._claim(prod(length for length in array.shape if length))
        return array

    def _claim(self, rows: int) -> None:
        self._claimable_rows -= rows
        if self._claimable_rows < 0:
            raise misfit(f"it claims {rows:,} rows, which it is too small to hold")


def _number(text: Literal["inf", "-inf", "nan"]) -> float:
    return float(text)


def _mapping(items: Sequence[tuple[Hashable, object]]) -> dict[Hashable, object]:
    return dict(items)
