"""A progress bar that appears only once the work has proved to be long."""

from collections.abc import Iterable
from typing import Any

_DELAY_SECONDS = 2.0


def progress(items: Iterable[Any] | None, description: str, total: int | None = None) -> Any:
    """A tqdm bar on standard error. `TQDM_DISABLE=1` in the environment turns it off."""
    from tqdm import tqdm

    return tqdm(items, desc=description, total=total, delay=_DELAY_SECONDS, leave=False)
