"""Pointwise confidence limits, from draws of whatever is read off a fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.errors import InputError
from cvxquant.inference._resampling import Plan
from cvxquant.problem import Affine, Specification
from cvxquant.sample import Sample

Limits = tuple[Floats, Floats]
# The draws on some rows, as draws by rows by levels. All rows at once could fill the memory.
Draws = Callable[[slice], Floats]

_CHUNK = 2_000_000  # values of the draws that are sorted at once
_PROBED_ROWS = 1000
_LEAST_FREEDOM = 3  # added to the degrees of freedom; set by simulation, as the emphases are


def read(spec: Specification, maps: Sequence[Affine], unknowns: Sequence[Floats]) -> Draws:
    """The curves' `maps` of their `unknowns`, which have a column for each draw."""
    offsets = np.column_stack([np.broadcast_to(m.offset, m.matrix.shape[0]) for m in maps])

    def on(rows: slice) -> Floats:
        own = [
            Affine(each.matrix[rows], common=each.common).linear(u).T
            for each, u in zip(maps, unknowns, strict=True)
        ]
        values = np.stack(own, axis=-1)
        if spec.pooling is not None:
            return values @ spec.pooling.readout.T + offsets[rows, :1]
        return values + offsets[rows]

    return on


def limits(
    draw: Callable[[Plan], Draws],
    plan: Plan,
    estimate: Floats,
    coverage: float,
    *,
    freedom: Callable[[], Floats] | None = None,
    percentile: bool = False,
) -> Limits:
    """The `estimate` ± the distance from it within which the share `coverage` of the draws stay.

    The draws' own `percentile`s instead keep any bound or monotone shape that all the draws have.

    A fit that smooths gives each level's degrees of `freedom`, and its limits are then Student's.
    Weights that are shared over a whole smoothing window hardly move the fit in it, so blocks or
    clusters alone could narrow its bands. They are at least as wide as without.
    """
    from scipy.special import ndtr, ndtri, stdtrit

    least = int(np.ceil(round(2 / (1 - coverage), 6)))
    if plan.draws < least:
        raise InputError(f"coverage {coverage:g} needs draws of at least {least}, not {plan.draws}")
    normal = np.full(estimate.shape[1], ndtri((1 + coverage) / 2))
    score = normal if freedom is None else stdtrit(freedom(), (1 + coverage) / 2)
    lower, upper = estimate.copy(), estimate.copy()
    step = max(_CHUNK // (plan.draws * estimate.shape[1]), 1)
    for each in dict.fromkeys([plan] if freedom is None else [plan, independent(plan)]):
        draws = draw(each)
        for start in progress(range(0, len(estimate), step), "bands"):
            rows = slice(start, start + step)
            values = draws(rows)
            if percentile:
                pairs = zip(values.T, ndtr(score), strict=True)
                ends = [np.quantile(v, [1 - p, p], axis=1, method="weibull") for v, p in pairs]
                low, high = np.stack(ends, axis=-1)
            else:
                sizes = np.abs(values - estimate[rows])
                reach = np.quantile(sizes, coverage, axis=0, method="weibull") * score / normal
                low, high = estimate[rows] - reach, estimate[rows] + reach
            lower[rows], upper[rows] = np.minimum(lower[rows], low), np.maximum(upper[rows], high)
    return lower, upper


def independent(plan: Plan) -> Plan:
    return replace(plan, block=None, cluster=None)


def local_freedom(draws: Draws, sample: Sample, fitted: Floats) -> Floats:
    """For each level, about how many rows lie beyond the curve within one smoothing window.

    The spread of the draws rests on those rows alone. The mean squared correlation between the
    draws at two rows is one over the number of windows.
    """
    y = np.where(sample.observed, sample.y, np.nan)
    probed = draws(slice(None, None, 1 + len(y) // _PROBED_ROWS))
    probed = probed - probed.mean(axis=0)
    sizes = np.linalg.norm(probed, axis=0)
    probed = (probed / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf)).T
    squares = np.array([((each.T @ each) ** 2).sum() for each in probed]) / len(sizes) ** 2
    share = np.maximum(squares - 1 / probed.shape[2], 1 / len(y))  # less what chance gives
    beyond = np.minimum((y[:, None] <= fitted).sum(axis=0), (y[:, None] >= fitted).sum(axis=0))
    return _LEAST_FREEDOM + beyond * share
