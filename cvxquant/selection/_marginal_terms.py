"""The Gaussian prior that each kind of term puts on its columns."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.problem import ColumnBlock, Design
from cvxquant.selection._marginal_prior import RandomEffects
from cvxquant.terms import FactorBasis, LinearBasis, Loss, SplineBasis

# What a prior may do beyond the terms' own penalties.
#   "level", for a level that is fitted alone: nothing.
#   "location": an open smooth term may lose its straight line, and vary its smoothing along x.
#   "spread": the same, and linear terms and factors are shrunk too.
#   "shape": as "spread", but the smoothing varies along x only with the gaps between knots.
Role = Literal["level", "location", "spread", "shape"]

_MOST_SHAPES = 100  # more categories than this differ in location and spread alone
_VARIATION, _MEMORY, _WAVES = 1.2, 0.25, 8  # of a spline's log variance, along its knots
_GAP_POWER = 1.5  # the variance of the bends is at first taken to fall as this power of the gaps
_SLOW = 0.2  # the share of the knots over which slow bends persist

# The prior standard deviations of a spectrum's slope and curvature in log frequency.
_DECAY_SPREAD = 1.0
_CURVATURE_SPREAD = 0.3


def random_effects(
    design: Design, loss: Loss, given: Mapping[str, float], role: Role
) -> list[RandomEffects]:
    """Each term's columns, in groups with a variance each. A Gaussian stands in for an ℓ1 norm."""
    unit = design.scaling.scale**2 / design.objective_unit(loss)
    transform, groups = design.transform, []
    places = design.places, design.basis_places
    for block, place, own_rows in zip(design.column_blocks, *places, strict=True):
        weights: dict[str | None, Floats] = {}
        fixed, columns = np.zeros(len(block.free)), transform[:, place]
        for parameter in (each for each in design.parameters if each.term == block.name):
            own = block.penalties[parameter.field]
            if parameter.is_l1 and given.get(parameter.label) != 0:
                weights[parameter.label] = own**2
            elif parameter.is_variance and parameter.label not in given:
                weights[parameter.label] = own
            elif parameter.is_variance:
                with np.errstate(divide="ignore", over="ignore"):
                    fixed[own > 0] += own[own > 0] * np.divide(unit, given[parameter.label])
        is_stated = any(p.term == block.name and p.label in given for p in design.parameters)
        shrinks = (
            role != "level" and not is_stated and (role != "location" or bool(block.term._axes))
        )
        is_large = role == "shape" and block.size > _MOST_SHAPES
        if shrinks and is_large and _effects(design, block) is not None:
            continue
        free = columns[:, block.free]
        if shrinks and free.size and (effects := _effects(design, block)) is not None:
            free = np.zeros((len(transform), effects.shape[1]))
            free[own_rows] = effects
        groups.append(
            RandomEffects.shrunk(block.name, free) if shrinks else RandomEffects(block.name, free)
        )
        moves = ~block.free & (fixed < 1e100)
        weights = {label: own[moves] for label, own in weights.items() if own[moves].any()}
        if shrinks and block.basis.spectrum is not None:
            groups += _waves(block, columns, role)
        elif shrinks and "q" in block.penalties and isinstance(block.basis, SplineBasis):
            rough, slow, trends = _bends(block.basis)
            trends = np.tile(trends[:, : 1 if role == "shape" else None], (block.by.count, 1))
            groups.append(
                RandomEffects.shrunk(block.name, columns[:, moves] @ block.by.copies(rough), trends)
            )
            groups.append(
                RandomEffects.shrunk(block.name, columns[:, moves] @ block.by.copies(slow))
            )
        else:
            groups.append(RandomEffects(block.name, columns[:, moves], weights, fixed[moves]))
    return groups


def _waves(block: ColumnBlock, columns: Floats, role: Role) -> list[RandomEffects]:
    """The groups of a term with a spectrum, whose log variance is quadratic in log frequency."""
    spectrum = block.basis.spectrum
    assert spectrum is not None
    kept = slice(None) if block.kept is None else block.kept
    usable = ~block.free if role == "location" else ~block.free & spectrum.in_spread[kept]
    groups = []
    for is_drift in (False, True):
        members = usable & (spectrum.is_drift[kept] == is_drift)
        logs = np.log(spectrum.frequencies[kept][members])
        weights: dict[str | None, Floats] = {None: spectrum.precisions[kept][members]}
        trends = np.c_[_DECAY_SPREAD * logs, _CURVATURE_SPREAD * logs**2]
        groups.append(RandomEffects(block.name, columns[:, members], weights, trends=trends))
    return groups


def _effects(design: Design, block: ColumnBlock) -> Floats | None:
    """If the block codes categories, each one's effect, so that a prior treats them all alike."""
    if isinstance(block.basis, FactorBasis):
        return np.eye(block.size)
    if isinstance(block.basis, LinearBasis) and block.by.column is None and design.carrier:
        dummies = block.basis.term._matrix(design.rows)
        if np.isin(dummies, (0, 1)).all() and dummies.sum(axis=1).max() == 1:
            return np.c_[np.diag(block.basis.scale), -block.basis.scale]
    return None


@lru_cache(maxsize=32)
def _bends(basis: SplineBasis) -> tuple[Floats, Floats, Floats]:
    """A spline's penalised directions, combined into a rough curve and a slowly bending one.

    The rough one has the spline's own prior, with a variance that changes along x. For that its
    columns are turned until each bends near one knot. The trends of that variance come last.
    """
    splines, penalty = basis.splines, basis.penalties["q"]
    count, knots = np.count_nonzero(penalty), np.arange(len(splines.breaks))
    if count < 3:
        return np.diag(penalty[penalty > 0] ** -0.5), np.empty((count, 0)), np.empty((count, 0))
    places = np.arange(count) + (len(knots) - count) / 2
    low, x, high = (np.interp(places + side, knots, splines.breaks) for side in (-1, 0, 1))
    sizes = np.sqrt(penalty[penalty > 0].min() / penalty[penalty > 0])
    derivative = splines.at(splines.start + splines.length * x, (splines.degree + 1) // 2)
    bends = derivative @ basis.rotation[:, penalty > 0] * sizes
    left, _, right = np.linalg.svd(bends / np.linalg.norm(bends, axis=1)[:, None])
    apart = np.abs(places - places[:, None]) / count
    apart = np.sin(np.pi * apart) / np.pi if splines.periodic else apart
    near = np.exp(-((apart / 0.08) ** 2) / 2)
    gaps = near @ np.log(high - low) / near.sum(axis=1)
    gaps -= gaps.mean()
    local = sizes[:, None] * (left @ right).T * np.exp(-_GAP_POWER * gaps / 2)
    waves = _VARIATION * _principal(np.exp(-apart / _MEMORY))
    slow = local * np.sqrt(high - low) @ _principal(np.exp(-((apart / _SLOW) ** 2) / 2))
    return local, slow, np.c_[gaps, waves - waves.mean(axis=0)]


def _principal(covariance: Floats) -> Floats:
    """The leading columns of a square root. Those of equal variance are kept or left together."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > variances[-_WAVES:][0].clip(1e-6) * (1 - 1e-6)
    return (vectors[:, kept] * np.sqrt(variances[kept]))[:, ::-1]
