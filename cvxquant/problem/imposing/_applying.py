"""Which curves a constraint applies to: those of the whole model, or the function of one term."""

from collections.abc import Hashable, Sequence

from cvxquant.problem._blocks import Block
from cvxquant.problem._design import Design
from cvxquant.problem._specification import Specification
from cvxquant.problem.imposing._axis_domain import AxisDomain
from cvxquant.problem.imposing._domain import Domain
from cvxquant.problem.imposing._other_domains import EffectDomain, RegressorDomain, TableDomain


def domain_of(spec: Specification) -> Domain:
    """Return the domain of the whole curves."""
    design = spec.design
    if _has_several_columns(design):
        return TableDomain(spec)
    if design.axes:
        (key,) = design.axes
        return AxisDomain(spec, key)
    return RegressorDomain(spec)


def domains_of(spec: Specification, term: Hashable, is_shape: bool = False) -> Sequence[Domain]:
    """Return the domains of a constraint that names `term`, which is None for the whole curves.

    A term has a domain for each category of its `by`. A constraint on the shape (`is_shape`) needs
    one axis, so it may also name one column of a linear term, and it looks for a term by itself
    when the whole curves have several columns.
    """
    design = spec.design
    if term is None:
        if is_shape and _has_several_columns(design):
            return _default_shape_domains(spec)
        return [domain_of(spec)]
    if is_shape and term not in [block.name for block in design.blocks]:
        for line in _linear_domains(spec):
            if term in line.coef_names:
                line.coef_names = (term,)
                return [line]
    return _term_domains(spec, spec.readouts[0].block(term))


def axis_domains(spec: Specification, block: Block) -> list[AxisDomain]:
    """Return the domains of a term with one axis: one for each category of its `by`, or one."""
    (key,) = block.term._axes
    categories = [None] if block.by.categories is None else block.by.categories.values
    return [AxisDomain(spec, key, block, category) for category in categories]


def _has_several_columns(design: Design) -> bool:
    """Return whether the whole curves depend on more than one axis and the sample's regressors."""
    return len(design.axes) > 1 or any(block.term._reads for block in design.blocks)


def _default_shape_domains(spec: Specification) -> Sequence[Domain]:
    """Return the domains of the only term with an axis, or if none has one, of each linear term.

    Failing both it is the whole curves, which will ask the user to name a term.
    """
    moving = [block for block in spec.design.blocks if block.term._axes]
    if len(moving) == 1:
        return _term_domains(spec, moving[0])
    lines = [] if moving else _linear_domains(spec)
    return lines or [domain_of(spec)]


def _term_domains(spec: Specification, block: Block) -> Sequence[Domain]:
    if len(block.term._axes) == 1 and not block.term._inputs:
        return axis_domains(spec, block)
    return [EffectDomain(spec, block)]


def _linear_domains(spec: Specification) -> list[EffectDomain]:
    return [EffectDomain(spec, block) for block in spec.design.blocks if block.term._is_linear]
