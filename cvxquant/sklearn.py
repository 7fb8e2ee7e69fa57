"""Models as scikit-learn estimators. This module needs the extra `cvxquant[sklearn]`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from scipy.stats import expectile

from cvxquant._arrays import Bools, Floats
from cvxquant.errors import InputError
from cvxquant.models._kernel import KernelQuantile
from cvxquant.models._model import Model
from cvxquant.models._regression import QuantileRegression
from cvxquant.models._smoother import ExpectileSmoother, QuantileSmoother
from cvxquant.sample._checks import as_level
from cvxquant.sample._sample import Sample
from cvxquant.terms._linear import Linear
from cvxquant.terms._losses import ExpectileLoss, Loss, QuantileLoss
from cvxquant.terms._penalty import Sum, Term
from cvxquant.terms._rank import independent_columns
from cvxquant.terms._settings import stated_values

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        _check_sample_weight,
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "cvxquant.sklearn needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

__all__ = ["Regressor"]

_Smoother = QuantileSmoother | ExpectileSmoother


class Regressor(RegressorMixin, BaseEstimator):
    """A model as a scikit-learn regressor, for pipelines and searches.

    The model's arguments are nested parameters, such as `model__l1` and `model__penalty__q`.

    Parameters
    ----------
    model : QuantileRegression, QuantileSmoother, ExpectileSmoother or KernelQuantile
        A smoother's curve runs along the first column of X, and the others enter linearly.
    level : float, optional
        The model's level that `predict` gives. By default the one nearest 0.5.

    Attributes
    ----------
    fit_ : Fit
        The model's own result, with its `coef`, `params`, `summary` and `plot`.
    level_ : float
        The level that `predict` gives.
    support_ : array of bool
        The columns of X that were used. One that is a linear combination of the earlier ones and
        the constant, such as the last of a full set of dummies, is left out.

    Examples
    --------
    >>> from cvxquant.sklearn import Regressor
    >>> engel = cq.datasets.load("engel")
    >>> regressor = Regressor(cq.QuantileRegression([0.1, 0.5, 0.9]))
    >>> regressor = regressor.fit(engel[["income"]], engel["food"])
    >>> regressor.predict(pd.DataFrame({"income": [1000]})).round().tolist()
    [642.0]
    """

    def __init__(self, model: Any, *, level: float | None = None) -> None:
        self.model = model
        self.level = level

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. Rows are matched by position, as everywhere in scikit-learn."""
        model, level = self.model, self._level()
        name = getattr(y, "name", None)
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=float, y_numeric=True, ensure_min_samples=2
        )
        weights = _check_sample_weight(sample_weight, X, dtype=float)
        table, y = self._table(X), pd.Series(y, name=name)
        support = _support(model, table, y, weights)
        x, others = self._arguments(model, table.loc[:, support])
        self.fit_ = model.fit(y, x, weights=weights, **others)
        self.level_, self.support_ = level, support
        return self

    def predict(self, X: Any) -> Floats:
        """The quantile or expectile at `level_`: a value for each row."""
        return self.predict_quantiles(X)[self.level_].to_numpy(copy=True)

    def predict_quantiles(self, X: Any) -> pd.DataFrame:
        """Every level of the model: a column each, on X's index if it has one."""
        check_is_fitted(self)
        rows = validate_data(self, X, accept_sparse="csr", dtype=float, reset=False)
        x, others = self._arguments(self.fit_.model, self._table(rows).loc[:, self.support_])
        table = self.fit_.predict(x, **others)
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D²: the share of the best constants' loss that the model removes, over all its levels.

        The loss is the model's own, since R² would reward a 90% quantile for being a mean.
        """
        predicted = self.predict_quantiles(X)
        y = column_or_1d(check_array(y, dtype=float, ensure_2d=False, input_name="y"))
        check_consistent_length(predicted, y)
        weights = _check_sample_weight(sample_weight, y, dtype=float, ensure_non_negative=True)
        own = baseline = 0.0
        for level in self.fit_.levels:
            loss, constant = _best_constant(self.fit_.model, level, y, weights)
            own += loss.total(y - predicted[level].to_numpy(), weights)
            baseline += loss.total(y - constant, weights)
        return 1 - own / baseline if baseline else float(own == 0)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; if `deep`, the arguments of the model and its penalty too."""
        return super().get_params(deep=False) | (dict(_nested(self.model, "model")) if deep else {})

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Models are immutable, so a nested one makes a new model."""
        model = params.pop("model", self.model)
        nested = {k.removeprefix("model__"): v for k, v in params.items() if "model__" in k}
        own = {k: v for k, v in params.items() if "model__" not in k}
        return super().set_params(model=_changed(model, nested, "model"), **own)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _level(self) -> float:
        if not isinstance(self.model, QuantileRegression | _Smoother | KernelQuantile):
            raise InputError(
                "model must be a QuantileRegression, QuantileSmoother, ExpectileSmoother or "
                f"KernelQuantile, not {self.model!r}; for a model of a series' own past, use "
                "cq.rolling_forecast"
            )
        levels = self.model.levels
        if self.level is None:
            return min(levels, key=lambda level: (round(abs(level - 0.5), 12), level))
        if (level := as_level(self.level)) not in levels:
            raise InputError(f"level must be one of the model's {list(levels)}, not {level!r}")
        return level

    def _table(self, X: Any) -> pd.DataFrame:
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
        return pd.DataFrame(X.toarray() if issparse(X) else X, columns=names)

    @staticmethod
    def _arguments(model: Model, table: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
        """X as the model's `x`, and its `exog` if it has one."""
        if isinstance(model, _Smoother) and table.shape[1] > 1:
            return table.iloc[:, 0], {"exog": table.iloc[:, 1:]}
        return table, {}


