"""Quantiles and expectiles that move: over time, along a covariate, or with their own past.

The public interface is what this module exports. Modules and names with a leading underscore are
private.
"""

# The public names are listed in `_api`, and load on first use. Nothing slow may be imported here,
# because the command can catch Ctrl-C only after this module has run.

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from os import PathLike as _PathLike
from typing import TYPE_CHECKING

from cvxquant import _saving

if TYPE_CHECKING:
    from cvxquant.results import Fit as _Fit

__version__ = "0.1.0"


def _save(fit: "_Fit", path: str | _PathLike[str], overwrite: bool) -> None:
    from cvxquant.storage import save

    save(fit, path, overwrite)


_saving.write = _save

if TYPE_CHECKING:
    from cvxquant._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(f"module 'cvxquant' has no attribute {name!r}")
        if name.isidentifier() and _find_spec(f"cvxquant.{name}"):
            return _import_module(f"cvxquant.{name}")
        globals()[name] = value = getattr(_import_module("cvxquant._api"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
