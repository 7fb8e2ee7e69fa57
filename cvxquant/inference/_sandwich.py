"""The asymptotic covariance of regression quantiles, within and across levels.

With H(τ) = Σ w f x x′, f the density of y at the row's τ-quantile, and J = Σ w² x x′,

    cov(β(τ), β(σ)) = (min(τ, σ) - τσ) H(τ)⁻¹ J H(σ)⁻¹.

For dependent rows, the scores w x (τ - 1[u < 0]) are first summed over each cluster or run of rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.inference._resampling import Plan
from cvxquant.problem import Solution, Specification, block_diagonal, independent_columns, slices
from cvxquant.sample import Scaling
from cvxquant.terms import QuantileLoss

_NORMAL = NormalDist()
_ROUNDING = 1e-9  # of the data's scale


class Linearised(NamedTuple):
    """Some coefficients of one level, whose error is about `inverse`′ Σ `scores` (τ - 1[u < 0]).

    `scores` has the rows w x. `inverse` is NaN if the density is zero on too many rows.
    """

    level: float
    scores: Floats
    inverse: Floats
    residuals: Floats


def bandwidth(level: float, rows: int) -> float:
    """Hall and Sheather's half-width in levels, halved until it stays between 0 and 1."""
    z = _NORMAL.inv_cdf(level)
    shape = 1.5 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    width = (_NORMAL.inv_cdf(0.975) ** 2 * shape / rows) ** (1 / 3)
    while width >= min(level, 1 - level):
        width /= 2
    return width


def difference_density(spec: Specification, level: float) -> Floats:
    """Hendricks and Koenker's: from the gap between fits at two nearby levels; 0 if they meet."""
    design, width = spec.design, bandwidth(level, int(spec.design.sample.observed.sum()))
    losses = [QuantileLoss(level - width), QuantileLoss(level + width)]
    pair = replace(spec, losses=losses, values=[{}, {}], non_crossing=False, constraints=())
    gaps = np.diff(pair.predict(_paths.solve(pair, "kfs"), design.rows))[:, 0]
    return 2 * width / np.where(gaps > _ROUNDING * design.scaling.scale, gaps, np.inf)


def kernel_density(level: float, residuals: Floats, weights: Floats, scaling: Scaling) -> Floats:
    """Powell's: a Gaussian kernel on the weighted residuals."""
    counted, weights = weights > 0, weights / scaling.weight
    width, errors = bandwidth(level, int(counted.sum())), weights * residuals
    quartiles = np.ptp(np.quantile(errors[counted], [0.25, 0.75]))
    spread = min(errors[counted].std(ddof=1), quartiles / 1.34) if quartiles else 0.0
    if spread <= _ROUNDING * scaling.scale:
        return np.zeros(len(errors))
    reach = spread * (_NORMAL.inv_cdf(level + width) - _NORMAL.inv_cdf(level - width))
    return weights * np.exp(-((errors / reach) ** 2) / 2) / (reach * np.sqrt(2 * np.pi))


def inverse_hessian(x: Floats, densities: Floats) -> Floats:
    """(Σ f x x′)⁻¹, or NaN if that is singular."""
    rooted = x * np.sqrt(densities[:, None])
    if len(independent_columns(rooted)) < x.shape[1]:
        return np.full((x.shape[1],) * 2, np.nan)
    root = np.linalg.inv(np.linalg.qr(rooted, mode="r"))
    return root @ root.T


def linearised(spec: Specification, solution: Solution, method: str) -> list[Linearised]:
    """Each level of a regression without a penalty, as if nothing constrained it."""
    design, problem, sample = spec.design, spec.problems[0], spec.design.sample
    start, regressors = problem.system.diffuse, problem.regressors
    x = np.hstack([np.tile(start, (len(sample), 1)), regressors.dense])
    unknowns = block_diagonal([start, regressors.on_basis(np.eye(regressors.count))])
    to_coef = spec.readouts[0].coef.matrix @ unknowns / design.scaling.scale
    scores, parts = sample.weights[:, None] * x, []
    for level, fitted in zip(spec.levels, spec.fitted(solution).T, strict=True):
        residuals = np.nan_to_num(sample.y - fitted)
        if method == "kernel":
            density = kernel_density(level, residuals, sample.weights, design.scaling)
        else:
            density = difference_density(spec, level)
        inverse = inverse_hessian(x, sample.weights * density) @ to_coef.T
        parts.append(Linearised(level, scores, inverse, residuals))
    return parts


def sandwich(parts: Sequence[Linearised], plan: Plan) -> Floats:
    """The covariance of all the parts' coefficients. Their rows are the same, in time order."""
    if not plan.is_independent:
        sums = np.hstack([_summed(part, plan) @ part.inverse for part in parts])
        return sums.T @ sums
    distinct = {id(part.scores): part.scores for part in parts}
    root = np.asarray(np.linalg.qr(np.hstack(list(distinct.values())), mode="r"))
    places = dict(zip(distinct, slices([x.shape[1] for x in distinct.values()]), strict=True))
    stacked = np.hstack([root[:, places[id(part.scores)]] @ part.inverse for part in parts])
    levels = np.concatenate([np.full(part.inverse.shape[1], part.level) for part in parts])
    return (np.minimum.outer(levels, levels) - np.outer(levels, levels)) * (stacked.T @ stacked)


def _summed(part: Linearised, plan: Plan) -> Floats:
    """Over clusters (Parente and Santos Silva, 2016), or runs of rows (Newey and West, 1987)."""
    scores = part.scores * (part.level - (1 - np.sign(part.residuals))[:, None] / 2)
    if plan.cluster is None:
        run = np.full(plan.block or 1, (plan.block or 1) ** -0.5)
        return np.apply_along_axis(np.convolve, 0, scores, run)
    sums = np.zeros((max(plan.cluster) + 1, scores.shape[1]))
    np.add.at(sums, list(plan.cluster), scores)
    count = len(np.unique(np.array(plan.cluster)[part.scores.any(axis=1)]))
    return sums * np.sqrt(count / (count - 1) if count > 1 else np.nan)
