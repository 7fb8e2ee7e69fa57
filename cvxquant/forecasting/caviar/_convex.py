"""The recursions that are linear quantile regressions once their persistence β is known.

With g = f - start and rows zₜ = (1, news(yₜ₋₁), exogₜ), the recursion gₜ = β gₜ₋₁ + zₜ · θ unrolls
to gₜ = (Σ βᵏ zₜ₋ₖ) · θ. So for each β the best θ is found exactly, by either path.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats, Ints
from cvxquant.constraints import Constraint
from cvxquant.errors import InputError
from cvxquant.forecasting.caviar._estimate import CAViaREstimate
from cvxquant.forecasting.caviar._rules import PERSISTENCE, LinearRecursion, News, start_value
from cvxquant.problem import Design, Solution, Specification, independent_columns, refuse_collinear
from cvxquant.sample import Points, Sample, Scaling
from cvxquant.terms import CONSTANT, Basis, Coefficients, Constant, QuantileLoss, Term


class _Drivers(NamedTuple):
    """The `rows` z of a recursion, from the second observation on.

    Only the columns `kept` are independent. `names` are those of the recursion's coefficients: one
    for each column, with the persistence after the first.
    """

    rows: Floats
    kept: Ints
    names: tuple[Hashable, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Term):
    """The term Σ βᵏ zₜ₋ₖ, in which a recursion's path less its `start` is linear."""

    drivers: _Drivers
    persistence: float
    start: float
    variances = ()
    _takes_exog = True

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        return (None,)

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        """Return the filtered columns made orthogonal, as they are nearly collinear near β = 1."""
        from cvxquant.forecasting.caviar._loops import decay

        rows, kept, _ = self.drivers
        filtered = [decay(0.0, self.persistence, column) for column in rows.T[kept]]
        orthonormal, triangle = np.linalg.qr(np.array(filtered).T)
        norm = np.sqrt(len(rows))  # of a column whose entries are of size 1
        return _FilteredBasis(
            x=points.axes[None],
            columns=norm * orthonormal,
            rotation=np.eye(len(kept)),
            optional=np.ones(len(kept), bool),
            coefficients=self._coefficients(np.linalg.inv(triangle / norm)),
            is_discrete=True,
        )

    def _coefficients(self, to_theta: Floats) -> Coefficients:
        """Return the recursion's coefficients, given the map from those of the basis to θ."""
        _, kept, names = self.drivers
        positions = np.where(kept >= PERSISTENCE, kept + 1, kept)
        placing = np.eye(len(names))[:, positions]
        # Going back from g to f = g + start adds (1 - β) · start to the constant.
        known = np.zeros(len(names))
        known[0] = (1 - self.persistence) * self.start
        known[PERSISTENCE] = self.persistence
        return Coefficients(names, placing @ to_theta, level=0, offset=known)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilteredBasis(Basis):
    """Given `columns`, which have a value only at the `x` of the fitted rows."""

    x: Floats
    columns: Floats

    def at(self, points: Points, derivative: int = 0) -> Floats:
        rows = np.searchsorted(self.x, points.axes[None]).clip(0, len(self.x) - 1)
        if (self.x[rows] != points.axes[None]).any():
            raise InputError("this model's program has its curves only at the x of its rows")
        return self.columns[rows]


@dataclass(frozen=True, eq=False)
class CAViaRRegressions:
    """The regressions of all levels, before their persistences are known."""

    sample: Sample
    levels: Sequence[float]
    news: News
    constraints: Sequence[Constraint]

    def at(self, persistences: Sequence[float]) -> Specification:
        """Return the program with these persistences, in which each level has its own design."""
        designs = []
        for persistence, start in zip(persistences, self._starts, strict=True):
            terms = Constant(free=False) + Filtered(self._drivers, float(persistence), start)
            scaling = replace(self.scaling, centre=start)
            designs.append(Design.of(terms, self._counted, scaling=scaling))
        losses = [QuantileLoss(level) for level in self.levels]
        return Specification(
            designs=tuple(designs),
            losses=losses,
            values=[{}] * len(losses),
            non_crossing=False,
            constraints=self.constraints,
        )

    def estimate(
        self, spec: Specification, solution: Solution, selection: pd.DataFrame
    ) -> CAViaREstimate:
        """Return the recursions of a solved program. `selection` is empty if β was given."""
        coef_by_level = spec.coef(solution).T.copy()
        recursions = [
            LinearRecursion(level, start, coef, self.news)
            for level, start, coef in zip(self.levels, self._starts, coef_by_level, strict=True)
        ]
        free = np.column_stack([recursion.coef != 0 for recursion in recursions])
        if selection.empty:
            free[PERSISTENCE] = False
        names = spec.coef_names
        return CAViaREstimate(
            self.sample, names, recursions, free, solution.report, selection, spec, solution
        )

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.sample, centred=True)

    @cached_property
    def _counted(self) -> Sample:
        """The sample without its missing rows, over which a recursion stands still."""
        return self.sample.observed_rows()

    @cached_property
    def _starts(self) -> list[float]:
        return [start_value(self._counted.y, level) for level in self.levels]

    @cached_property
    def _drivers(self) -> _Drivers:
        """The rows z, checked. News that y makes redundant, as y⁻ of a positive y, is not kept."""
        y = self._counted.y
        exog_names = self.sample.exog_names
        news = self.news(y[:-1])
        built_in_names = (CONSTANT, "persistence", *news)
        for name in exog_names:
            if name in built_in_names:
                raise InputError(f"exog column {name!r} has a coefficient's name; rename it")
        rows = np.column_stack([np.ones(len(y) - 1), *news.values(), self._counted.exog[1:]])
        first_exog = 1 + len(news)
        kept = np.r_[independent_columns(rows[:, :first_exog]), first_exog : rows.shape[1]]
        sizes = np.abs(rows[:, kept]).max(axis=0)
        scaled = rows[:, kept] / np.where(sizes > 0, sizes, 1.0)
        refuse_collinear(scaled, exog_names, "exog", "the recursion's own terms")
        return _Drivers(rows, kept, (*built_in_names, *exog_names))
