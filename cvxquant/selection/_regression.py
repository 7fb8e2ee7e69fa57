"""A linear regression as terms, and the quick fits that searches and forecasts make of it."""

from collections.abc import Sequence

import numpy as np

from cvxquant import _routes
from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.problem import Design, Specification
from cvxquant.sample import Sample, is_categorical
from cvxquant.terms import (
    Constant,
    Exog,
    Factor,
    Linear,
    Penalty,
    QuantileLoss,
    Setting,
    stated_values,
)


def linear_design(
    sample: Sample,
    *,
    constant: bool = True,
    l1: Setting = 0.0,
    argument: str = "x",
    strict: bool = True,
) -> Design:
    """Return the design of y's regression on the sample's columns, over the rows that count.

    A categorical column becomes a `Factor`, and `l1` weighs the others. Errors call the regressors
    `argument`. Unless `strict`, a redundant column gets zero and is not refused.
    """
    terms: Penalty = Constant(free=constant)
    factors = [name for name, column in sample.covariates.items() if is_categorical(column)]
    numeric = [name for name in sample.covariates if name not in factors]
    if numeric:
        terms += Linear(*numeric, l1=l1)
    elif factors and (l1 is None or any(stated_values(l1))):
        raise InputError("l1 falls on numeric columns, but x has only categorical ones")
    if factors and not constant:
        raise InputError(f"the categories of {factors[0]!r} span a constant; drop constant=False")
    for name in factors:
        terms += Factor(name)
    if sample.exog_names:
        terms += Exog(*sample.exog_names, l1=l1, name=argument)
    elif not constant:
        raise InputError(f"{argument} has no columns, and there is no constant either")
    return Design.of(terms, sample.observed_rows(), strict=strict)


def separate_levels(design: Design, levels: Sequence[float]) -> Specification:
    """Return the specification that fits each level alone, for a design without parameters."""
    losses = [QuantileLoss(level) for level in levels]
    return Specification((design,), losses, [{}] * len(losses), non_crossing=False)


def exact_coef(
    x: Floats,
    y: Floats,
    levels: Sequence[float],
    weights: Floats | None = None,
    *,
    constant: bool = True,
) -> Floats:
    """Coefficients by levels, the constant first, by the KFS and without any check of the input.

    A column that earlier ones make redundant gets zero, which is one of the minimisers.
    """
    if not (constant or np.any(x)):
        return np.zeros((x.shape[1], len(levels)))
    design = linear_design(Sample.of_arrays(y, x, weights), constant=constant, strict=False)
    spec = separate_levels(design, levels)
    return spec.coef(_routes.solve(spec, "kfs"))
