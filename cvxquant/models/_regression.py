"""Quantiles that are linear in some regressors."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING

from cvxquant._arrays import ArrayLike, Table
from cvxquant.errors import InputError
from cvxquant.models._model import ConvexModel
from cvxquant.problem import Solution, Specification
from cvxquant.results import RegressionFit
from cvxquant.sample import Sample, as_flag, either, regression_sample
from cvxquant.selection import DEFAULT_FOLDS, as_criterion, choose, linear_design
from cvxquant.terms import QuantileLoss, Setting, as_setting

if TYPE_CHECKING:
    from cvxquant.convex import Program


@dataclass(frozen=True, repr=False)
class QuantileRegression(ConvexModel):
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
    cv : int, {"leave_one_out", "one_step", "sic"} or None
        How `l1` is chosen, as for `QuantileSmoother`. None is the default of 5 folds.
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
    l1: Setting = 0.0
    cv: int | str | None = DEFAULT_FOLDS
    constant: bool = True

    _x_holds_regressors = True

    def __post_init__(self) -> None:
        if isinstance(self.non_crossing, Iterable) and not isinstance(self.non_crossing, str):
            raise InputError(
                "non_crossing must be True or False; for a box, use "
                "constraints=[cq.NonCrossingBox({name: (low, high)})]"
            )
        super().__post_init__()
        self._set("l1", as_setting(self.l1, "l1"))
        as_criterion(self.cv)
        self._set("constant", as_flag(self.constant, "constant"))

    def fit(
        self,
        y: ArrayLike,
        x: Table | None = None,
        *,
        exog: Table | None = None,
        weights: ArrayLike | None = None,
    ) -> RegressionFit:
        """Solve for the coefficients.

        Parameters
        ----------
        y : array-like
            The observations. A NaN gets weight zero, and still has a fitted value.
        x : array-like or DataFrame, optional
            One regressor or several. Their names label the coefficients. A column of text or of
            categories is a `Factor`. Without x, the fit is the quantiles of y.
        exog : optional
            Another name for x.
        weights : array-like, optional
            Non-negative weights on the rows' losses.
        """
        spec, finish = self._prepare(regression_sample(y, either(x, exog), weights))
        return self._solve(spec, finish)

    def program(
        self,
        y: ArrayLike,
        x: Table | None = None,
        *,
        exog: Table | None = None,
        weights: ArrayLike | None = None,
    ) -> "Program":
        """The cvxpy program that `fit` would solve.

        Its `coef` has the rows of the fit's. With one regressor, `x` holds its distinct sorted
        values and `curves` the lines there; with several, they hold the rows that count.
        """
        spec, finish = self._prepare(regression_sample(y, either(x, exog), weights))
        return self._program(spec, finish)

    def _prepare(
        self, sample: Sample, argument: str = "x"
    ) -> tuple[Specification, Callable[[Solution], RegressionFit]]:
        """The program with `l1` chosen, and the function that makes the fit from its solution.

        `argument` is the name under which the user gave the regressors, for errors.
        """
        design = linear_design(sample, constant=self.constant, l1=self.l1, argument=argument)
        losses = [QuantileLoss(level) for level in self.levels]
        criterion = as_criterion(DEFAULT_FOLDS if self.cv is None else self.cv)
        # No variance is chosen here, so any unit serves for their ratios.
        choice = choose(design, losses, criterion, lambda: 1.0, self.constraints)
        spec = Specification((design,), losses, choice.values, self.non_crossing, self.constraints)
        return spec, partial(RegressionFit, self, sample, spec, choice)
