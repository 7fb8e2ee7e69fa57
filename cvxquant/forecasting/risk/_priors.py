"""Posterior modes under independent normal priors, which keep a short series' estimates sane."""

from collections.abc import Callable

import numpy as np

from cvxquant._arrays import Floats

# The degrees of freedom of the Student t whose likelihood fits the volatility and its factors,
# whatever the true tails are. Beside a normal likelihood, it takes little notice of outliers.
FREEDOM = 6.0

# A mode is sought within so many prior standard deviations of the prior's mean.
_MOST_DEVIATIONS = 6.0
# L-BFGS-B stops on the gradient alone, and remembers more steps than there are parameters.
_OPTIONS = {"ftol": 1e-15, "gtol": 1e-7, "maxcor": 20}

# `log_scale_slopes` stops when no slope moves by more than the tolerance, or after so many steps.
_STEP_TOLERANCE = 1e-10
_MOST_STEPS = 500


def posterior_mode(
    cost: Callable[[Floats], float], mean: Floats, spread: Floats, rows: int
) -> Floats:
    """Return the parameters that minimise `cost`, a negative log likelihood of `rows`, with priors.

    `mean` and `spread` are the priors' means and standard deviations.
    """
    from scipy.optimize import minimize

    def objective(deviations: Floats) -> float:
        log_prior = -(deviations @ deviations) / 2
        # The gradient's sampling error grows as the root of the rows, so the tolerance does too.
        return (cost(mean + spread * deviations) - log_prior) / np.sqrt(rows + 1)

    start = np.zeros(len(mean))
    bounds = [(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)] * len(mean)
    found = minimize(
        objective, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=_OPTIONS
    )
    return mean + spread * found.x


def log_scale_slopes(z: Floats, features: Floats, mean: float, spread: float) -> Floats:
    """Return the posterior mode of b, where z is exp(features · b) times a Student t of variance 1.

    Each slope has a normal prior with this `mean` and `spread`. The steps are Newton's, with an
    upper bound in place of the curvature, so each of them goes downhill.
    """
    slopes = np.full(features.shape[1], mean)
    curvature = (FREEDOM + 1) / 2 * features.T @ features + np.eye(len(slopes)) / spread**2
    for _ in range(_MOST_STEPS):
        squares = (z * np.exp(-features @ slopes)) ** 2
        scores = (FREEDOM + 1) * squares / (FREEDOM - 2 + squares) - 1
        gradient = features.T @ scores - (slopes - mean) / spread**2
        step = np.linalg.solve(curvature, gradient)
        slopes += step
        if np.abs(step).max(initial=0.0) < _STEP_TOLERANCE:
            break
    return slopes
