"""Notice appended rows that are wildly unlike the fitted ones, such as a price among returns."""

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import _warn
from cvxquant.sample._sample import Sample

_LEAST_ROWS = 20  # fewer say too little about the range
_MARGIN = 1.5  # how far outside the range of the earlier rows a row may lie, in such ranges


def warn_of_jumps(fitted: Sample, grown: Sample) -> Sample:
    """`grown`, which is `fitted` with more rows, after a warning if one of those looks wrong."""
    if (known := extremes(fitted)) is not None:
        widened(known, grown, np.argsort(grown.order)[len(fitted) :])
    return grown


def extremes(sample: Sample) -> Floats | None:
    """The least and the most of y, and then of each regressor; None if there are too few rows."""
    if (rows := sample.observed).sum() < _LEAST_ROWS:
        return None
    return np.array([(v[rows].min(), v[rows].max()) for v in (sample.y, *sample.exog.T)])


def widened(known: Floats, sample: Sample, new: Ints) -> Floats:
    """The extremes once the sorted rows `new` have joined, after a warning if one looks wrong.

    Each new row is held against all the rows before it, so a trend may go on for ever.
    """
    new, ends = new[sample.observed[new]], []
    names = ["y_new", *(f"the regressor {name!r}" for name in sample.exog_names)]
    for name, (least, most), column in zip(names, known, [sample.y, *sample.exog.T], strict=True):
        values = column[new]
        low = np.minimum.accumulate(np.r_[least, values])
        high = np.maximum.accumulate(np.r_[most, values])
        ends.append((low[-1], high[-1]))
        low, high = low[:-1], high[:-1]
        outside = np.maximum(low - values, values - high)
        for row in np.flatnonzero((outside > _MARGIN * (high - low)) & (high > low))[:1]:
            _warn(
                f"{name} is {values[row]:g} at {sample.index[sample.order[new[row]]]}, far outside "
                f"the earlier rows, {low[row]:g} to {high[row]:g}; check that it is in the same "
                "units, and is not a price among returns"
            )
    return np.array(ends)
