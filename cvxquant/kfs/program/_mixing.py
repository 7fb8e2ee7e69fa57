"""How the fitted curves make the levels that meet the data.

Each problem has one curve. Either each curve is a level with its own loss, or the levels are pooled
and each is a combination of the curves, which are then contrasts. The way in makes one `Mixing`,
and the code that lays out a program asks it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvxquant._arrays import Floats, Ints
from cvxquant.kfs.program._costs import RowGroup
from cvxquant.problem import Pooling, Problem


class Mixing:
    """Each curve is a level."""

    is_pooled = False

    @staticmethod
    def of(pooling: Pooling | None) -> "Mixing":
        return SEPARATE if pooling is None else Pooled(pooling)

    def matrix(self, curves: int) -> Floats:
        """Levels by curves: each level's combination of that many curves."""
        return np.eye(curves)

    def shares_rows(self, curves: int) -> bool:
        """Whether all levels observe the same rows of one basis."""
        return curves == 1

    def observations(self, problems: Sequence[Problem]) -> list[RowGroup]:
        """The observations at each level."""
        return [RowGroup.of(problem.loss, problem.y, problem.weights) for problem in problems]

    def order(self, problems: Sequence[Problem]) -> Ints:
        """The order in which the problems are solved: that of rising levels."""
        return np.argsort([problem.loss.level for problem in problems], kind="stable")


class Pooled(Mixing):
    """The curves are contrasts, and every level combines them."""

    is_pooled = True

    def __init__(self, pooling: Pooling) -> None:
        self._pooling = pooling

    def matrix(self, curves: int) -> Floats:
        return self._pooling.contrasts

    def shares_rows(self, curves: int) -> bool:
        return True

    def observations(self, problems: Sequence[Problem]) -> list[RowGroup]:
        pooling = self._pooling
        first = problems[0]  # the contrasts share y, the weights and the kind of loss
        groups = [
            RowGroup.of(replace(first.loss, level=level), first.y, first.weights * weight)
            for level, weight in zip(pooling.loss_levels, pooling.level_weights, strict=True)
        ]
        if first.loss.is_quantile:  # a check loss is rounded, and an expectile's has no corner
            return [group._replace(width=pooling.widths) for group in groups]
        return groups

    def order(self, problems: Sequence[Problem]) -> Ints:
        """Contrasts stay in the order given."""
        return np.arange(len(problems))


SEPARATE = Mixing()
