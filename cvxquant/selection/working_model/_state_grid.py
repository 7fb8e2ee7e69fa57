"""The values that a search may give the parameters of one system, and the system at each."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import Design, Parameter, StateBlock, System, Values
from cvxquant.selection._ranges import Ranges
from cvxquant.selection._search import GridAxis, Point
from cvxquant.selection.working_model._rows import WeightedRows
from cvxquant.selection.working_model._states import StateParameters

# Each parameter's grid. A coarse pass tries nine of its values, both ends among them.
AXIS = GridAxis(size=65, stride=8)
_LAST = AXIS.size - 1
# The variance of Gaussian jumps runs from where all together move the curve by this share of the
# variance of the rows' mean, to where one jump has this many times the variance of a row.
_STIFFEST_JUMPS = 0.1
_FREEST_JUMPS = 100
# A system is linear in its variances if it is so to within this share of each matrix's size.
_LINEARITY_TOLERANCE = 1e-9


class _LinearSystem(NamedTuple):
    """A system with its open variances at zero, and what a unit of each adds to its covariances."""

    base: System
    noises: list[Floats]
    covs: list[Floats]

    def at(self, variances: list[float]) -> System:
        noises = self.base.noises
        cov = self.base.cov
        for variance, unit_noises, unit_cov in zip(variances, self.noises, self.covs, strict=True):
            noises = noises + variance * unit_noises
            cov = cov + variance * unit_cov
        return replace(self.base, noises=noises, cov=cov)


class ParameterGrid:
    """The values that a search of system j may try, with all else as it is in `start`.

    It has an axis for each open parameter, and then one for each term whose state jumps. A variance
    is 0, and then rises geometrically over a range in proportion to the variance of a typical row.

    Attributes
    ----------
    axes
        The grid of each.
    stiffest
        The point at which no open variance lets anything move.
    """

    def __init__(self, start: StateParameters, j: int, rows: WeightedRows, given: Values) -> None:
        design = start.design
        self._start = start
        self._j = j
        self._parameters = open_parameters(design, j, given)
        self._jumping = [block for block in design.blocks_by_axis[j] if block.name in start.jumps]
        self.axes = [AXIS] * (len(self._parameters) + len(self._jumping))
        positions = [0 if parameter.is_variance else _LAST // 2 for parameter in self._parameters]
        self.stiffest: Point = (*positions, *[0] * len(self._jumping))
        self._row_variance = 1 / rows.precision[rows.precision > 0].mean()
        self._ranges = Ranges(design, start.loss)
        self._ranges.variance = (
            self._row_variance * design.scaling.scale**2 / design.objective_unit(start.loss)
        )
        self._shape_count = sum(not parameter.is_variance for parameter in self._parameters)
        self._known_ends: dict[tuple[int, Point], tuple[float, float]] = {}

    def at(self, point: Point) -> StateParameters:
        """The parameters at a point of the grid."""
        settings = self._settings(point)
        count = len(self._parameters)
        labels = [parameter.label for parameter in self._parameters]
        names = [block.name for block in self._jumping]
        return replace(
            self._start,
            values={**self._start.values, **dict(zip(labels, settings[:count], strict=True))},
            jumps={**self._start.jumps, **dict(zip(names, settings[count:], strict=True))},
            points=self._start.points | {self._j: point},
        )

    def system(self, point: Point) -> System:
        """The system at a point of the grid."""
        if self._linear is None:
            return self.at(point).systems[self._j]
        return self._linear.at(self._settings(point))

    @cached_property
    def _linear(self) -> _LinearSystem | None:
        """The system as a linear function of its variances, which is far quicker to evaluate.

        It is None if any parameter enters otherwise, as a persistence does, or as a user's may.
        """
        if self._shape_count:
            return None
        base = self.at(self.stiffest).systems[self._j]
        linear = _LinearSystem(base, [], [])
        for axis in range(len(self.axes)):
            freest = moved(self.stiffest, axis, _LAST)
            system = self.at(freest).systems[self._j]
            variance = self._settings(freest)[axis] or 1.0  # zero if it cannot move the curve
            linear.noises.append((system.noises - base.noises) / variance)
            linear.covs.append((system.cov - base.cov) / variance)
        elsewhere = (_LAST - AXIS.stride,) * len(self.axes)
        exact = self.at(elsewhere).systems[self._j]
        return linear if _are_close(linear.at(self._settings(elsewhere)), exact) else None

    def _settings(self, point: Point) -> list[float]:
        """The value on each axis."""
        values = dict(self._start.values)
        settings = []
        for axis in range(self._shape_count):
            parameter = self._parameters[axis]
            values[parameter.label] = self._ranges.value(parameter, point[axis] / _LAST, values)
            settings.append(values[parameter.label])
        for axis in range(self._shape_count, len(point)):
            # A term takes time to work out a value, so only the ends are asked for, and only once.
            key = axis, point[: self._shape_count]
            if key not in self._known_ends:
                least = self._variance(axis, 1 / _LAST, values)
                self._known_ends[key] = least, self._variance(axis, 1.0, values)
            least, greatest = self._known_ends[key]
            share = (point[axis] - 1) / (_LAST - 1)
            settings.append(least ** (1 - share) * greatest**share if point[axis] else 0.0)
        return settings

    def _variance(self, axis: int, place: float, values: Values) -> float:
        """The variance on one axis at `place`, up to 1 (freest), beside the other `values`."""
        if axis < len(self._parameters):
            return self._ranges.value(self._parameters[axis], place, values)
        return self._jump_variance(self._jumping[axis - len(self._parameters)], place)

    def _jump_variance(self, block: StateBlock, place: float) -> float:
        """The variance of a term's Gaussian jumps at `place`, from 0 (stiffest) to 1."""
        # Over k knots, jumps in the last of m entries give the first a variance of order k^(2m-1).
        growth = len(block.knots) ** (2.0 * len(block.state.z) - 1)
        stiffest = _STIFFEST_JUMPS / (self._ranges.rows * growth)
        return float(self._row_variance * stiffest ** (1 - place) * _FREEST_JUMPS**place)


def open_parameters(design: Design, j: int, given: Values) -> list[Parameter]:
    """The parameters of system j that are to be chosen, but for ℓ1 weights.

    The range of a variance depends on the other parameters, its *shapes*, so those come first.
    """
    names = {block.name for block in design.blocks_by_axis[j]}
    found = [p for p in design.parameters if p.term in names and p.label not in given]
    return sorted((p for p in found if not p.is_l1), key=lambda p: p.is_variance)


def moved(point: Point, axis: int, position: int) -> Point:
    """The point with another position on one axis."""
    return (*point[:axis], position, *point[axis + 1 :])


def _are_close(one: System, other: System) -> bool:
    """Whether two systems move alike, to within rounding."""
    pairs = (one.moves, other.moves), (one.noises, other.noises), (one.cov, other.cov)
    return all(
        np.abs(first - second).max(initial=0) <= _LINEARITY_TOLERANCE * np.abs(first).max(initial=0)
        for first, second in pairs
    )
