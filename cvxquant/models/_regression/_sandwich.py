"""The asymptotic covariance of regression quantiles, within and across levels.

With H(τ) = Σ w f x x′, f the density of y at the row's τ-quantile, and J = Σ w² x x′,

    cov(β(τ), β(σ)) = (min(τ, σ) - τσ) H(τ)⁻¹ J H(σ)⁻¹.
"""

from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.terms._blocks import block_diagonal
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._rank import independent_columns
from cvxquant.terms._specification import Solution, Specification

_NORMAL = NormalDist()
_ROUNDING = 1e-9  # of the data's scale

# Each row's density at one level, from the task, the level and that level's residuals.
Density = Callable[[Specification, float, Floats], Floats]


def bandwidth(level: float, rows: int) -> float:
    """Hall and Sheather's half-width in levels, halved until it stays between 0 and 1."""
    z = _NORMAL.inv_cdf(level)
    shape = 1.5 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    width = (_NORMAL.inv_cdf(0.975) ** 2 * shape / rows) ** (1 / 3)
    while width >= min(level, 1 - level):
        width /= 2
    return width


def difference_density(spec: Specification, level: float, residuals: Floats) -> Floats:
    """Hendricks and Koenker's: from the gap between fits at two nearby levels; 0 if they meet."""
    design, width = spec.design, bandwidth(level, len(residuals))
    losses = [QuantileLoss(level - width), QuantileLoss(level + width)]
    values = [spec.values[spec.levels.index(level)]] * 2
    pair = replace(spec, losses=losses, values=values, non_crossing=False, constraints=())
    gaps = np.diff(pair.predict(_paths.solve(pair, "kfs"), design.rows))[:, 0]
    return 2 * width / np.where(gaps > _ROUNDING * design.scaling.scale, gaps, np.inf)


def kernel_density(spec: Specification, level: float, residuals: Floats) -> Floats:
    """Powell's: a Gaussian kernel on the weighted residuals."""
    width, scaling = bandwidth(level, len(residuals)), spec.design.scaling
    weights = spec.design.sample.weights / scaling.weight
    errors = weights * residuals
    quartiles = np.ptp(np.quantile(errors, [0.25, 0.75]))
    spread = min(errors.std(ddof=1), quartiles / 1.34) if quartiles else 0.0
    if spread <= _ROUNDING * scaling.scale:
        return np.zeros(len(errors))
    reach = spread * (_NORMAL.inv_cdf(level + width) - _NORMAL.inv_cdf(level - width))
    return weights * np.exp(-((errors / reach) ** 2) / 2) / (reach * np.sqrt(2 * np.pi))


def sandwich(
    spec: Specification, solution: Solution, density: Density = difference_density
) -> Floats:
    """The covariance of all coefficients, level after level, as if nothing constrained them.

    A level's rows and columns are NaN if its density is zero on too many rows, as when y is tied.
    """
    design, sample = spec.design, spec.design.sample
    problem, weights = spec.problems[0], sample.weights[:, None]
    start, regressors = problem.system.diffuse, problem.regressors
    model_matrix = np.hstack([np.tile(start, (len(sample), 1)), regressors.dense])
    unknowns = block_diagonal([start, regressors.on_basis(np.eye(regressors.count))])
    to_coef = spec.readouts[0].coef.matrix @ unknowns / design.scaling.scale
    size, scores = model_matrix.shape[1], np.linalg.qr(weights * model_matrix, mode="r")
    factors = []
    for level, fitted in zip(spec.levels, spec.fitted(solution).T, strict=True):
        rooted = model_matrix * np.sqrt(weights * density(spec, level, sample.y - fitted)[:, None])
        if len(independent_columns(rooted)) < size:
            factors.append(np.full((size, size), np.nan))
            continue
        inverse_root = np.linalg.inv(np.linalg.qr(rooted, mode="r"))
        factors.append(to_coef @ inverse_root @ (scores @ inverse_root).T)
    levels, stacked = np.repeat(spec.levels, size), np.vstack(factors)
    return (np.minimum.outer(levels, levels) - np.outer(levels, levels)) * (stacked @ stacked.T)
