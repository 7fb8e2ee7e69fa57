"""A specification's estimates of rows that they were not fitted to, in the data's units."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Bools, Floats
from cvxquant.errors import SolveError
from cvxquant.problem import Specification
from cvxquant.sample import Sample, Scaling
from cvxquant.selection._criteria import LeaveOneOut, OneStep
from cvxquant.selection._refits import held_out_by_refits, level_rows


def leave_one_out(spec: Specification, solver: str, options: _paths.Options) -> Floats:
    """Sorted rows by levels, each without its own row. Separate levels may cross."""
    if not spec.is_pooled:
        spec, (own, whole) = replace(spec, non_crossing=False), level_rows(spec)
        if not spec.constraints:
            return _by_level(spec, map(LeaveOneOut().estimates, spec.problems))
        if whole and _paths.kfs_takes(spec):
            with suppress(SolveError):  # refits have more ways to reach the optimum
                return _by_level(spec, map(LeaveOneOut().estimates, spec.problems, own))
    solve, sample = _paths.refits(spec, solver, options), spec.design.sample

    def refit(kept: Bools) -> Floats:
        return spec.reweighted(sample.weights * kept).fitted(solve(kept.astype(float)))

    rows = np.arange(len(sample))
    return held_out_by_refits(spec.problems[0], rows, np.not_equal, refit, levels=len(spec.levels))


def one_step(spec: Specification, solver: str, options: _paths.Options, skipped: int = 0) -> Floats:
    """Sorted rows by levels, each from the rows at earlier x. Separate levels may cross.

    Constraints and pooled levels need a refit for each, which the first `skipped` rows are spared.
    """
    if not (spec.is_pooled or spec.constraints):
        timed = replace(spec, designs=tuple(replace(each, timed=True) for each in spec.designs))
        return _by_level(spec, map(OneStep().estimates, timed.problems))
    sample, levels = spec.design.sample, len(spec.levels)

    def refit(kept: Bools) -> Floats:
        past = _on_own_scale(spec, sample.reweighted(sample.weights * kept))
        return past.fitted(_paths.refits(past, solver, options)(np.ones(len(kept))))

    wanted = np.unique(sample.knot[sample.order >= skipped])
    return held_out_by_refits(
        spec.problems[0], sample.knot, np.less, refit, levels=levels, wanted=wanted
    )


def _by_level(spec: Specification, scaled: Iterable[Floats]) -> Floats:
    return spec.design.scaling.restore(np.column_stack(list(scaled)))


def _on_own_scale(spec: Specification, past: Sample) -> Specification:
    """Where the minimiser is not unique, a scale from later rows would let them show.

    Pooled levels keep their scale, since their pilot and their penalties are stated in it.
    """
    if spec.is_pooled or not past.observed.any():
        return spec.reweighted(past.weights)
    scaling = Scaling.of(past, centred=bool(spec.design.carrier))
    designs = tuple(replace(each, sample=past, scaling=scaling) for each in spec.designs)
    return replace(spec, designs=designs)
