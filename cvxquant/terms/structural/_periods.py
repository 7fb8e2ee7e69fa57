"""The lengths of a series' seasons: from its dates, or else from its own values."""

from cvxquant.sample import Sample
from cvxquant.terms.structural._search import search_periods

# A season must have been seen this many times over to be told from the trend.
_LEAST_CYCLES = 1.5


def periods_of(sample: Sample) -> dict[str, float]:
    """The seasons by name, in rows and shortest first."""
    calendar = sample.axis.calendar
    if calendar is None or not sample.axis.is_placed:
        return named(search_periods(sample.x[sample.observed], sample.y[sample.observed]))
    seen = sample.x[sample.observed]
    span = seen[-1] - seen[0] + 1
    return {
        name: period for name, period in calendar.periods.items() if span >= _LEAST_CYCLES * period
    }


def named(periods: list[float], natural: dict[str, float] | None = None) -> dict[str, float]:
    """Periods by name: the calendar's word where one is `natural`, and else "season 12"."""
    words = {round(period, 1): word for word, period in (natural or {}).items()}
    return {words.get(round(p, 1), f"season {p:.4g}"): p for p in sorted(periods)}
