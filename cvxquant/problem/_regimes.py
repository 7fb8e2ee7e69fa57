"""A threshold autoregression as one regression, with a block of columns for each regime.

A row is in regime i if its y of `delay` rows before lies above threshold i - 1, and not above
threshold i. Each regime has its own constant and its own coefficient for each lag (Cai and
Stander, 2008).
"""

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
        curves = []
        for by_regime, delay in zip(blocks, self.delays, strict=True):
            by_row = by_regime[self.of(x, delay)]
            curves.append((model_matrix * by_row).sum(axis=1))
        return np.column_stack(curves)

    def interval(self, regime: int) -> str:
        """The delayed values that put a row in this regime, as text."""
        ends = [-np.inf, *self.thresholds, np.inf]
        bracket = "]" if regime + 1 < len(self) else ")"
        return f"({ends[regime]:.6g}, {ends[regime + 1]:.6g}{bracket}"

    def refuse_thin(self, x: Floats) -> None:
        """Refuse rows `x` that leave some regime too few to estimate it."""
        least = fewest_rows(self.lags)
        for delay in dict.fromkeys(self.delays):
            counts = np.bincount(self.of(x, delay), minlength=len(self))
            thinnest = int(counts.argmin())
            if counts[thinnest] < least:
                raise InputError(
                    f"regime {thinnest + 1}, where y[t-{delay}] is in {self.interval(thinnest)}, "
                    f"has {counts[thinnest]} rows but needs at least {least}; move or drop one of "
                    "the thresholds, or use fewer lags"
                )


def fewest_rows(lags: Sequence[int]) -> int:
    """The rows that a regime needs.

    With no more than twice its coefficients, most of its rows would be fitted exactly.
    """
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
        regimes = self.regimes
        x = np.asarray(points.exog)
        lag_count = len(regimes.lags)
        regime = regimes.of(x, self.delay)
        centres = np.empty((len(regimes), lag_count))
        scales = np.empty_like(centres)
        blocks = []  # each takes a regime's standardised coefficients to the data's units
        for i in range(len(regimes)):
            centres[i], scales[i] = standardised(x[regime == i, :lag_count], True)
            block = np.diag(np.r_[1.0, 1 / scales[i]])
            block[0, 1:] = -centres[i] / scales[i]
            blocks.append(block)
        is_constant = np.tile(np.arange(1 + lag_count) == 0, len(regimes))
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
    """A row has a 1 and its standardised lags in its regime's block, and zeros elsewhere.

    `centres` and `scales` are regimes by lags.
    """

    term: RegimeLags
    centres: Floats
    scales: Floats

    def at(self, points: Points, derivative: int = 0) -> Floats:
        x = np.asarray(points.exog)
        count, lags = self.centres.shape
        regime = self.term.regimes.of(x, self.term.delay)
        columns = np.zeros((len(x), count, 1 + lags))
        standard = (x[:, :lags] - self.centres[regime]) / self.scales[regime]
        columns[np.arange(len(x)), regime] = np.column_stack([np.ones(len(x)), standard])
        return columns.reshape(len(x), -1)
