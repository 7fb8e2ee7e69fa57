"""A formula's computed terms, as stored fields and back.

Only a *plain* factor is evaluated from a file: one with nothing but columns, numbers, arithmetic,
the parts of a date, and a fixed list of transforms. Its text is parsed, its tree is checked here,
and the term then walks that tree within fixed bounds, without `eval`. For any other factor the
user must give a function when loading.

The fields are those of `Computed` and its `FormulaScope`. Format 1 has no "kinds".
"""

import ast
import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.formula import Computed, Expression, FormulaScope, Product, is_plain
from cvxquant.sample import ColumnKind

if TYPE_CHECKING:
    from cvxquant.storage._values import Reader, Writer

# The fields that are sequences, and those that are mappings by text, with their entries' types.
_SEQUENCES: dict[str, type] = {
    "sources": Hashable,
    "products": Mapping,
    "columns": str,
    "functions": str,
}
_MAPPINGS: dict[str, type] = {
    "factors": str,
    "categories": tuple,
    "transforms": Mapping,
    "values": object,
}
_METHODS = ("lookup", "literal", "python")
_MOST_CHARACTERS = 20_000  # far beyond any factor that a person writes, and quick to parse
_SCALARS = Real | str | Decimal | dt.date | dt.time | dt.timedelta | pd.Period | np.generic | None


def written(term: Computed, writer: "Writer") -> dict[str, object]:
    """The term's factors, how they make its columns, and what it learnt from the fitted rows."""
    scope = term.scope
    names = [str(label) for label in scope.sources]
    context = {}
    for text, method in term.factors.items():
        if method != "python":
            continue
        expression = _parsed(text)
        if text in scope.functions or not is_plain(expression, names, scope.context):
            writer.require(text, "a function from the table to this expression's values")
            continue
        for name in expression.taken_from(scope.context, names):
            context[name] = scope.context[name]
    functions = [name for name, value in context.items() if callable(value)]
    for name in functions:
        writer.require(name, "a function that the formula calls")
    fields: dict[str, object] = {
        "text": term.text,
        "sources": scope.sources,
        "factors": dict(term.factors),
        "products": [product._asdict() for product in term.products],
        "columns": term.columns,
        "categories": dict(term.categories),
        "transforms": scope.transforms,
        "values": {name: value for name, value in context.items() if name not in functions},
        "functions": functions,
    }
    if scope.kinds is not None:
        fields["kinds"] = [(name, kind.holds, kind.pattern) for name, kind in scope.kinds.items()]
    return fields


def read(stored: Mapping[str, Any], reader: "Reader") -> Computed:
    """Rebuild the term. No text is parsed as a formula, so a column's name is never run."""
    _check_types(stored)
    sources = tuple(stored["sources"])
    names = [str(label) for label in sources]
    context = {name: _data(value) for name, value in stored["values"].items()}
    context |= {name: reader.required(name) for name in stored["functions"]}
    transforms = {call: _data(state) for call, state in stored["transforms"].items()}
    functions: dict[str, Callable[[pd.DataFrame], object]] = {}
    for text, method in stored["factors"].items():
        if method not in _METHODS:
            raise InputError(f"its factor {text!r} has the unknown method {method!r}")
        if method != "python":
            continue
        expression = _parsed(text)
        if text in reader.callables or not _is_plain(expression, names, context):
            functions[text] = reader.required(text)
        elif stored.get("kinds") is None:
            transforms |= _states_of_format_1(expression, transforms)
    scope = FormulaScope(
        sources, _kinds(stored.get("kinds"), sources), context, transforms, functions
    )
    products = [_product(fields, stored["factors"]) for fields in stored["products"]]
    return Computed(
        stored["text"], scope, stored["factors"], stored["categories"], products, stored["columns"]
    )


def _check_types(stored: Mapping[str, object]) -> None:
    """Refuse fields that are missing, unknown, or not of the types that `written` gives them."""
    if unknown := stored.keys() - {"text", "kinds", *_SEQUENCES, *_MAPPINGS}:
        raise InputError(f"it holds an expression with {sorted(unknown)}; upgrade cvxquant")
    is_valid = {"text": isinstance(stored.get("text"), str)}
    for field, entry in _SEQUENCES.items():
        value = stored.get(field)
        is_valid[field] = isinstance(value, tuple | list) and _are_all(value, entry)
    for field, entry in _MAPPINGS.items():
        value = stored.get(field)
        is_valid[field] = (
            isinstance(value, Mapping) and _are_all(value, str) and _are_all(value.values(), entry)
        )
    if wrong := [field for field, valid in is_valid.items() if not valid]:
        raise InputError(f"a stored expression's {wrong[0]!r} is missing or of the wrong type")


def _are_all(values: Iterable[object], kind: type) -> bool:
    return all(isinstance(value, kind) for value in values)


def _parsed(text: str) -> Expression:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"a stored expression has more than {_MOST_CHARACTERS:,} characters")
    return Expression(text)


def _is_plain(expression: Expression, names: list[str], context: Mapping[str, object]) -> bool:
    try:
        return is_plain(expression, names, context)
    except RecursionError:
        raise InputError("a stored expression is nested too deeply") from None


def _data(value: object) -> Any:
    """A stored value for a factor to use, which must be data and not code.

    Tables lose their labels, since arithmetic that aligns labels can multiply their sizes.
    """
    if isinstance(value, np.ndarray) and value.ndim > 1 and value.size == 0:
        raise InputError("a stored expression holds a matrix with no entries")
    if isinstance(value, _SCALARS | np.ndarray):
        return value
    if isinstance(value, pd.Series | pd.Index | pd.DataFrame):
        return _data(value.to_numpy())
    if isinstance(value, tuple | list):
        return tuple(_data(item) for item in value)
    if isinstance(value, Mapping):
        return {key: _data(item) for key, item in value.items()}
    raise InputError(f"a stored expression holds a {type(value).__name__} where data should be")


def _kinds(stored: object, sources: tuple[Hashable, ...]) -> dict[Hashable, ColumnKind] | None:
    """The kind of each of the `sources`, or None if the file has none."""
    if stored is None:
        return None
    kinds = {}
    for entry in stored if isinstance(stored, tuple) else ():
        match entry:
            case (name, holds, pd.Index() as pattern) if name in sources:
                kinds[name] = ColumnKind(holds, pattern)
    if tuple(kinds) != sources:
        raise InputError("a stored expression does not have one kind for each of its columns")
    return kinds


def _product(fields: Mapping[str, Any], factors: Mapping[str, str]) -> Product:
    match fields:
        case {"scale": int(scale) | float(scale), "reduced": dict(reduced)}:
            if _are_all(reduced.values(), bool) and reduced.keys() <= factors.keys():
                return Product(scale, reduced)
    raise InputError("a stored expression has a product that is not made of its factors")


def _states_of_format_1(
    expression: Expression, states: Mapping[str, dict[str, object]]
) -> dict[str, dict[str, object]]:
    """The states of the expression's transforms, by the texts of their calls.

    Format 1 has them under formulaic's spelling, in which scale(`wind speed`) is scale(wind_speed).
    """
    from formulaic.utils.code import sanitize_variable_names

    found = {}
    for call in expression.calls:
        text = Expression.source(call)
        if "`" in text and text not in states:
            spelling = ast.unparse(ast.parse(sanitize_variable_names(text, {}, {})))
            if spelling in states:
                found[text] = states[spelling]
    return found
