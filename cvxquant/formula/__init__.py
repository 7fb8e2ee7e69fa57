"""Private: a model from a formula, such as "y ~ s(age) + C(sex)"."""

from cvxquant.formula._columns import Categorical, Computed
from cvxquant.formula._fit import fit
from cvxquant.formula._parse import Formula

__all__ = ["Categorical", "Computed", "Formula", "fit"]
