"""`Structural`, the term that a user writes, and the trend and seasons that it stands for.

`_structural` turns it into those terms for a given series, `_periods` and `_search` find the
seasons' lengths,
and `_trend` and `_season` have the terms.
"""

from cvxquant.terms.structural._season import Season
from cvxquant.terms.structural._structural import Structural
from cvxquant.terms.structural._trend import Trend

__all__ = ["Season", "Structural", "Trend"]
