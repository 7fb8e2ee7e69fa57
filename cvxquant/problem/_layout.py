"""Lay terms over a sample: their axes, their names, their blocks, and what carries the level."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from cvxquant._arrays import Ints
from cvxquant.errors import InputError
from cvxquant.problem._blocks import Block, ColumnBlock, Multiplier, StateBlock
from cvxquant.sample import Axis, Knots, Points, Sample, column_of, sort_rows
from cvxquant.terms import CONSTANT, Component, Constant, Term

# By column: the axis, and the knot that each row lies on.
Axes = Mapping[Hashable, tuple[Axis, Ints]]


def axes_of(terms: Sequence[Term], sample: Sample) -> Axes:
    """The axes that the terms run along."""
    axes = {}
    for key in dict.fromkeys(key for term in terms for key in term._axes):
        if key is None or key == sample.sorted_by:
            axes[key] = sample.axis, sample.knot
            continue
        column = column_of(sample.covariates, key).iloc[sample.unsort(np.arange(len(sample)))]
        axis, order, knot = sort_rows(column.index, column, f"x column {key!r}")
        axes[key] = axis, knot[np.argsort(order)][sample.order]
    return axes


def rows_of(sample: Sample, axes: Axes) -> Points:
    places = {key: axis.knots.x.take(knot) for key, (axis, knot) in axes.items()}
    return Points(len(sample), places, sample.covariates, sample.exog, sample.order)


def lay_out(terms: Sequence[Term], sample: Sample, axes: Axes) -> tuple[list[Block], str | None]:
    """A block for each term, and the name of the component that carries the level, if any does.

    The first block is a state along the sample's own axis. That is a constant if there is no other,
    and a constant also joins states that have no level where the model needs one.
    """
    rows = rows_of(sample, axes)
    stated = [term for term in terms if isinstance(term, Constant)]
    terms = [term for term in terms if not term._is_constant]
    named = [
        (name, term, Multiplier.of(term.by, rows, sample.weights))
        for name, term in zip(names_of(terms), terms, strict=True)
    ]
    states = [state_block(*each, sample, axes) for each in named if each[1]._has_state]
    states.sort(key=lambda block: block.term.on not in (None, sample.sorted_by))
    implied = any(not (term._has_state or term._is_exog or by.is_numeric) for _, term, by in named)
    needed, held = stated[0].free if stated else implied, any(b.has_level for b in states)
    leads = bool(states) and states[0].term.on in (None, sample.sorted_by)
    if (needed and not held) or not leads:
        constant = Constant(free=needed and not held)
        states.insert(0, state_block(CONSTANT, constant, Multiplier(), sample, axes))
    blocks: list[Block] = [
        *states,
        *(
            ColumnBlock(name, term, by, term._basis(rows, sample.weights, needed or held))
            for name, term, by in named
            if not term._has_state
        ),
    ]
    if not (needed or held):
        return blocks, None
    carriers = [b.name for b in blocks if b.has_level and not b.term._is_constant]
    # Components on the sample's own axis leave the level with the first that has one.
    plain = all(t._is_exog or (t._has_state and not t._columns) for t in terms)
    is_own = not (stated and needed) and (len(carriers) == 1 or plain)
    return blocks, carriers[0] if is_own else CONSTANT


def state_block(name: str, term: Term, by: Multiplier, sample: Sample, axes: Axes) -> StateBlock:
    """A constant has one knot."""
    assert isinstance(term, Component)
    if term._axes:
        axis, knot = axes[term.on]
        return StateBlock(name, term, by, axis.knots, knot)
    return StateBlock(name, term, by, Knots(np.zeros(1), 1.0), np.zeros(len(sample), np.int64))


def names_of(terms: Sequence[Term]) -> list[str]:
    """A distinct name for each term. Those that would clash are told apart, or else numbered."""
    given = Counter(term.name for term in terms if term.name is not None)
    for name in given:
        if given[name] > 1 or name == CONSTANT:
            raise InputError(f"name {name!r} is taken; each term needs its own")
    short = [t.name or (t._own_name if t.by is None else str(t.by)) for t in terms]
    names = [
        f"{term._own_name}:{term.by}"
        if term.by is not None and term.name is None and short.count(name) > 1
        else name
        for term, name in zip(terms, short, strict=True)
    ]
    return [
        f"{name}{names[:i].count(name) + 1}"
        if term.name is None and (names.count(name) > 1 or name == CONSTANT)
        else name
        for i, (term, name) in enumerate(zip(terms, names, strict=True))
    ]
