"""A linear regression as a task: one state that never moves, and the regressors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample._axis import Axis
from cvxquant.sample._knots import Knots
from cvxquant.sample._sample import Sample
from cvxquant.sample._scaling import Scaling
from cvxquant.terms._design import Design, Parameter, Values
from cvxquant.terms._losses import Loss, QuantileLoss
from cvxquant.terms._penalty import Component, State
from cvxquant.terms._problem import Problem
from cvxquant.terms._rank import independent_columns, refuse_collinear
from cvxquant.terms._settings import Setting, stated_values
from cvxquant.terms._specification import Constraint, Solution, Specification

CONSTANT = "const"
_ZERO = 1e-10  # a penalised coefficient this small, at unit scale, is rounding


@dataclass(frozen=True, repr=False)
class Intercept(Component):
    """The state of a regression: a constant that is `free`, or else zero.

    It carries `l1`, the price of the other coefficients, so that the usual search can choose it.
    """

    free: bool
    l1: Setting = 0.0
    _name = "linear"
    _variances = ()
    _shapes = ("l1",)

    def _state(self, knots: Knots) -> State:
        state = State.derivatives(1, knots)
        return state if self.free else replace(state, diffuse=np.empty((1, 0)), level=None)

    def _transition(self, start: Floats, stop: Floats, knots: Knots) -> tuple[Floats, Floats]:
        return np.ones((len(start), 1, 1)), np.zeros((len(start), 1, 1))


@dataclass(frozen=True, eq=False)
class LinearStructure(Design):
    """Its sample holds only the rows that count, all on one knot."""

    penalty: Intercept

    @classmethod
    def on(cls, intercept: Intercept, x: Floats, y: Floats, weights: Floats,
           names: Sequence[Hashable]) -> "LinearStructure":  # fmt: skip
        """The structure of the rows of positive weight. Nothing is checked."""
        rows = np.flatnonzero(weights)
        sample = Sample(
            y=y[rows],
            weights=weights[rows],
            exog=x[rows],
            exog_names=tuple(names),
            axis=Axis(Knots(np.zeros(1), 1.0), pd.RangeIndex(1), positional=True),
            knot=np.zeros(len(rows), np.int64),
            order=np.arange(len(rows)),
            index=pd.RangeIndex(len(rows)),
            name="y",
            weighted=True,
        )
        return cls(intercept, sample, Scaling.of(sample, centred=intercept.free))

    @classmethod
    def of_rows(cls, intercept: Intercept, sample: Sample, argument: str) -> "LinearStructure":
        """The checked structure of `sample.y` on `sample.exog`, which is called `argument`."""
        design = cls.on(intercept, sample.exog, sample.y, sample.weights, sample.exog_names)
        design._check(argument)
        return design

    @property
    def constant(self) -> bool:
        return self.penalty.free

    @property
    def penalised(self) -> bool:
        l1 = self.penalty.l1
        return bool(self.sample.exog_names) and (l1 is None or any(stated_values(l1)))

    @property
    def coef_names(self) -> tuple[Hashable, ...]:
        return (CONSTANT,) * self.constant + self.sample.exog_names

    def model_matrix(self, x: Floats) -> Floats:
        """Rows of regressors at unit scale, after a column for the constant if there is one."""
        return np.hstack([np.ones((len(x), int(self.constant))), self.scaling.exog(x)])

    @property
    def to_data_units(self) -> Floats:
        """The matrix that turns coefficients on `design` into coefficients on the regressors."""
        scaling = self.scaling
        matrix = np.diag(np.r_[1.0, 1 / scaling.exog_scale])
        matrix[0, 1:] = -scaling.exog_centre / scaling.exog_scale
        return matrix if self.constant else matrix[1:, 1:]

    def problem(self, loss: Loss, values: Values) -> Problem:
        problem = super().problem(loss, values)
        if not self.penalised:
            return problem
        prices = values["l1"] / (self.scaling.weight * self.scaling.exog_scale)
        return replace(problem, l1=prices)

    def rung(
        self, parameter: Parameter, height: float, known: Values, loss: Loss, stiffest: float = 0.0
    ) -> float:
        """l1 runs from a value that zeroes every slope to one that barely moves any."""
        sample, scaling = self.sample, self.scaling
        y, weights = sample.y, sample.weights
        null = np.quantile(y, loss.level, weights=weights, method="inverted_cdf") * self.constant
        pulls, tied = weights * (loss.level - (y < null)), y == null
        if self.constant:  # the corners balance the rest
            pulls[tied] -= pulls.sum() * weights[tied] / weights[tied].sum()
        highest = 1.001 * np.abs(pulls @ (sample.exog - scaling.exog_centre)).max(initial=0.0)
        highest = max(highest, scaling.weight * scaling.exog_scale.max(initial=0.0))
        lowest = 0.01 * (scaling.weight * scaling.exog_scale).min(initial=highest)
        return float(highest ** (1 - height) * lowest**height)

    def _check(self, argument: str) -> None:
        """Refuse regressors, called `argument`, that do not determine their coefficients."""
        names, model_matrix = self.sample.exog_names, self.model_matrix(self.sample.exog)
        rows, columns = model_matrix.shape
        if columns == 0:
            raise InputError(f"{argument} has no columns, and there is no constant either")
        own = "the constant" if self.constant else "the fit"
        if rows >= columns:
            refuse_collinear(model_matrix, names, argument, own)
        elif not all(stated_values(self.penalty.l1)):
            raise InputError(
                f"y has {rows} usable observation{'s' * (rows > 1)}, but a regression with "
                f"{columns} coefficients needs at least {columns}"
            )
        if self.constant and CONSTANT in names:
            raise InputError(f"{argument} column {CONSTANT!r} has the constant's name; rename it")


@dataclass(frozen=True, eq=False)
class LinearTask(Specification):
    """A task whose answers can be read as coefficients, the constant first."""

    design: LinearStructure

    def coef(self, solution: Solution) -> Floats:
        """Coefficients by levels, in the data's units."""
        return self.design.to_data_units @ self.design_coef(solution)

    def design_coef(self, solution: Solution) -> Floats:
        """The coefficients on `structure.design`, which lose no digits to a distant origin."""
        design = self.design
        scaled = np.column_stack([np.r_[s.states[0], s.coef] for s in solution.estimates])
        if design.penalised:
            scaled[1:][np.abs(scaled[1:]) < _ZERO * design.scaling.noise] = 0.0
        coef = design.scaling.scale * scaled
        coef[0] += design.scaling.centre
        return coef if design.constant else coef[1:]

    def predict(self, solution: Solution, x: Floats) -> Floats:
        """Rows of regressors by levels, in order if the levels must be."""
        values = self.design.model_matrix(x) @ self.design_coef(solution)
        return values if solution.edited else self.in_order(values)

    def describe(self, program: Any) -> None:
        """Put the constant among the coefficients, and a lone regressor on the axis."""
        import cvxpy as cp

        design, x = self.design, self.design.sample.exog
        blocks = [program.curves[:1]] * design.constant + [program.coef] * bool(x.size)
        program.coef, program.coef_names = cp.vstack(blocks), design.coef_names
        program.x, program.curves = x.copy(), program.fitted
        if x.shape[1] == 1:
            program.x, first = np.unique(x, return_index=True)
            program.curves = program.fitted[first]


