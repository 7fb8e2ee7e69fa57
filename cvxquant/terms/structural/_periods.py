"""The lengths of a series' seasons: from its dates, or else from its own values."""

from cvxquant.sample import Sample
from cvxquant.terms.structural._search import search_periods

# A season must have been seen this many times over to be told from the trend.
_LEAST_CYCLES = 1.5


def periods_of(sample: Sample) -> dict[str, float]:
    """The seasons by name, in rows and shortest first."""
    calendar = sample.axis.calendar
    natural = calendar.periods if calendar is not None and sample.axis.is_placed else {}
    x = sample.x[sample.observed]
    span = x[-1] - x[0] + 1
    covered = {name: period for name, period in natural.items() if span >= _LEAST_CYCLES * period}
    return covered or named(search_periods(x, sample.y[sample.observed]))


def named(periods: list[float], natural: dict[str, float] | None = None) -> dict[str, float]:
    """Periods by name: the calendar's word where one is `natural`, and else "season 12"."""
    words = {round(period, 1): word for word, period in (natural or {}).items()}
    return {words.get(round(p, 1), f"season {p:.4g}"): p for p in sorted(periods)}
