"""Draws about a pooled fit, from the Gaussian model that chose its smoothing.

A draw is the change that new noise in the scores would make, plus what the prior says that the
smoothing may have hidden. Together they have the posterior variance, whose bands cover across the
curve as a whole (Nychka, 1988).
"""

from itertools import pairwise

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.pooling._specification import PooledSpecification
from cvxquant.problem import Estimate, Solution
from cvxquant.selection import StateParameters, WeightedRows, gram_of, inverse

# Noise alone gives a state its posterior variance if the state's own is this much larger. That is
# exact for a long random walk, and within 6% for a spline.
_ROUGHER = 4.0
_CHUNK = 250_000  # random numbers that are drawn at once


def posterior_draws(
    spec: PooledSpecification, solution: Solution, draws: int, rng: np.random.Generator
) -> list[Solution]:
    """Solutions that scatter about `solution` as it does about the truth."""
    scores, scales, first = spec.scores, spec.pilot.scales(spec.design), spec.problems[0]
    rows = WeightedRows(
        spec.design, first.weights * scores.information / scales ** (2 - first.loss.power)
    )
    posteriors = [_Posterior(spec, k, rows, at) for k, at in enumerate(solution.estimates)]
    root, solutions = np.linalg.cholesky(scores.covariance), list[Solution]()
    sizes = scales / scores.information / np.sqrt(spec.pilot.information_shares(spec.design))
    sums_root = _root_of_sums(spec, rows, sizes)
    # A draw takes a normal variable for each contrast and row or sum, and one for each coefficient.
    each = len(sizes if sums_root is None else sums_root)
    ends = np.cumsum([len(root) * each, *(len(at.coef) for at in solution.estimates)])
    step = max(_CHUNK // ends[-1], 1)
    with progress(None, "draws", draws) as bar:
        for start in range(0, draws, step):
            normals = rng.standard_normal((count := min(step, draws - start), ends[-1]))
            at_rows, *at_coefs = np.split(normals, ends[:-1], axis=1)
            noise = (root @ at_rows.reshape(count, len(root), -1)).swapaxes(0, 1)
            if sums_root is None:
                working = (sizes * own for own in map(_correlated, noise, scores.correlation))
                contrasts = map(_Posterior.from_rows, posteriors, working, at_coefs)
            else:
                contrasts = map(_Posterior.from_sums, posteriors, noise @ sums_root, at_coefs)
            solutions += [Solution(own, solution.report) for own in zip(*contrasts, strict=True)]
            bar.update(count)
    return solutions


def _root_of_sums(spec: PooledSpecification, rows: WeightedRows, sizes: Floats) -> Floats | None:
    """A square root of the covariance of the weighted noise's sums against 1 and the basis.

    A regression sees independent rows through those sums alone, so they are drawn in place of the
    rows. It is None for a model with a state that moves, or with serial correlation.
    """
    if not spec.design.is_static or spec.scores.correlation.any():
        return None
    from cvxquant.kfs import gram, with_constant

    columns = with_constant(rows.basis, 1 + rows.basis.shape[1])
    variances, vectors = np.linalg.eigh(gram(columns, (rows.precision * sizes) ** 2))
    return vectors * np.sqrt(variances.clip(0)) @ vectors.T


class _Posterior:
    """The posterior of contrast `k`, centred on its `estimate`."""

    def __init__(
        self, spec: PooledSpecification, k: int, rows: WeightedRows, estimate: Estimate
    ) -> None:
        design, contrast = spec.design, spec.contrasts[k]
        self.estimate, self.rows, self.transform = estimate, rows, contrast.transform
        chosen = StateParameters(design, spec.losses[0], spec.values[k], contrast.jumps)
        self.smoothers = chosen.scaled(_ROUGHER).smoothers(rows)
        gram = self.transform.T @ gram_of(self.smoothers[0], rows.basis) @ self.transform
        self.covariance = inverse(gram, contrast.widened, np.diag(gram).clip(1e-12))
        weights = design.sample.weights / design.scaling.weight
        dispersion = spec.inner.weight * spec.scores.covariance[k, k] / spec.scores.information
        self.bias = np.sqrt(contrast.widened * dispersion * (weights @ weights) / weights.sum())

    def from_rows(self, noise: Floats, normals: Floats) -> list[Estimate]:
        """An estimate for each row of `noise` in the working data, and of the prior's `normals`."""
        basis = self.rows.basis
        changes = self._changes(np.array(list(map(self.smoothers[0].dual, noise))) @ basis, normals)
        residuals = noise - (basis @ (self.transform @ changes.T)).T
        return list(map(self._moved, changes, np.ascontiguousarray(residuals)))

    def from_sums(self, sums: Floats, normals: Floats) -> list[Estimate]:
        """The same for a regression, from the weighted noise's sums against 1 and the basis."""
        at, rows = self.estimate, self.rows
        means = rows.shares @ rows.basis  # the shares add up to 1 if there is a constant, else to 0
        changes = self._changes(sums[:, 1:] - sums[:, :1] * means, normals)
        shifts = sums[:, 0] * rows.shares.sum() / rows.precision.sum()
        shifts -= changes @ (means @ self.transform)
        pairs = zip(shifts, changes, strict=True)
        return [Estimate(at.states + shift, at.coef + own, at.penalty) for shift, own in pairs]

    def _changes(self, moments: Floats, normals: Floats) -> Floats:
        """Those of the coefficients, for these products of the noise with the basis."""
        return (moments @ self.transform + self.bias * normals) @ self.covariance

    def _moved(self, change: Floats, residuals: Floats) -> Estimate:
        """With this change in the coefficients. The systems smooth what it leaves, in turn."""
        at = self.estimate
        states = [at.states + self.smoothers[0].states(residuals)]
        for before, (last, system) in zip(at.other_states, pairwise(self.smoothers), strict=True):
            residuals = residuals - last.signal(residuals)
            states.append(before + system.states(residuals))
        return Estimate(states[0], at.coef + change, at.penalty, tuple(states[1:]))


def _correlated(noise: Floats, correlation: float) -> Floats:
    """Each row as an AR(1) series of the same variance."""
    if not correlation:
        return noise
    from scipy.signal import lfilter

    gain = np.sqrt(1 - correlation**2)
    return lfilter([gain], [1, -correlation], noise, zi=(1 - gain) * noise[:, :1])[0]
