"""The problem that is made from terms and a sample, and the way back from its solution."""

from cvxquant.problem import _lags as lagging
from cvxquant.problem._blocks import Block, ColumnBlock, StateBlock, block_diagonal, dense
from cvxquant.problem._constraint_rows import ConstraintRows
from cvxquant.problem._design import Design, Parameter, Values, qualified, slices
from cvxquant.problem._duals import ROW, DualPart, Duals, Places, binding_table
from cvxquant.problem._lags import in_time_order, rows_before, threshold_names
from cvxquant.problem._layout import names_of
from cvxquant.problem._linear_columns import linear_columns
from cvxquant.problem._locate import ahead, along, locate
from cvxquant.problem._problem import Estimate, Pooling, Problem, Regressors, Report, System
from cvxquant.problem._rank import in_span, independent_columns, refuse_collinear
from cvxquant.problem._readout import Affine, Readout
from cvxquant.problem._regimes import RegimeLags, Regimes, fewest_rows
from cvxquant.problem._scope import needs_cvxpy
from cvxquant.problem._specification import (
    Constraint,
    Solution,
    Specification,
    constraint_name,
    rearranged,
    rearranged_with,
)

__all__ = [
    "ROW",
    "Affine",
    "Block",
    "ColumnBlock",
    "Constraint",
    "ConstraintRows",
    "Design",
    "DualPart",
    "Duals",
    "Estimate",
    "Parameter",
    "Places",
    "Pooling",
    "Problem",
    "Readout",
    "RegimeLags",
    "Regimes",
    "Regressors",
    "Report",
    "Solution",
    "Specification",
    "StateBlock",
    "System",
    "Values",
    "ahead",
    "along",
    "binding_table",
    "block_diagonal",
    "constraint_name",
    "dense",
    "fewest_rows",
    "in_span",
    "in_time_order",
    "independent_columns",
    "lagging",
    "linear_columns",
    "locate",
    "names_of",
    "needs_cvxpy",
    "qualified",
    "rearranged",
    "rearranged_with",
    "refuse_collinear",
    "rows_before",
    "slices",
    "threshold_names",
]
