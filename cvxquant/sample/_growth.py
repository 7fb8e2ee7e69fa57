"""Samples that go on from a fitted one, for updating and for forecasting past its end."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError
from cvxquant.sample._columns import aligned, as_series, only_column
from cvxquant.sample._dates import as_dates, concatenated, following, parse_like
from cvxquant.sample._jumps import warn_of_jumps
from cvxquant.sample._sample import Sample


def like(
    fitted: Sample,
    y: ArrayLike,
    x: Table | None = None,
    exog: Table | None = None,
    weights: ArrayLike | None = None,
) -> Sample:
    """Other rows with the same kinds of input as `fitted`, and its step."""
    columns = tuple(fitted.covariates.columns)
    for name, given, needed in [
        ("x", x is not None, bool(columns) or not fitted.axis.positional),
        ("weights", weights is not None, fitted.weighted),
    ]:
        if needed and not given:
            raise InputError(f"{name} is needed for the new rows, as it was given to the fit")
    if x is not None and fitted.axis.positional and not columns:
        raise InputError("x was given, but the fit has none: its rows are numbered in time order")
    regressors = fitted.new_exog(matched(y, exog, "y"), len(as_series(y, "y")))
    sample = Sample.of(
        y,
        x,
        regressors if fitted.exog_names else None,
        weights,
        empty=True,
        columns=columns,
        sorted_by=fitted.sorted_by,
    )
    if not fitted.axis.positional and (sample.axis.dates is None) != (fitted.axis.dates is None):
        raise InputError("x must hold dates if it did in the fit, and numbers if it did not")
    return replace(sample, exog_names=fitted.exog_names, name=fitted.name)


def matched(rows: Any, exog: Table, name: str) -> Any:
    """`exog` in the order of `rows`, called `name`, if both have labels."""
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (rows, exog)):
        return exog
    frame = aligned(**{name: rows, "exog": exog})["exog"]
    return frame.iloc[:, 0] if isinstance(exog, pd.Series) else frame


def rows_at(exog: Table, index: pd.Index) -> Any:
    """The rows of `exog` for a forecast on `index`: by date if both have dates, else all."""
    if isinstance(exog, pd.Series | pd.DataFrame) and (dates := as_dates(exog.index)) is not None:
        if as_dates(index) is None:
            return exog.iloc[dates.argsort()]
        return matched(index.to_series(), exog, "the forecast")
    return exog


def history(
    fitted: Sample,
    y: ArrayLike,
    x: Table | None = None,
    exog: Table | None = None,
    weights: ArrayLike | None = None,
) -> tuple[Sample, int]:
    """The rows that `one_step` runs over, and how many of them are only history."""
    if y is None:
        if any(given is not None for given in (x, exog, weights)):
            raise InputError("the other arguments describe the rows of y, which was not given")
        return fitted, 0
    sample = like(fitted, y, x, exog, weights)
    if not _continues(fitted, sample):
        return sample, 0
    return joined(fitted, y, x, exog, weights), len(fitted)


def _continues(fitted: Sample, new: Sample) -> bool:
    """Whether the labels show that all of `new` comes after all of `fitted`."""
    old, later = fitted.axis, new.axis
    if (old.dates is None) != (later.dates is None):
        return False
    if old.dates is not None:
        return bool(parse_like(later.labels[:1], old.dates, "y's index")[0] > old.labels[-1])
    numeric = old.labels.dtype.kind in "fiu" and later.labels.dtype.kind in "fiu"
    return numeric and bool(later.labels.min() > old.labels.max())


def appended(
    fitted: Sample,
    y: ArrayLike,
    x: Table | None = None,
    exog: Table | None = None,
    weights: ArrayLike | None = None,
) -> Sample:
    """`fitted` with new rows after its own, and a warning if those are wildly unlike it."""
    return warn_of_jumps(fitted, joined(fitted, y, x, exog, weights))


def joined(fitted: Sample, y: ArrayLike, x: Table, exog: Table, weights: ArrayLike) -> Sample:
    """`fitted` with new rows after its own."""
    if isinstance(x, dict) and all(np.ndim(value) == 0 for value in x.values()):
        x = {name: [value] for name, value in x.items()}
    y, x = (
        np.ravel(v) if not isinstance(v, dict | None) and np.ndim(v) == 0 else v for v in (y, x)
    )
    new = like(fitted, y, x, exog, weights)
    index = concatenated(
        fitted.index, new_labels(fitted, new, isinstance(y, pd.Series | pd.DataFrame))
    )

    def both(old: np.ndarray, added: np.ndarray) -> np.ndarray:
        return np.concatenate([fitted.unsort(old), new.unsort(added)])

    both_x, columns = None, tuple(fitted.covariates.columns)
    if columns:
        tables = [each.covariates.iloc[np.argsort(each.order)] for each in (fitted, new)]
        kinds = {name: "category" for name, kind in tables[0].dtypes.items() if kind == "category"}
        both_x = pd.concat(tables).astype(kinds).set_axis(index)
    elif x is not None:
        added = pd.Index(only_column(aligned(y=y, x=x)["x"], "x"))
        if fitted.axis.dates is not None:
            added = parse_like(added, fitted.axis.dates, "x")
        old = fitted.axis.labels[fitted.unsort(fitted.knot)]
        both_x = old.append(added).rename(old.name)
    sample = Sample.of(
        pd.Series(both(fitted.y, new.y), index, name=fitted.name),
        both_x,
        both(fitted.exog, new.exog) if fitted.exog_names else None,
        both(fitted.weights, new.weights) if fitted.weighted or new.weighted else None,
        columns=columns,
        sorted_by=fitted.sorted_by,
    )
    return replace(sample, exog_names=fitted.exog_names)


def new_labels(fitted: Sample, new: Sample, labelled: bool) -> pd.Index:
    """Those that the new rows have, or else those that follow the fitted ones."""
    dates = as_dates(fitted.index)
    if dates is None:
        if labelled and not new.index.isin(fitted.index).any():
            return new.index
        if labelled and not new.index.equals(pd.RangeIndex(len(new))):
            raise InputError("y_new repeats labels of the fitted rows; give only the new rows")
        labels = following(fitted.index, len(new))
        return pd.RangeIndex(len(fitted), len(fitted) + len(new)) if labels is None else labels
    if as_dates(new.index) is None:
        labels = following(fitted.axis.labels if fitted.axis.positional else dates, len(new))
        if labels is None:
            raise InputError(
                "y_new needs dates: the fitted dates have no frequency to continue, "
                "so give a Series indexed by date"
            )
        return labels
    labels = parse_like(new.index, dates, "y_new's index")
    if fitted.axis.positional and labels.min() <= dates.max():
        raise InputError(
            f"y_new starts at {labels.min()}, which is not after the fit's last row, {dates.max()}"
        )
    return labels
