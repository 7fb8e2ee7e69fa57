"""Quantiles that are linear in some regressors."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from cvxquant import _paths
from cvxquant.errors import InputError
from cvxquant.models._model import Model
from cvxquant.models._regression._fit import RegressionFit
from cvxquant.models._regression._linear import linear_design
from cvxquant.models._regression._regressors import regression_sample
from cvxquant.sample._checks import as_count, as_flag
from cvxquant.sample._sample import Sample
from cvxquant.selection._choose import Choice, choose
from cvxquant.selection._criteria import as_criterion
from cvxquant.terms._losses import QuantileLoss
from cvxquant.terms._settings import Setting, as_setting
from cvxquant.terms._specification import Constraint, Specification

if TYPE_CHECKING:
    from cvxquant.convex._program import Program


@dataclass(frozen=True, repr=False)
class QuantileRegression(Model):
    """Linear quantile regression: minimise Σ w u (τ - 1[u < 0]), with u = y - const - x · β.

    Parameters
    ----------
    levels : float or sequence of float
        The quantile levels τ, strictly between 0 and 1.
    non_crossing : bool
        Fit the levels jointly, so that they are in order at every row that counts, and so between
        those rows too. `NonCrossingBox` extends that to a box of your choice.
    constraints : sequence of callables
        Each takes the `Program` and returns a list of cvxpy constraints or convex penalties.
    solver : str
        "auto", "kfs", or the name of an installed cvxpy solver. A named solver is used or fails.
    solver_options : dict, optional
        Passed to a cvxpy solver, over cvxquant's own.
    l1 : float, sequence of float, Grid or None
        Adds l1 Σ |β|, in the data's units and without the constant. A sequence gives one value per
        level, and None chooses by cross-validation.
    cv : int or "leave_one_out"
        The folds that choose `l1`. Each level chooses alone, without the constraints.
    constant : bool
        Whether there is a constant. Leave it out of x.

    Examples
    --------
    >>> engel = cq.datasets.load("engel")
    >>> fit = cq.QuantileRegression([0.1, 0.9]).fit(engel["food"], engel["income"])
    >>> fit.coef.loc["income"].round(3).tolist()
    [0.402, 0.686]
    """

    _: KW_ONLY
    non_crossing: bool = True
    constraints: Sequence[Constraint] = ()
    solver: str = "auto"
    solver_options: _paths.Options = None
    l1: Setting = 0.0
    cv: int | str = 5
    constant: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.non_crossing, Iterable) and not isinstance(self.non_crossing, str):
            raise InputError(
                "non_crossing must be True or False; for a box, use "
                "constraints=[cq.NonCrossingBox({name: (low, high)})]"
            )
        self._set("l1", as_setting(self.l1, "l1"))
        if self.cv != "leave_one_out":
            as_count(self.cv, "cv, if not 'leave_one_out',", least=2)
        self._set("non_crossing", as_flag(self.non_crossing, "non_crossing"))
        self._set("constant", as_flag(self.constant, "constant"))
        self._set("constraints", _paths.as_constraints(self.constraints))
        _paths.check_solver(self.solver, self.solver_options, self.constraints)
        self._set("solver_options", dict(self.solver_options or {}) or None)

    def fit(self, y: Any, x: Any, *, weights: Any = None) -> RegressionFit:
        """Solve for the coefficients.

        Parameters
        ----------
        y : array-like
            The observations. A NaN gets weight zero, and still has a fitted value.
        x : array-like or DataFrame
            One regressor or several. Their names label the coefficients.
        weights : array-like, optional
            Non-negative weights on the rows' losses.
        """
        sample = regression_sample(y, x, weights)
        spec, choice = self._prepare(sample)
        solution = _paths.solve(spec, self.solver, self.solver_options)
        return RegressionFit(self, sample, spec, solution, choice)

    def program(self, y: Any, x: Any, *, weights: Any = None) -> "Program":
        """The cvxpy program that `fit` would solve.

        Its `coef` has the rows of the fit's. With one regressor, `x` holds its distinct sorted
        values and `curves` the lines there; with several, they hold the rows that count.
        """
        sample = regression_sample(y, x, weights)
        spec, choice = self._prepare(sample)
        finish = partial(RegressionFit, self, sample, spec, choice=choice)
        return _paths.program(spec, finish, self.solver, self.solver_options)

    def _prepare(self, sample: Sample, argument: str = "x") -> tuple[Specification, Choice]:
        design = linear_design(sample, constant=self.constant, l1=self.l1, argument=argument)
        losses = [QuantileLoss(level) for level in self.levels]
        choice = choose(design, losses, as_criterion(self.cv), lambda: 1.0)
        spec = Specification((design,), losses, choice.values, self.non_crossing, self.constraints)
        return spec, choice
