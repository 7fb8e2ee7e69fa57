"""The default choice for levels that are fitted apart: steady, and with no fit of the check loss.

A pooled fit says where each level's curve lies. The level then takes the smoothing that maximises
the restricted likelihood of its own scores about that curve, averaged over their noise.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.errors import EdgeWarning, _warn
from cvxquant.pooling._choose import PooledChoice, choose_pooled
from cvxquant.pooling._level_grid import level_information
from cvxquant.problem import Design, Values
from cvxquant.selection import Choice, WeightedRows, WorkingModel, score_table
from cvxquant.terms import (
    ExpectileLoss,
    Grid,
    Loss,
    QuantileLoss,
    for_level,
    loss_slopes,
)

CRITERION = "restricted likelihood"

_CONTRASTS, _STEPS = 4, 12
_PROFILE = (-6.0, -4.0, -2.0, -1.0, 1.0, 2.0, 4.0, 6.0)  # changes of a log variance, for the table
_FEWEST_TO_WARN = 20  # rows that should lie beyond a level


def is_default(design: Design, loss: Loss) -> bool:
    """Whether `cv=None` means this criterion, and not cross-validation.

    It does for smooth curves, for terms with few columns, and for several open parameters of terms
    that name columns. It cannot serve another loss, a `Grid`, the lasso or a `Custom` penalty.
    """
    blocks = {block.name: block for block in design.blocks}
    terms = [blocks[p.term].term for p in design.parameters if p.setting is None]
    if (
        type(loss) not in (QuantileLoss, ExpectileLoss)
        or any(isinstance(p.setting, Grid) for p in design.parameters)
        or any(term._is_linear for term in terms)
        or any(block.term._cost(block.knots) for block in design.state_blocks)
    ):
        return False
    return (len(terms) > 1 and bool(design.penalty._columns)) or any(
        not term._has_state or term._has_kinks or term._is_smooth_curve for term in terms
    )


def choose_levels(design: Design, losses: Sequence[Loss], unit: Callable[[], float]) -> Choice:
    """Each level's parameters, without the constraints. A relative q is a multiple of `unit`."""
    ratio = unit() if any(p.is_relative for p in design.parameters) else 1.0
    given = [
        {
            p.label: setting * (ratio if p.is_relative else 1.0)
            for p in design.parameters
            if isinstance(setting := for_level(p.setting, j, len(losses), p.label), float)
        }
        for j in range(len(losses))
    ]
    shared = {
        label: value for label, value in given[0].items() if all(g[label] == value for g in given)
    }
    pooled = choose_pooled(design, replace(losses[0], level=0.5), shared, _CONTRASTS)
    found = [
        _level(pooled, *each) for each in progress(list(zip(losses, given, strict=True)), CRITERION)
    ]
    table = score_table([scores for _, scores in found], [loss.level for loss in losses])
    return Choice([values for values, _ in found], table, CRITERION)


def warn_of_corners(design: Design, losses: Sequence[Loss], fitted: Floats) -> None:
    """Warn of a quantile that passes through the rows which should have lain beyond it."""
    sample = design.sample
    y, shares = sample.y[sample.observed], sample.weights[sample.observed] / sample.weights.sum()
    is_tied = pd.Series(y).duplicated(keep=False).to_numpy()
    for loss, curve in zip(losses, fitted[sample.observed].T, strict=True):
        side, wanted = (1, loss.level) if loss.level <= 0.5 else (-1, 1 - loss.level)
        beyond = shares @ ((side * (curve - y) > 0) | (is_tied & (curve == y)))
        has_noise = loss.power == 1 and shares @ (curve == y) < 0.5
        if has_noise and len(y) * wanted >= _FEWEST_TO_WARN and beyond < wanted / 2:
            _warn(
                f"at level {loss.level:g} the curve follows so much detail that only {beyond:.1%} "
                f"of the rows lie beyond it, not {wanted:.1%}; for a stiffer curve, such as a "
                "baseline under peaks, give the smoothing yourself",
                EdgeWarning,
            )


def _level(pooled: PooledChoice, loss: Loss, given: Values) -> tuple[Values, pd.Series]:
    """One level's parameters, and the criterion at the values tried."""
    design, errors, inner = pooled.models[0].design, pooled.errors, pooled.inner
    weights, scales = design.sample.weights / design.scaling.weight, pooled.pilot.scales(design)
    levels, phi = np.array([loss.level]), inner.contrasts([loss.level])[0]
    place = np.array([phi @ pooled.start])
    information = level_information(errors, loss, place, levels, inner.width)[0]
    variance = loss.level * (1 - loss.level)
    if loss.power == 2:
        squares = loss_slopes(loss, errors.residuals - place, levels, 0.0) ** 2
        variance = float(errors.shares @ squares) + 1e-6
    rows = WeightedRows(design, weights * information * scales ** (loss.power - 2))
    dispersion = variance / information * (weights**2 @ scales**loss.power) / weights.sum()
    curve, model = pooled.curves @ phi, WorkingModel(design, loss, given, "level")
    for _ in range(1 if design.is_static or not design.column_blocks else 2):
        model.fit(rows, curve, dispersion, steps=_STEPS, search=True)

    residuals = design.scaling.y(design.sample) - curve
    scores = loss_slopes(loss, residuals / scales, levels, 1e-9)
    working, best = curve + scores * scales / information, model.prior.score()

    def parameters(other: WorkingModel) -> dict[str, float]:
        """An ℓ1 weight must hold back the noise too, so it is read off the noisy data."""
        if any(p.is_l1 for p in design.parameters):
            other.fit(rows, working, dispersion)
        return other.parameters()

    tried = [(parameters(_copy(model)), 0.0)]
    for trials in model.tried.values():
        for states, score in trials[1:]:
            other = _copy(model)
            other.states = states
            tried.append((parameters(other), score - trials[0][1]))
    for j, change in np.ndindex(len(model.prior.names), len(_PROFILE)):
        other = _copy(model)
        other.prior.log_variances[j] += _PROFILE[change]
        other.fit(rows, curve, dispersion)
        score = other.prior.score()
        tried.append((parameters(other), score - best))
    labels = [p.label for p in design.parameters if p.label not in given]
    # As in generalised maximum likelihood, the criterion is a loss times an n-th root.
    size = design.objective_unit(loss) * max(loss.total(residuals, weights), 1e-12)
    excess = np.r_[0, np.clip([score for _, score in tried[1:]], 1e-6, 100 * len(errors.shares))]
    index = pd.DataFrame([values for values, _ in tried]).set_index(labels).index
    table = pd.Series(size * np.exp(excess / len(errors.shares)), index)
    return tried[0][0], table[~index.duplicated()]


def _copy(model: WorkingModel) -> WorkingModel:
    other = copy(model)
    other.prior, other.signals = copy(model.prior), model.signals.copy()
    other.prior.log_variances = model.prior.log_variances.copy()
    return other
