"""The criteria that parameters are chosen by. Each takes one level's scaled problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from cvxquant import _paths
from cvxquant._arrays import Bools, Floats, Ints
from cvxquant.errors import InputError
from cvxquant.problem import ConstraintRows, Design, Problem, needs_cvxpy
from cvxquant.sample import as_count
from cvxquant.selection._refits import determined, held_out_by_refits

Rows = Sequence[ConstraintRows]


class Criterion(Protocol):
    """Lower is better. `name` is for the summary."""

    @property
    def name(self) -> str: ...

    def __call__(self, problem: Problem, unit: float, constraints: Rows = ()) -> float:
        """The score in the data's units, where a scaled loss of 1 is `unit`.

        Leave-one-out and folds impose the `constraints` on their fits, where the KFS makes them.
        """

    def rounding(self, problem: Problem, unit: float) -> float:
        """The difference of scores that means nothing."""


class _HeldOut:
    """The weighted loss of estimates that were made without the row itself."""

    name: str

    def estimates(self, problem: Problem, constraints: Rows = ()) -> Floats:
        raise NotImplementedError

    def __call__(self, problem: Problem, unit: float, constraints: Rows = ()) -> float:
        residuals = problem.y - self.estimates(problem, constraints)
        if not np.isfinite(residuals[problem.weights > 0]).any():
            count = int(np.count_nonzero(problem.weights))
            raise InputError(
                f"y has {count} usable observation{'s' * (count > 1)}, but choosing parameters by "
                f"{self.name} needs at least {count + 1}; give the parameters' values instead"
            )
        return unit * problem.loss.total(residuals, problem.weights)

    def rounding(self, problem: Problem, unit: float) -> float:
        return (1e-10 if problem.loss.power == 1 else 1e-16) * unit * len(problem.y)


class LeaveOneOut(_HeldOut):
    name = "leave-one-out"

    def estimates(self, problem: Problem, constraints: Rows = ()) -> Floats:
        from cvxquant.kfs import leave_one_out

        if needs_cvxpy([problem]):
            return _by_refits(problem, np.arange(len(problem.y)), np.not_equal)
        return leave_one_out(problem, constraints)


class OneStep(_HeldOut):
    name = "one-step loss"

    def estimates(self, problem: Problem, constraints: Rows = ()) -> Floats:
        from cvxquant.kfs import one_step

        if needs_cvxpy([problem]):
            return _by_refits(problem, problem.knot, np.less)
        return one_step(problem)


@dataclass
class KFold(_HeldOut):
    count: int

    def __post_init__(self) -> None:
        self.name = f"{self.count}-fold cross-validation"

    def estimates(self, problem: Problem, constraints: Rows = ()) -> Floats:
        def estimate(held: Bools) -> Floats:
            rest = replace(problem, weights=np.where(held, 0.0, problem.weights))
            return leave_out(rest, constraints)[held]

        return self.held_out(problem.weights, estimate)

    def held_out(self, weights: Floats, estimate: Callable[[Bools], Floats]) -> Floats:
        """Each row's estimate from the other folds; NaN for a row without weight.

        `estimate(held)` gives those of the rows `held`, from a fit to the rest.
        """
        assigned = folds(weights, self.count)
        parts = [estimate(assigned == fold) for fold in range(self.count)]
        estimates = np.full((len(weights), *parts[0].shape[1:]), np.nan)
        for fold, part in enumerate(parts):
            estimates[assigned == fold] = part
        return estimates


def leave_out(problem: Problem, constraints: Rows = ()) -> Floats:
    """The fitted values of a problem that has had rows taken out; NaN where undetermined."""
    if needs_cvxpy([problem]):
        return np.where(determined(problem), _paths.fitted_by_cvxpy(problem), np.nan)
    from cvxquant.kfs import leave_out as leave_out_exactly

    return leave_out_exactly(problem, constraints)


def _by_refits(problem: Problem, group: Ints, is_kept: np.ufunc) -> Floats:
    """`held_out_by_refits` for a problem that only cvxpy can solve."""

    def refit(kept: Bools) -> Floats:
        return _paths.fitted_by_cvxpy(replace(problem, weights=problem.weights * kept))

    return held_out_by_refits(problem, group, is_kept, refit)[:, 0]


def folds(weights: Floats, count: int) -> Ints:
    """Each row's fold, or -1 if it has no weight.

    Every run of `count` rows is dealt out to all folds, in an order that is shuffled (the same way
    each time) so that no fold lines up with a season.
    """
    rows = np.flatnonzero(weights)
    if count > len(rows):
        raise InputError(f"cv={count} needs at least {count} observations, but y has {len(rows)}")
    runs = np.tile(np.arange(count), (-(-len(rows) // count), 1))
    assigned = np.full(len(weights), -1)
    assigned[rows] = np.random.default_rng(0).permuted(runs, axis=1).ravel()[: len(rows)]
    return assigned


def schwarz(mean_loss: float, dimension: int, rows: int, power: int = 1) -> float:
    """log(mean loss) + p log(n) / (2n), with p the dimension; for expectiles, p log(n) / n."""
    return float(np.log(mean_loss) + power * dimension * np.log(rows) / (2 * rows))


class Schwarz:
    """`schwarz` falls without bound as a fit nears interpolation, so p above n / 2 is ruled out."""

    name = "SIC"

    def __call__(self, problem: Problem, unit: float, constraints: Rows = ()) -> float:
        from cvxquant.kfs import dimension_and_fit

        system, n = problem.system, int(np.count_nonzero(problem.weights))
        if system.noises.any() or system.cov.any():
            raise InputError(
                "cv='sic' counts knots, so it suits a TrendFilter and no other penalty"
            )
        dimension, fitted = dimension_and_fit(problem)
        if dimension > max(n / 2, system.diffuse.shape[1] + problem.exog.shape[1]):
            return np.inf
        mean = problem.loss.total(problem.y - fitted, problem.weights) / n
        mean = max(mean, 1e-10**problem.loss.power)  # an exact fit, up to rounding
        return schwarz(unit * mean, dimension, n, problem.loss.power)

    def rounding(self, problem: Problem, unit: float) -> float:
        return 1e-8


_NAMED: dict[str, Criterion] = {
    "leave_one_out": LeaveOneOut(),
    "one_step": OneStep(),
    "sic": Schwarz(),
}
_DEFAULT_FOLDS = 5


def as_criterion(cv: Any, design: Design | None = None, is_slow: bool = False) -> Criterion:
    """A model's `cv` argument. By default an ℓ1 weight is chosen on folds."""
    if cv is None:
        if design is None or not (any(p.is_l1 for p in design.parameters) or is_slow):
            return LeaveOneOut()
        return KFold(min(_DEFAULT_FOLDS, int(design.sample.observed.sum())))
    if isinstance(cv, Integral):
        return KFold(as_count(cv, "cv", least=2))
    if not isinstance(cv, str) or cv not in _NAMED:
        raise InputError(f"cv must be a number of folds or one of {list(_NAMED)}, not {cv!r}")
    return _NAMED[cv]
