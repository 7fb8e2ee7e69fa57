"""Any stored value as JSON and arrays, and back. An object's kind is under the key "$"."""

from collections.abc import Mapping
from dataclasses import fields
from math import isfinite
from typing import Any

import numpy as np

from cvxquant.errors import InputError
from cvxquant.formula import Computed
from cvxquant.problem import constraint_name, unused
from cvxquant.storage import _expressions, _tables
from cvxquant.storage._vocabulary import NAMES, OBJECTS
from cvxquant.terms import Custom, Linear, Missing, PinnedFunction, Term


class Writer:
    """Turns values into JSON, and gathers their `arrays` and the names of the user's own code.

    A fit cannot be rebuilt without the `required` code. It needs the `optional` code only to solve.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.required: dict[str, str] = {}
        self.optional: dict[str, object] = {}

    def require(self, name: str, what: str) -> None:
        self.required[name] = what

    def __call__(self, value: object, field: str = "") -> object:
        """The value as JSON. A lambda is named after `field`, the argument that holds it."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float) and not isfinite(value):
            return self._tagged("number", {"text": str(value)})
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufMm":
            self.arrays[name := f"arrays/{len(self.arrays)}.npy"] = value
            return {"$": "array", "file": name}
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self(each, field) for each in value]
        if isinstance(value, Mapping):
            if all(isinstance(key, str) and key != "$" for key in value):
                return {key: self(each, key) for key, each in value.items()}
            return self._tagged("mapping", {"items": list(value.items())})
        return self._object(value, field)

    def _object(self, value: object, field: str) -> object:
        if name := NAMES.get(type(value)):
            given = {stored: getattr(value, own) for stored, own in OBJECTS[name][1].items()}
            stored = self._tagged(name, given)
            if isinstance(value, Custom) and isinstance(penalty := stored["penalty"], dict):
                penalty["shift_free"] = any(value._is_shift_free.values())
            return stored
        if isinstance(value, Computed):
            return self._tagged("expression", _expressions.written(value, self))
        if isinstance(value, Term):
            self.require(name := type(value).__name__, "the class of your own term")
            given = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
            return self._tagged("own_term", {"name": name, "arguments": given})
        if found := _tables.described(value):
            return self._tagged(*found)
        if not callable(value):
            raise InputError(f"a file cannot hold the {type(value).__name__} {value!r}")
        values = value.values if isinstance(value, Missing | PinnedFunction) else ()
        value = value.function if isinstance(value, PinnedFunction) else value
        name = next((name for name, each in self.optional.items() if each is value), None)
        if name is None:
            name = constraint_name(value)
            name = field if name == "constraint" and field in ("loss", "penalty") else name
            name = unused(name, self.optional) if name in self.optional else name
            self.optional[name] = value
        return self._tagged("callable", {"name": name} | ({"values": values} if values else {}))

    def _tagged(self, kind: str, given: Mapping[str, object]) -> dict[str, object]:
        return {"$": kind, **{name: self(each, name) for name, each in given.items()}}


class Reader:
    """Turns what a `Writer` made into values again. A sequence comes back as a tuple."""

    def __init__(self, arrays: Mapping[str, np.ndarray], callables: Mapping[str, Any]) -> None:
        self.arrays, self.callables = arrays, callables
        self._missing: dict[str, Missing] = {}

    def required(self, name: str) -> Any:
        if name not in self.callables:
            raise InputError(
                f"it would have to run {name!r}, which loading never does; give your own as "
                f"callables={{{name!r}: ...}}"
            )
        return self.callables[name]

    def __call__(self, stored: object) -> Any:
        if isinstance(stored, list):
            return tuple(map(self, stored))
        if not isinstance(stored, dict):
            return stored
        given = {name: self(each) for name, each in stored.items() if name != "$"}
        match kind := stored.get("$"):
            case None:
                return given
            case "number":
                return float(given["text"])
            case "array":
                return self.arrays[given["file"]]
            case "mapping":
                return dict(given["items"])
            case "callable":
                name, values = given["name"], given.get("values", ())
                missing = Missing(name, given.get("shift_free", False), values)
                if name not in self.callables:
                    return self._missing.setdefault(name, missing)
                own = self.callables[name]
                return PinnedFunction(own, values) if "values" in given else own
            case "own_term":
                own = self.required(given["name"])
                return own if isinstance(own, Term) else own(**given["arguments"])
            case "expression":
                return _expressions.read(given, self)
            case "Linear":
                return Linear(*given.pop("columns"), **given)
        if kind in _tables.KINDS:
            return _tables.KINDS[kind](**given)
        make, attributes = OBJECTS.get(kind, (None, {}))
        if make is None or (unknown := given.keys() - attributes.keys()):
            what = repr(kind) if make is None else f"{kind} with {sorted(unknown)}"
            raise InputError(f"it holds {what}, which this version lacks; upgrade cvxquant")
        return make(**{attributes[name]: each for name, each in given.items()})
