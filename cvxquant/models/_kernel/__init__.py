"""Quantiles estimated from the rows near each point."""

from cvxquant.models._kernel._fit import KernelFit
from cvxquant.models._kernel._model import KernelQuantile

__all__ = ["KernelFit", "KernelQuantile"]
