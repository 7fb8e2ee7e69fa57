"""Any constraint as a penalty."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxquant.convex._constraints._base import as_number, check_name
from cvxquant.errors import InputError
from cvxquant.terms._specification import Constraint, constraint_name

if TYPE_CHECKING:
    from cvxquant.convex._program import Program


@dataclass(frozen=True, repr=False)
class Soft:
    """A constraint that may be broken at a price: weight · Σ violation joins the objective.

    A weight above the constraint's largest dual value gives the fit of the constraint itself.

    Parameters
    ----------
    constraint : callable
        A built-in constraint, or your own that returns equalities and inequalities.
    weight : float
        The price of one unit of violation. That is a unit of y, except that `Convex` and `Concave`
        measure changes of slope, and bounds on a coefficient measure the coefficient.
    name : str, optional
        What results and errors call it; by default such as "Soft(Increasing)".

    Examples
    --------
    >>> soft = cq.Soft(cq.Increasing(), weight=0.25)
    >>> model = cq.ExpectileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[soft])
    >>> model.fit([1, 3, 2, 4]).curves[0.5].round(6).tolist()
    [1.0, 2.75, 2.25, 4.0]
    """

    constraint: Constraint
    weight: float
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.constraint, type) or not callable(self.constraint):
            raise InputError(
                f"constraint must be one such as cq.Increasing(), not {self.constraint!r}"
            )
        if as_number(self.weight, "weight") < 0:
            raise InputError(f"weight must be zero or more, not {self.weight:g}")
        check_name(self.name)
        object.__setattr__(self, "name", self.name or self._default_name)

    def __repr__(self) -> str:
        name = "" if self.name == self._default_name else f", name={self.name!r}"
        return f"Soft({self.constraint!r}, weight={self.weight:g}{name})"

    def __call__(self, program: "Program") -> list[Any]:
        import cvxpy as cp

        from cvxquant.convex._ledger import is_equality, is_inequality
        from cvxquant.convex._program import as_terms

        ledger, terms = program._ledger, []
        for term in as_terms(self.constraint(program), str(self.name)):
            if not isinstance(term, cp.Constraint) or ledger.is_definition(term):
                terms.append(term)
                continue
            if not (is_inequality(term) or is_equality(term)):
                raise InputError(
                    f"{self.name} can only soften <=, >= and ==, not {type(term).__name__}"
                )
            # The variable is of size 1, whatever the units of the constraint.
            size = np.broadcast_to(ledger.size(term), term.shape)
            slack = cp.Variable(term.shape, name="violation")
            excess = term.expr - cp.multiply(size, slack)
            eased, amount = (excess == 0, cp.abs) if is_equality(term) else (excess <= 0, cp.pos)
            terms.append(ledger.copy_note(term, eased))
            terms.append(cp.sum(cp.multiply(self.weight * size, amount(slack))))
        return terms

    @property
    def _default_name(self) -> str:
        return f"Soft({constraint_name(self.constraint)})"
