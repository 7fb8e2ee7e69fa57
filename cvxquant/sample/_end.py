"""All that new rows are checked against and labelled by, in a size that does not grow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Table
from cvxquant.sample import _growth
from cvxquant.sample._axis import sort_rows
from cvxquant.sample._dates import Dates, concatenated, stated_frequency
from cvxquant.sample._jumps import Precedent, check_gaps
from cvxquant.sample._sample import Sample
from cvxquant.sample.calendar import Calendar

# With fewer rows, starting again costs no more.
_LEAST_ROWS = 256
# The labels that are kept. Two show the step of whole numbers, and dates have their calendar.
_RECENT = 2


@dataclass(frozen=True, eq=False)
class End:
    """The end of a series whose rows have distinct dates, or evenly spaced numbers.

    Attributes
    ----------
    recent
        Has the last labels, the calendar of the whole series, and the kinds of input. Its values
        mean nothing.
    is_numbered
        Whether the labels start at 0, so that new rows labelled from 0 merely have no labels.
    precedent
        What the values and dates of new rows are held against.
    """

    recent: Sample
    is_numbered: bool
    precedent: Precedent

    @classmethod
    def of(cls, sample: Sample) -> "End | None":
        """None if the sample is short, or is no such series."""
        axis = sample.axis
        has_holes = axis.is_placed and axis.calendar is None  # its last labels would show no step
        has_row_per_step = axis.positional and not has_holes and len(axis.labels) == len(sample)
        if not has_row_per_step or len(sample) < _LEAST_ROWS or len(sample.covariates.columns):
            return None
        is_dated = isinstance(sample.index, Dates)
        if not is_dated and (axis.labels.dtype.kind != "i" or axis.following(1) is None):
            return None
        precedent = Precedent.of(sample)
        if precedent is None:
            return None
        recent = _ending_on(sample, _sorted_labels(sample), axis.calendar)
        return cls(recent, not is_dated and axis.labels[0] == 0, precedent)

    def new_rows(
        self, y: ArrayLike, x: Table | None, exog: Table | None, weights: ArrayLike | None
    ) -> Sample | None:
        """Checked and labelled as `_growth.appended` would; None if it takes all rows to tell."""
        recent = self.recent
        new = _growth.like(recent, y, x, exog, weights)
        has_no_labels = self.is_numbered and new.index.equals(pd.RangeIndex(len(new)))
        is_labelled = _growth.has_labels(y) and not has_no_labels
        labels = _growth.new_labels(recent, new, is_labelled)
        if new.weighted != recent.weighted or not labels.is_unique:
            return None
        if recent.axis.dates is None and not labels.equals(recent.axis.following(len(new))):
            return None
        axis, order, knot = sort_rows(labels, None)
        calendar = recent.axis.calendar
        if calendar is not None and calendar.strays(axis.labels).any():
            return None  # the whole series may follow another calendar
        rows = np.argsort(new.order)[order]
        new = replace(new, y=new.y[rows], weights=new.weights[rows], exog=new.exog[rows])
        return replace(new, index=labels, axis=axis, knot=knot, order=order)

    def after(self, new: Sample) -> "End":
        """The end once `new` has joined, after a warning if it is unlike all the rows before."""
        recent = self.recent
        labels = concatenated(recent.index, _sorted_labels(new))
        check_gaps(labels[len(recent.index) - 1 :], self.precedent.longest_gap)
        precedent = self.precedent.after(new, np.argsort(new.order))
        return End(_ending_on(recent, labels, recent.axis.calendar), self.is_numbered, precedent)


def _ending_on(sample: Sample, labels: pd.Index, calendar: Calendar | None) -> Sample:
    """`sample` under the last few of `labels`, which follow this `calendar`."""
    labels = labels[-_RECENT:]
    axis = sort_rows(labels, None).axis.with_calendar(calendar)
    return replace(sample, index=labels, axis=axis)


def _sorted_labels(sample: Sample) -> pd.Index:
    """The labels in time order. Rows that were given out of order state no frequency."""
    labels = sample.axis.labels
    if stated_frequency(labels) is None or sample.index.is_monotonic_increasing:
        return labels
    return type(labels)(labels, freq=None)
