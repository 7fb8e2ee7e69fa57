"""A fit to its record, and the record to the fit again without solving anything."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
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
)
from cvxquant.problem import Regimes, Specification, lagging
from cvxquant.results import (
    AutoregressionFit,
    Fit,
    Given,
    KernelFit,
    NonparametricQARFit,
    QARFit,
    RegressionFit,
    SolvedFit,
    ThresholdQARFit,
)
from cvxquant.sample import Sample
from cvxquant.selection import Choice, linear_design
from cvxquant.storage import _recursions, _smoothers
from cvxquant.storage._parts import (
    choice_of,
    in_stored_units,
    report_of,
    sample_of,
    shared_fields,
    solution_of,
    solution_record,
    with_places,
)
from cvxquant.storage._records import (
    AutoregressionFitRecord,
    ConvexCAViaRFitRecord,
    FitRecord,
    KernelFitRecord,
    NonconvexCAViaRFitRecord,
    RegressionFitRecord,
    SmootherFitRecord,
    ThresholdFitRecord,
    ValueAtRiskFitRecord,
)
from cvxquant.storage._schema import misfit
from cvxquant.storage._sizes import check_lags, check_rows, check_unknowns, require_count
from cvxquant.terms import QuantileLoss

# As a share of the range of y: how far a fit may move a curve to put it on an observation.
_CURVE_TOLERANCE = 1e-6
# As a share of the size of y: the rounding, which is all that counts if y has no range.
_ROUNDING = 1e-12
# About how many of a kernel fit's local fits are solved again on loading.
_CHECKED_ROWS = 10


def record_of(fit: Fit) -> FitRecord:
    """What a file holds of a fit."""
    kind = type(fit.model)
    if kind not in _TO_RECORD:
        raise InputError(f"a fit of your own model {kind.__name__} cannot be saved")
    return _TO_RECORD[kind](fit)


def rebuilt(record: FitRecord) -> Fit:
    """The fit of a record. It is refused unless its curves come out as they were stored."""
    check_rows(record)
    fit = _TO_FIT[type(record)](record)
    _check_curves(fit._fitted, record.curves[fit._sample.order], fit._sample)
    return fit


def _check_curves(found: Floats, stored: Floats, sample: Sample) -> None:
    y = sample.y[sample.observed]
    tolerance = _CURVE_TOLERANCE * np.ptp(y) + _ROUNDING * np.abs(y).max()
    agree = found.shape == stored.shape and np.allclose(
        found, stored, rtol=_ROUNDING, atol=tolerance, equal_nan=True
    )
    if not agree:
        raise InputError("the curves that its model and solution give are not the stored ones")


def _regression_record(fit: RegressionFit) -> RegressionFitRecord:
    # The block of regressors comes last, and is named after the argument that gave them.
    last_block = fit._spec.design.blocks[-1]
    return RegressionFitRecord(
        model=fit.model,
        **shared_fields(fit),
        parameters=fit._spec.values,
        solution=solution_record(fit._spec, fit._solution),
        argument="exog" if last_block.name == "exog" else "x",
    )


def _regression_fit(record: RegressionFitRecord) -> RegressionFit:
    model = record.model
    require_count("sets of parameters", len(record.parameters), len(model.levels))
    check_unknowns(len(record.data.exog_names), record.solution)
    sample = sample_of(record.data)
    design = linear_design(sample, constant=model.constant, l1=model.l1, argument=record.argument)
    spec = Specification(
        designs=(design,),
        losses=[QuantileLoss(level) for level in model.levels],
        values=record.parameters,
        non_crossing=model.non_crossing,
        constraints=model.constraints,
    )
    spec = in_stored_units(spec, record.solution)
    solution = solution_of(spec, record.solution, record)
    return RegressionFit(model, sample, spec, choice_of(record.choice), solution)


def _some_local_fits(fit: KernelFit) -> Floats:
    """The fit at a few rows. Checking all its curves would take a solve for every row."""
    stride = max(len(fit._sample) // _CHECKED_ROWS, 1)
    return fit._at(covariates(fit._sample)[::stride])


def _kernel_record(fit: KernelFit) -> KernelFitRecord:
    return KernelFitRecord(model=fit.model, **shared_fields(fit), local_fits=_some_local_fits(fit))


def _kernel_fit(record: KernelFitRecord) -> KernelFit:
    require_count("sets of bandwidths", len(record.choice.values), len(record.model.levels))
    sample = sample_of(record.data)
    fit = KernelFit(record.model, sample, choice_of(record.choice))
    fit._solved = (record.curves[sample.order], report_of(record.report))
    _check_curves(_some_local_fits(fit), record.local_fits, sample)
    return fit


def _autoregression_record(fit: QARFit | NonparametricQARFit) -> AutoregressionFitRecord:
    regression = record_of(fit._inner)
    assert isinstance(regression, RegressionFitRecord | SmootherFitRecord | KernelFitRecord)
    return AutoregressionFitRecord(
        model=fit.model,
        **shared_fields(fit),
        rows=fit._estimated_rows,
        lags=fit._inputs,
        regression=regression,
    )


def _autoregression_fit(record: AutoregressionFitRecord) -> Fit:
    model = record.model
    is_linear = isinstance(model, QAR)
    if is_linear != isinstance(record.regression, RegressionFitRecord):
        raise misfit(f"its regression is not that of a {type(model).__name__}")
    order = model.lags if isinstance(model, QAR) else None
    check_lags(record.lags, order, len(record.data.y))
    _check_regressors(record)
    data = with_places(record.data, lambda sample: lagging.is_seasonal(sample, record.lags))
    record = replace(record, data=data)
    sample = sample_of(record.data, record.rows)
    kind: Callable[..., AutoregressionFit[Any]] = QARFit if is_linear else NonparametricQARFit
    regression = rebuilt(record.regression)
    fit = kind(model, sample, tuple(record.lags), regression, choice_of(record.choice))
    return _with_history(fit, record)


def _check_regressors(record: AutoregressionFitRecord) -> None:
    """Refuse a regression on anything but some of the autoregression's lags and regressors."""
    used = record.regression.data.exog_names
    known = {*lagging.names(record.lags), *record.data.exog_names}
    if len(set(used)) < len(used) or not known.issuperset(used):
        raise misfit("its regression is not on its lags and regressors")


