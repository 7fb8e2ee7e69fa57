"""The fits of `CAViaR` and `ValueAtRisk`, to their records and back."""

from collections.abc import Sequence

from cvxquant.forecasting import (
    CAViaREstimate,
    IndirectGarch,
    LinearRecursion,
    QuantileTracker,
    Recursion,
    RegressorFactor,
    RiskForecaster,
    SplitT,
    TailQuantile,
    TrendFactor,
    VolatilityFilter,
    VolatilityModel,
)
from cvxquant.problem import Solution, Specification
from cvxquant.results import CAViaRFit, ValueAtRiskFit
from cvxquant.sample import Sample
from cvxquant.storage._parts import (
    in_stored_units,
    report_of,
    sample_of,
    shared_fields,
    solution_of,
    solution_record,
)
from cvxquant.storage._records import (
    CAViaRFitRecord,
    ConvexCAViaRFitRecord,
    FilterRecord,
    ForecasterRecord,
    IndirectGarchRecord,
    NonconvexCAViaRFitRecord,
    RegressorsRecord,
    SplitTRecord,
    TailRecord,
    TrackerRecord,
    TrendRecord,
    ValueAtRiskFitRecord,
    VolatilityRecord,
)
from cvxquant.storage._schema import misfit
from cvxquant.storage._sizes import check_unknowns, require_count

# A linear recursion's coefficients start with the constant and then the persistence.
_PERSISTENCE = 1


def caviar_record(fit: CAViaRFit) -> CAViaRFitRecord:
    estimate = fit._estimate
    if estimate.spec is None or estimate.solution is None:
        return NonconvexCAViaRFitRecord(
            model=fit.model,
            **shared_fields(fit),
            rows=len(estimate.sample),
            names=estimate.names,
            free=estimate.free,
            recursions=[_recursion_record(recursion) for recursion in estimate.recursions],
        )
    return ConvexCAViaRFitRecord(
        model=fit.model,
        **shared_fields(fit),
        rows=len(estimate.sample),
        names=estimate.names,
        free=estimate.free,
        start=[recursion.start for recursion in estimate.recursions],
        coef=[recursion.coef for recursion in estimate.recursions],
        solution=solution_record(estimate.spec, estimate.solution),
    )


def convex_caviar_fit(record: ConvexCAViaRFitRecord) -> CAViaRFit:
    levels = record.model.levels
    require_count("starting values", len(record.start), len(levels))
    require_count("sets of coefficients", len(record.coef), len(levels))
    check_unknowns(len(record.data.exog_names), record.solution)
    estimated_on = sample_of(record.data, record.rows)
    regressions = record.model._regressions(estimated_on)
    recursions = [
        LinearRecursion(level=level, start=start, coef=coef, news=regressions.news)
        for level, start, coef in zip(levels, record.start, record.coef, strict=True)
    ]
    persistences = [coef[_PERSISTENCE] for coef in record.coef]
    spec = in_stored_units(regressions.at(persistences), record.solution)
    solution = solution_of(spec, record.solution, record)
    return _caviar_fit(record, estimated_on, recursions, spec, solution)


def nonconvex_caviar_fit(record: NonconvexCAViaRFitRecord) -> CAViaRFit:
    require_count("recursions", len(record.recursions), len(record.model.levels))
    recursions = [_recursion_of(recursion) for recursion in record.recursions]
    return _caviar_fit(record, sample_of(record.data, record.rows), recursions, None, None)


def _caviar_fit(
    record: CAViaRFitRecord,
    estimated_on: Sample,
    recursions: Sequence[Recursion],
    spec: Specification | None,
    solution: Solution | None,
) -> CAViaRFit:
    require_count("names of coefficients", len(record.names), len(record.free))
    for recursion in recursions:
        require_count("coefficients", len(recursion.coef), len(record.names))
    estimate = CAViaREstimate(
        sample=estimated_on,
        names=tuple(record.names),
        recursions=recursions,
        free=record.free,
        report=report_of(record.report),
        selection=record.choice.selection,
        spec=spec,
        solution=solution,
    )
    return CAViaRFit(record.model, sample_of(record.data), estimate)


