"""A threshold autoregression as one regression, with a block of columns for each regime."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints
from cvxquant.errors import InputError
from cvxquant.problem import _lags
from cvxquant.problem._blocks import block_diagonal
from cvxquant.sample import Points
from cvxquant.terms import CONSTANT, Basis, Coefficients, Term, standardised


@dataclass(frozen=True)
class Regimes:
    """The shape of a threshold model. `delays` has one for each level.

    A matrix `x` has a column for each of `inputs`.
    """

    lags: _lags.Lags
    thresholds: tuple[float, ...]
    delays: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.thresholds) + 1

    @property
    def inputs(self) -> _lags.Lags:
        """The lags, and then any delay that is not among them."""
        return tuple(dict.fromkeys([*self.lags, *sorted(self.delays)]))

    @property
    def names(self) -> pd.MultiIndex:
        """The rows of `coef`."""
        parts = [range(1, len(self) + 1), [CONSTANT, *_lags.names(self.lags)]]
        return pd.MultiIndex.from_product(parts, names=["regime", None])

    def of(self, x: Floats, delay: int) -> Ints:
        """Each row's regime, from 0. A value on a threshold belongs to the regime below."""
        return np.searchsorted(self.thresholds, x[:, self.inputs.index(delay)])

    def evaluate(self, coef: Floats, x: Floats) -> Floats:
        """Rows by levels, for coefficients laid out as `names` by levels."""
        model_matrix = np.column_stack([np.ones(len(x)), x[:, : len(self.lags)]])
        blocks = coef.T.reshape(len(self.delays), len(self), -1)
        pairs = zip(blocks, self.delays, strict=True)
        return np.column_stack(
            [(model_matrix * own[self.of(x, d)]).sum(axis=1) for own, d in pairs]
        )

    def interval(self, regime: int) -> str:
        ends = [-np.inf, *self.thresholds, np.inf]
        return (
            f"({ends[regime]:.6g}, {ends[regime + 1]:.6g}{']' if regime + 1 < len(self) else ')'}"
        )

    def refuse_thin(self, x: Floats) -> None:
        for delay in dict.fromkeys(self.delays):
            counts = np.bincount(self.of(x, delay), minlength=len(self))
            if counts[thin := int(counts.argmin())] < (least := fewest_rows(self.lags)):
                raise InputError(
                    f"regime {thin + 1}, where y[t-{delay}] is in {self.interval(thin)}, has "
                    f"{counts[thin]} rows but needs at least {least}; move or drop one of the "
                    "thresholds, or use fewer lags"
                )


def fewest_rows(lags: Sequence[int]) -> int:
    """With no more than twice its coefficients, most of a regime's rows would be fitted exactly."""
    return 2 * (1 + len(lags)) + 1


@dataclass(frozen=True, repr=False)
class RegimeLags(Term):
    """A constant and the lags in each regime of one `delay`. A lag that is redundant gets zero."""

    regimes: Regimes
    delay: int
    variances = ()
    _takes_exog = True

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        """The lags are centred and scaled within their regime."""
        regimes, x, size = self.regimes, np.asarray(points.exog), 1 + len(self.regimes.lags)
        rows = [x[regimes.of(x, self.delay) == i, : size - 1] for i in range(len(regimes))]
        centres, scales = map(np.array, zip(*(standardised(r, True) for r in rows), strict=True))
        blocks = [np.diag(np.r_[1.0, 1 / scale]) for scale in scales]
        for block, centre, scale in zip(blocks, centres, scales, strict=True):
            block[0, 1:] = -centre / scale
        is_constant = np.arange(len(regimes) * size) % size == 0
        return _RegimeBasis(
            term=self,
            centres=centres,
            scales=scales,
            rotation=np.eye(len(is_constant)),
            optional=np.ones(len(is_constant), bool),
            has_level=True,
            coefficients=Coefficients(
                tuple(regimes.names), block_diagonal(blocks), 1.0 * is_constant
            ),
            is_discrete=True,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _RegimeBasis(Basis):
    term: RegimeLags
    centres: Floats
    scales: Floats

    def at(self, points: Points, derivative: int = 0) -> Floats:
        x, (count, lags) = np.asarray(points.exog), self.centres.shape
        regime = self.term.regimes.of(x, self.term.delay)
        columns = np.zeros((len(x), count, 1 + lags))
        standard = (x[:, :lags] - self.centres[regime]) / self.scales[regime]
        columns[np.arange(len(x)), regime] = np.column_stack([np.ones(len(x)), standard])
        return columns.reshape(len(x), -1)
