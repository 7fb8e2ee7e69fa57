"""Terms that are linear in some columns, or that have an effect for each category."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from math import inf

import numpy as np
import pandas as pd
import scipy.sparse as sp

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import (
    Points,
    as_matrix,
    column_of,
    columns_of,
    is_number,
    is_numeric,
    refuse_rows,
)
from cvxquant.terms._basis import Basis, Coefficients
from cvxquant.terms._penalty import Term
from cvxquant.terms._settings import Setting, as_setting, stated_values

_CACHED_ROWS = 4096


@dataclass(frozen=True, repr=False, init=False)
class Linear(Term):
    """A coefficient β for each of some numeric columns.

    Parameters
    ----------
    *columns : column names
    l1 : float, sequence of float, Grid or None
        Adds l1 Σ |β|, in the data's units. A sequence gives one value per level, and None chooses
        by cross-validation.
    q : float, sequence of float, Grid or None
        A finite value adds the ridge penalty Σ β² / (2q).
    by, name
        As for `Spline`.

    Examples
    --------
    >>> engel = cq.datasets.load("engel")
    >>> fit = cq.QuantileSmoother(0.5, cq.Linear("income")).fit(engel["food"], engel)
    >>> fit.coef[0.5].round(2).to_dict()
    {'const': 81.48, 'income': 0.56}
    """

    columns: tuple[Hashable, ...]
    l1: Setting = 0.0
    q: Setting = inf
    _l1 = ("l1",)
    _is_linear = True

    def __init__(
        self,
        *columns: Hashable,
        l1: Setting = 0.0,
        q: Setting = inf,
        by: Hashable = None,
        name: str | None = None,
    ) -> None:
        vars(self).update(columns=columns, l1=as_setting(l1, "l1"), q=q, by=by, name=name)
        if not columns:
            raise InputError("Linear needs the name of at least one column")
        self.__post_init__()

    def __repr__(self) -> str:
        listed = ", ".join(map(repr, self.columns))
        return super().__repr__().replace(f"columns={self.columns!r}", listed, 1)

    @property
    def _parameters(self) -> tuple[str, ...]:
        is_lasso = self.l1 is None or any(stated_values(self.l1))
        return self.variances * _is_finite(self.q) + self._l1 * is_lasso

    @property
    def _inputs(self) -> tuple[Hashable, ...]:
        return self.columns

    @property
    def _own_name(self) -> str:
        return str(self.columns[0]) if len(self.columns) == 1 else "linear"

    def _names(self, points: Points) -> tuple[Hashable, ...]:
        return tuple(self._frame(points).columns)

    def _matrix(self, points: Points) -> Floats:
        frame = self._frame(points)
        for name, column in frame.items():
            if not is_numeric(column):
                raise InputError(f"x column {name!r} does not hold numbers; use Factor({name!r})")
        return as_matrix(frame, "x")

    def _frame(self, points: Points) -> pd.DataFrame:
        return pd.concat([columns_of(points.table, key) for key in self.columns], axis=1)

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        names, x = self._names(points), self._matrix(points)
        x = x if weights.all() else x[weights > 0]
        centre, scale = standardised(x, centred and self.by is None)
        return LinearBasis(
            term=self,
            centre=centre,
            scale=scale,
            rotation=np.eye(len(names)),
            optional=np.zeros(len(names), bool),
            penalties={name: scale ** (-2 if name == "q" else -1) for name in self._parameters},
            origin=centre / scale,
            labels=names,
            coefficients=Coefficients(names, np.diag(1 / scale)),
        )


@dataclass(frozen=True, repr=False, init=False)
class Exog(Linear):
    """The sample's own regressors, which the user passed as the argument `name`."""

    _takes_exog = True
    _is_exog = True

    @property
    def _inputs(self) -> tuple[Hashable, ...]:
        return ()

    def _names(self, points: Points) -> tuple[Hashable, ...]:
        return self.columns

    def _matrix(self, points: Points) -> Floats:
        return np.zeros((points.size, len(self.columns))) if points.exog is None else points.exog


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearBasis(Basis):
    term: Linear
    centre: Floats
    scale: Floats

    def at(self, points: Points, derivative: int = 0) -> Floats:
        columns = self.term._matrix(points) - self.centre
        columns /= self.scale
        return columns


