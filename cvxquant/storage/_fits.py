"""For each family of estimators: what is stored of a fit, and how it is rebuilt without solving."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxquant.errors import InputError
from cvxquant.forecasting import LinearRecursion, Recursions
from cvxquant.kernel import covariates
from cvxquant.models import (
    QAR,
    CAViaR,
    ExpectileSmoother,
    KernelQuantile,
    Model,
    NonparametricQAR,
    QuantileRegression,
    QuantileSmoother,
    ThresholdQAR,
    ValueAtRisk,
    ValueAtRiskFit,
)
from cvxquant.pooling import PooledSpecification
from cvxquant.problem import Design, Regimes, Specification, lagging
from cvxquant.results import (
    AutoregressionFit,
    CAViaRFit,
    Fit,
    Given,
    KernelFit,
    NonparametricQARFit,
    PooledFit,
    QARFit,
    RegressionFit,
    SmootherFit,
    SolvedFit,
    ThresholdQARFit,
)
from cvxquant.sample import Sample
from cvxquant.selection import Choice, linear_design
from cvxquant.storage._parts import Stored, data_of, sample_of, solution_of, solved
from cvxquant.terms import ConvexLoss, Missing, QuantileLoss

_TOLERANCE = 1e-6  # of the data's range, which is how far a fit may move a curve onto a corner
_CHECKED_ROWS = 10


def stored_of(fit: Fit) -> Stored:
    """The fields that a file holds of a fit."""
    if type(fit.model) not in _FAMILIES:
        raise InputError(f"a fit of your own model {type(fit.model).__name__} cannot be saved")
    return {
        "model": fit.model,
        "data": data_of(fit._sample),
        "choice": fit._choice,
        "curves": fit._sample.unsort(fit._fitted),
        "objective": fit.objective,
        "report": fit.report,
        **_FAMILIES[type(fit.model)].store(fit),
    }


def rebuilt(stored: Stored) -> Fit:
    """The fit from its fields. It is refused unless its curves come out as they were stored."""
    fit = _FAMILIES[type(stored["model"])].rebuild(stored["model"], stored)
    _check(fit._fitted, stored["curves"][fit._sample.order], fit._sample)
    return fit


def _check(found: np.ndarray, stored: np.ndarray, sample: Sample) -> None:
    y = sample.y[sample.observed]
    reach = _TOLERANCE * np.ptp(y) + 1e-12 * np.abs(y).max()
    if found.shape != stored.shape or not np.allclose(found, stored, 1e-12, reach, equal_nan=True):
        raise InputError("the curves that its model and solution give are not the stored ones")


def _of_solved(fit: SolvedFit) -> Stored:
    return {"parameters": fit._spec.values, "solution": solution_of(fit._spec, fit._solution)}


def _of_smoother(fit: SmootherFit) -> Stored:
    spec, stored = fit._spec, dict(_of_solved(fit))
    if isinstance(spec, PooledSpecification):
        pooling = {"pilot": spec.pilot, "levels": spec.inner, "contrasts": spec.contrasts}
        stored["pooling"] = pooling | {"scores": spec.scores, "rows": spec.design.first_rows}
    if isinstance(spec.losses[0], ConvexLoss):
        units = [loss.unit(spec.design.scaling.scale) for loss in spec.losses]
        stored["loss"] = {"units": units, "totals": fit._losses}
    return stored


@dataclass(frozen=True)
class _MissingLoss(ConvexLoss):
    """Stands in for a user's loss. Reading a solution needs only its unit, which was stored."""

    def unit(self, scale: float) -> float:
        return self.divisor if scale == self.scale else super().unit(scale)


def _smoother(model: QuantileSmoother | ExpectileSmoother, stored: Stored) -> Fit:
    data, axis, pooling = stored["data"], model.penalty._main_axis, stored.get("pooling")
    [scaling], sample = stored["solution"]["scalings"], sample_of(data, None, axis)
    losses = [model._loss(level) for level in model.levels]
    if isinstance(model, QuantileSmoother) and isinstance(missing := model.loss, Missing):
        pairs = zip(model.levels, stored["loss"]["units"], strict=True)
        losses = [_MissingLoss(level, missing, scaling.scale, unit) for level, unit in pairs]
    rest = losses, stored["parameters"], model.non_crossing, model.constraints
    if pooling is None:
        spec = Specification((Design.of(model.penalty, sample, scaling=scaling),), *rest)
    else:
        design = Design.of(model.penalty, sample_of(data, pooling["rows"], axis), scaling=scaling)
        spec = PooledSpecification(
            (design if pooling["rows"] == len(sample) else design.over(sample),),
            *rest,
            pilot=pooling["pilot"],
            inner=pooling["levels"],
            contrasts=pooling["contrasts"],
            scores=pooling["scores"],
        )
    spec, solution = solved(spec, stored)
    fit = (SmootherFit if pooling is None else PooledFit)(model, spec, stored["choice"], solution)
    if "loss" in stored:
        fit._losses = stored["loss"]["totals"]
    return fit


def _of_regression(fit: RegressionFit) -> Stored:
    names = [block.name for block in fit._spec.design.blocks]
    return {**_of_solved(fit), "argument": "exog" if "exog" in names[-1:] else "x"}


