"""The inner grid of levels on which pooled levels take their loss, and the contrasts across it."""

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant.pooling._fit_pilot import ErrorDistribution
from cvxquant.pooling._specification import SCORES, LevelGrid, interpolation
from cvxquant.terms import Loss, loss_curvatures, loss_slopes

_GRID = 13  # levels


def level_information(
    errors: ErrorDistribution, loss: Loss, places: Floats, grid: Floats, width: float
) -> Floats:
    """The mean second derivative of the loss at each of these places."""
    apart = errors.residuals[:, None] - places
    if loss.power == 2:
        return errors.shares @ loss_curvatures(loss, apart, grid, width)
    near = errors.shares @ (1 - np.abs(apart) / (1.5 * width)).clip(0) / (1.5 * width)
    return (errors.count * near + 3 * _density(errors, grid, width)) / (errors.count + 3)


def _density(errors: ErrorDistribution, levels: Floats, width: float) -> Floats:
    """Siddiqui's estimate at these levels. An atom counts as spread over half the width."""
    reach, quantiles = max(1.5 * errors.count**-0.25, 0.2), errors.quantiles()
    low, high = scipy.special.ndtri(levels) - reach, scipy.special.ndtri(levels) + reach
    apart = np.interp(high, SCORES, quantiles) - np.interp(low, SCORES, quantiles)
    return (scipy.special.ndtr(high) - scipy.special.ndtr(low)) / np.maximum(apart, width / 2)


def inner_levels(
    errors: ErrorDistribution, loss: Loss, edf: float, unit: float, count: int
) -> tuple[LevelGrid, float, Floats]:
    """The inner grid, its information, and the contrasts of the residuals' own distribution.

    A level weighs its information over the variance of its score, which is best for that level
    alone; a little less in the tails, where neighbouring levels repeat each other more.
    """
    reach = -scipy.special.ndtri(np.clip(5 / errors.count, 0.01, 0.1))
    normal = np.linspace(-reach, reach, _GRID)
    grid, read = scipy.special.ndtr(normal), interpolation(scipy.special.ndtr(normal))
    own = errors.quantiles() if loss.power == 1 else errors.expectiles()
    places, apart = read @ own, errors.residuals[:, None] - read @ own
    width = errors.spread * min(0.8 * (errors.count / max(edf, 4) / 5) ** (-1 / 3), 1.0)
    information = level_information(errors, loss, places, grid, width)
    if loss.power == 1:
        # The tilt that makes the rounded loss least at the level's own place.
        tilts = (errors.shares @ (0.5 - apart / (2 * width)).clip(0, 1)).clip(
            grid / 4, (3 + grid) / 4
        )
        weights = _density(errors, grid, width) / (grid * (1 - grid))
    else:
        tilts = grid
        weights = information / (errors.shares @ loss_slopes(loss, apart, grid, width) ** 2 + 1e-6)
    weights *= np.exp(-0.15 * normal**2)
    weights /= weights.sum()

    powers = SCORES[:, None] ** np.arange(count)
    powers[:, 1] = own
    roots = np.sqrt(weights * information / (weights @ information))
    triangle = np.linalg.qr(roots[:, None] * (read @ powers), mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    table = powers @ np.linalg.inv(triangle)
    # Beyond the grid only location and spread go on.
    first, last = np.flatnonzero(read.any(axis=0))[[0, -1]]
    table[:, 2:] = table[np.arange(len(SCORES)).clip(first, last), 2:]
    table[:, 0], deviation = 1.0, min(errors.spread / 1.35, 1.25)
    levels = LevelGrid(grid, tilts, weights, table, width, deviation, unit)
    return levels, float(weights @ information), triangle[:, 1]
