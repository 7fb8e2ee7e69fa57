"""A specification's estimates of rows that they were not fitted to, in the data's units."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Floats
from cvxquant._progress import progress
from cvxquant.errors import SolveError
from cvxquant.sample._sample import Sample
from cvxquant.sample._scaling import Scaling
from cvxquant.selection._criteria import LeaveOneOut, OneStep
from cvxquant.selection._refits import level_rows, refits
from cvxquant.terms._specification import Specification


def leave_one_out(spec: Specification, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each without its own row and without regard to crossing."""
    restore, (own, whole) = spec.design.scaling.restore, level_rows(spec)
    if spec.constraints and whole and _paths.kfs_takes(spec):
        with suppress(SolveError):  # refits have more ways to reach the optimum
            return restore(np.column_stack(list(map(LeaveOneOut().estimates, spec.problems, own))))
    estimates = restore(np.column_stack(list(map(LeaveOneOut().estimates, spec.problems))))
    if spec.constraints:
        rows, alone = np.arange(len(estimates)), replace(spec, non_crossing=False)
        refit = refits(alone, solver, options)
        for row in progress(rows[~np.isnan(estimates[:, 0])], "leave-one-out refits"):
            factors = 1.0 * (rows != row)
            fewer = alone.reweighted(spec.design.sample.weights * factors)
            estimates[row] = fewer.fitted(refit(factors))[row]
    return estimates


def one_step(spec: Specification, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each from the rows at earlier x. Constraints need a refit for each."""
    sample, knot = spec.design.sample, spec.design.sample.knot
    timed = replace(spec, designs=tuple(replace(each, timed=True) for each in spec.designs))
    scaled = np.column_stack(list(map(OneStep().estimates, timed.problems)))
    estimates = spec.design.scaling.restore(scaled)
    if spec.constraints:
        determined = ~np.isnan(estimates[:, 0])
        for place in progress(np.unique(knot[determined]), "one-step refits"):
            past = _on_own_scale(spec, sample.reweighted(sample.weights * (knot < place)))
            solution = refits(past, solver, options)(np.ones(len(knot)))
            rows = determined & (knot == place)
            estimates[rows] = past.fitted(solution)[rows]
    return spec.in_order(estimates)


def _on_own_scale(spec: Specification, past: Sample) -> Specification:
    """Where the minimiser is not unique, a scale from later rows would let them show."""
    if not past.observed.any():
        return spec.reweighted(past.weights)
    scaling = Scaling.of(past, centred=bool(spec.design.carrier))
    designs = tuple(replace(each, sample=past, scaling=scaling) for each in spec.designs)
    return replace(spec, designs=designs)
