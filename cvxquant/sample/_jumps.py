"""Notice appended rows that are unlike the fitted ones.

Three things are noticed: a value far outside the earlier ones, such as a price among returns; a
run of values far smaller than any earlier run, such as fractions among percentages; and a long gap
in the dates. The margins were chosen by trial.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import _warn
from cvxquant.sample._sample import Sample
from cvxquant.sample.calendar import HOLIDAY_DAYS, gaps_in_days

# Fewer rows say too little about what is usual.
_LEAST_ROWS = 20
# How far outside the range of the earlier rows a row may lie, in such ranges.
_MARGIN = 1.5

# A run is this many non-zero values in a row, and its size is the largest of their magnitudes.
_RUN = 5
# A run is too small if it is this many times below the run before it, and ...
_SUDDEN_FALL = 15.0
# ... this many times below the quietest of all earlier runs. A calm spell comes on gradually.
_BELOW_QUIETEST = 3.0

# A gap is long if it is more than this many usual gaps, ...
_USUAL_GAPS = 5
# ... more than twice a gap that the fitted dates have had this many times, ...
_RECURRENCES = 3
# ... and longer than holidays, or than a long weekend if the dates never skip a night.
_LONG_WEEKEND_DAYS = 4.0
_NIGHT_DAYS = 0.5


@dataclass(frozen=True, eq=False)
class Precedent:
    """What new rows are held against, in a size that does not grow with the series.

    Attributes
    ----------
    ranges
        The least and the most of y, and then of each regressor.
    magnitudes
        Those of the last non-zero values of y: enough for two runs, less one.
    quietest
        The size of the smallest run that ends before the last `_RUN` - 1 of those.
    longest_gap
        The days that may pass between rows without a warning.
    """

    ranges: Floats
    magnitudes: Floats
    quietest: float
    longest_gap: float

    @classmethod
    def of(cls, sample: Sample) -> "Precedent | None":
        """None if the sample has too few rows."""
        rows = sample.observed
        if rows.sum() < _LEAST_ROWS:
            return None
        columns = (column[rows] for column in (sample.y, *sample.exog.T))
        ranges = np.array([(values.min(), values.max()) for values in columns])
        magnitudes = _magnitudes(sample.y[rows])
        quietest = _run_sizes(magnitudes)[: 1 - _RUN].min(initial=np.inf)
        return cls(ranges, magnitudes[1 - 2 * _RUN :].copy(), quietest, _longest_gap(sample))

    def after(self, sample: Sample, new: Ints) -> "Precedent":
        """The precedent once the rows `new` of `sample` have joined, after any warnings.

        Each new row is held against all the rows before it, so a trend may go on for ever.
        """
        new = new[sample.observed[new]]
        ranges = self._widened(sample, new)
        new = np.sort(new[sample.y[new] != 0])
        magnitudes = np.concatenate([self.magnitudes, np.abs(sample.y[new])])
        quietest = self._check_runs(magnitudes, sample, new)
        return Precedent(ranges, magnitudes[1 - 2 * _RUN :], quietest, self.longest_gap)

    def _widened(self, sample: Sample, new: Ints) -> Floats:
        """The ranges with the `new` rows in them, after a warning if one lies far outside."""
        names = ["y_new", *(f"the regressor {name!r}" for name in sample.exog_names)]
        columns = [sample.y, *sample.exog.T]
        ranges = []
        for name, (least, most), column in zip(names, self.ranges, columns, strict=True):
            values = column[new]
            lows = np.minimum.accumulate(np.r_[least, values])
            highs = np.maximum.accumulate(np.r_[most, values])
            ranges.append((lows[-1], highs[-1]))
            widths = highs[:-1] - lows[:-1]
            outside = np.maximum(lows[:-1] - values, values - highs[:-1])
            for row in np.flatnonzero((outside > _MARGIN * widths) & (widths > 0))[:1]:
                _warn(
                    f"{name} is {values[row]:g} at {sample.index[sample.order[new[row]]]}, far "
                    f"outside the earlier rows, {lows[row]:g} to {highs[row]:g}; check that it is "
                    "in the same units, and is not a price among returns"
                )
        return np.array(ranges)

    def _check_runs(self, magnitudes: Floats, sample: Sample, new: Ints) -> float:
        """Warn of a run that is far too small, and return the next `quietest`.

        `magnitudes` are the kept ones, and then those of the rows `new`.
        """
        sizes = _run_sizes(magnitudes)
        later = sizes[_RUN:]
        if not len(later):
            return self.quietest
        quietest = np.minimum(np.minimum.accumulate(sizes[:-_RUN]), self.quietest)
        # The run before is measured without its largest value, which may be an outlier.
        before = np.sort(sliding_window_view(magnitudes[:-_RUN], _RUN))[:, -2]
        is_small = (later * _SUDDEN_FALL < before) & (later * _BELOW_QUIETEST < quietest)
        for run in np.flatnonzero(is_small)[:1]:
            last_row = new[len(new) - len(later) + run]
            _warn(
                f"y_new is at most {later[run]:.3g} in size for {_RUN} rows up to "
                f"{sample.index[sample.order[last_row]]}, far smaller than the earlier rows, whose "
                f"calmest {_RUN} reach {quietest[run]:.3g}; check that it is in the same units, "
                "and is not fractions among percentages"
            )
        return float(min(quietest[-1], sizes[-_RUN]))


def warn_of_jumps(fitted: Sample, grown: Sample) -> Sample:
    """`grown`, which is `fitted` with more rows, after a warning if those look wrong."""
    precedent = Precedent.of(fitted)
    if precedent is not None:
        check_gaps(_from_the_last(fitted, grown), precedent.longest_gap)
        precedent.after(grown, np.argsort(grown.order)[len(fitted) :])
    return grown


def warn_of_gaps(fitted: Sample, grown: Sample) -> None:
    """Warn if the rows that `grown` adds to `fitted` leave a long gap in the dates."""
    check_gaps(_from_the_last(fitted, grown), _longest_gap(fitted))


def check_gaps(dates: pd.Index, longest: float) -> None:
    """Warn of more than `longest` days between `dates`: the last fitted one, and the new ones."""
    if np.isinf(longest):
        return
    gaps = gaps_in_days(dates)
    for row in np.flatnonzero(gaps > longest)[:1]:
        _warn(
            f"the new rows skip {gaps[row]:.0f} days, from {dates[row]} to {dates[row + 1]}, a far "
            "longer gap than is usual in the fitted dates; give the rows between, with NaN for "
            "values that are unknown"
        )


def _from_the_last(fitted: Sample, grown: Sample) -> pd.Index:
    """The last label of `fitted`, and those that `grown` adds."""
    return grown.axis.labels[len(fitted.axis.labels) - 1 :]


def _magnitudes(y: Floats) -> Floats:
    """Those of the non-zero values. A zero is the same in any units."""
    return np.abs(y[y != 0])


def _run_sizes(magnitudes: Floats) -> Floats:
    """The largest of each `_RUN` neighbouring magnitudes."""
    count = max(len(magnitudes) - _RUN + 1, 0)
    sizes = magnitudes[:count].copy()
    for shift in range(1, _RUN):
        np.maximum(sizes, magnitudes[shift : shift + count], out=sizes)
    return sizes


def _longest_gap(sample: Sample) -> float:
    """The days that may pass between rows; infinite unless the rows are a dated series."""
    dates = sample.axis.dates
    if dates is None or not sample.axis.positional or len(dates) < _LEAST_ROWS:
        return np.inf
    gaps = gaps_in_days(dates)
    recurring = np.partition(gaps, -_RECURRENCES)[-_RECURRENCES]
    holidays = HOLIDAY_DAYS if gaps.max() >= _NIGHT_DAYS else _LONG_WEEKEND_DAYS
    return float(max(_USUAL_GAPS * np.median(gaps), 2 * recurring, holidays))