def _regression(model: QuantileRegression, stored: Stored) -> Fit:
    sample, losses = sample_of(stored["data"]), list(map(QuantileLoss, model.levels))
    design = linear_design(
        sample, constant=model.constant, l1=model.l1, argument=stored["argument"]
    )
    rest = stored["parameters"], model.non_crossing, model.constraints
    spec, solution = solved(Specification((design,), losses, *rest), stored)
    return RegressionFit(model, sample, spec, stored["choice"], solution)


def _some_local_fits(fit: KernelFit) -> np.ndarray:
    """The fit at a few rows. Checking all its curves would take a solve for every row."""
    return fit._at(covariates(fit._sample)[:: len(fit._sample) // _CHECKED_ROWS or 1])


def _of_kernel(fit: KernelFit) -> Stored:
    return {"local_fits": _some_local_fits(fit)}


def _kernel(model: KernelQuantile, stored: Stored) -> Fit:
    fit = KernelFit(model, sample := sample_of(stored["data"]), stored["choice"])
    fit._solved = stored["curves"][sample.order], stored["report"]
    _check(_some_local_fits(fit), stored["local_fits"], sample)
    return fit


def _of_autoregression(fit: AutoregressionFit[Any]) -> Stored:
    """Rows that were added as history alone come after the `rows` that it was estimated on."""
    stored = {"rows": fit._estimated_rows, "lags": fit._inputs}
    if not isinstance(fit, ThresholdQARFit):
        return stored | {"regression": stored_of(fit._inner)}
    stored |= {"lags": fit._regimes.lags, "thresholds": fit.thresholds}
    stored |= {"delays": fit._regimes.delays, "coef": fit._coef}
    return stored if isinstance(fit._inner, Given) else {**stored, **_of_solved(fit._inner)}


def _autoregression(model: QAR | ThresholdQAR | NonparametricQAR, stored: Stored) -> Fit:
    sample, lags = sample_of(stored["data"], stored["rows"]), lagging.listed(stored["lags"])
    if isinstance(model, ThresholdQAR):
        regimes = Regimes(lags, stored["thresholds"], stored["delays"])
        inner: SolvedFit | Given = Given(model, sample, regimes, stored["coef"])
        if "solution" in stored:
            inputs, spec = model._stated(sample, regimes)
            spec, solution = solved(spec, stored)
            inner = SolvedFit(model, inputs, spec, Choice(()), solution)
        fit: Fit = ThresholdQARFit(model, sample, regimes, inner, stored["choice"])
    else:
        kind: Callable[..., Fit] = QARFit if isinstance(model, QAR) else NonparametricQARFit
        fit = kind(model, sample, lags, rebuilt(stored["regression"]), stored["choice"])
    is_whole = len(sample) == len(stored["curves"])
    return fit if is_whole else fit._updated(sample_of(stored["data"]), refit=False)


def _of_caviar(fit: CAViaRFit) -> Stored:
    own = fit._estimate
    stored = {"rows": len(own.sample), "names": own.names, "free": own.free}
    if own.spec is None or own.solution is None:
        return stored | {"recursions": own.recursions}
    return stored | {
        "start": [each.start for each in own.recursions],
        "coef": [each.coef for each in own.recursions],
        "solution": solution_of(own.spec, own.solution),
    }


def _caviar(model: CAViaR, stored: Stored) -> Fit:
    first, selection = sample_of(stored["data"], stored["rows"]), stored["choice"].table
    recursions, spec, solution = stored.get("recursions"), None, None
    if recursions is None:
        regressions = model._regressions(first)
        each = zip(model.levels, stored["start"], stored["coef"], strict=True)
        recursions = [LinearRecursion(*own, regressions.news) for own in each]
        spec, solution = solved(regressions.at([coef[1] for coef in stored["coef"]]), stored)
    names, free, report = stored["names"], stored["free"], stored["report"]
    estimate = Recursions(first, names, recursions, free, report, selection, spec, solution)
    return CAViaRFit(model, sample_of(stored["data"]), estimate)


def _of_value_at_risk(fit: ValueAtRiskFit) -> Stored:
    return {"forecaster": fit._forecaster}


def _value_at_risk(model: ValueAtRisk, stored: Stored) -> Fit:
    return ValueAtRiskFit(model, sample_of(stored["data"]), stored["forecaster"], stored["report"])


class _Family(NamedTuple):
    """What a family adds to the stored fields of any fit, and the fit from its model and fields."""

    store: Callable[[Any], Stored]
    rebuild: Callable[[Any, Stored], Fit]


_FAMILIES: dict[type[Model], _Family] = {
    QuantileSmoother: _Family(_of_smoother, _smoother),
    ExpectileSmoother: _Family(_of_smoother, _smoother),
    QuantileRegression: _Family(_of_regression, _regression),
    KernelQuantile: _Family(_of_kernel, _kernel),
    QAR: _Family(_of_autoregression, _autoregression),
    ThresholdQAR: _Family(_of_autoregression, _autoregression),
    NonparametricQAR: _Family(_of_autoregression, _autoregression),
    CAViaR: _Family(_of_caviar, _caviar),
    ValueAtRisk: _Family(_of_value_at_risk, _value_at_risk),
}
