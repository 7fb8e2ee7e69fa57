"""The values that a default search tries. They move with the units of x and y.

A range runs on a logarithmic scale from where the penalty holds a term still, to where it hardly
acts. Both ends come from comparing the penalty with the loss of a typical row. A term with a state
works its range out itself, from the `SearchScales` that are made here.
"""

from functools import cached_property

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import ColumnBlock, Design, Parameter, StateBlock, Values, needs_cvxpy
from cvxquant.terms import JUST_ABOVE, Component, Loss, SearchScales, log_interpolate

# The ends of the ranges for a basis; all were chosen by trial. A variance runs between these
# multiples of the value at which the data and the penalty weigh the same on a direction.
_LEAST_VARIANCE = 0.1
_GREATEST_VARIANCE = 100
_LEAST_L1 = 0.01  # as a share of the weight that one row's loss could overcome


class Ranges:
    """The default range of each parameter, for one design and one level's loss."""

    def __init__(self, design: Design, loss: Loss) -> None:
        self.design = design
        self.loss = loss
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
        scales = SearchScales(
            knots=block.knots,
            rows=self.rows,
            slope=self.slope * block.by.size,
            variance=self.variance / block.by.size**2,
            stiffest=self._stiffest(block) if parameter.is_l1 else 0.0,
        )
        return term._grid_value(parameter.field, place, scales)

    def _of_columns(self, block: ColumnBlock, parameter: Parameter, place: float) -> float:
        """Return `value` for a basis: from where all directions are zero, to where all are free."""
        weights = block.penalties[parameter.field]
        penalised = weights > 0
        if not penalised.any():
            return 0.0
        weights = weights[penalised]
        if parameter.is_variance:
            if place == 0:
                return 0.0
            balanced = weights * self.variance / self.rows
            lowest = _LEAST_VARIANCE * balanced.min()
            return log_interpolate(lowest, _GREATEST_VARIANCE * balanced.max(), place)

        # As in the lasso, a direction stays at zero while its ℓ1 weight exceeds the loss's
        # gradient.
        columns = self.design.direction_slices[self.design.column_blocks.index(block)]
        gradient = self._null_duals @ self.design.basis @ self.design.directions[:, columns]
        all_zero = np.abs(gradient[penalised] / weights).max()
        one_row = self.slope / weights
        highest = max(JUST_ABOVE * all_zero, one_row.max())
        return log_interpolate(highest, _LEAST_L1 * one_row.min(), place)

    @cached_property
    def _null_duals(self) -> Floats:
        """The slope of each row's loss at the best constant, or at zero if there is no constant."""
        sample = self.design.sample
        weights = sample.weights
        level = self.loss.level
        has_constant = bool(self.design.level_component)
        y = np.where(sample.observed, sample.y, 0.0)
        null_fit = (
            np.quantile(y, level, weights=weights, method="inverted_cdf") if has_constant else 0.0
        )
        duals = weights * (level - (y < null_fit))
        if self.loss.is_expectile:
            return 2 * np.abs(duals) * (y - null_fit)
        if has_constant:  # the rows that the constant passes through bring the slopes' sum to zero
            tied = y == null_fit
            duals[tied] -= duals.sum() * weights[tied] / weights[tied].sum()
        return duals * self.slope / self.design.scaling.weight

    def _stiffest(self, block: StateBlock) -> float:
        """The least ℓ1 weight at which the block does not jump, while nothing else moves."""
        if self._least_without_jumps is None:
            # Estimate it: the rows' slopes add up like noise, and each integration multiplies by
            # the span.
            order = len(block.state.z)
            return self.slope * block.by.size * self.rows**0.5 * block.knots.span ** (order - 1)
        is_its_jump = []
        for other in self.design.blocks_by_axis[0]:
            is_its_jump += [other is block] * (len(other.state.l1) * other.by.count)
        return float(self._least_without_jumps[is_its_jump].max())

    @cached_property
    def _least_without_jumps(self) -> Floats | None:
        """For each kind of jump, the least weight that keeps it zero; None if it takes cvxpy."""
        from cvxquant.kfs import largest_useful_l1

        values = {each.label: 1.0 if each.is_l1 else 0.0 for each in self.design.parameters}
        problem = self.design.problem(self.loss, values)
        if needs_cvxpy([problem]):
            return None
        # The problem's own weights are those of a parameter of 1, so this gives the data's units.
        with np.errstate(divide="ignore", invalid="ignore"):
            return largest_useful_l1(problem) / problem.system.l1
