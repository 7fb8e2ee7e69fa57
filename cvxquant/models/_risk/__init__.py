"""The forecaster of value at risk."""

from cvxquant.models._risk._value_at_risk import ValueAtRisk, ValueAtRiskFit

__all__ = ["ValueAtRisk", "ValueAtRiskFit"]
