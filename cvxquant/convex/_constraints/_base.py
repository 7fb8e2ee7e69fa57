"""What the built-in constraints share: chosen levels, a range of x, and labelled entries."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cvxquant.errors import InputError
from cvxquant.sample._checks import as_levels, as_sequence, is_number
from cvxquant.terms._duals import Places

if TYPE_CHECKING:
    from cvxquant.convex._program import Program


@dataclass(frozen=True, repr=False)
class Builtin(ABC):
    """A subclass is a frozen dataclass that states its cvxpy constraints in `_state`."""

    levels: Any = field(default=None, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.levels is not None:
            self._set("levels", as_levels(self.levels))
        check_name(self.name)

    def __call__(self, program: "Program") -> list[Any]:
        try:
            return self._state(Chosen(program, self.levels))
        except InputError as error:
            raise InputError(f"{self!r}: {error}") from None

    def __repr__(self) -> str:
        ordered = sorted(fields(self), key=lambda f: f.kw_only is True)
        given = [(f, getattr(self, f.name)) for f in ordered]
        shown = [
            repr(value) if f.default is MISSING else f"{f.name}={value!r}"
            for f, value in given
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @abstractmethod
    def _state(self, chosen: "Chosen") -> list[Any]:
        """The cvxpy constraints."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, repr=False)
class Ranged(Builtin):
    """A constraint that may hold `over` a range of x only."""

    over: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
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


@dataclass(frozen=True, repr=False)
class Bounded(Ranged):
    """A constraint with a `lower` bound, an `upper` bound, or both."""

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        lower, upper = as_bounds(self.lower, self.upper)
        self._set("lower", lower)
        self._set("upper", upper)


class Chosen:
    """A program, seen through the levels that a constraint applies to."""

    def __init__(self, program: "Program", levels: tuple[float, ...] | None) -> None:
        self.program, self.domain, self.scale = program, program._domain, program.scale
        self.is_linear = self.domain.is_linear
        columns = {self.column(level) for level in levels or program.levels}
        self.columns = sorted(columns)
        self.levels = tuple(program.levels[j] for j in self.columns)

    def column(self, level: float) -> int:
        """Where the program has `level`."""
        distances = np.abs(np.subtract(self.program.levels, level))
        if distances.min() > 1e-9:
            raise InputError(f"levels has {level:g}, but the model's are {self.program.levels}")
        return int(distances.argmin())

    def of(self, table: Any) -> Any:
        """The chosen columns of an expression that has one for each level."""
        return table @ np.eye(table.shape[1])[:, self.columns]

    def note(self, constraint: Any, places: Places, size: Any = None, factor: Any = 1.0) -> Any:
        """`constraint`, recorded with its places. Its entries are in y's units, or of `size`."""
        from cvxquant.convex._ledger import Note

        note = Note(places, self.scale if size is None else size, factor)
        return self.program._ledger.note(constraint, note)

    def bound(self, table: Any, lower: Any, upper: Any, labels: Any, *, size: Any = None,
              factor: Any = 1.0, **where: Any) -> list[Any]:  # fmt: skip
        """Constraints that keep `table` within `factor` times each bound that is not None."""
        held = []
        for part, sign, bound in (("lower", -1, lower), ("upper", 1, upper)):
            if bound is not None:
                limit = np.broadcast_to(bound * factor, table.shape)
                places = Places(labels, self.levels, part, **where)
                held.append(self.note(sign * table <= sign * limit, places, size, factor))
        return held

    def bound_coef(self, name: Any, lower: float | None, upper: float | None) -> list[Any]:
        """Constraints that keep a coefficient within its bounds, in each regime that has it."""
        from cvxquant.convex._domain import pick
        from cvxquant.convex._units import response

        names = self.program.coef_names
        rows = [row for row, each in enumerate(names) if name in (each, _plain(each))]
        if not rows:
            raise InputError(f"there is no coefficient {name!r}; the model has {list(names)}")
        labels = pd.Index([names[row] for row in rows], name="coefficient", tupleize_cols=False)
        coef = self.of(pick(self.program.coef, rows))
        return self.bound(coef, lower, upper, labels, size=response(coef), connected=False)

    @property
    def slope_names(self) -> list[Any]:
        """The names of the coefficients other than constants."""
        names = [name for name in self.program.coef_names if _plain(name) != "const"]
        if not names:
            raise InputError("the model has no regressors")
        return names


def _plain(name: Any) -> Any:
    """A coefficient's name without its regime."""
    return name[-1] if isinstance(name, tuple) else name


def check_name(name: Any) -> None:
    if not isinstance(name, str | None):
        raise InputError(f"name must be a string, not {name!r}")


def as_number(value: Any, name: str) -> float:
    """A finite number."""
    if not is_number(value) or not np.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def as_bounds(lower: Any, upper: Any, of: str = "") -> tuple[float | None, float | None]:
    """Two numbers in order. One may be missing, as None or an infinity."""
    low, high = (
        None if end is None or (is_number(end) and end == far) else as_number(end, name + of)
        for end, far, name in ((lower, -np.inf, "lower"), (upper, np.inf, "upper"))
    )
    if low is None and high is None:
        raise InputError(f"lower and upper{of} are both missing; give at least one")
    if low is not None and high is not None and low > high:
        raise InputError(f"lower{of} is {low:g}, which is above upper, {high:g}")
    return low, high
