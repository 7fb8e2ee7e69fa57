"""Choose all that the program of pooled levels needs: its contrasts, its loss and its smoothing.

φ is orthonormal in the information that the levels carry. So a step of Fisher scoring is one
Gaussian smoother for each contrast, and each chooses its own smoothing as the steps go on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.errors import EdgeWarning, InputError, _warn
from cvxquant.selection._choose import choose
from cvxquant.selection._criteria import KFold
from cvxquant.selection._marginal import Smoother
from cvxquant.selection._marginal_prior import Part
from cvxquant.selection._marginal_serial import Serial, warn_of_roughness
from cvxquant.selection._marginal_states import Weighted
from cvxquant.selection._pooling_pilot import Law, fit_pilot
from cvxquant.terms._design import Design, Values, slices
from cvxquant.terms._losses import Loss
from cvxquant.terms._pooled import (
    CONTRASTS,
    SCORES,
    Contrast,
    Levels,
    Pilot,
    PooledSpecification,
    Scores,
    allows_clipping,
    interpolation,
)
from cvxquant.terms._problem import Estimate
from cvxquant.terms._specification import Constraint
from cvxquant.terms._splines import SplineBasis

_GRID, _STEPS, _SEARCHES = 13, 8, (0, 3)
# Each contrast's dispersion is raised by this much, since overfitting costs more than it shows.
_CAUTION = (1.2, 1.4, 2.0, 2.0, 2.0, 2.0, 2.0)
# Draws give each part at least this signal-to-noise ratio, since a small effect can be missed.
_UNSEEN = (0.3, 0.3, 0.2, 0.1, 0.05, 0.05, 0.05)
_MOST_UNEVEN = 50.0


@dataclass(frozen=True, eq=False)
class Pooled:
    """The choice. `curves` has the contrasts that it ended on, at the rows and in scaled units.

    `start` has those of the residuals' own `law`.
    """

    pilot: Pilot
    inner: Levels
    scores: Scores
    smoothers: Sequence[Smoother]
    curves: Floats
    law: Law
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
    _warn_of_gaps(chosen.smoothers[0])
    values = [smoother.parameters() for smoother in chosen.smoothers]
    return PooledSpecification(
        (design,),
        losses,
        values,
        non_crossing,
        constraints,
        pilot=chosen.pilot,
        inner=chosen.inner,
        contrasts=[
            _contrast(k, *each) for k, each in enumerate(zip(chosen.smoothers, values, strict=True))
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


def _warn_of_gaps(location: Smoother) -> None:
    """Warn of a spline that swings far beyond its values at the rows, where x has a wide gap."""
    design = location.design
    places = slices([block.size for block in design.column_blocks])
    for block, place in zip(design.column_blocks, places, strict=True):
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
) -> Pooled:
    """`loss` gives the kind alone, and `given` the parameters that are not open."""
    serial = Serial(design)
    pilot, location, law = fit_pilot(design, loss, given, serial, clips)
    weights, scales = design.sample.weights / design.scaling.weight, pilot.scales(design)
    shares = weights / weights.sum()
    unit = 1 / (shares @ scales**-loss.power)
    edf = sum(location.edf().values())
    inner, information, start = _levels(law, loss, edf, unit, count)
    phi, y = inner.contrasts(inner.grid), pilot.latent(design)
    widths = (inner.widths(scales, pilot.leverages(design)) / scales)[:, None]

    def scores_at(curves: Floats) -> Floats:
        standard = (y[:, None] - curves @ phi.T) / scales[:, None]
        return slopes(loss, standard, inner.tilts, widths) @ (inner.weights[:, None] * phi)

    expected = slopes(loss, law.residuals[:, None] - phi @ start, inner.tilts, inner.width)
    expected = expected @ (inner.weights[:, None] * phi)
    covariance = np.cov(expected.T, aweights=law.shares, ddof=0) + 1e-8 * np.eye(len(start))
    scores = Scores(information, covariance, serial.correlation(expected))
    extra = _along_location(design, location)
    smoothers = [location] + [
        Smoother(design, loss, given, "shape" if k > 1 else "spread", extra)
        for k in range(1, len(start))
    ]
    rows = Weighted(design, unit * information * weights / scales**2)
    curves = np.outer(scales, start)
    curves[:, 0] += pilot.location.at(design)
    current, unexplained = scores_at(curves), max(1 - edf / len(law.shares), 0.1)
    for step in progress(range(_STEPS), "smoothing"):
        variances = np.maximum(np.diag(covariance), shares @ (current - shares @ current) ** 2)
        dispersions = (
            unit * (shares @ weights) * variances / information * _CAUTION[:count] / unexplained
        )
        working = curves + current * (scales / information)[:, None]
        target = np.column_stack(
            [
                smoother.fit(
                    rows,
                    working[:, k],
                    dispersions[k],
                    steps=2 if step < 2 else 1,
                    search=step in _SEARCHES,
                    inflation=serial.inflation(scores.correlation[k]),
                )
                for k, smoother in enumerate(smoothers)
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
    return Pooled(pilot, inner, scores, smoothers, curves, law, start)


def slopes(loss: Loss, residuals: Floats, tilts: Floats, widths: Floats | float) -> Floats:
    """The derivative of the rounded check loss, or of the expectile loss."""
    if loss.power == 2:
        return 2 * np.abs(tilts - (residuals < 0)) * residuals
    return (residuals * (0.5 / widths)).clip(-0.5, 0.5) + (tilts - 0.5)


def curvatures(loss: Loss, residuals: Floats, tilts: Floats, widths: Floats | float) -> Floats:
    """The derivative of `slopes`."""
    if loss.power == 2:
        return 2 * np.abs(tilts - (residuals < 0))
    return (np.abs(residuals) < widths) * (0.5 / widths)


def level_information(law: Law, loss: Loss, places: Floats, grid: Floats, width: float) -> Floats:
    """The mean second derivative of the loss at each of these places."""
    apart = law.residuals[:, None] - places
    if loss.power == 2:
        return 2 * law.shares @ np.abs(grid - (apart < 0))
    near = law.shares @ (1 - np.abs(apart) / (1.5 * width)).clip(0) / (1.5 * width)
    return (law.count * near + 3 * density(law, grid, width)) / (law.count + 3)


def density(law: Law, levels: Floats, width: float) -> Floats:
    """Siddiqui's estimate at these levels. An atom counts as spread over half the width."""
    reach, quantiles = max(1.5 * law.count**-0.25, 0.2), law.quantiles()
    low, high = scipy.special.ndtri(levels) - reach, scipy.special.ndtri(levels) + reach
    apart = np.interp(high, SCORES, quantiles) - np.interp(low, SCORES, quantiles)
    return (scipy.special.ndtr(high) - scipy.special.ndtr(low)) / np.maximum(apart, width / 2)


