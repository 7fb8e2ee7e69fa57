"""What every model is: an immutable description that prints as the call that makes it."""

from dataclasses import MISSING, dataclass, fields
from typing import Any

from cvxquant.sample._checks import as_levels


@dataclass(frozen=True, repr=False)
class Model:
    """Subclasses are frozen dataclasses that check their own arguments in `__post_init__`."""

    levels: Any

    def __post_init__(self) -> None:
        self._set("levels", as_levels(self.levels))

    def __repr__(self) -> str:
        shown = [repr(list(self.levels))] + [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)[1:]
            if field.default is MISSING or repr(getattr(self, field.name)) != repr(field.default)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)
