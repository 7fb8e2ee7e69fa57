"""A season of any length, whose pattern may drift over the sample.

Its directions are products of a *harmonic*, a sine or cosine that goes round j times in a period,
and a *drift*, a cosine that makes k half turns over the sample. Those with k = 0 are the fixed
pattern. Both factors are written in B-splines, so that a row has only a few entries however many
harmonics there are.
"""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import Points, as_count
from cvxquant.terms._basis import Basis, Spectrum
from cvxquant.terms._penalty import Term
from cvxquant.terms._settings import Setting
from cvxquant.terms._splines import BSplines, row_products

# A harmonic's variance falls as this power of its order, until the likelihood says otherwise.
_DECAY = 2.0
# Only the first few harmonics drift, which lets a pattern change its size and its timing.
_DRIFTING_HARMONICS = 3
# The harmonics that the spread and the shape may have.
_HARMONICS_OF_SPREAD = 6
# Cubic B-splines follow a wave to within 2% if it has this many of them.
_SPLINES_PER_WAVE = 3


@dataclass(frozen=True, repr=False)
class Season(Term):
    """A pattern that repeats every `period` steps and averages zero.

    `harmonics` has the orders j that it holds, and `drifts` is the highest k.
    """

    period: float
    harmonics: tuple[int, ...]
    drifts: int = 0
    _: KW_ONLY
    q: Setting = None
    on: Hashable = None

    _is_structural = True

    def __post_init__(self) -> None:
        super().__post_init__()
        rises = np.diff(self.harmonics, prepend=0) > 0
        if not (rises.size and rises.all() and 2 * self.harmonics[-1] <= self.period < np.inf):
            raise InputError(f"a season of {self.period} rows has no harmonics {self.harmonics}")
        as_count(self.drifts, "drifts", least=0)

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        return (self.on,)

    @property
    def _seasons(self) -> tuple[float, ...]:
        return (self.period,)

    @property
    def holds_any_pattern(self) -> bool:
        """Whether its period is whole, and it has every harmonic."""
        return self.period == round(self.period) and len(self.harmonics) == self.period // 2

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        x = points.axes[self.on]
        phase = self._phase_splines()
        slow = BSplines.on(np.linspace(x.min(), x.max(), max(self.drifts, 1) + 1), 1, 0)
        waves, orders = self._waves(phase.size)
        columns = []
        frequencies = []
        turns = []
        for turn in range(self.drifts + 1):
            kept = orders <= _DRIFTING_HARMONICS if turn else np.ones(len(orders), bool)
            drift = np.cos(np.pi * turn * np.linspace(0, 1, self.drifts + 1))
            columns.append(np.kron(drift[:, None], waves[:, kept]))
            frequencies.append(orders[kept])
            turns.append(np.full(kept.sum(), turn))
        order = np.concatenate(frequencies)
        drift_order = np.concatenate(turns)
        # A drift is a random walk, whose variance falls as the square of its frequency.
        precisions = order**_DECAY * np.maximum(drift_order, 1) ** 2
        is_drift = drift_order > 0
        highest_of_spread = self.harmonics[:_HARMONICS_OF_SPREAD][-1]
        in_spread = ~is_drift & (order <= highest_of_spread)
        return SeasonBasis(
            on=self.on,
            phase=phase,
            slow=slow if self.drifts else None,
            rotation=np.hstack(columns),
            optional=np.ones(len(order), bool),
            penalties={"q": precisions},
            spectrum=Spectrum(order, precisions, is_drift, in_spread),
        )

    def _phase_splines(self) -> BSplines:
        """Cubic ones, unless that would take one for each step: then a broken line through all."""
        count = _SPLINES_PER_WAVE * max(self.harmonics) + 1
        degree = 3
        if count >= self.period:
            count = round(self.period)
            degree = 1
        knots = np.arange(count) * self.period / count
        return BSplines.on(knots, degree, beyond=0, period=self.period)

    def _waves(self, count: int) -> tuple[Floats, Floats]:
        """The sines and cosines as coefficients of `count` splines, and the order of each."""
        orders = np.repeat(self.harmonics, 2).astype(float)
        angles = 2 * np.pi * np.outer(np.arange(count) / count, orders)
        is_sine = np.arange(len(orders)) % 2 == 1
        waves = np.sqrt(2) * np.where(is_sine, np.sin(angles), np.cos(angles))
        vanishes = is_sine & (2 * orders == count)
        return waves[:, ~vanishes], orders[~vanishes]


@dataclass(frozen=True, eq=False, kw_only=True)
class SeasonBasis(Basis):
    """Splines in the `phase`, times `slow` ones in time, which stay flat beyond the sample."""

    on: Hashable
    phase: BSplines
    slow: BSplines | None

    def at(self, points: Points, derivative: int = 0) -> sp.csr_array:
        x = points.axes[self.on]
        columns = self.phase.at(x, derivative)
        if self.slow is None:
            return columns
        products = row_products(self.slow.at(x), columns)
        if derivative:  # by Leibniz's rule; the slow splines are straight between their knots
            lower = self.phase.at(x, derivative - 1)
            products += derivative * row_products(self.slow.at(x, 1), lower)
        return products
