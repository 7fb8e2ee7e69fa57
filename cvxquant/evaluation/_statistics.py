"""Test statistics of a sequence of hits, each of which should have probability `rate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints

_TOO_FEW = "too few hits or misses to show clustering"


@dataclass(frozen=True)
class Statistic:
    """The outcome of a test.

    Attributes
    ----------
    statistic, pvalue : float
        NaN only where `note` gives the reason.
    note : str
        What limits the test on this sample, if anything does.
    """

    statistic: float
    pvalue: float
    note: str = ""


def post_sample(below: Bools, level: float) -> Statistic:
    """Σ (τ - 1[y < ξ]) / √(n τ (1 - τ)): equation (30) of De Rossi and Harvey (2006)."""
    from scipy.special import ndtr

    value = (len(below) * level - below.sum()) / np.sqrt(len(below) * level * (1 - level))
    return Statistic(float(value), float(2 * ndtr(-abs(value))))


def kupiec(hits: Bools, rate: float) -> Statistic:
    """The likelihood ratio of the observed hit rate against `rate`."""
    counts = np.bincount(hits, minlength=2)
    return chi_square(_deviance(counts, len(hits) * np.array([1 - rate, rate])), 1)


def independence(hits: Bools) -> Statistic:
    """The likelihood ratio of a two-state Markov chain against independent hits."""
    if len(hits) < 2:
        return undefined("needs 2 rows")
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(moves.sum(axis=1), moves.sum(axis=0)) / moves.sum()
    note = "" if expected.all() else _TOO_FEW
    return chi_square(_deviance(moves, expected), 1, note)


def christoffersen(hits: Bools, rate: float) -> Statistic:
    """Conditional coverage: the sum of the two likelihood ratios above."""
    clustering = independence(hits)
    return chi_square(kupiec(hits, rate).statistic + clustering.statistic, 2, clustering.note)


def dynamic_quantile(hits: Bools, rate: float, forecast: Floats, lags: int) -> Statistic:
    """The out-of-sample test of Engle and Manganelli (2004): h'X (X'X)⁻ X'h / (rate (1 - rate)).

    h is hit - rate; X holds a constant, the forecast and `lags` earlier values of h. A column that
    adds nothing, such as a constant forecast, costs no degree of freedom.
    """
    if len(hits) < (needed := 2 * lags + 3):
        return undefined(f"needs {needed} rows")
    history = np.lib.stride_tricks.sliding_window_view(hits - rate, lags + 1)
    moves = forecast[lags:] - forecast[lags:].mean()
    size = np.abs(moves).max()
    moves = moves / size if size > 1e-12 * np.abs(forecast).max() else np.zeros(len(moves))
    design = np.column_stack([np.ones(len(moves)), moves, history[:, :-1]])
    coef, _, rank, _ = np.linalg.lstsq(design, history[:, -1], rcond=1e-10)
    note = "" if rank == lags + 2 else f"only {rank} of {lags + 2} regressors are distinct"
    return chi_square(np.sum((design @ coef) ** 2) / (rate * (1 - rate)), int(rank), note)


def duration(hits: Bools) -> Statistic:
    """Whether the chance of a hit depends on the number of rows d since the last one.

    The likelihood ratio for b = 0 in logit P(hit) = a + b log d. It is the duration test of
    Christoffersen and Pelletier (2004) in whole rows, where their Weibull law is continuous.
    The likelihood is penalised by b² / 2, without which two or three hits would often reject.
    """
    from scipy.special import expit

    waits = np.diff(np.r_[np.flatnonzero(hits), len(hits) - 1])  # the last is unfinished
    ended = np.bincount(waits[:-1], minlength=waits.max(initial=0) + 1)[1:]
    at_risk = np.cumsum(np.bincount(waits, minlength=1)[:0:-1])[::-1]
    if len(waits) < 2 or len(at_risk) < 2:
        return chi_square(0.0, 1, _TOO_FEW)
    design = np.column_stack([np.ones(len(ended)), np.log(np.arange(1, len(ended) + 1))])

    def cost(coef: Floats) -> float:
        odds = design @ coef
        return float(at_risk @ np.logaddexp(0, odds) - ended @ odds + coef[1] ** 2 / 2)

    coef = np.array([np.log(ended.sum() / (at_risk - ended).sum()), 0.0])
    null = cost(coef)
    for _ in range(50):  # Newton's method; scipy's costs more than all the other tests together
        chance = expit(design @ coef)
        slope = design.T @ (ended - at_risk * chance) - [0, coef[1]]
        curvature = design.T * (at_risk * chance * (1 - chance)) @ design + np.diag([0, 1])
        step = np.linalg.solve(curvature, slope)
        if slope @ step < 1e-11:
            break
        while cost(coef + step) > cost(coef):
            step /= 2
        coef += step
    return chi_square(max(2 * (null - cost(coef)), 0.0), 1)


def traffic_light(hits: Bools, rate: float) -> str:
    """The Basel zone: yellow once P(at most so many hits) reaches 95%, and red from 99.99%."""
    from scipy.special import bdtr

    count = int(hits.sum())
    probability = bdtr(count, len(hits), rate)
    if probability < 0.95 or count == 0:  # in a very short sample, even no hit has 95%
        return "green"
    return "yellow" if probability < 0.9999 else "red"


def zero_mean(values: Floats, lags: int | None, rounding: float, horizon: int) -> Statistic:
    """The t statistic of the mean, with Bartlett weights on `lags` autocovariances."""
    from scipy.special import stdtr

    n = len(values)
    if np.abs(values).max() <= rounding:
        return Statistic(0.0, 1.0, "the losses are the same on every row")
    if np.ptp(values) <= rounding:
        return undefined("the difference in loss does not vary")
    usual = int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1)
    lags = min(usual if lags is None else lags, n - 1)
    centred = values - values.mean()
    squares = centred @ centred + sum(
        2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    value = values.mean() / np.sqrt(squares / (n * (n - 1)))
    return Statistic(float(value), float(2 * stdtr(n - 1, -abs(value))))


def least_of(parts: Sequence[Statistic]) -> Statistic:
    """The part with the least p-value, which is multiplied by their number: Bonferroni's bound."""
    defined = [each for each in parts if not np.isnan(each.pvalue)]
    if not defined:
        return parts[0]
    least = min(defined, key=lambda each: each.pvalue)
    return replace(least, pvalue=min(len(defined) * least.pvalue, 1.0))


def _deviance(observed: Ints, expected: Floats) -> float:
    """2 Σ O log(O / E), which stays in range where a product of probabilities would underflow."""
    seen = observed > 0
    return max(2 * float(observed[seen] @ np.log(observed[seen] / expected[seen])), 0.0)


def chi_square(value: float, freedom: int, note: str = "") -> Statistic:
    from scipy.special import chdtrc

    return Statistic(float(value), float(chdtrc(freedom, value)), note)


def undefined(reason: str) -> Statistic:
    return Statistic(np.nan, np.nan, reason)
