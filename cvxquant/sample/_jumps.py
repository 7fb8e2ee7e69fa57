"""Notice appended rows that are wildly unlike the fitted ones, such as a price among returns."""

import numpy as np

from cvxquant.errors import _warn
from cvxquant.sample._sample import Sample

_LEAST_ROWS = 20  # fewer say too little about the range
_MARGIN = 1.5  # how far outside the range of the earlier rows a row may lie, in such ranges


def warn_of_jumps(fitted: Sample, grown: Sample) -> Sample:
    """`grown`, which is `fitted` with rows appended, after a warning if one of those looks wrong.

    Each new row is held against all the rows before it, so a trend may go on for ever.
    """
    if fitted.observed.sum() < _LEAST_ROWS:
        return grown
    new = np.flatnonzero((grown.order >= len(fitted)) & grown.observed)
    new = new[np.argsort(grown.order[new])]
    names = ["y_new", *(f"the regressor {name!r}" for name in fitted.exog_names)]
    columns = zip(names, [fitted.y, *fitted.exog.T], [grown.y, *grown.exog.T], strict=True)
    for name, old, both in columns:
        old, values = old[fitted.observed], both[new]
        low = np.minimum.accumulate(np.r_[old.min(), values])[:-1]
        high = np.maximum.accumulate(np.r_[old.max(), values])[:-1]
        outside = np.maximum(low - values, values - high)
        for row in np.flatnonzero((outside > _MARGIN * (high - low)) & (high > low))[:1]:
            _warn(
                f"{name} is {values[row]:g} at {grown.index[grown.order[new[row]]]}, far outside "
                f"the earlier rows, {low[row]:g} to {high[row]:g}; check that it is in the same "
                "units, and is not a price among returns"
            )
    return grown