def _support(model: Any, table: pd.DataFrame, y: pd.Series, weights: Floats) -> Bools:
    """Encoders and basis expansions give redundant columns as a rule, which a model refuses."""
    count = table.shape[1]
    if isinstance(model, KernelQuantile):
        return np.ones(count, bool)
    axis = int(isinstance(model, _Smoother))
    sample = Sample.of(y, table.iloc[:, 0], table.iloc[:, axis:], weights)
    if axis:
        free = np.hstack([part._basis(sample.knots) for part in model.penalty.components])
    else:
        free = np.ones((len(sample.knots), int(model.constant)))
    design = np.hstack([free[sample.knot], sample.exog])[sample.observed]
    if not axis and len(design) < design.shape[1] and all(stated_values(model.l1)):
        return np.ones(count, bool)  # the penalty chooses among more regressors than rows
    kept = independent_columns(design) - free.shape[1]
    return np.r_[[True] * axis, np.isin(np.arange(count - axis), kept)].astype(bool)


def _best_constant(model: Model, level: float, y: Floats, weights: Floats) -> tuple[Loss, float]:
    if isinstance(model, ExpectileSmoother):
        return ExpectileLoss(level), float(expectile(y, level, weights=weights))
    return QuantileLoss(level), float(np.quantile(y, level, weights=weights, method="inverted_cdf"))


def _arguments_of(value: Any) -> dict[str, Any]:
    """What a model or a penalty is made from. The parts of a sum go by their position."""
    if isinstance(value, Sum):
        return {str(position): part for position, part in enumerate(value.parts)}
    if isinstance(value, Model | Term):
        return {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    return {}


def _nested(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    for name, argument in _arguments_of(value).items():
        yield f"{path}__{name}", argument
        yield from _nested(argument, f"{path}__{name}")


def _changed(value: Any, changes: dict[str, Any], path: str) -> Any:
    """A copy with all `changes` made at once, since they may only be valid together."""
    if not changes:
        return value
    arguments, below = _arguments_of(value), defaultdict[str, dict[str, Any]](dict)
    for key, new in changes.items():
        name, _, rest = key.partition("__")
        if name not in arguments:
            raise InputError(f"{path} has no parameter {name!r}; it has {list(arguments)}")
        if rest:
            below[name][rest] = new
        else:
            arguments[name] = new
    for name, inner in below.items():
        arguments[name] = _changed(arguments[name], inner, f"{path}__{name}")
    if isinstance(value, Linear):
        return Linear(*arguments.pop("columns"), **arguments)
    return reduce(add, arguments.values()) if isinstance(value, Sum) else type(value)(**arguments)
