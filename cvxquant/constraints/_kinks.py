"""A limit on the number of a trend filter's kinks."""

from dataclasses import dataclass

from cvxquant.constraints._base import Builtin
from cvxquant.constraints._numbers import Number, as_number
from cvxquant.constraints._protocols import ConstraintStater, Stated
from cvxquant.errors import InputError
from cvxquant.terms import is_symbolic


@dataclass(frozen=True, repr=False)
class MaxKinks(Builtin):
    """A trend filter changes slope at most `k` times at each level: a mixed-integer program.

    For order 1 it counts steps, and for order 3 changes of curvature. With `TrendFilter(lam=0)` it
    gives the best broken line with its kinks at knots. The time grows quickly with the number of
    knots; `solver_options={"time_limit": seconds}` returns the best fit found by then.

    Parameters
    ----------
    k : int
    levels, name
        As for `Increasing`.
    term : str, optional
        The trend filter, if the model has several.

    Examples
    --------
    >>> model = cq.QuantileSmoother(0.5, cq.TrendFilter(lam=0), constraints=[cq.MaxKinks(1)])
    >>> model.fit([1, 2, 3, 0, 5, 6, 7, 6, 5, 4]).curves[0.5].round(6).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 6.0, 5.0, 4.0]
    """

    k: Number

    def __post_init__(self) -> None:
        super().__post_init__()
        k = as_number(self.k, "k", least=0)
        if is_symbolic(k):
            return
        if k != int(k):
            raise InputError(f"k must be a whole number, not {k:g}")
        self._set("k", int(k))

    @property
    def _is_on_terms(self) -> bool:
        return True

    def __call__(self, program: ConstraintStater) -> Stated:
        return program._state_kinks(self)