def _recursion_record(recursion: Recursion) -> IndirectGarchRecord | TrackerRecord:
    if isinstance(recursion, IndirectGarch):
        return IndirectGarchRecord(
            level=recursion.level, start=recursion.start, coef=recursion.coef, sign=recursion.sign
        )
    assert isinstance(recursion, QuantileTracker)
    return TrackerRecord(
        level=recursion.level,
        start=recursion.start,
        coef=recursion.coef,
        G=recursion.sharpness,
        scale=recursion.scale,
    )


def _recursion_of(record: IndirectGarchRecord | TrackerRecord) -> Recursion:
    if isinstance(record, IndirectGarchRecord):
        return IndirectGarch(
            level=record.level, start=record.start, coef=record.coef, sign=record.sign
        )
    return QuantileTracker(
        level=record.level,
        start=record.start,
        coef=record.coef,
        sharpness=record.G,
        scale=record.scale,
    )


def value_at_risk_record(fit: ValueAtRiskFit) -> ValueAtRiskFitRecord:
    forecaster = fit._forecaster
    law = forecaster.law
    stored = ForecasterRecord(
        volatility=_volatility_record(forecaster.volatility_model),
        regressors=_regressors_record(forecaster.regressors),
        trend=TrendRecord(slopes=forecaster.trend.slopes),
        law=SplitTRecord(shares=law.shares, scales=law.scales, freedoms=law.freedoms),
        tails=[
            TailRecord(level=tail.level, smooth=tail.smooth, q=tail.q, excess=tail.excess)
            for tail in forecaster.tails
        ],
    )
    return ValueAtRiskFitRecord(model=fit.model, **shared_fields(fit), forecaster=stored)


def value_at_risk_fit(record: ValueAtRiskFitRecord) -> ValueAtRiskFit:
    stored = record.forecaster
    require_count("tails", len(stored.tails), len(record.model.levels))
    require_count("regressors", len(stored.regressors.is_size), len(record.data.exog_names))
    law = stored.law
    forecaster = RiskForecaster(
        volatility_model=_volatility_of(stored.volatility),
        regressors=_regressors_of(stored.regressors),
        trend=TrendFactor(slopes=stored.trend.slopes),
        law=SplitT(shares=law.shares, scales=law.scales, freedoms=law.freedoms),
        tails=[
            TailQuantile(level=tail.level, smooth=tail.smooth, q=tail.q, excess=tail.excess)
            for tail in stored.tails
        ],
    )
    sample = sample_of(record.data)
    return ValueAtRiskFit(record.model, sample, forecaster, report_of(record.report))


def _volatility_record(volatility: VolatilityModel) -> VolatilityRecord:
    filters = [
        FilterRecord(name=each.name, weights=each.weights, rates=each.rates, leverage=each.leverage)
        for each in volatility.filters
    ]
    return VolatilityRecord(
        centre=volatility.centre,
        scale=volatility.scale,
        filters=filters,
        autocorrelation=volatility.autocorrelation,
    )


def _volatility_of(record: VolatilityRecord) -> VolatilityModel:
    names = sorted(stored.name for stored in record.filters)
    if names != ["absolute", "square"]:
        raise misfit("it needs one filter of absolute returns, and one of their squares")
    filters = [
        VolatilityFilter(
            name=stored.name, weights=stored.weights, rates=stored.rates, leverage=stored.leverage
        )
        for stored in record.filters
    ]
    return VolatilityModel(
        centre=record.centre,
        scale=record.scale,
        filters=filters,
        autocorrelation=record.autocorrelation,
    )


def _regressors_record(factor: RegressorFactor) -> RegressorsRecord:
    return RegressorsRecord(
        is_size=factor.is_size,
        floor=factor.floor,
        centre=factor.centre,
        spread=factor.spread,
        coef=factor.coef,
    )


def _regressors_of(record: RegressorsRecord) -> RegressorFactor:
    return RegressorFactor(
        is_size=record.is_size,
        floor=record.floor,
        centre=record.centre,
        spread=record.spread,
        coef=record.coef,
    )
