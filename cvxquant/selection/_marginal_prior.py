"""A Gaussian prior on a design's columns, whose variances maximise the restricted likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from cvxquant._arrays import Bools, Floats
from cvxquant.problem import slices

_LOWEST, _HIGHEST = -7.0, 30.0  # log signal-to-noise ratios of a group's first and last direction
_LARGEST_STEP = 2.0


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A group of a term's `columns` on the basis, whose coefficients are independent and Gaussian.

    Their precision is (fixed + Σ weights / variance) · exp(-trends · a). Each entry of `weights`
    has a variance to estimate, and is named for the term's parameter if it stands for one. The
    slopes a let the variance change along the columns, and have a standard normal prior. With no
    weights and no fixed precision, they are fixed effects.
    """

    term: str | None
    columns: Floats
    weights: Mapping[str | None, Floats] = field(default_factory=dict)
    fixed: Floats | float = 0.0
    trends: Floats | None = None

    @classmethod
    def shrunk(
        cls, term: str | None, columns: Floats, trends: Floats | None = None
    ) -> "RandomEffects":
        return cls(term, columns, {None: np.ones(columns.shape[1])}, trends=trends)


class Prior:
    """The groups side by side, and the estimates of their variances, which `fit` improves.

    With `expected`, the data are free of noise, and the likelihood is averaged over the noise that
    could have been added to them.
    """

    def __init__(self, groups: Sequence[RandomEffects], size: int, expected: bool) -> None:
        self.groups = [group for group in groups if group.columns.shape[1]]
        counts = [group.columns.shape[1] for group in self.groups]
        self.places, self._counts, self._expected = slices(counts), counts, expected
        self.transform = np.hstack([np.empty((size, 0)), *(group.columns for group in self.groups)])
        self._fixed = np.zeros(sum(counts))
        for group, place in zip(self.groups, self.places, strict=True):
            self._fixed[place] = group.fixed
        self.names = [name for group in self.groups for name in group.weights]
        self._weights = _diagonal([list(group.weights.values()) for group in self.groups], counts)
        self._trends = _diagonal(
            [[] if group.trends is None else group.trends.T for group in self.groups], counts
        )
        self.log_variances = self.first = np.full(len(self.names), np.nan)
        self._slopes = np.zeros(len(self._trends))

    @property
    def precision(self) -> Floats:
        own = self._fixed + np.exp(-self.log_variances) @ self._weights
        return own * np.exp(-self._slopes @ self._trends)

    def fit(self, gram: Floats, moment: Floats, dispersion: Floats, steps: int) -> None:
        """Take Newton steps in the variances, and set `coef`, `inverse` and each column's `edf`.

        The coefficients minimise ½ δ′(gram + precision)δ - moment′δ. The variance of `moment` is
        `gram` times the `dispersion`, of which each column has its own.
        """
        self.information = np.diag(gram).clip(0) + 1e-12 * np.diag(gram).max(initial=1e-288)
        with np.errstate(divide="ignore"):
            halfway = np.log(self._weights / self.information)  # the data count as the prior does
        first = np.where(self._weights > 0, halfway, np.inf).min(axis=1, initial=np.inf)
        self.log_variances, self.first = self.log_variances + (first - self.first), first
        bounds = self.first + _LOWEST, halfway.max(axis=1, initial=-np.inf) + _HIGHEST
        if np.isnan(self.log_variances).any():
            squares = moment**2 / (self.information * dispersion)
            self.log_variances = first + np.log(1 + (squares * (self._weights > 0)).max(axis=1))
        for remaining in reversed(range(steps + 1 if self.names else 1)):
            self.log_variances = self.log_variances.clip(*bounds)
            precision = self.precision
            self.inverse = inverse(gram, precision, self.information)
            self.coef, roots = self.inverse @ moment, np.sqrt(precision)
            self.edf = 1 - precision * np.diag(self.inverse)
            self._fall = self.coef @ (moment / dispersion)
            if remaining:
                hat = np.eye(len(gram)) - roots[:, None] * self.inverse * roots
                self._step(hat, roots * self.coef / np.sqrt(dispersion))

    def widened(self, least: float) -> Floats:
        """The precision that allows for error in the variances.

        They are doubled, and no group's first direction has a signal-to-noise ratio below `least`.
        """
        logs = np.maximum(self.log_variances + np.log(2), self.first + np.log(least))
        return (self._fixed + np.exp(-logs) @ self._weights) * np.exp(-self._slopes @ self._trends)

    def score(self) -> float:
        """What the last `fit` was minimising, up to a constant: -2 log (restricted likelihood)."""
        precision = self.precision
        determinant = -np.linalg.slogdet(self.inverse)[1] - np.log(precision[precision > 0]).sum()
        return float(determinant - self._fall - self._expected * self.edf.sum())

    def columns_of(self, term: str) -> Bools:
        return np.repeat([group.term == term for group in self.groups], self._counts).astype(bool)

    def weights(self, name: str) -> Floats:
        return self._weights[self.names.index(name)]

    def variance(self, name: str) -> float:
        """It is zero if it is as low as it may go."""
        j = self.names.index(name)
        return float(
            np.exp(self.log_variances[j]) * (self.log_variances[j] > self.first[j] + _LOWEST)
        )

    def _step(self, hat: Floats, standardised: Floats) -> None:
        """The gradient in a column's log variance is half its squared coefficient less its edf.

        The curvature is the mean of the expected and the average information. For a lone variance
        that gives nearly the step of Fellner and Schall, which is then exact.
        """
        shares = np.exp(-self.log_variances)[:, None] * self._weights
        shares /= np.maximum(self._fixed + shares.sum(axis=0), 1e-300)
        jacobian, count = np.vstack([shares, self._trends]), len(shares)
        edf = np.sum(hat**2, axis=1) if self._expected else np.diag(hat)
        gradient = jacobian @ (standardised**2 - edf) / 2
        gradient[count:] -= self._slopes
        curvature = jacobian @ (hat * (hat + np.outer(standardised, standardised))) @ jacobian.T / 4
        damping = np.r_[np.abs(gradient[:count]) / 2 + 1e-6, np.ones(len(self._slopes))]
        step = np.linalg.solve(curvature + np.diag(damping), gradient)
        step = step.clip(-_LARGEST_STEP, _LARGEST_STEP)
        self.log_variances, self._slopes = (
            self.log_variances + step[:count],
            self._slopes + step[count:],
        )


def inverse(gram: Floats, precision: Floats, information: Floats) -> Floats:
    """(gram + precision)⁻¹, with the diagonal raised a little if rounding makes it singular."""
    if not len(gram):
        return gram
    sizes = (information + precision) ** -0.5
    scaled = gram * sizes * sizes[:, None]
    for lift in 10.0 ** np.arange(-12, 3, 2):
        np.fill_diagonal(scaled, 1 + lift)
        root, failed = scipy.linalg.lapack.dpotrf(scaled, lower=True)
        if not failed:
            break
    lower = scipy.linalg.lapack.dpotri(root, lower=True)[0]
    return (lower + np.tril(lower, -1).T) * sizes * sizes[:, None]


def _diagonal(rows: Sequence[Sequence[Floats] | Floats], counts: Sequence[int]) -> Floats:
    blocks = [np.reshape(own, (-1, count)) for own, count in zip(rows, counts, strict=True)]
    return scipy.linalg.block_diag(np.empty((0, 0)), *blocks)
