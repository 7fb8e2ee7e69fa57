"""What the plots need to know of the columns that a model reads."""

from collections.abc import Hashable
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from cvxquant.problem import Design
from cvxquant.sample import as_dates, is_numeric
from cvxquant.terms import Factor

DRAWN_POINTS = 200


@runtime_checkable
class _Labelling(Protocol):
    """A formula's computed term, such as `C(group)`."""

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The columns that it reads as categories."""


def points_over(column: pd.Series) -> pd.Series:
    """Points over the range of a column: even ones, and some of its own where it is dense."""
    own = column.drop_duplicates().sort_values()
    few = own.iloc[np.linspace(0, len(own) - 1, DRAWN_POINTS).round().astype(int)]
    if not is_numeric(column) or column.dtype.kind == "b":
        return few.drop_duplicates()
    even = np.linspace(own.iloc[0], own.iloc[-1], DRAWN_POINTS)
    return pd.Series(np.union1d(even, few.to_numpy(float)), name=column.name)


def category_columns(design: Design) -> set[Hashable]:
    """The columns that are read as categories, even if they hold numbers."""
    terms = [block.term for block in design.blocks]
    keys = [key for term in terms for key in term._reads]
    factors = {term.column for term in terms if isinstance(term, Factor)}
    return factors | {name for key in keys if isinstance(key, _Labelling) for name in key.labels}


def drawn_as_categories(column: pd.Series) -> bool:
    return column.dtype.kind == "b" or not (is_numeric(column) or as_dates(column) is not None)


def short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
