"""The usual ways to hand over the wrong forecast, and how each shows."""

import numpy as np

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import _warn
from cvxquant.evaluation._record import Record


def warn_of_mistakes(record: Record, name: str) -> None:
    """Warn where the forecast looks like one of another quantile, or of other rows."""
    for mistake in (_wrong_side(record), _wrong_timing(record), _wrong_shortfall(record)):
        if mistake:
            _warn(f"{name} {mistake}")


def _wrong_shortfall(record: Record) -> str:
    if record.shortfall is None:
        return ""
    inside = np.sum(record.side * (record.forecast - record.shortfall) > record.rounding)
    if not inside:
        return ""
    return (
        f"lies beyond its shortfall on {inside:,} of {len(record.y):,} rows, though the shortfall "
        "is the mean beyond it: the two may be swapped, or the shortfall's sign not be y's own"
    )


def _wrong_side(record: Record) -> str:
    from scipy.special import bdtrc

    count, n = int(record.hits.sum()), len(record.y)
    if count <= n / 2 or bdtrc(count - 1, n, record.rate) > 1e-6:
        return ""
    causes = []
    if abs(record.beyond(-record.forecast).mean() - record.rate) < (count / n - record.rate) / 2:
        causes.append("its sign may be the opposite of y's (for VaR as a positive loss, negate it)")
    if record.level != 0.5 and count < n:
        causes.append(f"the level meant may be {1 - record.level:g}")
    seen = f"is hit on {count / n:.0%} of rows, against {100 * record.rate:g}% expected: "
    return seen + ", or ".join(causes) if causes else ""


def _wrong_timing(record: Record) -> str:
    """A one-step forecast moves in answer to the row before. Look for one that answers another.

    A forecast that knows a season or a regressor moves with its neighbours on both sides alike, so
    only a single dominant lag counts.
    """
    y, moves = record.y, np.diff(record.forecast)[2:]
    if len(y) < 100 or np.ptp(moves) == 0:
        return ""
    news: list[Floats | Bools] = [
        y,
        np.abs(y - np.median(y)),
        record.beyond(np.quantile(y, record.level)),
    ]
    # Clipped, so that no single row makes a correlation.
    moves = np.clip(moves, *np.quantile(moves, [0.005, 0.995]))
    answers = np.array(
        [
            max(_correlation(moves, each[3 - lag : len(y) - lag]) for each in news)
            for lag in range(4)
        ]
    )
    lag = int(answers.argmax())
    if lag == record.horizon or answers[lag] < max(0.4, 2 * np.delete(answers, lag).max()):
        return ""
    return {
        0: "moves with the observation that it should predict, so it may be shifted one row "
        "early, or be an in-sample estimate; row t must use only the rows before t",
        2: "answers each observation two rows later instead of one, so it may be shifted one "
        "row late; if it looks two rows ahead, say horizon=2",
    }.get(lag, "")


def _correlation(a: Floats, b: Floats | Bools) -> float:
    a, b = a - a.mean(), b - b.mean()
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float(abs(a @ b) / size) if size else 0.0
