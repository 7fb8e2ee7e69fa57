"""The columns that a formula computes from a table, on the fitted rows and on new ones."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant.errors import InputError

if TYPE_CHECKING:
    from formulaic import ModelSpec


@dataclass(frozen=True, eq=False, repr=False)
class Computed:
    """One of formulaic's terms. Its `spec` keeps the categories and centres of the fitted rows.

    `context` has the user's own functions and values that the term mentions. In a loaded fit,
    `functions` of the table stand for the expressions that a file is not trusted with.
    """

    text: str
    spec: "ModelSpec"
    sources: tuple[Hashable, ...]
    context: Mapping[str, object]
    functions: Mapping[str, Callable[[pd.DataFrame], object]] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return repr(self.text)

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The sources that it wraps in C()."""
        starts = re.findall(r"\bC\(`?([^`,()]+)`?[,)]", self.text)
        return tuple(name for name in self.sources if name in starts)

    def compute(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = table[list(self.sources)].reset_index(drop=True)
        for name, column in rows.items():
            if column.isna().any():
                raise InputError(f"x column {name!r} is missing at row {column.isna().argmax()}")
        with explained(f"the term {self.text}"):
            given = {text: function(rows) for text, function in self.functions.items()}
            matrix = self.spec.get_model_matrix(rows, context={**self.context, **given})
        return pd.DataFrame(np.asarray(matrix, float), table.index, list(matrix.columns))


@dataclass(frozen=True, repr=False)
class Categorical:
    """A column whose numbers are only labels."""

    column: Hashable

    def __repr__(self) -> str:
        return f"C({self.column})"

    @property
    def sources(self) -> tuple[Hashable, ...]:
        return (self.column,)

    labels = sources

    def compute(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[[self.column]].astype("category")


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn formulaic's errors, and its warning of a category that it would ignore, into ours."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as warning:
        unseen = str(warning).partition("{")[2].partition("}")[0]
        raise InputError(f"{what} has no observation of the category {unseen}") from None
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"{what} cannot be read: {str(error).splitlines()[0]}") from None
