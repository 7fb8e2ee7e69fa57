"""Refuse, before it starts, work that cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from cvxquant.errors import InputError, TooLargeError

_VARIABLE = "CVXQUANT_MEMORY_GB"
_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 50e6  # bytes; importing the package's dependencies takes more


def require(size: float, work: str, advice: str = "use fewer rows or a smaller state") -> None:
    """Raise `TooLargeError` if `work` needs `size` bytes and the process cannot have as many."""
    if size < _ALWAYS_FITS:
        return
    limit, source = _limit()
    if size > limit:
        raise TooLargeError(
            f"{work} needs about {size / 1e9:.3g} GB of memory, but the limit is "
            f"{limit / 1e9:.3g} GB ({source}); {advice}"
        )


def _limit() -> tuple[float, str]:
    """The bytes that the process can still have, and what sets them."""
    if stated := os.environ.get(_VARIABLE):
        with suppress(ValueError):
            if float(stated) > 0:
                return 1e9 * float(stated), _VARIABLE
        raise InputError(f"{_VARIABLE} must be a positive number, not {stated!r}")
    import psutil

    used = psutil.Process().memory_info()
    limits = [(psutil.virtual_memory().available, "this machine's free memory")]
    for path in _CONTAINER:
        with suppress(ValueError, OSError):
            limits.append((int(Path(path).read_text()) - used.rss, "this container's free memory"))
    with suppress(ImportError):
        import resource

        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append((allowed - used.vms, "this process's remainder under ulimit -v"))
    return min(limits)
