"""The regressors that the user calls x, which a `Sample` holds as its `exog`."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table, Unchecked
from cvxquant.errors import InputError
from cvxquant.sample._columns import aligned, as_frame, column_names, is_float_array
from cvxquant.sample._kinds import settled
from cvxquant.sample._sample import Sample


def either(x: Table | None, exog: Table | None) -> Table | None:
    """A regression's regressors, under whichever name they came."""
    if x is not None and exog is not None:
        raise InputError("x and exog both mean a regression's regressors; give one table")
    return exog if x is None else x


def regression_sample(y: ArrayLike, x: Table | None, weights: ArrayLike | None) -> Sample:
    """The rows in time order if y has dates, and otherwise as given.

    If some columns are categorical, all are the sample's covariates instead.
    """
    if x is None:
        return Sample.of(y, weights=weights)
    if is_float_array(y, 1) and is_float_array(x, 2) and len(x) == len(y) and np.isfinite(x).all():
        names = tuple(column_names("x", x.shape[1]))
        return replace(Sample.of(y, weights=weights), exog=x.copy(), exog_names=names)
    frames = aligned(y=y, x=x, weights=weights)
    table = frames["x"]
    if weights is not None:
        weights = frames["weights"].to_numpy()
    others = [j for j, kind in enumerate(table.dtypes) if kind.kind not in "fiub"]
    if any(is_categorical(table.iloc[:, j]) for j in others):
        return Sample.of(y, x, weights=weights, columns=tuple(table.columns))
    return Sample.of(y, weights=weights).with_exog(table, "x")


def is_categorical(column: pd.Series) -> bool:
    """Whether it holds labels. Text among numbers is more likely a mistake."""
    return pd.api.types.infer_dtype(settled(column)) in ("categorical", "string")


def new_points(sample: Sample, x: Table | None) -> tuple[Floats, pd.Index]:
    """Rows of regressors in the fit's column order, and an index for them.

    One point may be given flat: a number, a value per regressor, or a dict or Series by name.
    """
    names = sample.exog_names
    if x is None and not names:
        return np.empty((1, 0)), pd.RangeIndex(1)
    if x is None:
        raise InputError(f"x is needed: the fit has the regressors {list(names)}")
    x = _flat_point_as_row(x, names)
    frame = as_frame(x, "x")
    points = sample.new_exog(x, len(frame), "x") if names else np.empty((len(frame), 0))
    if len(names) == 1 and not isinstance(x, pd.Series | pd.DataFrame):
        return points, pd.Index(points[:, 0], name=names[0])
    return points, frame.index


def _flat_point_as_row(x: Unchecked, names: tuple[Hashable, ...]) -> Table:
    """One point that was given flat, as a table of one row. Anything else is returned as it is."""
    if isinstance(x, dict):
        is_flat = all(np.ndim(value) == 0 for value in x.values())
        return pd.DataFrame([x]) if is_flat else x
    if isinstance(x, pd.Series):
        is_by_name = len(names) > 1 and set(names) <= set(x.index)
        return x.to_frame().T.infer_objects() if is_by_name else x
    if hasattr(x, "columns"):
        return x
    if np.isscalar(x):
        return np.reshape(x, (1, 1))
    has_one_per_regressor = len(names) > 1 and as_frame(x, "x").shape == (len(names), 1)
    return np.reshape(x, (1, -1)) if has_one_per_regressor else x


def new_rows(sample: Sample, y: ArrayLike, x: Table | None) -> Floats:
    """The regressors of the rows of a new y."""
    points, index = new_points(sample, x)
    labelled = isinstance(x, pd.Series | pd.DataFrame) and index.equals(x.index)
    regressors = pd.DataFrame(points, index) if labelled else points
    return aligned(y=y, x=regressors)["x"].to_numpy()
