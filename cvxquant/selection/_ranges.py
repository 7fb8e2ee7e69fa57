"""The values that a default search tries. They move with the units of x and y."""

from functools import cached_property

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import ColumnBlock, Design, Parameter, StateBlock, Values, needs_cvxpy
from cvxquant.terms import Component, Loss, SearchScales


class Ranges:
    """For one design and one level's loss."""

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design, self.loss = design, loss
        self.rows = int(design.sample.observed.sum())
        residual = design.scaling.noise * design.scaling.scale
        # The slope of a typical row's loss, and the variance of a Gaussian row that has as much.
        self.slope = design.scaling.weight * loss.unit(residual) / residual
        self.variance = residual / self.slope

    def value(self, parameter: Parameter, place: float, known: Values) -> float:
        """The value at `place`, from 0 (stiffest) to 1, given the `known` values of others."""
        block = next(block for block in self.design.blocks if block.name == parameter.term)
        if isinstance(block, ColumnBlock):
            return self._of_columns(block, parameter, place)
        term = self.design.terms(known)[block.name]
        assert isinstance(term, Component)
        size, stiffest = block.by.size, self._stiffest(block) if parameter.is_l1 else 0.0
        scales = SearchScales(
            block.knots, self.rows, self.slope * size, self.variance / size**2, stiffest
        )
        return term._grid_value(parameter.field, place, scales)

    def _of_columns(self, block: ColumnBlock, parameter: Parameter, place: float) -> float:
        """From where every direction is held at zero, to where the most costly one is free."""
        weights = block.penalties[parameter.field]
        if not (penalised := weights > 0).any():
            return 0.0
        if parameter.is_variance:
            even = weights[penalised] * self.variance / self.rows
            return float(place and (0.1 * even.min()) ** (1 - place) * (100 * even.max()) ** place)
        own = self.design.places[self.design.column_blocks.index(block)]
        scores = self._null_duals @ self.design.basis @ self.design.directions[:, own]
        one_row = self.slope / weights[penalised]
        highest = max(1.001 * np.abs(scores[penalised] / weights[penalised]).max(), one_row.max())
        return float(highest ** (1 - place) * (0.01 * one_row.min()) ** place)

    @cached_property
    def _null_duals(self) -> Floats:
        """The slope of each row's loss at the best constant, or at zero if there is no constant."""
        sample, level, has_level = self.design.sample, self.loss.level, bool(self.design.carrier)
        y, weights = np.where(sample.observed, sample.y, 0.0), sample.weights
        null = np.quantile(y, level, weights=weights, method="inverted_cdf") * has_level
        duals, tied = weights * (level - (y < null)), y == null
        if self.loss.power == 2:
            return 2 * np.abs(duals) * (y - null)
        if has_level:  # the corners balance the rest
            duals[tied] -= duals.sum() * weights[tied] / weights[tied].sum()
        return duals * self.slope / self.design.scaling.weight

    def _stiffest(self, block: StateBlock) -> float:
        """The least ℓ1 weight at which the block does not jump, while nothing else moves."""
        if self._holding is None:
            order = len(block.state.z)
            return self.slope * block.by.size * self.rows**0.5 * block.knots.span ** (order - 1)
        owners = [b for b in self.design.systems[0] for _ in range(len(b.state.l1) * b.by.count)]
        return float(self._holding[[owner is block for owner in owners]].max())

    @cached_property
    def _holding(self) -> Floats | None:
        """That weight for each kind of jump, if the KFS can work it out."""
        from cvxquant.kfs import largest_useful_l1

        values = {each.label: 1.0 * each.is_l1 for each in self.design.parameters}
        problem = self.design.problem(self.loss, values)
        if needs_cvxpy([problem]):
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            return largest_useful_l1(problem) / problem.system.l1