def linear_task(
    sample: Sample,
    levels: Sequence[float],
    *,
    constant: bool = True,
    non_crossing: bool = True,
    constraints: Sequence[Constraint] = (),
    argument: str = "x",
) -> LinearTask:
    """The checked regression of `sample.y` on `sample.exog`, over the rows `sample.observed`."""
    design = LinearStructure.of_rows(Intercept(constant), sample, argument)
    losses = [QuantileLoss(level) for level in levels]
    return LinearTask(design, losses, [{"l1": 0.0}] * len(losses), non_crossing, constraints)


def exact_coef(
    x: Floats,
    y: Floats,
    levels: Sequence[float],
    weights: Floats | None = None,
    *,
    constant: bool = True,
    non_crossing: bool = False,
) -> Floats:
    """Coefficients by levels, the constant first, by the KFS and without any check of the input.

    A column that earlier ones make redundant gets zero, which is one of the minimisers.
    """
    weights = np.ones(len(y)) if weights is None else weights
    intercept = Intercept(constant)
    design = LinearStructure.on(intercept, x, y, weights, range(x.shape[1]))
    kept = independent_columns(design.model_matrix(design.sample.exog))
    coef = np.zeros((x.shape[1] + constant, len(levels)))
    if len(kept) < len(coef):
        columns = kept[constant:] - constant
        design = LinearStructure.on(intercept, x[:, columns], y, weights, columns.tolist())
    if len(kept):
        losses = [QuantileLoss(level) for level in levels]
        spec = LinearTask(design, losses, [{}] * len(losses), non_crossing)
        coef[kept] = spec.coef(_paths.solve(spec, "kfs"))
    return coef
