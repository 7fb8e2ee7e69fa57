"""Draws about a pooled fit, from the Gaussian model that chose its smoothing.

A draw is the change that new noise in the scores would make, plus what the prior says that the
smoothing may have hidden. Together they have the posterior variance, whose bands cover across the
curve as a whole (Nychka, 1988).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.selection._marginal_prior import inverse
from cvxquant.selection._marginal_states import States, Weighted, gram_of
from cvxquant.terms._pooled import PooledSpecification
from cvxquant.terms._problem import Estimate
from cvxquant.terms._specification import Solution

# Noise alone gives a state its posterior variance if the state's own is this much larger. That is
# exact for a long random walk, and within 6% for a spline.
_ROUGHER = 4.0


def posterior_draws(
    spec: PooledSpecification, solution: Solution, draws: int, rng: np.random.Generator
) -> list[Solution]:
    """Solutions that scatter about `solution` as it does about the truth."""
    scores, scales, first = spec.scores, spec.pilot.scales(spec.design), spec.problems[0]
    rows = Weighted(
        spec.design, first.weights * scores.information / scales ** (2 - first.loss.power)
    )
    movers = [_mover(spec, k, rows, rng) for k in range(len(spec.contrasts))]
    root, solutions = np.linalg.cholesky(scores.covariance), []
    sizes = scales / scores.information / np.sqrt(spec.pilot.information_shares(spec.design))
    for _ in range(draws):
        noise = root @ rng.standard_normal((len(root), len(scales)))
        noise = np.array(list(map(_correlated, noise, scores.correlation)))
        each = zip(movers, solution.estimates, noise * sizes, strict=True)
        solutions.append(Solution([move(at, own) for move, at, own in each], solution.report))
    return solutions


def _mover(
    spec: PooledSpecification, k: int, rows: Weighted, rng: np.random.Generator
) -> Callable[[Estimate, Floats], Estimate]:
    """What moves the estimate of one contrast, given the noise in its working data."""
    design, contrast, transform = spec.design, spec.contrasts[k], spec.contrasts[k].transform
    chosen = States(design, spec.losses[0], spec.values[k], contrast.jumps)
    filters = chosen.scaled(_ROUGHER).smoothers(rows)
    gram = transform.T @ gram_of(filters[0], rows.basis) @ transform
    covariance = inverse(gram, contrast.widened, np.diag(gram).clip(1e-12))
    weights = design.sample.weights / design.scaling.weight
    dispersion = spec.inner.weight * spec.scores.covariance[k, k] / spec.scores.information
    hidden = np.sqrt(contrast.widened * dispersion * (weights @ weights) / weights.sum())

    def move(estimate: Estimate, noise: Floats) -> Estimate:
        moment = filters[0].dual(noise) @ rows.basis @ transform
        change = covariance @ (moment + hidden * rng.standard_normal(len(hidden)))
        rest, states = noise - rows.basis @ (transform @ change), []
        for system, before in zip(filters, (estimate.states, *estimate.other_states), strict=True):
            states.append(before + system.states(rest))
            rest = rest - system.signal(rest)
        coef = estimate.coef + change
        return replace(estimate, states=states[0], other_states=tuple(states[1:]), coef=coef)

    return move


def _correlated(noise: Floats, correlation: float) -> Floats:
    """An AR(1) series of the same variance."""
    if not correlation:
        return noise
    from scipy.signal import lfilter

    gain = np.sqrt(1 - correlation**2)
    return lfilter([gain], [1, -correlation], noise, zi=[(1 - gain) * noise[0]])[0]
