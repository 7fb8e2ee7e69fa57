"""A specification's linear constraints, split by level, for fits that take one level at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxquant.constraints import is_linear
from cvxquant.problem import ConstraintRows, Specification, linear_rows, slices


class LevelRows(NamedTuple):
    """The rows that constrain each level alone, and whether they are all the constraints."""

    by_level: list[list[ConstraintRows]]
    is_complete: bool


def level_rows(spec: Specification) -> LevelRows:
    """Return each level's rows of the built-in linear constraints, on that level's unknowns.

    Rows that link levels, and any other constraints, are left out.
    """
    linear = [constraint for constraint in spec.constraints if is_linear(constraint)]
    is_complete = len(linear) == len(spec.constraints)
    places = slices([readout.size for readout in spec.readouts])
    by_level: list[list[ConstraintRows]] = [[] for _ in places]
    for rows in linear_rows(replace(spec, constraints=linear)):
        parts = [rows.matrix[:, place] for place in places]
        involves = np.array([abs(part).sum(axis=1) > 0 for part in parts])  # levels by rows
        levels_involved = involves.sum(axis=0)
        if (levels_involved > 1).any():
            is_complete = False
        involves_alone = involves & (levels_involved == 1)
        for found, part, kept in zip(by_level, parts, involves_alone, strict=True):
            if kept.any():
                found.append(ConstraintRows(part[kept], rows.bound[kept], rows.equal, rows.weight))
    return LevelRows(by_level, is_complete)