def _is_finite(q: Setting) -> bool:
    return not (is_number(q) and q == inf)


def standardised(x: Floats, centred: bool) -> tuple[Floats, Floats]:
    """The centre and the size of each column."""
    centre = np.ones(len(x)) @ x / len(x) if centred else np.zeros(x.shape[1])
    parts = (x[start : start + _CACHED_ROWS] - centre for start in range(0, len(x), _CACHED_ROWS))
    scale, size = np.sqrt(sum(np.einsum("ij,ij->j", d, d) for d in parts) / len(x)), np.abs(centre)
    # A constant column leaves rounding errors about its mean, which must not be magnified.
    return centre, np.where(scale <= 1e-13 * size, np.where(size > 0, size, 1.0), scale)


@dataclass(frozen=True, repr=False)
class Factor(Term):
    """An effect for each category of a column.

    Parameters
    ----------
    column : column name
    q : float, sequence of float, Grid or None
        A finite value adds Σ effect² / (2q), which draws small categories towards the rest, and
        gives one that was never seen the effect 0. None chooses it from the data.
    by, name
        As for `Spline`.

    Examples
    --------
    >>> table = pd.DataFrame({"group": list("aaabbb"), "y": [1, 2, 3, 11, 12, 13]})
    >>> fit = cq.QuantileSmoother(0.5, cq.Factor("group")).fit(table["y"], table)
    >>> fit.effect("group")[0.5].round(6).to_dict()
    {'a': 2.0, 'b': 12.0}
    """

    _is_categorical = True

    column: Hashable
    q: Setting = inf
    _: KW_ONLY
    relative: bool = False

    def __post_init__(self) -> None:
        if self.column is None:
            raise InputError("Factor needs the name of a column")
        super().__post_init__()

    @property
    def _parameters(self) -> tuple[str, ...]:
        return self.variances * _is_finite(self.q)

    @property
    def _inputs(self) -> tuple[Hashable, ...]:
        return (self.column,)

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        shrunk = bool(self._parameters)
        categories = Categories.of(self.column, points, weights, admits_new=shrunk)
        shares = weights @ categories.at(points) / weights.sum()
        rotation = np.eye(len(shares))
        if not shrunk:  # the level, and each later category against the mean
            rotation -= shares
            rotation[:, 0] = 1.0
            shares = np.r_[1.0, shares[1:] * (1 - shares[1:])]
        names = tuple(f"{self.column}[{value}]" for value in categories.values)
        return FactorBasis(
            categories=categories,
            rotation=rotation / np.sqrt(shares),
            optional=np.arange(len(names)) == 0,
            penalties=dict.fromkeys(self._parameters, 1 / shares),
            has_level=not shrunk,
            labels=names,
            coefficients=Coefficients(names, np.eye(len(names)), level=1.0),
        )


@dataclass(frozen=True, eq=False)
class Categories:
    """The values that a column takes on the rows that count."""

    column: Hashable
    values: pd.Index
    admits_new: bool = False

    @classmethod
    def of(
        cls, column: Hashable, points: Points, weights: Floats, admits_new: bool = False
    ) -> "Categories":
        seen = pd.Categorical(column_of(points.table, column)[weights > 0])
        return cls(column, seen.remove_unused_categories().categories.rename(column), admits_new)

    def at(self, points: Points) -> sp.csr_array:
        """Points by categories, with a 1 for each point's own."""
        column = column_of(points.table, self.column)
        refuse_rows(column.isna().to_numpy(), column.index, f"x column {self.column!r} is missing")
        codes = self.values.get_indexer(column)
        if not self.admits_new and (codes < 0).any():
            raise InputError(
                f"x column {self.column!r} has the category {column.tolist()[codes.argmin()]!r}, "
                f"for which the fit has no observation; it knows {self.values[:12].tolist()}"
                + " and more"
                * (len(self.values) > 12)
            )
        rows = np.flatnonzero(codes >= 0)
        shape = len(codes), len(self.values)
        return sp.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorBasis(Basis):
    categories: Categories

    def at(self, points: Points, derivative: int = 0) -> sp.csr_array:
        return self.categories.at(points)
