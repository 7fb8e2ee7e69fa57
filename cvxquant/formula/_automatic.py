"""Write the additive formula for a table: one term for each column that can tell of y.

A number with many values gets a smooth, one with few a line, and a category a factor.
"""

import keyword
import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from cvxquant._arrays import Floats
from cvxquant.errors import _warn
from cvxquant.sample import ColumnKind, as_dates, calendar_of, reads_as_dates, settled

STRUCTURAL = "structural()"

# With fewer distinct values, a curve has too few places to bend at. mgcv's smooths ask for as many.
_FEWEST_VALUES_TO_SMOOTH = 10
# A column that lacks more than this share of its values would cost most of the rows.
_MOST_MISSING = 0.5
# Categories with fewer rows than this on average name the rows, and do not group them.
_FEWEST_ROWS_A_CATEGORY = 2
# What tables call a column of row numbers or keys, as in "id", "order_id" and "OrderID".
_IDENTIFIER = re.compile(r"(?i:(.*[_ .])?(id|index|rownames)|unnamed: \d+)|.*[a-z](Id|ID)")
# Columns of unit length repeat one another if their Gram matrix has an eigenvalue below this.
_COLLINEAR = 1e-10


class _ColumnTerm(NamedTuple):
    """A column's term, and the numbers or categories whose effect that term leaves unpenalised."""

    term: str
    values: pd.Series


def can_be_named(label: Hashable) -> bool:
    """Whether a formula can name a column that has this label."""
    if isinstance(label, str):
        return bool(label) and "`" not in label
    return isinstance(label, int | np.integer) and not isinstance(label, bool)


def additive_formula(response: Hashable, covariates: pd.DataFrame, has_time: bool) -> str:
    """The formula of the column `response`, with a warning if it leaves out some `covariates`.

    Those are given on the rows that have a response. With `has_time`, their index is their time,
    and the formula starts with a structural term.
    """
    left_out: dict[Hashable, str] = {}
    candidates: dict[Hashable, _ColumnTerm] = {}
    for label, column in covariates.items():
        column = settled(column)
        reason = _reason_to_leave_out(label, column)
        if reason is None:
            candidates[label] = _candidate(label, column)
        else:
            left_out[label] = reason
    repeated = _repeated(candidates, covariates.index if has_time else None)
    left_out |= dict.fromkeys(repeated, "follows from the time or from earlier columns")
    if left_out:
        listed = "; ".join(f"{label!r} {reason}" for label, reason in left_out.items())
        _warn(f"some columns are left out: {listed}. Drop them, or write a formula that has them")

    terms = [STRUCTURAL] if has_time else []
    terms += [each.term for label, each in candidates.items() if label not in left_out]
    return f"{_quoted(response)} ~ {' + '.join(terms) or '1'}"


def _quoted(label: Hashable) -> str:
    name = str(label)
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"


def _reason_to_leave_out(label: Hashable, column: pd.Series) -> str | None:
    """Why the column gets no term, as the rest of a sentence about it; None if it gets one."""
    if not can_be_named(label):
        return "has a label that a formula cannot name"
    values = column.dropna()
    if len(values) < (1 - _MOST_MISSING) * len(column):
        return "is mostly missing"
    distinct = values.nunique()
    if distinct < 2:
        return "is constant"
    holds = ColumnKind.of(values).holds
    if holds == "text" and reads_as_dates(values):
        return "holds dates as text, which time= reads"
    if holds in ("text", "categories", "labels"):
        is_identifier = len(values) < _FEWEST_ROWS_A_CATEGORY * distinct
    else:
        is_identifier = distinct == len(values) and bool(_IDENTIFIER.fullmatch(str(label)))
    return "is an identifier" if is_identifier else None


def _candidate(label: Hashable, column: pd.Series) -> _ColumnTerm:
    name = _quoted(label)
    holds = ColumnKind.of(column).holds
    if holds in ("text", "categories", "labels"):
        return _ColumnTerm(f"C({name})", column.astype("category"))
    has_many_values = column.nunique() >= _FEWEST_VALUES_TO_SMOOTH
    if holds in ("dates", "days"):
        term = f"s({name})" if has_many_values else f"s({name}, q=0)"
        return _ColumnTerm(term, pd.Series(_as_numbers(pd.Index(column)), column.index))
    return _ColumnTerm(f"s({name})" if has_many_values else name, column.astype(float))


def _as_numbers(times: pd.Index) -> Floats:
    """Dates or whole numbers as floats in any unit, with NaN for a missing one."""
    dates = as_dates(times)
    if dates is None:
        return times.to_numpy(float)
    return np.where(dates.isna(), np.nan, dates.asi8)


def _repeated(candidates: Mapping[Hashable, _ColumnTerm], times: pd.Index | None) -> list[Hashable]:
    """The columns whose effect cannot be told from those of the `times` and of earlier columns.

    An example is the last of some indicators that add up to 1. They are found on the complete rows,
    from the correlations of the columns' values and of their categories' indicators.
    """
    if not candidates:
        return []
    is_complete = np.logical_and.reduce([each.values.notna() for each in candidates.values()])
    if not is_complete.any():
        return []  # the fit refuses such a table
    blocks = [_free_columns(each.values[is_complete]) for each in candidates.values()]
    given = [scipy.sparse.csc_array(np.ones((is_complete.sum(), 1)))]
    if times is not None:
        given.append(_free_columns(_places(times)[is_complete]))
    matrix = scipy.sparse.hstack([*given, *blocks], format="csc")
    gram = (matrix.T @ matrix).toarray()
    lengths = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    gram /= np.outer(lengths, lengths)

    kept = list(range(len(given)))
    start = len(given)
    repeated = []
    for label, block in zip(candidates, blocks, strict=True):
        columns = [*kept, *range(start, start + block.shape[1])]
        start += block.shape[1]
        if block.shape[1] and np.linalg.eigvalsh(gram[np.ix_(columns, columns)])[0] > _COLLINEAR:
            kept = columns
        else:
            repeated.append(label)
    return repeated


def _places(times: pd.Index) -> pd.Series:
    """Where the rows lie along a structural term's trend: on their calendar, or else counted."""
    dates = as_dates(times)
    if dates is None:
        return pd.Series(times.to_numpy(float))
    calendar = calendar_of(dates.unique().sort_values())
    if calendar is None:
        return pd.Series(dates.argsort().argsort(), dtype=float)
    return pd.Series(calendar.numbers(dates), dtype=float)


def _free_columns(values: pd.Series) -> "scipy.sparse.csc_array":
    """A number less its mean, or the indicators of all categories but the first."""
    if values.dtype != "category":
        numbers = values.to_numpy()
        return scipy.sparse.csc_array((numbers - numbers.mean())[:, None])
    codes = pd.factorize(values)[0]
    indicators = scipy.sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return indicators[:, 1:]
