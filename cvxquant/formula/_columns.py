"""The columns that a formula computes from a table, on the fitted rows and on new ones."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cvxquant.errors import InputError

if TYPE_CHECKING:
    from formulaic import ModelSpec

_CHECKED_ROWS, _DISTINCT_ROWS = 1000, 20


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
        """The columns that it wraps in C(), whose numbers are therefore only labels."""
        starts = re.findall(r"\bC\(`?([^`,()]+)`?[,)]", self.text)
        return tuple(name for name in self.sources if name in starts)

    def compute(self, table: pd.DataFrame) -> pd.DataFrame:
        for name in self.sources:
            if (missing := table[name].isna()).any():
                raise InputError(f"x column {name!r} is missing at row {missing.argmax()}")
        return self.evaluate(table)

    def evaluate(self, table: pd.DataFrame) -> pd.DataFrame:
        """The term's columns, whether or not the table has missing values."""
        rows = for_formulaic(table[list(self.sources)])
        with explained(f"the term {self.text}"):
            given = {text: function(rows) for text, function in self.functions.items()}
            matrix = self.spec.get_model_matrix(rows, context={**self.context, **given})
        return pd.DataFrame(np.asarray(matrix, float), table.index, list(matrix.columns))

    def check_rowwise(self, table: pd.DataFrame) -> None:
        """Refuse a term such as x - x.mean(), whose value in one row depends on the others.

        It would mean something else on new rows, and on the fitted rows once they are sorted.
        """
        spread = table[list(self.sources)].iloc[:: len(table) // _CHECKED_ROWS + 1]
        rows = spread.drop_duplicates().iloc[:_DISTINCT_ROWS]
        backwards = np.array_split(np.arange(len(rows))[::-1], min(len(rows), 2))
        with suppress(InputError, ValueError):  # as when an array does not match the rows
            apart = np.vstack([self.evaluate(rows.iloc[half]) for half in backwards])[::-1]
            together = self.evaluate(rows).to_numpy()
            rounding = 1e-9 * np.abs(together[np.isfinite(together)]).max(initial=0.0)
            if np.allclose(apart, together, 0, rounding, equal_nan=True):
                return
        raise InputError(
            f"the term {self.text} depends on more than its own row, so it cannot be computed for "
            "new rows; put it in the data as a column, or use center() or scale(), which keep "
            "what they learn"
        )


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


def for_formulaic(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its rows numbered, and without Arrow's text, which formulaic cannot read."""
    arrow = [name for name, kind in table.dtypes.items() if isinstance(kind, pd.ArrowDtype)]
    text = [name for name in arrow if table[name].dtype.kind in "OU"]
    return table.astype(dict.fromkeys(text, object)).reset_index(drop=True)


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
