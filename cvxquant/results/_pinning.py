"""Keep later changes to the cvxpy Parameters of a loss or a `Custom` penalty away from a fit."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

from cvxquant.problem import Solution, Specification, StateBlock
from cvxquant.terms import ConvexLoss, Custom, pinned_function


def pinned_functions(
    model: Any, spec: Specification, solution: Solution
) -> tuple[Any, Specification, Solution]:
    """A smoother's model, specification and solution, with the Parameters' present values."""
    design, loss = spec.design, spec.losses[0]
    terms = {
        id(block.term): pinned
        for block in design.state_blocks
        if isinstance(block.term, Custom)
        and (pinned := block.term._pinned(block.knots)) is not block.term
    }
    losses = spec.losses
    if isinstance(loss, ConvexLoss):
        function = pinned_function(loss.function, 1, loss.level)
        if function is not loss.function:
            model = replace(model, loss=function)
            losses = [replace(loss, level=level, function=function) for level in spec.levels]
    if not terms and losses is spec.losses:
        return model, spec, solution

    penalty = reduce(add, [terms.get(id(term), term) for term in design.penalty.components])
    blocks = tuple(
        replace(b, term=terms.get(id(b.term), b.term)) if isinstance(b, StateBlock) else b
        for b in design.blocks
    )
    fixed = replace(spec, designs=(replace(design, penalty=penalty, blocks=blocks),), losses=losses)
    # A program keeps the unit that its loss had when it was stated.
    estimates = [replace(e, penalty=e.penalty * spec.unit / fixed.unit) for e in solution.estimates]
    rescaled = replace(solution, estimates=estimates, find_duals=lambda: solution.duals)
    return replace(model, penalty=penalty), fixed, rescaled
