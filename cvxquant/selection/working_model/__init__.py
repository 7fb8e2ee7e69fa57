"""The Gaussian working model, which chooses smoothing by restricted likelihood (REML).

_model        `WorkingModel`: one curve fitted to working data. Start here.
_rows         The rows with their precisions, and the fit of a model whose only state is a constant.
_prior        The prior on the columns, and Newton's method for its variances.
_term_priors  The prior that each kind of term puts on its columns.
_states       The terms with a state: their smoothers, and the search for their parameters.
_serial       The allowance for noise that is correlated from row to row.
"""

from cvxquant.selection.working_model._model import WorkingModel
from cvxquant.selection.working_model._prior import RandomEffects, inverse
from cvxquant.selection.working_model._rows import WeightedRows, gram_of
from cvxquant.selection.working_model._serial import SerialCorrelation, warn_of_roughness
from cvxquant.selection.working_model._states import StateParameters
from cvxquant.selection.working_model._term_priors import Role

__all__ = [
    "RandomEffects",
    "Role",
    "SerialCorrelation",
    "StateParameters",
    "WeightedRows",
    "WorkingModel",
    "gram_of",
    "inverse",
    "warn_of_roughness",
]
