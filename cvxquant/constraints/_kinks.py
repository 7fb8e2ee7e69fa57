"""A limit on the number of a trend filter's kinks."""

from dataclasses import dataclass

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints._base import Builtin, Scope
from cvxquant.constraints._domain import AxisDomain, domains_of
from cvxquant.constraints._numbers import Number, as_number, is_symbolic
from cvxquant.constraints._table import AffineTable
from cvxquant.errors import InputError
from cvxquant.problem import Specification, StateBlock
from cvxquant.terms import SplineBasis, TrendFilter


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
        if not is_symbolic(k := as_number(self.k, "k", least=0)):
            if k != int(k):
                raise InputError(f"k must be a whole number, not {k:g}")
            self._set("k", int(k))

    def _changes(self, spec: Specification) -> list[tuple[AffineTable, Floats]]:
        """For each curve, its changes at the knots, and the most that each is expected to be.

        That is the change of a curve that swings over twice the range of y from knot to knot.
        """
        with self._named_in_errors():
            blocks = (
                spec.design.blocks if self.term is None else [spec.readouts[0].block(self.term)]
            )
            found = [block for block in blocks if isinstance(block.term, TrendFilter)]
            if len(found) != 1:
                raise InputError(f"it needs one TrendFilter, named by term=, not {len(found)}")
            block, term, sample = found[0], found[0].term, spec.design.sample
            assert isinstance(term, TrendFilter)
            if isinstance(block, StateBlock):
                x = block.knots.x
                starts = within = x[: max(len(x) - term.order + 1, 1)]
            else:
                assert isinstance(block.basis, SplineBasis)
                x = (
                    block.basis.splines.start
                    + block.basis.splines.length * block.basis.splines.breaks
                )
                starts, within = x[:-1], (x[1:] + x[:-1]) / 2
            changes, gaps = [], np.diff(x, append=np.inf)
            nearest = np.minimum(gaps[:-1], gaps[1:])[: len(starts) - 1, None]
            for domain in domains_of(spec, block.name):
                assert isinstance(domain, AxisDomain)
                swing = max(np.ptp(sample.y[sample.observed]) / block.by.size, domain.scale)
                table = Scope(domain, self.levels).of(domain.at(within, term.order - 1))
                changes.append(
                    (table.differences(), swing * 2**term.order / nearest ** (term.order - 1))
                )
            return changes if len(starts) > 1 else []
