"""One model fitted to each of many series.

- `_fit_many` fits them, in workers that send back either the fits or only what is asked of them.
- `_fits` has the result, `Fits`.
- `_arguments` hands each series its share of the new rows or the future covariates.

`cvxquant._attempts` keeps one series' failure from losing the others, and `cvxquant.sample` takes
long tables apart and puts them together.
"""

from cvxquant.panel._fit_many import fit_each, fit_many, fit_one
from cvxquant.panel._fits import Collector, Fits

__all__ = ["Collector", "Fits", "fit_each", "fit_many", "fit_one"]
