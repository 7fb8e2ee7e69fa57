"""The result of a linear quantile regression."""

from collections.abc import Mapping
from typing import Self

import pandas as pd

from cvxquant._arrays import ArrayLike, Floats, Table
from cvxquant.errors import InputError
from cvxquant.problem import locate
from cvxquant.results._solved import SolvedFit
from cvxquant.sample import Points, Sample, either, growth, new_points, new_rows


class RegressionFit(SolvedFit):
    """A fitted `QuantileRegression`. See `Fit` for the shared members.

    Wherever they take new rows, `exog` is another name for `x`.
    """

    @property
    def params(self) -> pd.DataFrame:
        """`l1`, if there is such a penalty: a row per level."""
        return pd.DataFrame(list(self._spec.values), super().params.index)

    def predict(self, x: Table | None = None, *, exog: Table | None = None) -> pd.DataFrame:
        """The quantiles at new regressors. Non-crossing levels are put in order where they cross.

        Parameters
        ----------
        x : number, array-like, dict or DataFrame
            Columns are matched by name if they have names. One point may be given flat. A fit
            without regressors needs none.
        """
        x, design = either(x, exog), self._spec.design
        if design.penalty._columns:
            points, index = locate(design, {} if x is None else x)
        else:
            rows, index = new_points(self._sample, x)
            points = Points(len(rows), exog=rows)
        return self._table(self._spec.predict(self._solution, points), index)

    def forecast(
        self, h: int = 1, *, x: Table | None = None, exog: Table | None = None
    ) -> pd.DataFrame:
        """`predict` for the next `h` rows, which `x` holds, dated by the calendar of y."""
        x = either(x, exog)
        index = self._sample.ahead(h, x)[1]
        table = self.predict(growth.rows_at(x, index))
        if x is not None and len(table) != h:
            raise InputError(f"x has {len(table)} rows, but {h} are needed")
        return table.iloc[[0] * h if x is None else slice(None)].set_axis(index)

    def _arguments(self, y: ArrayLike, x: Table, exog: Table) -> tuple[Table, Table]:
        x = either(x, exog)
        return (None, new_rows(self._sample, y, x)) if self._sample.exog_names else (x, None)

    def _updated(self, sample: Sample, refit: bool) -> Self:
        spec, solution = self._solved_on(sample.counted())
        return type(self)(self.model, sample, spec, self._choice, solution)

    def _components(self) -> Mapping[str, Floats]:
        """Each column is a term."""
        sample, coef = self._sample, self.coef
        linear = [b.name for b in self._spec.design.blocks if b.term._is_linear]
        columns = dict(zip(sample.exog_names, sample.exog.T, strict=True)) or {
            name: column.to_numpy(float)
            for name, column in sample.covariates.items()
            if name in coef.index
        }
        shares = {name: v for name, v in super()._components().items() if name not in linear}
        return shares | {
            str(name): x[:, None] * coef.loc[[name]].to_numpy() for name, x in columns.items()
        }
