"""Private: fits as files that later versions open. docs/saving.md states the format."""

from cvxquant.storage._archive import is_saved_fit
from cvxquant.storage._file import as_bytes, load, save

__all__ = ["as_bytes", "is_saved_fit", "load", "save"]
