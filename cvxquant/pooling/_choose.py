"""Choose all that the program of pooled levels needs: its contrasts, its loss and its smoothing.

φ is orthonormal in the information that the levels carry. So a step of Fisher scoring is one
Gaussian model for each contrast, and each chooses its own smoothing as the steps go on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.constraints import Constraint
from cvxquant.errors import EdgeWarning, InputError, _warn
from cvxquant.pooling._contrast_penalty import as_contrast
from cvxquant.pooling._fit_pilot import ErrorDistribution, fit_pilot
from cvxquant.pooling._level_grid import inner_levels
from cvxquant.pooling._pilot import Pilot
from cvxquant.pooling._specification import (
    CONTRASTS,
    LevelGrid,
    PooledSpecification,
    Scores,
    allows_clipping,
)
from cvxquant.problem import Design, Values
from cvxquant.selection import (
    KFold,
    RandomEffects,
    SerialCorrelation,
    WeightedRows,
    WorkingModel,
    choose,
    warn_of_roughness,
)
from cvxquant.terms import Loss, SplineBasis, loss_slopes

_STEPS, _SEARCHES = 8, (0, 3)  # of Fisher scoring, and those that search the states' parameters
# Each contrast's dispersion is raised by this much, since overfitting costs more than it shows.
_INFLATION = (1.2, 1.4, 2.0, 2.0, 2.0, 2.0, 2.0)


@dataclass(frozen=True, eq=False)
class PooledChoice:
    """What was chosen, with a working model for each contrast.

    `curves` has the contrasts at the rows, in scaled units, after the last step of scoring. `start`
    has the contrasts of the `errors` alone, from which the steps began.
    """

    pilot: Pilot
    inner: LevelGrid
    scores: Scores
    models: Sequence[WorkingModel]
    curves: Floats
    errors: ErrorDistribution
    start: Floats


def pooled_specification(
    design: Design,
    losses: Sequence[Loss],
    unit: Callable[[], float],
    non_crossing: bool,
    constraints: Sequence[Constraint],
) -> PooledSpecification:
    """The program, with all that it leaves open chosen. A relative q is a multiple of `unit`."""
    kind = replace(losses[0], level=0.5)
    chosen = choose_pooled(
        design, kind, _given(design, kind, unit), len(CONTRASTS), allows_clipping(constraints)
    )
    _warn_of_gaps(chosen.models[0])
    values = [model.parameters() for model in chosen.models]
    return PooledSpecification(
        (design,),
        losses,
        values,
        non_crossing,
        constraints,
        pilot=chosen.pilot,
        inner=chosen.inner,
        contrasts=[
            as_contrast(k, *each) for k, each in enumerate(zip(chosen.models, values, strict=True))
        ],
        scores=chosen.scores,
    )


def _given(design: Design, loss: Loss, unit: Callable[[], float]) -> dict[str, float]:
    """The values that all contrasts share.

    Those are the user's own, and those that no Gaussian model can choose: among a `Grid`, or for a
    penalty that only cvxpy knows. They are chosen by cross-validation at the middle level.
    """
    given, searched = {}, []
    opaque = [b.name for b in design.state_blocks if b.term._cost(b.knots) is not None]
    for p in design.parameters:
        if isinstance(p.setting, float):
            given[p.label] = p.setting * (unit() if p.is_relative else 1.0)
        elif isinstance(p.setting, Sequence):
            raise InputError(
                f"{p.label} has a value for each level, but pooled levels share their smoothing; "
                "give one value, or pool=False"
            )
        elif p.setting is not None or p.term in opaque:
            searched.append(p.label)
    if searched:
        [values] = choose(design, [loss], KFold(min(5, design.sample.observed.sum())), unit).values
        given |= {label: values[label] for label in searched}
    return given


def _warn_of_gaps(location: WorkingModel) -> None:
    """Warn of a spline that swings far beyond its values at the rows, where x has a wide gap."""
    design = location.design
    for block, place in zip(design.column_blocks, design.basis_places, strict=True):
        basis = block.basis
        if not isinstance(basis, SplineBasis) or block.by.column is not None:
            continue
        x = np.unique(design.rows.axes[basis.on][design.sample.observed])
        widest = np.diff(x).argmax()
        if x[widest + 1] - x[widest] > np.ptp(x) / 3 and not basis.splines.periodic:
            inside = np.linspace(x[widest], x[widest + 1], 9)
            seen, unseen = (basis.splines.at(each) @ location.coef[place] for each in (x, inside))
            if np.ptp(np.r_[seen, unseen]) > 1.25 * np.ptp(seen) + 0.1:
                _warn(
                    f"the term {block.name!r} swings far beyond its values at the rows, across a "
                    "gap in x that has none; for a skewed x use its logarithm, as in s(np.log(x))",
                    EdgeWarning,
                )


def choose_pooled(
    design: Design, loss: Loss, given: Values, count: int, clips: bool = True
) -> PooledChoice:
    """Fit `count` contrasts by Fisher scoring, and choose their smoothing on the way.

    `loss` says only whether they are of quantiles or expectiles, and `given` has the parameters
    that are not open. `clips` is as for `fit_pilot`.
    """
    serial = SerialCorrelation(design)
    pilot, location, errors = fit_pilot(design, loss, given, serial, clips)
    weights, scales = design.sample.weights / design.scaling.weight, pilot.scales(design)
    shares = weights / weights.sum()
    unit = 1 / (shares @ scales**-loss.power)
    edf = sum(location.edf().values())
    inner, information, start = inner_levels(errors, loss, edf, unit, count)
    phi, y = inner.contrasts(inner.grid), pilot.latent(design)
    widths = (inner.widths(scales, pilot.leverages(design)) / scales)[:, None]

    def scores_at(curves: Floats) -> Floats:
        standard = (y[:, None] - curves @ phi.T) / scales[:, None]
        return loss_slopes(loss, standard, inner.tilts, widths) @ (inner.weights[:, None] * phi)

    expected = loss_slopes(loss, errors.residuals[:, None] - phi @ start, inner.tilts, inner.width)
    expected = expected @ (inner.weights[:, None] * phi)
    covariance = np.cov(expected.T, aweights=errors.shares, ddof=0) + 1e-8 * np.eye(len(start))
    correlations = serial.correlation(expected)
    if serial.is_series:
        correlations[0] = serial.of_noise(expected[:, 0], location)
    scores = Scores(information, covariance, correlations)
    extra = _along_location(design, location)
    models = [location] + [
        WorkingModel(design, loss, given, "shape" if k > 1 else "spread", extra)
        for k in range(1, len(start))
    ]
    rows = WeightedRows(design, unit * information * weights / scales**2)
    curves = np.outer(scales, start)
    curves[:, 0] += pilot.location.at(design)
    current, unexplained = scores_at(curves), max(1 - edf / len(errors.shares), 0.1)
    for step in progress(range(_STEPS), "smoothing"):
        variances = np.maximum(np.diag(covariance), shares @ (current - shares @ current) ** 2)
        dispersions = (
            unit * (shares @ weights) * variances / information * _INFLATION[:count] / unexplained
        )
        working = curves + current * (scales / information)[:, None]
        target = np.column_stack(
            [
                model.fit(
                    rows,
                    working[:, k],
                    dispersions[k],
                    steps=2 if step < 2 else 1,
                    search=step in _SEARCHES,
                    inflation=serial.inflation(scores.correlation[k]),
                )
                for k, model in enumerate(models)
            ]
        )
        # The step is halved while it overshoots. The penalty's gradient balances the residuals.
        change = target - curves
        penalty = rows.precision @ np.sum(change * (working - target), axis=1)
        along = change * (unit * weights / scales)[:, None]
        descent = np.sum(along * current) - penalty
        for length in 0.5 ** np.arange(6):
            current = scores_at(curves + length * change)
            if penalty - np.sum(along * current) < 0.3 * descent or descent <= 0:
                break
        curves += length * change
    warn_of_roughness(location)
    return PooledChoice(pilot, inner, scores, models, curves, errors, start)


def _along_location(design: Design, location: WorkingModel) -> list[RandomEffects]:
    """The pilot's own curve, as a direction for the other contrasts: spread often grows with size.

    Terms whose smoothing was given, or that have an ℓ1 norm, keep to their own penalty.
    """
    prior, coef = location.prior, np.zeros(design.basis.shape[1])
    closed = {p.term for p in design.parameters if p.is_l1 or p.label in location.given}
    for block in design.column_blocks:
        own = prior.columns_of(block.name)
        if block.name not in closed and prior.edf[own].sum() > 0.5:
            coef += prior.transform[:, own] @ prior.coef[own]
    size = np.std(design.basis @ coef)
    return [RandomEffects.shrunk(None, coef[:, None] / size)] if size > 1e-9 else []