def _threshold_record(fit: ThresholdQARFit) -> ThresholdFitRecord:
    regression = fit._inner
    solution = None
    if isinstance(regression, SolvedFit):
        solution = solution_record(regression._spec, regression._solution)
    return ThresholdFitRecord(
        model=fit.model,
        **shared_fields(fit),
        rows=fit._estimated_rows,
        lags=fit._regimes.lags,
        thresholds=fit._regimes.thresholds,
        delays=fit._regimes.delays,
        coef=fit._coef,
        solution=solution,
    )


def _threshold_fit(record: ThresholdFitRecord) -> Fit:
    model = record.model
    regimes = Regimes(
        lags=tuple(record.lags), thresholds=tuple(record.thresholds), delays=tuple(record.delays)
    )
    require_count("delays", len(record.delays), len(model.levels))
    require_count("coefficients", len(record.coef), len(regimes) * (1 + len(record.lags)))
    check_lags(regimes.inputs, model.lags, len(record.data.y), len(regimes))
    data = with_places(record.data, lambda sample: lagging.is_seasonal(sample, regimes.inputs))
    record = replace(record, data=data)
    sample = sample_of(record.data, record.rows)
    regression: SolvedFit | Given
    if record.solution is None:
        regression = Given(model, sample, regimes, record.coef)
    else:
        check_unknowns(len(record.coef), record.solution)
        rows_with_lags, spec = model._stated(sample, regimes)
        spec = in_stored_units(spec, record.solution)
        solution = solution_of(spec, record.solution, record)
        regression = SolvedFit(model, rows_with_lags, spec, Choice(()), solution)
    fit = ThresholdQARFit(model, sample, regimes, regression, choice_of(record.choice))
    return _with_history(fit, record)


def _with_history(
    fit: AutoregressionFit[Any], record: AutoregressionFitRecord | ThresholdFitRecord
) -> Fit:
    """The fit with the rows that were added after it was estimated, if there are any."""
    if record.rows == len(record.data.y):
        return fit
    return fit._updated(sample_of(record.data), refit=False)


# By the class of the model. Each function takes the kind of fit that its model makes.
_TO_RECORD: dict[type[Model], Callable[[Any], FitRecord]] = {
    QuantileSmoother: _smoothers.smoother_record,
    ExpectileSmoother: _smoothers.smoother_record,
    QuantileRegression: _regression_record,
    KernelQuantile: _kernel_record,
    QAR: _autoregression_record,
    NonparametricQAR: _autoregression_record,
    ThresholdQAR: _threshold_record,
    CAViaR: _recursions.caviar_record,
    ValueAtRisk: _recursions.value_at_risk_record,
}
# By the class of the record, which is what each function takes.
_TO_FIT: dict[type[FitRecord], Callable[[Any], Fit]] = {
    SmootherFitRecord: _smoothers.smoother_fit,
    RegressionFitRecord: _regression_fit,
    KernelFitRecord: _kernel_fit,
    AutoregressionFitRecord: _autoregression_fit,
    ThresholdFitRecord: _threshold_fit,
    ConvexCAViaRFitRecord: _recursions.convex_caviar_fit,
    NonconvexCAViaRFitRecord: _recursions.nonconvex_caviar_fit,
    ValueAtRiskFitRecord: _recursions.value_at_risk_fit,
}
