"""Fit each level alone, and then together only those that must be.

Separate fits that do not cross are already the joint optimum. So levels are solved together only if
they cross or a constraint links them, and a regression's only with the orderings that may bind.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, starmap

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant._parallel import threads
from cvxquant.errors import SolveError
from cvxquant.kfs import _ordered, _simplex
from cvxquant.kfs._constraints import Constraints, extent, offsets
from cvxquant.kfs._joint import Fit, solve_jointly
from cvxquant.kfs._optimum import TOLERANCE
from cvxquant.kfs._regression import is_stateless
from cvxquant.problem import Estimate, Problem

_CROSSING = 1e-11
_THREADED_ROWS = 10_000  # with fewer, most of a fit's time is Python's
_RUN = 12  # the levels that one thread takes through the simplex method


def solve_levels(
    problems: Sequence[Problem],
    ordered: bool,
    constraints: Constraints | None,
    start: Sequence[Estimate] | None,
) -> Fit:
    """For problems whose levels rise."""
    levels = _Levels(problems, constraints, start)
    stale, rows = set(range(len(problems))), len(problems[0].y)
    with threads(rows if rows >= _THREADED_ROWS and len(problems) > 1 else 0) as each:
        if constraints is None and _simplex.applies(problems):
            runs = -(-len(problems) // _RUN) if rows >= _THREADED_ROWS else 1
            ends = [len(problems) * run // runs for run in range(runs + 1)]
            for solved in each(levels.pivot, starmap(range, pairwise(ends))):
                stale -= solved
            list(each(levels.solve, [range(j, j + 1) for j in stale]))
            if not (ordered and any(gap.min() < -_CROSSING for gap in levels.gaps())):
                return levels.fit()
            with suppress(SolveError):  # the general route may yet succeed
                return _ordered.solve(problems, levels.found)
            stale = set()
        while True:
            list(each(levels.solve, [g for g in levels.groups() if not stale.isdisjoint(g)]))
            if not (ordered and len(problems) > 1 and (stale := levels.order())):
                return levels.fit()


class _Levels:
    """The fits so far. `orderings[j]` has the rows at which level j + 1 is held above level j."""

    def __init__(
        self,
        problems: Sequence[Problem],
        constraints: Constraints | None,
        start: Sequence[Estimate] | None,
    ) -> None:
        count, self.starts = len(problems), offsets(problems)
        self.problems, self.constraints = problems, constraints
        self.estimates: dict[int, Estimate] = dict(enumerate(start or ()))
        self.orderings: dict[int, Ints] = {}
        self.lowest, self.linked = np.empty(0, np.int64), set()
        if constraints is not None:
            level = np.arange(count).repeat(np.diff(self.starts))
            self.lowest, highest = extent(constraints.matrix, level)
            self.linked = {j for j in range(count) if ((self.lowest <= j) & (j < highest)).any()}
        self.errors, self.iterations = np.zeros((2, count))
        self.duals = np.zeros(len(self.lowest))

    @property
    def found(self) -> list[Estimate]:
        return [self.estimates[j] for j in range(len(self.problems))]

    def fit(self) -> Fit:
        return Fit(self.found, float(self.errors.max()), int(self.iterations.sum()), self.duals)

    def groups(self) -> list[range]:
        joined = self.linked | self.orderings.keys()
        ends = [j + 1 for j in range(len(self.problems)) if j not in joined]
        return [range(first, stop) for first, stop in pairwise([0, *ends])]

    def pivot(self, run: range) -> set[int]:
        """Fit these levels by the simplex method. Returns those for which that worked.

        Of many minimisers it finds an extreme one, so those are left to the interior point.
        """
        solved = set()
        for j, found in zip(run, _simplex.solve([self.problems[j] for j in run]), strict=True):
            if found.error <= TOLERANCE and found.is_unique:
                self.estimates[j], self.errors[j], self.iterations[j], _ = found
                solved.add(j)
        return solved

    def solve(self, group: range) -> None:
        first, stop = group.start, group.stop
        problems, own, rows = (
            self.problems[first:stop],
            (first <= self.lowest) & (self.lowest < stop),
            None,
        )
        if self.constraints is not None and own.any():
            rows = self.constraints.select(own)
            if len(group) < len(self.problems):
                rows = rows._replace(matrix=rows.matrix[:, self.starts[first] : self.starts[stop]])
        if held := {j - first: self.orderings[j] for j in group if j in self.orderings}:
            rows = Constraints.orderings(problems, held).joined(rows)
        known = [self.estimates[j] for j in group if j in self.estimates]
        fit = solve_jointly(problems, None, rows, known if len(known) == len(group) else None)
        self.estimates.update(zip(group, fit.estimates, strict=True))
        self.errors[first:stop] = fit.error
        self.iterations[first] += fit.iterations
        self.duals[own] = fit.duals[len(fit.duals) - own.sum() :]

    def order(self) -> set[int]:
        """Add orderings where levels cross. Returns the lower level of each such pair."""
        crossing, closest = set(), []
        for j, gap in enumerate(self.gaps()):
            closest.append(gap.argmin())
            if gap.min() < gap[self.orderings.get(j, [])].min(initial=0.0) - _CROSSING:
                crossing.add(j)
        # A regression's levels are cheap to link, and likely to push their neighbours across.
        reach = len(self.problems) // 20 if is_stateless(self.problems[0]) else 0
        near = {k for j in crossing for k in range(j - reach, j + reach + 1)}
        for j, gap in enumerate(self.gaps() if crossing else ()):
            if j in near:
                before = self.orderings.get(j, np.empty(0, np.int64))
                rows = _to_order(self.problems[j], gap, len(before))
                self.orderings[j] = np.unique(
                    np.concatenate([before, rows, closest if reach else rows])
                )
        return crossing

    def gaps(self) -> Iterator[Floats]:
        curves = map(Estimate.fitted, self.found, self.problems)
        return (upper - lower for lower, upper in pairwise(curves))


def _to_order(problem: Problem, gap: Floats, held: int) -> Ints:
    """The rows at which two levels that cross are to be held in order next.

    A regression needs only a few: where the gap is least, and others among those that cross.
    """
    if not is_stateless(problem):
        differ = problem.regressors.count > 0 or problem.system.loadings is not None
        return np.flatnonzero(np.r_[True, np.diff(problem.knot) > 0] | differ)
    count = 4 * problem.regressors.count + 20
    if held:
        count = min(held, count // 4 + 3 * int(np.count_nonzero(gap < -_CROSSING)))
    rank = min(20 * count, len(gap) - 1)
    some = np.flatnonzero(gap <= max(np.partition(gap, rank)[rank], 0.0))
    gaps, first = np.unique(gap[some], return_index=True)
    crossing = np.count_nonzero(gaps < 0)
    return some[np.concatenate([first[:count], first[: crossing : crossing // count + 1]])]
