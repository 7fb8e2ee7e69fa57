"""The regressors that the user calls x, which a `Sample` holds as its `exog`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample._columns import aligned, as_frame, as_matrix
from cvxquant.sample._sample import Sample


def regression_sample(y: Any, x: Any, weights: Any) -> Sample:
    """The rows in time order if y has dates, and otherwise as given."""
    if x is None:
        raise InputError("x must hold the regressors, not None")
    frames = aligned(y=y, x=x, weights=weights)
    weights = None if weights is None else frames["weights"].to_numpy()
    sample = Sample.of(y, None, as_matrix(frames["x"], "x"), weights)
    return replace(sample, exog_names=tuple(frames["x"].columns))


def new_points(sample: Sample, x: Any) -> tuple[Floats, pd.Index]:
    """Rows of regressors in the fit's column order, and an index for them.

    One point may be given flat: a number, a value per regressor, or a dict or Series by name.
    """
    names = sample.exog_names
    if x is None:
        raise InputError(f"x is needed: the fit has the regressors {list(names)}")
    if isinstance(x, dict) and all(np.ndim(value) == 0 for value in x.values()):
        x = pd.DataFrame([x])
    elif isinstance(x, pd.Series) and len(names) > 1:
        x = x.to_frame().T.infer_objects() if set(names) <= set(x.index) else x
    elif np.isscalar(x) or (len(names) > 1 and as_frame(x, "x").shape == (len(names), 1)):
        x = x if hasattr(x, "columns") or isinstance(x, dict) else np.reshape(x, (1, -1))
    frame = as_frame(x, "x")
    points = sample.new_exog(x, len(frame), "x") if names else np.empty((len(frame), 0))
    if len(names) == 1 and not isinstance(x, pd.Series | pd.DataFrame):
        return points, pd.Index(points[:, 0], name=names[0])
    return points, frame.index


def new_rows(sample: Sample, y: Any, x: Any) -> Floats:
    """The regressors of the rows of a new y."""
    points, index = new_points(sample, x)
    labelled = isinstance(x, pd.Series | pd.DataFrame) and index.equals(x.index)
    return aligned(y=y, x=pd.DataFrame(points, index) if labelled else points)["x"].to_numpy()
