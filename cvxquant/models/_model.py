"""What every model is: an immutable description that prints as the call that makes it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import TYPE_CHECKING, Any, TypeVar

from cvxquant import _paths
from cvxquant.constraints import Constraint
from cvxquant.problem import Solution, Specification
from cvxquant.sample import as_flag, as_levels

if TYPE_CHECKING:
    from cvxquant.convex import Program

Result = TypeVar("Result")


@dataclass(frozen=True, repr=False)
class Model:
    """Subclasses are frozen dataclasses that check their own arguments in `__post_init__`."""

    levels: Any

    def __post_init__(self) -> None:
        self._set("levels", as_levels(self.levels))

    def __repr__(self) -> str:
        shown = [repr(list(self.levels))] + [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in sorted(fields(self)[1:], key=lambda field: field.kw_only is True)
            if field.default is MISSING or repr(getattr(self, field.name)) != repr(field.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True, repr=False)
class ConvexModel(Model):
    """A model that is a convex program, with what ties its levels together and what solves it."""

    _: KW_ONLY
    non_crossing: bool = True
    constraints: Sequence[Constraint] = ()
    solver: str = "auto"
    solver_options: _paths.Options = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("non_crossing", as_flag(self.non_crossing, "non_crossing"))
        self._set("constraints", _paths.as_constraints(self.constraints))
        _paths.check_solver(self.solver, self.solver_options, self.constraints)
        self._set("solver_options", dict(self.solver_options or {}) or None)

    @property
    def _shared(self) -> dict[str, Any]:
        """These arguments, for another model that does the solving."""
        return {field.name: vars(self)[field.name] for field in fields(ConvexModel)}

    def _solve(self, spec: Specification, finish: Callable[[Solution], Result]) -> Result:
        return finish(_paths.solve(spec, self.solver, self.solver_options))

    def _program(self, spec: Specification, finish: Callable[[Solution], object]) -> "Program":
        return _paths.program(spec, finish, self.solver, self.solver_options)
