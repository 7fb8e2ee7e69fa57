"""Private: a model from a formula, such as "y ~ s(age) + C(sex)"."""

from cvxquant.formula._fit import fit

__all__ = ["fit"]
