"""What a model is made of: a sum of terms, each with its own columns and parameters."""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable
from copy import copy
from dataclasses import MISSING, dataclass, field, fields
from typing import ClassVar, Self

from cvxquant._arrays import Floats
from cvxquant.errors import InputError
from cvxquant.sample import Knots, Points, Sample, as_flag, sources
from cvxquant.terms._basis import Basis
from cvxquant.terms._settings import as_setting


class Penalty(ABC):
    """What the curve is made of, and what keeps it smooth. `a + b` gives the curve both terms."""

    @property
    @abstractmethod
    def components(self) -> tuple["Term", ...]:
        """The terms that add up to the curve."""

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        return Sum(self.components + other.components)

    def _resolved_on(self, sample: Sample) -> "Penalty":
        """With each term that stands for others replaced by those that suit this sample."""
        if not any(term._is_structural for term in self.components):
            return self
        return Sum(tuple(part for term in self.components for part in term._resolved(sample)))

    @property
    def _columns(self) -> tuple[Hashable, ...]:
        """The columns of x that the terms name."""
        keys = [key for term in self.components for key in (*term._axes, *term._reads)]
        return tuple(dict.fromkeys(n for key in keys if key is not None for n in sources(key)))

    @property
    def _main_axis(self) -> Hashable:
        """The column that the rows are sorted along; None for x itself, or for time."""
        if any(None in term._axes for term in self.components):
            return None
        return next((t._axes[0] for t in self.components if t._has_state and t._axes), None)


@dataclass(frozen=True)
class Sum(Penalty):
    """Several terms, each with its own unknowns and parameters."""

    parts: tuple["Term", ...]

    @property
    def components(self) -> tuple["Term", ...]:
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


@dataclass(frozen=True, repr=False)
class Term(Penalty):
    """A frozen dataclass. It has either a state, as a `Component`, or a basis of a few columns."""

    by: Hashable = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    # The fields that are parameters: variances, weights on an ℓ1 norm, and any others.
    variances: ClassVar[tuple[str, ...]] = ("q",)
    _l1: ClassVar[tuple[str, ...]] = ()
    _shapes: ClassVar[tuple[str, ...]] = ()
    # Whether it is made of the sample's regressors.
    _takes_exog: ClassVar[bool] = False

    # What the rest of the package may ask of a term, in place of asking for its class.
    _is_constant: ClassVar[bool] = False  # it is the intercept, a state that never moves
    _is_linear: ClassVar[bool] = False  # it has one coefficient for each of some numeric columns
    _is_exog: ClassVar[bool] = False  # it is the linear term that the argument `exog` adds
    _is_categorical: ClassVar[bool] = False  # it has one effect for each category of a column
    _has_kinks: ClassVar[bool] = False  # an ℓ1 norm makes it change at a few knots alone
    _has_user_penalty: ClassVar[bool] = False  # its cost is a cvxpy function of the user's
    _is_structural: ClassVar[bool] = False  # it is `Structural`, or its trend or a season

    def __post_init__(self) -> None:
        for name in self._parameters:
            if name not in {each.name for each in fields(self)}:
                raise InputError(
                    f"{type(self).__name__} has no field {name!r}; make it a frozen dataclass with "
                    "that field, or list its own in `variances`"
                )
            if name not in self._shapes:
                self._set(name, as_setting(getattr(self, name), name))
        self._set("relative", as_flag(getattr(self, "relative", False), "relative"))
        if not isinstance(self.name, str | None):
            raise InputError(f"name must be a string, not {self.name!r}")
        for key in (*self._axes, *self._reads):
            if not isinstance(key, Hashable):
                found = type(key).__name__
                raise InputError(f"a term takes the name of a column of x, not a {found}")

    def __repr__(self) -> str:
        ordered = sorted(fields(self), key=lambda each: each.kw_only is True)
        given = [(each, getattr(self, each.name)) for each in ordered]
        shown = [
            f"{each.name}={value!r}"
            for each, value in sorted(given, key=lambda pair: pair[0].name != "on")
            if each.default is MISSING or repr(value) != repr(each.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def components(self) -> tuple["Term", ...]:
        return (self,)

    @property
    def _parameters(self) -> tuple[str, ...]:
        return self.variances + self._l1 + self._shapes

    @property
    def _axes(self) -> tuple[Hashable, ...]:
        """The columns that it runs along; None is the sample's own axis."""
        return ()

    @property
    def _inputs(self) -> tuple[Hashable, ...]:
        """The columns that its own function takes as they are."""
        return ()

    @property
    def _seasons(self) -> tuple[float, ...]:
        """The lengths of the cycles in which it repeats along its axis.

        Along dated rows, a term that has any needs each row's place to come from its date.
        """
        return ()

    @property
    def _reads(self) -> tuple[Hashable, ...]:
        return self._inputs + (() if self.by is None else (self.by,))

    @property
    def _has_state(self) -> bool:
        return False

    @property
    def _is_smooth_curve(self) -> bool:
        """Whether it stands for a curve with a slope, which is not meant to follow the noise."""
        return False

    @property
    def _is_random_walk(self) -> bool:
        """Whether it is exactly the random walk, for which there is a filter of its own."""
        return False

    @property
    def _degree(self) -> int | None:
        """Its degree between knots, if its state makes a smooth spline, a broken line or steps."""
        return None

    @property
    def _kink_order(self) -> int | None:
        """For a term that `_has_kinks`, the order of the difference that its ℓ1 norm takes."""
        return None

    def _pinned(self, knots: Knots) -> Self:
        """With the present values of any cvxpy Parameters in its penalty."""
        return self

    @property
    def _kind(self) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(self).__name__).lower()

    @property
    def _own_name(self) -> str:
        """What it is called without `name` and `by`."""
        named = [str(key) for key in self._axes + self._inputs if key is not None]
        return ":".join(named) or self._kind

    def _basis(self, points: Points, weights: Floats, centred: bool) -> Basis:
        """Its columns on these rows. If `centred`, something else can carry the level."""
        raise NotImplementedError

    def _placed(self, sample: Sample) -> Sample:
        """The sample with its rows where this term needs them, if `_seasons` cannot say."""
        return sample

    def _resolved(self, sample: Sample) -> tuple["Term", ...]:
        """The terms that it stands for on this sample."""
        return (self,)

    def _with(self, **values: float) -> Self:
        changed = copy(self) if values else self
        for name, value in values.items():
            changed._set(name, value)
        return changed

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _value(self, name: str) -> float:
        """A parameter's value; 0 while it has none, for the questions that do not depend on it."""
        value = getattr(self, name)
        return value if isinstance(value, float) else 0.0
