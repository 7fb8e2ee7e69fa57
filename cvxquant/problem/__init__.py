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
    Solution,
    Specification,
    rearranged,
    rearranged_with,
)
from cvxquant.problem.imposing._applying import domain_of, domains_of
from cvxquant.problem.imposing._box import box_sides
from cvxquant.problem.imposing._conflict import MODEL, ORDER, explain_conflict
from cvxquant.problem.imposing._domain import Domain
from cvxquant.problem.imposing._duals import Note, dual_table
from cvxquant.problem.imposing._imposed import Imposed, linear_rows, shares_kinks, unused_name
from cvxquant.problem.imposing._kinks import kinks_of
from cvxquant.problem.imposing._restrictions import Restriction, restrictions_of
from cvxquant.problem.imposing._table import AffineTable

__all__ = [
    "MODEL",
    "ORDER",
    "ROW",
    "Affine",
    "AffineTable",
    "Block",
    "ColumnBlock",
    "ConstraintRows",
    "Design",
    "Domain",
    "DualPart",
    "Duals",
    "Estimate",
    "Imposed",
    "Note",
    "Parameter",
    "Places",
    "Pooling",
    "Problem",
    "Readout",
    "RegimeLags",
    "Regimes",
    "Regressors",
    "Report",
    "Restriction",
    "Solution",
    "Specification",
    "StateBlock",
    "System",
    "Values",
    "ahead",
    "along",
    "binding_table",
    "block_diagonal",
    "box_sides",
    "dense",
    "domain_of",
    "domains_of",
    "dual_table",
    "explain_conflict",
    "fewest_rows",
    "in_span",
    "in_time_order",
    "independent_columns",
    "kinks_of",
    "lagging",
    "linear_columns",
    "linear_rows",
    "locate",
    "names_of",
    "needs_cvxpy",
    "qualified",
    "rearranged",
    "rearranged_with",
    "refuse_collinear",
    "restrictions_of",
    "rows_before",
    "shares_kinks",
    "slices",
    "threshold_names",
    "unused_name",
]
