"""The kinks that `MaxKinks` counts: the changes of a trend filter's top derivative at its knots."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from cvxquant._arrays import Floats
from cvxquant.constraints import MaxKinks, Scope
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Block, StateBlock
from cvxquant.problem._specification import Specification
from cvxquant.problem.imposing._applying import axis_domains
from cvxquant.problem.imposing._table import AffineTable


class Kinks(NamedTuple):
    """One curve's `changes` at the knots by levels, and the `largest` that each is expected to be.

    That is the change of a curve that swings over twice the range of y from knot to knot. The
    mixed-integer program uses it as the bound that a binary variable switches on and off.
    """

    changes: AffineTable
    largest: Floats


class _Stretches(NamedTuple):
    """The stretches on which the top derivative is constant.

    `knots` are the ends of all the gaps, and `inside` has a point to read each stretch at.
    """

    knots: Floats
    inside: Floats


def kinks_of(constraint: MaxKinks, spec: Specification) -> list[Kinks]:
    """Return the kinks of the constraint's trend filter, for each category if it has a `by`."""
    with constraint._named_in_errors():
        block, order = _trend_filter(spec, constraint.term)
        domains = axis_domains(spec, block)
        selection = Scope(domains[0], constraint.levels).selection
    stretches = _stretches(block, order)
    count = len(stretches.inside) - 1
    if count == 0:
        return []
    gaps = np.diff(stretches.knots, append=np.inf)
    shorter_gap = np.minimum(gaps[:-1], gaps[1:])[:count, None]
    sample = spec.design.sample
    y_range = np.ptp(sample.y[sample.observed]) / block.by.size
    kinks = []
    for domain in domains:
        top_derivative = domain.at(stretches.inside, order - 1)
        if selection is not None:
            top_derivative = top_derivative.across(selection)
        swing = max(y_range, domain.scale)
        largest = swing * 2**order / shorter_gap ** (order - 1)
        kinks.append(Kinks(top_derivative.differences(), largest))
    return kinks


def _trend_filter(spec: Specification, term: Hashable) -> tuple[Block, int]:
    """Return the block and the order of the named trend filter, or of the model's only one."""
    blocks = spec.design.blocks if term is None else [spec.readouts[0].block(term)]
    found = []
    for block in blocks:
        order = block.term._kink_order
        if order is not None:
            found.append((block, order))
    if len(found) != 1:
        raise InputError(f"it needs one TrendFilter, named by term=, not {len(found)}")
    return found[0]


def _stretches(block: Block, order: int) -> _Stretches:
    if isinstance(block, StateBlock):
        # The state at a knot holds the divided difference over the `order` - 1 gaps ahead.
        knots = block.knots.x
        count = max(len(knots) - order + 1, 1)
        return _Stretches(knots, knots[:count])
    splines = block.basis._splines
    assert splines is not None
    knots = splines.start + splines.length * splines.breaks
    return _Stretches(knots, (knots[1:] + knots[:-1]) / 2)
