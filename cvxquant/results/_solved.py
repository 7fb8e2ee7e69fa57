"""What the results of smoothers and regressions share: terms, and a program to solve again."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cvxquant import _paths
from cvxquant._arrays import Floats, Table
from cvxquant._blas import single_threaded
from cvxquant.constraints import constraint_name
from cvxquant.inference import (
    Plan,
    band_emphasis,
    bands,
    bootstrap,
    linearised,
    sandwich,
    time_order,
)
from cvxquant.plots import Scene
from cvxquant.problem import Affine, Design, Readout, Solution, Specification, needs_cvxpy
from cvxquant.results import _conditional, _effects
from cvxquant.results._cross_check import CrossCheck, cross_check, refuse_edited
from cvxquant.results._fit import Fit
from cvxquant.results._plotting import Band
from cvxquant.results._uncertainty import METHODS
from cvxquant.sample import Points, Sample
from cvxquant.selection import Choice, held_out
from cvxquant.terms import QuantileLoss

_QUICK = 10_000  # the rows times levels up to which a summary runs the bootstrap


class SolvedFit(Fit):
    """A regression's specification leaves out the rows of `sample` that have no weight."""

    _one_step_refits: ClassVar[tuple[bool, ...]] = (True, False)

    def __init__(
        self, model: Any, sample: Sample, spec: Specification, choice: Choice, solution: Solution
    ) -> None:
        if (pinned := solution.constraints) is not None:
            spec, model = replace(spec, constraints=pinned), replace(model, constraints=pinned)
        self._spec, self._solution = spec, solution
        if duals := solution.duals:
            duals = duals.relabelled(sample.index[self._spec_rows(sample.order, sample)])
        super().__init__(model, sample, choice, duals)
        self._fitted = own = spec.fitted(solution)
        if len(own) < len(sample):
            self._fitted = spec.predict(solution, self._rows)
            self._fitted[sample.observed] = own
        if (objective := solution.objective) is None:
            objective = spec.minimised_loss(solution, own) + spec.total_penalty(solution)
        self.objective, self.report = objective, solution.report

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients of linear terms, factors and `exog`, after `const` if there is one."""
        names = pd.Index(self._spec.coef_names, tupleize_cols=False)
        return self._table(self._spec.coef(self._solution), names)

    def cross_check(self, solver: str | None = None) -> CrossCheck:
        """Solve again by the other path, or by the named `solver`, and compare."""
        own = self._spec_rows(self._fitted, self._sample)
        return cross_check(self._spec, self._solution, own, solver)

    @property
    def _solver(self) -> tuple[str, _paths.Options]:
        return self.model.solver, self.model.solver_options

    @property
    def _rows(self) -> Points:
        design = self._spec.design
        return design.rows if design.axes else _points_of(self._sample)

    def _spec_rows(self, values: np.ndarray, sample: Sample) -> np.ndarray:
        """Of values for the rows of `sample`, those for the specification's rows."""
        return values if len(self._spec.design.sample) == len(sample) else values[sample.observed]

    def _read(self, points: Points, term: str | None = None, derivative: int = 0) -> Floats:
        """Points by levels, not yet in order."""
        return self._spec.reader(lambda each: each.at(points, term, derivative))(self._solution)

    def _components(self) -> Mapping[str, Floats]:
        return {name: self._read(self._rows, name) for name in self._spec.readouts[0].names}

    def _effect(self, name: Hashable, at: Table, band: Band | None) -> list[pd.DataFrame]:
        what, index = _effects.effect(self._spec.readouts[0], name, at)
        values, limits = self._with_limits(what, band)
        return [self._table(each, index) for each in (values, *(limits or ()))]

    def _one_step(self, sample: Sample, skipped: int, refit: bool) -> Floats:
        refuse_edited(self._solution, "one_step")
        if refit:
            spec = self._over(sample)
            values = held_out.one_step(spec, *self._solver, skipped)
            return values if spec.pooling else self._spec.in_order(values)
        if self._spec.design.axes:
            self._as_refit(refit, (True,), "one_step")
        return self._spec.predict(self._solution, _points_of(sample))

    def _leave_one_out(self) -> Floats:
        refuse_edited(self._solution, "leave_one_out")
        whole = len(self._spec.design.sample) == len(self._sample)
        return held_out.leave_one_out(
            self._spec if whole else self._over(self._sample), *self._solver
        )

    def _over(self, sample: Sample) -> Specification:
        """On all the rows of `sample`. A regression's levels are then fitted alone."""
        spec = self._spec.over(sample)
        return spec if spec.design.axes else replace(spec, non_crossing=False)

    def _solved_on(self, sample: Sample) -> tuple[Specification, Solution]:
        """The same terms and parameters, laid over another sample."""
        refuse_edited(self._solution, "update")
        spec = replace(self._spec, designs=(Design.of(self._spec.design.penalty, sample),))
        return spec, _paths.solve(spec, *self._solver)

    @property
    def _is_bootstrap(self) -> bool:
        """Whether independent draws are refits."""
        return True

    def _draw(self, plan: Plan) -> list[Solution]:
        """The draws behind every band and bootstrap error, whose cluster is for the spec's rows."""
        spec, sample = self._spec, self._sample
        if not spec.design.axes:
            time = self._spec_rows(sample.knot, sample)
            return bootstrap(spec, self._solution, *self._solver, plan, time)
        # Rougher draws cross often. Putting them in order afterwards spares a joint solve.
        drawn = spec if spec.constraints else replace(spec, non_crossing=False)
        return bootstrap(drawn, self._solution, *self._solver, plan, time_order(sample))

    @single_threaded()
    def _drawn(self, maps: list[Affine], plan: Plan, in_order: bool = False) -> bands.Draws:
        """What `maps` read off the draws."""
        spec = self._spec

        def unknowns(plan: Plan) -> list[Floats]:
            curves = zip(*map(spec.unknowns, self._draw(self._own(plan))), strict=True)
            return [np.column_stack(draws) for draws in curves]

        draws = bands.read(spec, maps, self._cached(plan, unknowns))
        return (lambda rows: spec.in_order(draws(rows))) if in_order else draws

    def _own(self, plan: Plan) -> Plan:
        whole = len(self._spec.design.sample) == len(self._sample)
        return plan if whole else plan.on(self._sample.observed)

    def _limits(self, coverage: float, plan: Plan) -> bands.Limits:
        return self._limits_of(self._row_maps, self._fitted, (coverage, plan), is_curve=True)

    @cached_property
    def _row_maps(self) -> list[Affine]:
        return self._spec.maps(lambda readout: readout.at(self._rows))

    def _with_limits(
        self, what: Callable[[Readout], Affine], band: Band | None
    ) -> tuple[Floats, bands.Limits | None]:
        values = self._spec.reader(what)(self._solution)
        return values, band and self._limits_of(self._spec.maps(what), values, band, is_curve=False)

    @single_threaded()
    def _limits_of(
        self, maps: list[Affine], values: Floats, band: Band, is_curve: bool
    ) -> bands.Limits:
        refuse_edited(self._solution, "bands")
        spec, smooths = self._spec, bool(self._spec.design.axes)
        coverage, plan = band[0], replace(band[1], emphasis=band_emphasis(spec))

        def freedom() -> Floats:
            draws = self._drawn(self._row_maps, bands.independent(plan))
            return bands.local_freedom(draws, self._sample, self._fitted)

        lower, upper = bands.limits(
            lambda each: self._drawn(maps, each, in_order=is_curve and smooths),
            plan,
            values,
            coverage,
            freedom=freedom if smooths and self._is_bootstrap else None,
            percentile=bool(spec.constraints),
        )
        return (spec.in_order(lower), spec.in_order(upper)) if is_curve else (lower, upper)

    @property
    def _methods(self) -> tuple[str, ...]:
        spec, design = self._spec, self._spec.design
        is_plain = type(spec.losses[0]) is QuantileLoss and spec.pooling is None
        is_free = not (design.axes or design.parameters or spec.constraints)
        return METHODS if is_plain and is_free else METHODS[-1:]

    @property
    def _usual_method(self) -> str | None:
        spec, method = self._spec, self._methods[0]
        selects = any(b.term._is_linear and b.term._parameters for b in spec.design.blocks)
        if self._solution.edited or spec.constraints or selects:
            return None
        is_slow = self._fitted.size > _QUICK or needs_cvxpy(spec.problems)
        return None if method == "bootstrap" and self._is_bootstrap and is_slow else method

    def _covariance(self, method: str, plan: Plan) -> Floats:
        refuse_edited(self._solution, "a standard error")
        spec = self._spec
        if method != "bootstrap":
            return sandwich(linearised(spec, self._solution, method), self._own(plan))
        plan = replace(plan, emphasis=band_emphasis(spec)) if spec.design.axes else plan
        coefs = self._drawn(spec.maps(lambda readout: readout.coef), plan)(slice(None))
        return np.atleast_2d(np.cov(coefs.swapaxes(1, 2).reshape(len(coefs), -1), rowvar=False))

    def _scene(self, along: Hashable, band: Band | None) -> Scene:
        design, sample = self._spec.design, self._sample
        if None in design.axes:
            return _conditional.in_groups(super()._scene(along, band), sample)
        if along is None and not len(sample.covariates.columns):
            return self._against_regressors(super()._scene(None, band))
        is_alone = list(sample.covariates) == [sample.sorted_by] and not sample.exog_names
        if is_alone:
            return super()._scene(along, band)
        return _conditional.conditional(self, along, band)

    def _term_scenes(self, band: Band | None) -> list[Scene]:
        return _effects.term_scenes(self, band) or super()._term_scenes(band)

    def _description(self) -> dict[str, str]:
        spec = self._spec
        held = ["non-crossing"] * spec.ordered + list(map(constraint_name, spec.constraints))
        return {"constraints": ", ".join(held)} if held else {}

    @property
    def _power(self) -> int:
        return self._spec.losses[0].power

    @cached_property
    def _losses(self) -> Floats:
        return self._spec.loss(self._spec_rows(self._fitted, self._sample))

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables, design = super()._tables(), self._spec.design
        if (design.parameters or design.axes) and self._spec.pooling is None:
            tables[""]["penalty"] = self._spec.penalty(self._solution)
        return tables


def _points_of(sample: Sample) -> Points:
    """The rows of a model that runs along no axis."""
    return Points(len(sample), table=sample.covariates, exog=sample.exog)
