"""What the results of recursions share: the parameters stay frozen while y goes on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.results._fit import Fit
from cvxquant.sample import _growth
from cvxquant.sample._sample import Sample
from cvxquant.terms._losses import check_losses


def in_time(sample: Sample, least: int = 0, purpose: str = "") -> Sample:
    """`sample`, if it has one row for each date and the `least` observations for its `purpose`."""
    if len(sample.knots) < len(sample):
        repeated = sample.index[sample.index.duplicated()][0]
        raise InputError(f"y has the date {repeated} twice; a recursion needs one row for each")
    if (count := int(sample.observed.sum())) < least:
        raise InputError(
            f"y has {count} observation{'s' * (count > 1)}, but {purpose} needs at least {least}"
        )
    return sample


def balanced_draws(shocks: Floats, paths: int, rng: np.random.Generator) -> Floats:
    """Shocks in random order, each as often as any other, which leaves little sampling error."""
    ranks = ((np.arange(paths) + 0.5) * len(shocks) / paths).astype(int)
    return rng.permutation(np.sort(shocks)[ranks])


class RecursiveFit(Fit):
    """A fit whose curves are its own one-step forecasts."""

    def _over(
        self, forecasts: Callable[[Sample], Floats], y: Any, exog: Any = None
    ) -> pd.DataFrame:
        """The table of `forecasts(sample)` for the rows of y, or else for the fitted ones."""
        sample, skipped = _growth.history(self._sample, y, exog=exog)
        return sample.table(forecasts(in_time(sample)), self.levels).iloc[skipped:]

    def _grown(self, y_new: Any, exog: Any = None) -> Sample:
        return in_time(_growth.appended(self._sample, y_new, None, exog))

    def _facts(self) -> dict[str, str]:
        facts, report = super()._facts(), self.report
        if np.isnan(report.optimality_error):
            facts["solver"] = f"{report.solver}, {report.status}, {report.solve_seconds:.3g} s"
        return facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._tables()
        tables[""]["loss"] = check_losses(self._sample.y, self._fitted, self.levels)
        return tables
