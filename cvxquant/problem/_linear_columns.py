"""The values of a linear term's columns, for the constraints and plots that range over them."""

from collections.abc import Hashable

from cvxquant._arrays import Floats
from cvxquant.problem._blocks import Block
from cvxquant.problem._design import Design
from cvxquant.terms import Linear


def linear_columns(design: Design, block: Block) -> dict[Hashable, Floats]:
    """The columns of a linear term on the rows that count, by the names of their coefficients."""
    if not isinstance(block.term, Linear) or block.by.column is not None:
        return {}
    columns = block.term._matrix(design.rows)[design.sample.observed].T
    return dict(zip(block.term._names(design.rows), columns, strict=True))
