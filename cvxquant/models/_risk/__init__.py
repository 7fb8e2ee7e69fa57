"""Value at risk: quantiles that follow a recursion in the past of y."""

from cvxquant.models._risk._caviar import CAViaR
from cvxquant.models._risk._caviar_fit import CAViaRFit
from cvxquant.models._risk._value_at_risk import ValueAtRisk, ValueAtRiskFit

__all__ = ["CAViaR", "CAViaRFit", "ValueAtRisk", "ValueAtRiskFit"]
