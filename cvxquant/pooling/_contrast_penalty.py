"""From the working model that chose the smoothing of a contrast to its penalty in the program."""

import numpy as np

from cvxquant.pooling._specification import Contrast
from cvxquant.problem import Estimate, Values
from cvxquant.selection import WorkingModel

# Draws give each group at least this signal-to-noise ratio, since a small effect can be missed.
_LEAST_SIGNAL = (0.3, 0.3, 0.2, 0.1, 0.05, 0.05, 0.05)
_MOST_HETEROSCEDASTIC = 50.0


def as_contrast(k: int, model: WorkingModel, values: Values) -> Contrast:
    """The model's prior as a penalty, on columns that are scaled for a solver."""
    design, prior = model.design, model.prior
    ridge, l1 = prior.precision, np.zeros(len(prior.coef))
    unit = design.scaling.scale / design.objective_unit(model.loss)
    kept = np.ones(len(ridge), bool)
    for group, place in zip(prior.groups, prior.places, strict=True):
        for label in (p.label for p in design.parameters if p.is_l1 and p.label in group.weights):
            ridge[place], l1[place] = 0.0, np.sqrt(group.weights[label]) * values[label] * unit
        # Each column slows a Kalman filter, so beside a state those that have shrunk away go.
        is_idle = None in group.weights and prior.edf[place].sum() < 0.05
        kept[place] = design.is_static or not is_idle
    columns = prior.transform[:, kept]
    squares = np.sum(columns * (model.rows.gram @ columns), axis=0).clip(0)
    sizes = np.sqrt((squares + ridge[kept]) / model.rows.precision.sum()).clip(1e-6)
    # An effect that hides in the noisy rows can be larger than the precise ones would allow.
    precision = model.rows.precision[design.sample.observed]
    heteroscedasticity = min(precision.mean() * np.mean(1 / precision), _MOST_HETEROSCEDASTIC)
    edf, starts = _edf(model), []
    stated = {p.term for p in design.parameters if p.label in model.given}
    for j in range(len(design.systems) * (k > 0 and not design.is_static)):
        free, covariance, lost = model.states.shrunk_starts(
            j, model.rows, model.rest(j), model.dispersion, stated
        )
        starts.append((free, covariance))
        edf |= {name: edf[name] - own for name, own in lost.items()}
    return Contrast(
        transform=columns / sizes,
        ridge=ridge[kept] / sizes**2,
        l1=l1[kept] / sizes,
        edf=edf,
        widened=prior.widened(_LEAST_SIGNAL[k] * heteroscedasticity)[kept] / sizes**2,
        jumps=model.states.jumps,
        starts=starts,
        guess=Estimate(model.signals[:1, :1], prior.coef[kept] * sizes, 0.0),
    )


def _edf(model: WorkingModel) -> dict[str, float]:
    """Each term's, beyond the level. The terms share the location's direction by their sizes."""
    design, found = model.design, model.edf()
    edf = {block.name: found.get(block.name, 0.0) for block in design.blocks}
    edf |= {block.name: edf[block.name] - block.has_level for block in design.state_blocks}
    if None in found:
        direction, blocks = model.prior.groups[-1].columns[:, 0], design.column_blocks
        places = design.basis_places
        sizes = np.array([np.var(design.basis[:, own] @ direction[own]) for own in places])
        for block, share in zip(blocks, sizes / sizes.sum(), strict=True):
            edf[block.name] += found[None] * share
    return edf
