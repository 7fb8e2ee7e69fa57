"""All that new rows are checked against and labelled by, in a size that does not grow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.sample import _growth, _jumps
from cvxquant.sample._axis import sort_rows
from cvxquant.sample._dates import Dates, concatenated, following
from cvxquant.sample._sample import Sample

_LEAST_ROWS = 256  # with fewer, starting again costs no more
_RECENT = 64  # labels, which show any frequency that all of them show


@dataclass(frozen=True, eq=False)
class End:
    """The end of a series whose rows have distinct dates, or evenly spaced numbers.

    `recent` has the last labels, and the kinds of input; its values mean nothing. If all the labels
    together follow no rule, the `first` is among the recent ones, so that those follow none either.
    `is_regular` says that the labels themselves show their rule, without a stated frequency.
    """

    recent: Sample
    first: pd.Index
    is_regular: bool
    extremes: Floats

    @classmethod
    def of(cls, sample: Sample) -> "End | None":
        labels, is_dated = sample.axis.labels, isinstance(sample.index, Dates)
        is_series = sample.axis.positional and len(labels) == len(sample)
        if not is_series or len(sample) < _LEAST_ROWS or len(sample.covariates.columns):
            return None
        if (extremes := _jumps.extremes(sample)) is None:
            return None
        if not (is_dated or labels.dtype.kind == "i"):
            return None
        labels = labels if sample.index.is_monotonic_increasing else _bare(labels)
        end = cls(sample, labels[:1], True, extremes)._with(labels)
        return end if is_dated or end.is_regular else None

    def new_rows(
        self, y: ArrayLike, x: Table | None, exog: Table | None, weights: ArrayLike | None
    ) -> Sample | None:
        """Checked and labelled as `_growth.appended` would; None if it takes all rows to tell."""
        recent, is_dated = self.recent, isinstance(self.first, Dates)
        new = _growth.like(recent, y, x, exog, weights)
        is_numbered = new.index.equals(pd.RangeIndex(len(new))) and self.first.equals(pd.Index([0]))
        labelled = isinstance(y, pd.Series | pd.DataFrame) and not is_numbered
        labels = _growth.new_labels(recent, new, labelled)
        if new.weighted != recent.weighted or not labels.is_unique:
            return None
        if not is_dated and not labels.equals(following(recent.index, len(new))):
            return None
        axis, order, knot = sort_rows(labels, None)
        rows = np.argsort(new.order)[order]
        new = replace(new, y=new.y[rows], weights=new.weights[rows], exog=new.exog[rows])
        return replace(new, index=labels, axis=axis, knot=knot, order=order)

    def after(self, new: Sample) -> "End":
        """With a warning if the new rows are wildly unlike all before them."""
        labels = new.axis.labels if new.index.is_monotonic_increasing else _bare(new.axis.labels)
        extremes = _jumps.widened(self.extremes, new, np.argsort(new.order))
        return replace(self, extremes=extremes)._with(concatenated(self.recent.index, labels))

    def _with(self, labels: pd.Index) -> "End":
        is_regular = self.is_regular and following(_bare(labels), 1) is not None
        has_rule = is_regular or _bare(labels) is not labels
        labels = labels[-_RECENT:] if has_rule else self.first.append(_bare(labels[-_RECENT:]))
        recent = replace(self.recent, index=labels, axis=sort_rows(labels, None)[0])
        return replace(self, recent=recent, is_regular=is_regular)


def _bare(labels: pd.Index) -> pd.Index:
    """Without a stated frequency."""
    is_stated = isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex) and labels.freq is not None
    return type(labels)(labels, freq=None) if is_stated else labels
