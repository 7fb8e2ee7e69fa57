"""The family of a smoother's own states, such as `LocalLinearTrend() + Seasonal(12)`.

Each term moves as it says, and y sees their sum through noise that is a first-order autoregression.
A variance in a check loss is no Gaussian variance, so the values of the fit are not carried over:
the settings run over the range that a default search would try, and the likelihood weighs them. A
variance that the user set to 0 stays 0, and any other kind of parameter stays as it was given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.forecasting.averaging._family import (
    DIFFUSE_VARIANCE,
    EFFECT_COORDINATES,
    USUAL_ROWS,
    Family,
    between,
    multiplier_variances,
    tail,
)
from cvxquant.problem import Design, Parameter, StateBlock, block_diagonal
from cvxquant.sample import Points
from cvxquant.selection import Ranges
from cvxquant.terms import Component, ExpectileLoss

if TYPE_CHECKING:
    from cvxquant.kfs import Steps

_MOST_PERSISTENCE = 0.9
_SHARE_PERSISTENT = 0.6
# Gaussian steps stand in for jumps, and for a penalty of the user's own. For each mean gap, their
# variance lies between this power of ten and that which barely bends the curve over the sample.
_LIVELIEST_JUMPS = 2.0


@dataclass(frozen=True, eq=False)
class StateTermFamily(Family):
    """The state is a constant, the noise, the `blocks`' states, and the effects' multipliers."""

    design: Design
    blocks: Sequence[StateBlock]
    effects: int
    _known_terms: dict[bytes, list[Component]] = field(default_factory=dict)

    @property
    def cycle(self) -> float:
        periods = [period for block in self.blocks for period in block.term._seasons]
        return min(periods, default=1.0)

    @property
    def length(self) -> float:
        return max(len(self.design.sample) / USUAL_ROWS, 1.0)

    @property
    def dimension(self) -> int:
        return 1 + len(self._open) + len(self.blocks) + EFFECT_COORDINATES * self.effects

    def start(self, settings: Floats) -> Floats:
        sizes = multiplier_variances(settings, self.effects)[0]
        covariances = []
        for setting, size in zip(settings, sizes, strict=True):
            parts = [np.diag([DIFFUSE_VARIANCE, 1.0])]
            for block, term in zip(self.blocks, self._terms(setting), strict=True):
                state = term.state(block.knots)
                covariance = state.cov + DIFFUSE_VARIANCE * state.diffuse @ state.diffuse.T
                parts.append(block.by.copies(covariance) * block.by.size**2)
            covariances.append(block_diagonal([*parts, np.diag(size)]))
        return np.array(covariances)

    def steps(
        self, settings: Floats, rows: Points, x: Floats, effects: Floats, before: float, lead: int
    ) -> "Steps":
        from cvxquant.kfs import Steps

        earlier = np.r_[before, x[:-1]]
        gaps = x - earlier
        examples = kinds = np.arange(len(x))
        if all(block.term._depends_on_gap_alone for block in self.blocks):
            _, examples, kinds = np.unique(gaps, return_index=True, return_inverse=True)
        pairs = [self._transitions(each, earlier[examples], x[examples]) for each in settings]
        moves, noises = map(np.array, zip(*pairs, strict=True))
        drifts = np.zeros((len(settings), moves.shape[-1] + self.effects))
        drifts[:, moves.shape[-1] :] = multiplier_variances(settings, self.effects)[1]
        loadings = [np.ones((len(x), 2)), *(self._loadings(b, rows) for b in self.blocks), effects]
        unit = self.design.sample.knots.spacing
        return Steps(moves, noises, drifts, kinds, gaps / unit, np.hstack(loadings))

    def _transitions(self, setting: Floats, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
        """T and Q of one setting, for each move from `start` to `stop`."""
        correlation = _MOST_PERSISTENCE * tail(setting[0], _SHARE_PERSISTENT)
        moves = [np.tile(np.diag([1.0, correlation]), (len(start), 1, 1))]
        noises = [np.tile(np.diag([0.0, 1 - correlation**2]), (len(start), 1, 1))]
        liveliness = setting[1 + len(self._open) :]
        for block, term, lively in zip(self.blocks, self._terms(setting), liveliness, strict=False):
            move, noise = term.transition(start, stop, block.knots)
            if term._l1:
                lengths = (stop - start)[:, None, None] / block.knots.spacing
                noise = noise + lengths * _jump_covariance(block, lively)
            moves.append(block.by.copies(move))
            noises.append(block.by.copies(noise) * block.by.size**2)
        return block_diagonal(moves), block_diagonal(noises)

    def _terms(self, setting: Floats) -> list[Component]:
        """Each block's term, with the parameters of this setting."""
        key = setting.tobytes()
        if key not in self._known_terms:
            values: dict[str, float] = {}
            for parameter, place in zip(self._open, setting[1:], strict=False):
                values[parameter.label] = self._ranges.value(parameter, place, values)
            terms = self.design.terms(values)
            self._known_terms[key] = [cast(Component, terms[block.name]) for block in self.blocks]
        return self._known_terms[key]

    @cached_property
    def _open(self) -> list[Parameter]:
        """The parameters that the settings give. A variance's range depends on those before it."""
        names = [block.name for block in self.blocks]
        found = [
            parameter
            for parameter in self.design.parameters
            if parameter.term in names and _is_open(parameter)
        ]
        return sorted(found, key=lambda parameter: parameter.is_variance)

    @cached_property
    def _ranges(self) -> Ranges:
        ranges = Ranges(self.design, ExpectileLoss(0.5))
        ranges.variance = 1.0  # that of the noise
        return ranges

    @staticmethod
    def _loadings(block: StateBlock, rows: Points) -> Floats:
        loadings = block.loadings(rows)
        return np.tile(block.state.z, (rows.size, 1)) if loadings is None else loadings


def _is_open(parameter: Parameter) -> bool:
    if parameter.is_variance:
        return parameter.setting != 0.0
    return not parameter.is_l1 and not isinstance(parameter.setting, float)


def _jump_covariance(block: StateBlock, place: float) -> Floats:
    """That of the last entry of the state, over a mean gap."""
    size = len(block.state.z)
    stiffest = -1 - 2 * size * np.log10(len(block.knots))
    covariance = np.zeros((size, size))
    covariance[-1, -1] = between((stiffest, _LIVELIEST_JUMPS), np.asarray(place))
    return covariance
