"""What a constraint needs of a model, and of the cvxpy program that states it.

A linear constraint asks `Curves` for a table of the curves' values, combines its entries, and
bounds the result. It never sees the unknowns behind the table, so it serves every model.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeAlias

import pandas as pd

from cvxquant._arrays import Floats, Matrix, Table
from cvxquant.sample import Axis

if TYPE_CHECKING:
    import cvxpy as cp

# A built-in description or the user's own function. It takes a `cq.Program`, which lies in a
# higher layer, and returns cvxpy constraints and penalties.
Constraint = Callable[[Any], Any]

# What a constraint becomes in cvxpy: constraints, and scalar penalties.
Stated: TypeAlias = "list[cp.Constraint | cp.Expression]"

# A range of x. Each end is a number, a date, a category, a cvxpy Parameter or None.
Range = tuple[Any, Any] | None


@dataclass(frozen=True, eq=False)
class Labelled:
    """Some points: `x` in the form that `Curves.at` takes, and `labels` as the user knows them."""

    x: Any
    labels: pd.Index


class CurveTable(Protocol):
    """A table of entries by levels, each of which is an affine function of the model's unknowns."""

    def along(self, weights: Matrix) -> Self:
        """Return `weights` @ table, which combines the entries within each level."""

    def across(self, weights: Floats) -> Self:
        """Return table @ `weights`, which combines the levels."""

    def differences(self) -> Self:
        """Return each entry less the one before it."""

    def divided(self, gaps: Floats, size: float) -> Self:
        """Return each entry divided by its gap. The quotients are expected to be about `size`."""


class Coefficient(NamedTuple):
    """A coefficient by levels, with an entry and a label for each regime that has it.

    `size` is how far it moves when the curves move by their own size.
    """

    table: CurveTable
    labels: pd.Index
    size: float


class Curves(Protocol):
    """The curves that a constraint applies to: those of a whole model, or one term's function.

    Attributes
    ----------
    levels
        The model's levels, in the order of every table's columns.
    scale
        The typical size of the curves, in the data's units.
    is_linear
        Whether the curves are straight, so that their slopes are coefficients.
    axis
        The axis that they run along, which says whether x holds dates.
    coef_names
        The names of their coefficients.
    """

    levels: tuple[float, ...]
    scale: float
    is_linear: bool
    axis: Axis

    @property
    def coef_names(self) -> tuple[Hashable, ...]: ...

    def values(self, over: Range, everywhere: bool | None) -> tuple[CurveTable, pd.Index]:
        """Return the fitted values in a range, regressors included, and their labels."""

    def outline(self, over: Range, everywhere: bool | None) -> tuple[CurveTable, Labelled]:
        """Return the vertices of a broken line with the curves' shape: their values and their x."""

    def points(self, over: Range) -> Labelled:
        """Return the sorted points that determine the curves in a range, with the range's ends."""

    def locate(self, x: Table) -> Labelled:
        """Return the user's points in the form that `at` takes."""

    def at(self, x: Any) -> CurveTable:
        """Return the curves at the `x` of some `Labelled` points."""

    def coefficient(self, name: Hashable, selection: Floats | None) -> Coefficient:
        """Return a coefficient at the levels that `selection` picks; see `Scope.selection`."""


class ConstraintStater(Protocol):
    """The cvxpy program, which has a method to state each kind of description.

    Each takes the class that calls it, which is defined after this protocol.
    """

    def _state_linear(self, constraint: Any) -> Stated: ...

    def _state_kinks(self, constraint: Any) -> Stated: ...

    def _state_box(self, constraint: Any) -> Stated: ...

    def _state_soft(self, constraint: Any) -> Stated: ...

    def _state_pinned(self, constraint: Any) -> Stated: ...
