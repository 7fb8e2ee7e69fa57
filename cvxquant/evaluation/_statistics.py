"""Test statistics of a sequence of hits, each of which should have probability `rate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Bools, Floats, Ints

_TOO_FEW = "too few hits or misses to show clustering"

# The dynamic quantile test drops a regressor that only rounding distinguishes from the others.
_CONSTANT_FORECAST = 1e-12  # its variation, over its size
_RANK_TOLERANCE = 1e-10

# The duration test's Newton iterations.
_MOST_NEWTON_STEPS = 50
_NEWTON_DECREMENT = 1e-11  # about the error that is left in the statistic

# The Basel Committee's zones, by the probability of at most so many hits.
_YELLOW_FROM = 0.95
_RED_FROM = 0.9999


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

    expected = len(below) * level
    value = (expected - below.sum()) / np.sqrt(expected * (1 - level))
    return Statistic(float(value), float(2 * ndtr(-abs(value))))


def kupiec(hits: Bools, rate: float) -> Statistic:
    """The likelihood ratio of the observed hit rate against `rate`."""
    counts = np.bincount(hits, minlength=2)
    expected = len(hits) * np.array([1 - rate, rate])
    return chi_square(_deviance(counts, expected), 1)


def independence(hits: Bools) -> Statistic:
    """The likelihood ratio of a two-state Markov chain against independent hits."""
    if len(hits) < 2:
        return undefined("needs 2 rows")
    # Entry (i, j) counts the rows in state j that follow one in state i, where 1 is a hit.
    transitions = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(transitions.sum(axis=1), transitions.sum(axis=0)) / transitions.sum()
    note = "" if expected.all() else _TOO_FEW
    return chi_square(_deviance(transitions, expected), 1, note)


def christoffersen(hits: Bools, rate: float) -> Statistic:
    """Conditional coverage: the sum of the two likelihood ratios above."""
    clustering = independence(hits)
    return chi_square(kupiec(hits, rate).statistic + clustering.statistic, 2, clustering.note)


def dynamic_quantile(hits: Bools, rate: float, forecast: Floats, lags: int) -> Statistic:
    """The out-of-sample test of Engle and Manganelli (2004): h'X (X'X)⁻ X'h / (rate (1 - rate)).

    h is hit - rate; X holds a constant, the forecast and `lags` earlier values of h. A column that
    adds nothing, such as a constant forecast, costs no degree of freedom.
    """
    regressor_count = lags + 2
    needed = lags + regressor_count + 1
    if len(hits) < needed:
        return undefined(f"needs {needed} rows")
    windows = np.lib.stride_tricks.sliding_window_view(hits - rate, lags + 1)
    earlier = windows[:, :-1]
    present = windows[:, -1]

    centred = forecast[lags:] - forecast[lags:].mean()
    variation = np.abs(centred).max()
    if variation > _CONSTANT_FORECAST * np.abs(forecast).max():
        scaled = centred / variation
    else:
        scaled = np.zeros(len(centred))

    design = np.column_stack([np.ones(len(scaled)), scaled, earlier])
    coef, _, rank, _ = np.linalg.lstsq(design, present, rcond=_RANK_TOLERANCE)
    note = ""
    if rank < regressor_count:
        note = f"only {rank} of {regressor_count} regressors are distinct"
    explained = np.sum((design @ coef) ** 2)
    return chi_square(explained / (rate * (1 - rate)), int(rank), note)


def duration(hits: Bools) -> Statistic:
    """Whether the chance of a hit depends on the number of rows d since the last one.

    The likelihood ratio for b = 0 in logit P(hit) = a + b log d. It is the duration test of
    Christoffersen and Pelletier (2004) in whole rows, where their Weibull law is continuous.
    The likelihood is penalised by b² / 2, without which two or three hits would often reject.
    """
    waits = np.diff(np.r_[np.flatnonzero(hits), len(hits) - 1])  # the last is unfinished
    # For d = 1, 2 ...: the waits that a hit ended at d rows, and those that lasted at least d.
    ended = np.bincount(waits[:-1], minlength=waits.max(initial=0) + 1)[1:]
    lasted = np.bincount(waits, minlength=1)[1:]
    at_risk = np.cumsum(lasted[::-1])[::-1]
    if len(waits) < 2 or len(at_risk) < 2:
        return chi_square(0.0, 1, _TOO_FEW)
    return chi_square(_hazard_likelihood_ratio(ended, at_risk), 1)


def _hazard_likelihood_ratio(ended: Ints, at_risk: Ints) -> float:
    """The statistic of `duration`, from a logistic regression of `ended` out of `at_risk`.

    It uses damped Newton steps, since scipy's optimiser costs more than all the other tests.
    """
    from scipy.special import expit

    durations = np.arange(1, len(ended) + 1)
    design = np.column_stack([np.ones(len(ended)), np.log(durations)])

    def cost(coef: Floats) -> float:
        log_odds = design @ coef
        return float(at_risk @ np.logaddexp(0, log_odds) - ended @ log_odds + coef[1] ** 2 / 2)

    coef = np.array([np.log(ended.sum() / (at_risk - ended).sum()), 0.0])  # the best with b = 0
    null_cost = cost(coef)
    for _ in range(_MOST_NEWTON_STEPS):
        hazard = expit(design @ coef)
        score = design.T @ (ended - at_risk * hazard) - [0, coef[1]]
        information = design.T * (at_risk * hazard * (1 - hazard)) @ design + np.diag([0, 1])
        step = np.linalg.solve(information, score)
        if score @ step < _NEWTON_DECREMENT:
            break
        while cost(coef + step) > cost(coef):
            step /= 2
        coef += step
    return max(2 * (null_cost - cost(coef)), 0.0)


def traffic_light(hits: Bools, rate: float) -> str:
    """The Basel zone: yellow once P(at most so many hits) reaches 95%, and red from 99.99%."""
    from scipy.special import bdtr

    count = int(hits.sum())
    probability = bdtr(count, len(hits), rate)
    if probability < _YELLOW_FROM or count == 0:  # in a very short sample, even no hit has 95%
        return "green"
    return "yellow" if probability < _RED_FROM else "red"


def zero_mean(values: Floats, lags: int | None, rounding: float, horizon: int) -> Statistic:
    """The t statistic of the mean of `values`, which are differences of two losses.

    Its variance is Newey and West's, with Bartlett weights on `lags` autocovariances. By default
    their usual number grows with the `horizon`. Differences within `rounding` are zero.
    """
    from scipy.special import stdtr

    n = len(values)
    if np.abs(values).max() <= rounding:
        return Statistic(0.0, 1.0, "the losses are the same on every row")
    if np.ptp(values) <= rounding:
        return undefined("the difference in loss does not vary")
    if lags is None:
        lags = int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1)
    lags = min(lags, n - 1)
    centred = values - values.mean()
    cross_products = 0.0
    for lag in range(1, lags + 1):
        bartlett = 1 - lag / (lags + 1)
        cross_products += 2 * bartlett * (centred[lag:] @ centred[:-lag])
    squares = centred @ centred + cross_products
    value = values.mean() / np.sqrt(squares / (n * (n - 1)))
    return Statistic(float(value), float(2 * stdtr(n - 1, -abs(value))))


def bonferroni(tests: Sequence[Statistic]) -> Statistic:
    """The test with the least p-value, which is multiplied by the number of tests."""
    defined = [test for test in tests if not np.isnan(test.pvalue)]
    if not defined:
        return tests[0]
    least = min(defined, key=lambda test: test.pvalue)
    return replace(least, pvalue=min(len(defined) * least.pvalue, 1.0))


def _deviance(observed: Ints, expected: Floats) -> float:
    """2 Σ O log(O / E), which stays in range where a product of probabilities would underflow."""
    seen = observed > 0
    return max(2 * float(observed[seen] @ np.log(observed[seen] / expected[seen])), 0.0)


def chi_square(value: float, freedom: int, note: str = "") -> Statistic:
    """The outcome of a statistic that is χ² with so many degrees of `freedom`."""
    from scipy.special import chdtrc

    return Statistic(float(value), float(chdtrc(freedom, value)), note)


def undefined(reason: str) -> Statistic:
    """The outcome of a test that cannot be made."""
    return Statistic(np.nan, np.nan, reason)
