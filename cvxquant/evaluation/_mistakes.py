"""The usual ways to hand over the wrong forecast, and how each shows.

Each check returns the rest of a sentence that starts with the forecast's name, or else "".
"""

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import _warn
from cvxquant.evaluation._record import ForecastRecord

# These were chosen by trial, so that a forecast that is merely poor draws no warning.
_IMPOSSIBLE = 1e-6  # the chance of so many hits, below which another quantile was meant
_FEWEST_ROWS = 100  # to judge the timing
_LONGEST_LAG = 3
_CLIPPED_SHARES = (0.005, 0.995)  # of the forecast's moves, so that no one row makes a correlation
_LEAST_CORRELATION = 0.4
_DOMINANCE = 2  # times the correlation at any other lag

_TIMING_MISTAKES = {  # by the lag of the observation that the forecast answers
    0: "moves with the observation that it should predict, so it may be shifted one row "
    "early, or be an in-sample estimate; row t must use only the rows before t",
    2: "answers each observation two rows later instead of one, so it may be shifted one "
    "row late; if it looks two rows ahead, say horizon=2",
}


def warn_of_mistakes(record: ForecastRecord, name: str) -> None:
    """Warn where the forecast looks like one of another quantile, or of other rows."""
    for mistake in (_wrong_side(record), _wrong_timing(record), _wrong_shortfall(record)):
        if mistake:
            _warn(f"{name} {mistake}")


def _wrong_shortfall(record: ForecastRecord) -> str:
    """Look for a shortfall that is milder than its quantile."""
    if record.shortfall is None:
        return ""
    inside = np.sum(record.side * (record.forecast - record.shortfall) > record.rounding)
    if not inside:
        return ""
    return (
        f"lies beyond its shortfall on {inside:,} of {len(record.y):,} rows, though the shortfall "
        "is the mean beyond it: the two may be swapped, or the shortfall's sign not be y's own"
    )


def _wrong_side(record: ForecastRecord) -> str:
    """Look for a forecast that most rows hit, because it has the wrong sign or the other tail."""
    from scipy.special import bdtrc

    hit_count = int(record.hits.sum())
    n = len(record.y)
    if hit_count <= n / 2 or bdtrc(hit_count - 1, n, record.rate) > _IMPOSSIBLE:
        return ""
    hit_rate = hit_count / n
    rate_if_negated = record.beyond(-record.forecast).mean()
    causes = []
    if abs(rate_if_negated - record.rate) < (hit_rate - record.rate) / 2:
        causes.append("its sign may be the opposite of y's (for VaR as a positive loss, negate it)")
    if record.level != 0.5 and hit_count < n:
        causes.append(f"the level meant may be {1 - record.level:g}")
    if not causes:
        return ""
    symptom = f"is hit on {hit_rate:.0%} of rows, against {100 * record.rate:g}% expected: "
    return symptom + ", or ".join(causes)


def _wrong_timing(record: ForecastRecord) -> str:
    """A one-step forecast moves in answer to the row before. Look for one that answers another.

    A forecast that knows a season or a regressor moves with its neighbours on both sides alike, so
    only a single dominant lag counts.
    """
    moves = np.diff(record.forecast)[_LONGEST_LAG - 1 :]
    if len(record.y) < _FEWEST_ROWS or np.ptp(moves) == 0:
        return ""
    correlations = _correlations_by_lag(record, moves)
    lag = int(correlations.argmax())
    runner_up = np.delete(correlations, lag).max()
    needed = max(_LEAST_CORRELATION, _DOMINANCE * runner_up)
    if lag == record.horizon or correlations[lag] < needed:
        return ""
    return _TIMING_MISTAKES.get(lag, "")


def _correlations_by_lag(record: ForecastRecord, moves: Floats) -> Floats:
    """How closely the forecast's `moves` follow the observation 0, 1, 2 ... rows earlier.

    `moves` starts at row `_LONGEST_LAG`. A forecast may answer y itself, its size, or whether it
    was extreme, so the strongest of those three correlations counts.
    """
    y = record.y
    is_extreme = record.beyond(np.quantile(y, record.level))
    news: list[Floats | Bools] = [y, np.abs(y - np.median(y)), is_extreme]
    moves = np.clip(moves, *np.quantile(moves, _CLIPPED_SHARES))
    correlations = []
    for lag in range(_LONGEST_LAG + 1):
        earlier = slice(_LONGEST_LAG - lag, len(y) - lag)
        correlations.append(max(_absolute_correlation(moves, kind[earlier]) for kind in news))
    return np.array(correlations)


def _absolute_correlation(a: Floats, b: Floats | Bools) -> float:
    """The size of the correlation; zero if either is constant."""
    a = a - a.mean()
    b = b - b.mean()
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(abs(a @ b) / size) if size else 0.0
