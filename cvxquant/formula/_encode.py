"""A factor's value as columns of numbers, and the products of those columns.

A value is a column, or whatever one of formulaic's transforms returns. formulaic codes contrasts
and names the columns. Which values are categories, and which categories there are, is decided here
once, from the fitted rows.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.sample import (
    as_dates,
    category_codes,
    is_numeric,
    refuse_rows,
    refuse_unseen,
    settled,
)

# What a factor evaluates to. The user's own functions may return anything.
Value: TypeAlias = Any
Columns: TypeAlias = dict[str, np.ndarray]

_PLACEHOLDER = "f"  # what formulaic calls the one factor that it is given


class Product(NamedTuple):
    """`scale` times every product of one column from each of some factors.

    `reduced` says, by a factor's text, whether it goes without the column that a constant spans.
    """

    scale: float
    reduced: Mapping[str, bool]


def marked_as_categories(
    data: Value, contrasts: Value = None, *, levels: Iterable[Hashable] | None = None, **more: bool
) -> Value:
    """A formula's C(). It is formulaic's, but shows its `levels` to `categories_in`."""
    from formulaic.materializers import FactorValues
    from formulaic.transforms import C

    if levels is None:
        return C(data, contrasts, **more)
    listed = tuple(levels)
    return FactorValues(C(data, contrasts, levels=list(listed), **more), column_names=listed)


def categories_in(value: Value, text: str) -> tuple[Hashable, ...] | None:
    """The categories of a factor's value on the fitted rows, or None if it holds numbers."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is not None and metadata.kind.value == "categorical":
        if getattr(metadata.encoder, "__module__", "").endswith("hashed"):
            return None  # hashed() has a fixed set of columns, and takes any value
        if metadata.column_names is not None:
            return tuple(metadata.column_names)
        column = settled(pd.Series(value.__wrapped__))
    elif _is_column(value):
        column = settled(pd.Series(value))
        if is_numeric(column) or column.dtype.kind == "m":
            return None
        if column.dtype != "category" and as_dates(column) is not None:
            raise InputError(f"{text!r} holds dates; for a straight line write s({text}, q=0)")
    else:
        return None
    return tuple(pd.Categorical(column).remove_unused_categories().categories)


def spans_constant(value: Value, has_categories: bool) -> bool:
    """Whether the factor's columns add up to a constant."""
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is None or metadata.kind.value == "unknown":
        return has_categories
    return bool(metadata.spans_intercept)


def with_categories(value: Value, categories: Sequence[Hashable], text: str) -> Value:
    """The value with exactly these categories. A row with any other is refused."""
    from formulaic.materializers import FactorValues

    name = f"the factor {text}"
    column = pd.Series(getattr(value, "__wrapped__", value))
    refuse_rows(column.isna().to_numpy(), column.index, f"{name} is missing")
    known = pd.Index(list(categories), tupleize_cols=False)
    codes = category_codes(column, known, name)
    refuse_unseen(column, codes, known, name)
    coded = pd.Series(pd.Categorical.from_codes(codes, known))
    metadata = getattr(value, "__formulaic_metadata__", None)
    return coded if metadata is None else FactorValues(coded, metadata=metadata)


def encoded(value: Value, text: str, rows: int, reduced: bool = False) -> Columns:
    """The factor's columns by name. Categories must have been through `with_categories`."""
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    if np.isscalar(value):
        return {text: np.full(rows, value)}
    if _is_column(value) and getattr(value, "dtype", None) != "category":
        column = settled(pd.Series(value))
        if len(column) != rows:
            raise InputError(f"the factor {text} has {len(column)} values for {rows} rows")
        return {text: column.to_numpy()}
    # Beside a constant, formulaic leaves out the column that the constant spans.
    constant = [Term([Factor("1", eval_method="literal")])] if reduced else []
    formula = Formula([*constant, Term([Factor(_PLACEHOLDER, eval_method="lookup")])])
    matrix = formula.get_model_matrix(
        pd.DataFrame(index=range(rows)), context={_PLACEHOLDER: value}, na_action="ignore"
    )
    return {
        text + name.removeprefix(_PLACEHOLDER): column.to_numpy()
        for name, column in matrix.iloc[:, len(constant) :].items()
    }


def product_names(factors: Sequence[Columns]) -> list[str]:
    """The names of the columns that `multiplied` returns."""
    if not factors:
        return ["Intercept"]
    return [":".join(reversed(names)) for names in product(*reversed(factors))]


def multiplied(factors: Sequence[Columns], scale: float, rows: int) -> list[np.ndarray]:
    """Every product of one column from each factor. The first factor's column changes fastest."""
    if not factors:
        return [np.full(rows, scale)]
    choices = product(*(factor.values() for factor in reversed(factors)))
    return [scale * reduce(np.multiply, reversed(chosen)) for chosen in choices]


def _is_column(value: Value) -> bool:
    """Whether it is one value for each row, with no instructions from a transform."""
    if hasattr(value, "__formulaic_metadata__"):
        return False
    sequences = pd.Series | pd.Index | pd.api.extensions.ExtensionArray | np.ndarray | list
    return isinstance(value, sequences) and np.ndim(value) == 1
