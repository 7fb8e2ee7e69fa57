"""What the built-in constraints share: chosen levels, a term, a range of x, and parameters."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from cvxquant._arrays import ArrayLike, Floats
from cvxquant.constraints._domain import Domain, Range, domains_of
from cvxquant.constraints._duals import Note
from cvxquant.constraints._numbers import Limit, as_bounds, parameters_in, value_of
from cvxquant.constraints._table import AffineTable, Restriction
from cvxquant.errors import InputError
from cvxquant.problem import Constraint, Places, Specification
from cvxquant.sample import as_flag, as_levels, as_sequence, is_number

if TYPE_CHECKING:
    from cvxpy import Constraint as Stated
    from cvxpy import Expression, Parameter


class Program(Protocol):
    """A built-in constraint is a description, which the cvxpy program knows how to state."""

    def _state(self, constraint: Constraint) -> list["Stated | Expression"]: ...


@dataclass(frozen=True, repr=False)
class Description:
    """A frozen dataclass that prints as its call, and that may hold cvxpy Parameters."""

    def __call__(self, program: Program) -> list["Stated | Expression"]:
        return program._state(self)

    def __repr__(self) -> str:
        ordered = sorted(fields(self), key=lambda f: f.kw_only is True)
        given = [(f, getattr(self, f.name)) for f in ordered]
        shown = [
            repr(value) if f.default is MISSING else f"{f.name}={value!r}"
            for f, value in given
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def _parameters(self) -> list["Parameter"]:
        return list(parameters_in(tuple(vars(self).values())))

    def _pinned(self) -> Self:
        """With each parameter's present value in its place, which is checked like any number."""
        return replace(self, **value_of(vars(self))) if self._parameters else self

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self!r}: {error}") from None


@dataclass(frozen=True, repr=False)
class Builtin(Description):
    """A constraint on some levels of the curves, or of one term."""

    levels: ArrayLike = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    term: Hashable = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.levels is not None:
            self._set("levels", as_levels(self.levels))
        check_name(self.name)
        check_term(self.term)


@dataclass(frozen=True, repr=False)
class LinearBuiltin(Builtin, ABC):
    """A constraint that is a list of bounds on linear tables, so that both paths can impose it."""

    # Whether it speaks of one axis, and so applies to a model's only term that has one.
    _is_shape = False

    def _restrictions(self, spec: Specification) -> list[Restriction]:
        with self._named_in_errors():
            domains = domains_of(spec, self.term, self._is_shape)
            return [each for d in domains for each in self._restrict(Scope(d, self.levels))]

    @property
    def _layout(self) -> str:
        """The present values of `_placement`. Unlike a bound, they are read when it is stated."""
        return repr(value_of(self._placement))

    @property
    def _placement(self) -> tuple[object, ...]:
        """The arguments that say where its rows lie."""
        return ()

    @abstractmethod
    def _restrict(self, scope: "Scope") -> list[Restriction]: ...


@dataclass(frozen=True, repr=False)
class Ranged(LinearBuiltin):
    """A constraint that may hold `over` a range of x only, and `everywhere` between the knots."""

    over: Range = field(default=None, kw_only=True)
    everywhere: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.everywhere is not None:
            self._set("everywhere", as_flag(self.everywhere, "everywhere"))
        if self.over is None:
            return
        ends = as_sequence(self.over)
        if len(ends) != 2 or any(np.ndim(end) for end in ends):
            raise InputError(f"over must be a pair (low, high), not {self.over!r}")
        pairs = zip(ends, (-np.inf, np.inf), strict=True)
        low, high = (None if is_number(end) and end == far else end for end, far in pairs)
        if all(map(is_number, ends)) and not ends[0] <= ends[1]:
            raise InputError(f"over must be (low, high) in that order, not {self.over!r}")
        self._set("over", None if low is None and high is None else (low, high))

    @property
    def _placement(self) -> tuple[object, ...]:
        return (self.over,)

    @property
    def _where(self) -> tuple[Range, bool | None]:
        return value_of(self.over), self.everywhere


@dataclass(frozen=True, repr=False)
class Bounded(Ranged):
    """A constraint with a `lower` bound, an `upper` bound, or both."""

    lower: Limit = None
    upper: Limit = None

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = as_bounds(self.lower, self.upper)
        self._set("lower", lower)
        self._set("upper", upper)


class Scope:
    """A domain, seen through the levels that a constraint applies to."""

    def __init__(self, domain: Domain, levels: Sequence[float] | None) -> None:
        self.domain, self.scale, self.is_linear = domain, domain.scale, domain.is_linear
        known = domain.spec.levels
        self.columns = sorted({_column(level, known) for level in levels or known})
        self.levels = tuple(known[j] for j in self.columns)

    def of(self, table: AffineTable) -> AffineTable:
        """The chosen columns of a table that has one for each level."""
        count = table.shape[1]
        return table if len(self.columns) == count else table.across(np.eye(count)[:, self.columns])

    def note(self, labels: pd.Index, size: float | None = None, factor: float | Floats = 1.0,
             **where: Any) -> Note:  # fmt: skip
        """For entries in the units of the curves, or of `size`. `where` goes to `Places`."""
        where = {"levels": self.levels, "category": self.domain.category, **where}
        return Note(Places(labels, **where), size or self.scale, factor)

    def bound(
        self, table: AffineTable, lower: Limit, upper: Limit, note: Note
    ) -> list[Restriction]:
        return [
            Restriction(table, sign, limit, replace(note, places=replace(note.places, part=part)))
            for part, sign, limit in (("lower", 1, lower), ("upper", -1, upper))
            if limit is not None
        ]

    def bound_coef(self, name: Hashable, lower: Limit, upper: Limit) -> list[Restriction]:
        """Keep a coefficient within its bounds, in each regime that has it."""
        names = self.domain.spec.coef_names
        rows = [row for row, each in enumerate(names) if name in (each, _plain(each))]
        if not rows:
            raise InputError(f"there is no coefficient {name!r}; the model has {list(names)}")
        labels = pd.Index([names[row] for row in rows], name="coefficient", tupleize_cols=False)
        coef = self.of(self.domain.coef.entries(np.array(rows)))
        note = self.note(labels, abs(coef.matrix).max(), connected=False)
        return self.bound(coef, lower, upper, note)

    @property
    def slope_names(self) -> list[Hashable]:
        """The names of the coefficients other than constants."""
        names = [name for name in self.domain.coef_names if _plain(name) != "const"]
        if not names:
            raise InputError("the model has no regressors")
        return names


def _column(level: float, known: tuple[float, ...]) -> int:
    distances = np.abs(np.subtract(known, level))
    if distances.min() > 1e-9:
        raise InputError(f"levels has {level:g}, but the model's are {known}")
    return int(distances.argmin())


def _plain(name: Hashable) -> Hashable:
    """A coefficient's name without its regime."""
    return name[-1] if isinstance(name, tuple) else name


def check_name(name: object) -> None:
    if not isinstance(name, str | None):
        raise InputError(f"name must be a string, not {name!r}")


def check_term(term: object) -> None:
    if not isinstance(term, Hashable):
        raise InputError(f"term must be the name of one term, not {term!r}")