def _levels(
    law: Law, loss: Loss, edf: float, unit: float, count: int
) -> tuple[Levels, float, Floats]:
    """The inner grid, its information, and the contrasts of the residuals' own law.

    A level weighs its information over the variance of its score, which is best for that level
    alone; a little less in the tails, where neighbouring levels repeat each other more.
    """
    reach = -scipy.special.ndtri(np.clip(5 / law.count, 0.01, 0.1))
    normal = np.linspace(-reach, reach, _GRID)
    grid, read = scipy.special.ndtr(normal), interpolation(scipy.special.ndtr(normal))
    own = law.quantiles() if loss.power == 1 else law.expectiles()
    places, apart = read @ own, law.residuals[:, None] - read @ own
    width = law.spread * min(0.8 * (law.count / max(edf, 4) / 5) ** (-1 / 3), 1.0)
    information = level_information(law, loss, places, grid, width)
    if loss.power == 1:
        # The tilt that makes the rounded loss least at the level's own place.
        tilts = (law.shares @ (0.5 - apart / (2 * width)).clip(0, 1)).clip(grid / 4, (3 + grid) / 4)
        weights = density(law, grid, width) / (grid * (1 - grid))
    else:
        tilts = grid
        weights = information / (law.shares @ slopes(loss, apart, grid, width) ** 2 + 1e-6)
    weights *= np.exp(-0.15 * normal**2)
    weights /= weights.sum()

    powers = SCORES[:, None] ** np.arange(count)
    powers[:, 1] = own
    roots = np.sqrt(weights * information / (weights @ information))
    triangle = np.linalg.qr(roots[:, None] * (read @ powers), mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    table = powers @ np.linalg.inv(triangle)
    # Beyond the grid only location and spread go on.
    first, last = np.flatnonzero(read.any(axis=0))[[0, -1]]
    table[:, 2:] = table[np.arange(len(SCORES)).clip(first, last), 2:]
    table[:, 0], deviation = 1.0, min(law.spread / 1.35, 1.25)
    levels = Levels(grid, tilts, weights, table, width, deviation, unit)
    return levels, float(weights @ information), triangle[:, 1]


def _along_location(design: Design, location: Smoother) -> list[Part]:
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
    return [Part.shrunk(None, coef[:, None] / size)] if size > 1e-9 else []


def _contrast(k: int, smoother: Smoother, values: Values) -> Contrast:
    """The smoother's prior as a penalty, on columns that are scaled for a solver."""
    design, prior = smoother.design, smoother.prior
    ridge, l1 = prior.precision, np.zeros(len(prior.coef))
    unit = design.scaling.scale / design.objective_unit(smoother.loss)
    kept = np.ones(len(ridge), bool)
    for part, place in zip(prior.parts, prior.places, strict=True):
        for label in (p.label for p in design.parameters if p.is_l1 and p.label in part.weights):
            ridge[place], l1[place] = 0.0, np.sqrt(part.weights[label]) * values[label] * unit
        # Beside a moving state every column is dear, so those that have shrunk away go.
        is_idle = None in part.weights and prior.edf[place].sum() < 0.05
        kept[place] = design.is_static or not is_idle
    columns = prior.transform[:, kept]
    squares = np.sum(columns * (smoother.rows.gram @ columns), axis=0).clip(0)
    sizes = np.sqrt((squares + ridge[kept]) / smoother.rows.precision.sum()).clip(1e-6)
    # An effect that hides in the noisy rows can be larger than the precise ones would allow.
    precision = smoother.rows.precision[design.sample.observed]
    uneven = min(precision.mean() * np.mean(1 / precision), _MOST_UNEVEN)
    edf, starts = _edf(smoother), []
    stated = {p.term for p in design.parameters if p.label in smoother.given}
    for j in range(len(design.systems) * (k > 0 and not design.is_static)):
        free, covariance, lost = smoother.states.shrunk_starts(
            j, smoother.rows, smoother.rest(j), smoother.dispersion, stated
        )
        starts.append((free, covariance))
        edf |= {name: edf[name] - own for name, own in lost.items()}
    return Contrast(
        transform=columns / sizes,
        ridge=ridge[kept] / sizes**2,
        l1=l1[kept] / sizes,
        edf=edf,
        widened=prior.widened(_UNSEEN[k] * uneven)[kept] / sizes**2,
        jumps=smoother.states.jumps,
        starts=starts,
        guess=Estimate(smoother.signals[:1, :1], prior.coef[kept] * sizes, 0.0),
    )


def _edf(smoother: Smoother) -> dict[str, float]:
    """Each term's, beyond the level. The terms share the location's direction by their sizes."""
    design, found = smoother.design, smoother.edf()
    edf = {block.name: found.get(block.name, 0.0) for block in design.blocks}
    edf |= {block.name: edf[block.name] - block.has_level for block in design.state_blocks}
    if None in found:
        direction, blocks = smoother.prior.parts[-1].columns[:, 0], design.column_blocks
        places = slices([block.size for block in blocks])
        sizes = np.array([np.var(design.basis[:, own] @ direction[own]) for own in places])
        for block, share in zip(blocks, sizes / sizes.sum(), strict=True):
            edf[block.name] += found[None] * share
    return edf
