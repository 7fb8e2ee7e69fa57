"""The criteria that parameters are chosen by. Each scores one level's scaled problem.

Three are the loss of held-out estimates, which `_held_out` makes. The fourth is Schwarz's
information criterion, which counts a trend filter's kinks.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.problem import ConstraintRows, Design, Problem
from cvxquant.sample import as_count
from cvxquant.selection._held_out import (
    DEFAULT_FOLDS,
    scaled_k_fold,
    scaled_leave_one_out,
    scaled_one_step,
)

# What is taken for rounding; all were chosen by trial.
_CHECK_LOSS_ROUNDING = 1e-10  # of a row's scaled check loss
_SQUARED_LOSS_ROUNDING = 1e-16  # of a row's scaled expectile loss
_RESIDUAL_ROUNDING = 1e-10  # of a scaled residual
_SIC_ROUNDING = 1e-8  # of Schwarz's criterion, which is a logarithm


class Criterion(ABC):
    """A score for a problem with given parameters. Lower is better."""

    name: str  # what the summary calls it
    imposes_constraints = False  # whether its fits can meet linear constraints, on the KFS
    is_forecast = False  # whether it estimates each row from earlier ones alone

    @abstractmethod
    def __call__(
        self, problem: Problem, unit: float, constraints: Sequence[ConstraintRows] = ()
    ) -> float:
        """Return the score in the data's units, where a scaled loss of 1 is `unit`."""

    @abstractmethod
    def rounding(self, problem: Problem, unit: float) -> float:
        """Return the difference of two scores that means nothing."""


class _HeldOutLoss(Criterion):
    """The weighted loss of estimates that were made without the row itself."""

    @abstractmethod
    def estimates(self, problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
        """Return each row's scaled estimate; NaN where there is none."""

    def __call__(
        self, problem: Problem, unit: float, constraints: Sequence[ConstraintRows] = ()
    ) -> float:
        residuals = problem.y - self.estimates(problem, constraints)
        if not np.isfinite(residuals[problem.weights > 0]).any():
            count = int(np.count_nonzero(problem.weights))
            noun = "observations" if count > 1 else "observation"
            raise InputError(
                f"y has {count} usable {noun}, but choosing parameters by {self.name} needs at "
                f"least {count + 1}; give the parameters' values instead"
            )
        return unit * problem.loss.total(residuals, problem.weights)

    def rounding(self, problem: Problem, unit: float) -> float:
        per_row = _CHECK_LOSS_ROUNDING if problem.loss.is_quantile else _SQUARED_LOSS_ROUNDING
        return per_row * unit * len(problem.y)


class LeaveOneOut(_HeldOutLoss):
    """Each row is estimated from all the others."""

    name = "leave-one-out"
    imposes_constraints = True

    def estimates(self, problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
        return scaled_leave_one_out(problem, constraints)


class OneStep(_HeldOutLoss):
    """Each row is estimated from those at earlier x."""

    name = "one-step loss"
    is_forecast = True

    def estimates(self, problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
        return scaled_one_step(problem)


class KFold(_HeldOutLoss):
    """The rows are dealt into `count` folds, and each fold is estimated from the others."""

    imposes_constraints = True

    def __init__(self, count: int) -> None:
        self.count = count
        self.name = f"{count}-fold cross-validation"

    def estimates(self, problem: Problem, constraints: Sequence[ConstraintRows] = ()) -> Floats:
        return scaled_k_fold(problem, self.count, constraints)


def schwarz(mean_loss: float, dimension: int, rows: int, power: int = 1) -> float:
    """Return Schwarz's criterion, log(mean loss) + p log(n) / (2n), for dimension p and n rows.

    For expectiles, whose loss has the `power` 2, the second part is doubled.
    """
    return float(np.log(mean_loss) + power * dimension * np.log(rows) / (2 * rows))


class Schwarz(Criterion):
    """Schwarz's criterion for a trend filter.

    It falls without bound as a fit nears interpolation. So a dimension above half the rows is ruled
    out, unless the model cannot have less.
    """

    name = "SIC"

    def __call__(
        self, problem: Problem, unit: float, constraints: Sequence[ConstraintRows] = ()
    ) -> float:
        from cvxquant.kfs import dimension_and_fit

        system = problem.system
        if system.noises.any() or system.cov.any():
            raise InputError(
                "cv='sic' counts knots, so it suits a TrendFilter and no other penalty"
            )
        rows = int(np.count_nonzero(problem.weights))
        dimension, fitted = dimension_and_fit(problem)
        without_kinks = system.diffuse.shape[1] + problem.dense_regressors.shape[1]
        if dimension > max(rows / 2, without_kinks):
            return np.inf
        mean_loss = problem.loss.total(problem.y - fitted, problem.weights) / rows
        mean_loss = max(mean_loss, _RESIDUAL_ROUNDING**problem.loss.power)  # all exact fits tie
        return schwarz(unit * mean_loss, dimension, rows, problem.loss.power)

    def rounding(self, problem: Problem, unit: float) -> float:
        return _SIC_ROUNDING


_NAMED: dict[str, Criterion] = {
    "leave_one_out": LeaveOneOut(),
    "one_step": OneStep(),
    "sic": Schwarz(),
}


def as_criterion(cv: object, design: Design | None = None, is_slow: bool = False) -> Criterion:
    """Check a model's `cv` argument, and return its criterion.

    The default is leave-one-out, but folds for a `design` that has an ℓ1 weight or whose
    leave-one-out `is_slow`.
    """
    if cv is None:
        if design is not None and (is_slow or any(each.is_l1 for each in design.parameters)):
            return KFold(min(DEFAULT_FOLDS, int(design.sample.observed.sum())))
        return LeaveOneOut()
    if isinstance(cv, Integral):
        return KFold(as_count(cv, "cv", least=2))
    if not isinstance(cv, str) or cv not in _NAMED:
        raise InputError(f"cv must be a number of folds or one of {list(_NAMED)}, not {cv!r}")
    return _NAMED[cv]
