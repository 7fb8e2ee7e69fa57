"""The peaks of a structural model's seasons that a pilot's location has yet to follow.

A smooth first fit misses a sharp peak, such as December's sales. Its rows then look like outliers,
or like a month of wide spread. Either way they lose weight, and so the peak is never found. But an
outlier does not come back in every cycle, and a wide spread lies on both sides.
"""

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design
from cvxquant.terms import Season

# A peak stands this many standard errors clear of the location.
_LEAST_PEAK = 3.0
# For normal noise: its standard deviation over the median size of a difference of two values, and
# the standard error of a median over that of a mean.
_DEVIATION_PER_DIFFERENCE = 1.05
_ERROR_OF_MEDIAN = 1.25


def missed_peaks(design: Design, residuals: Floats) -> Floats:
    """The part of each row's residual that plainly recurs at its phase of a season."""
    observed = design.sample.observed
    peaks = np.zeros(len(residuals))
    for block in design.column_blocks:
        if isinstance(block.term, Season) and block.term.holds_any_pattern:
            phases = design.rows.axes[block.term.on].round() % block.term.period
            peaks[observed] += _recurring((residuals - peaks)[observed], phases[observed])
    return peaks


def _recurring(residuals: Floats, phases: Floats) -> Floats:
    """The median residual of each row's phase where that is a peak, and otherwise 0."""
    _, phase, counts = np.unique(phases, return_inverse=True, return_counts=True)
    ranked = residuals[np.lexsort((residuals, phase))]
    starts = counts.cumsum() - counts
    # Of two middle values it takes the smaller, so that one outlier in two cycles is no peak.
    medians = np.clip(0.0, ranked[starts + (counts - 1) // 2], ranked[starts + counts // 2])
    order = np.argsort(phase, kind="stable")
    cycle_changes = np.diff(residuals[order])[np.diff(phase[order]) == 0]
    if not len(cycle_changes):
        return np.zeros(len(residuals))
    deviation = _DEVIATION_PER_DIFFERENCE * np.median(np.abs(cycle_changes))
    errors = _ERROR_OF_MEDIAN * deviation / np.sqrt(counts)
    is_peak = (counts > 1) & (np.abs(medians) > _LEAST_PEAK * errors)
    return np.where(is_peak, medians, 0.0)[phase]
