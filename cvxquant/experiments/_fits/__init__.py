"""Compare several fits to the same data."""

from cvxquant.experiments._fits._plot import plot_fits
from cvxquant.experiments._fits._table import compare_fits

__all__ = ["compare_fits", "plot_fits"]
