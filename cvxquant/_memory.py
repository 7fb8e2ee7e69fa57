"""Refuse, before it starts, work that cannot fit in memory.

Containers and batch schedulers limit memory through Linux's control groups (cgroups). These form a
tree of folders, and the limit of each one covers every process in it or below it.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from cvxquant.errors import InputError, TooLargeError

_VARIABLE = "CVXQUANT_MEMORY_GB"
_PROCESS = Path("/proc/self")
_GIGABYTE = 1e9
_ALWAYS_FITS = 50e6  # bytes; importing the package's dependencies takes more


class _Limit(NamedTuple):
    """The bytes that the process can still have, and what sets them."""

    free: float
    source: str


class _CgroupVersion(NamedTuple):
    """Where a version of cgroups keeps what is needed.

    `controller` is the memory hierarchy's name in /proc/self/cgroup. `in_use` lists the entries
    of memory.stat that the kernel cannot reclaim; cached files, which it can, count as free.
    """

    file_system: str
    controller: str
    limit_file: str
    in_use: tuple[str, ...]


_CGROUP_VERSIONS = (
    _CgroupVersion("cgroup", "memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
    _CgroupVersion("cgroup2", "", "memory.max", ("anon", "shmem")),
)


def require(size: float, work: str, advice: str = "use fewer rows or a smaller state") -> None:
    """Raise `TooLargeError` if `work` needs `size` bytes and the process cannot have as many."""
    if size < _ALWAYS_FITS:
        return
    limit = _stated_limit() or min(_system_limits())
    if size > limit.free:
        raise TooLargeError(
            f"{work} needs about {size / _GIGABYTE:.3g} GB of memory, but the limit is "
            f"{limit.free / _GIGABYTE:.3g} GB ({limit.source}); {advice}"
        )


def _stated_limit() -> _Limit | None:
    """The limit that the user set in the environment, if any."""
    stated = os.environ.get(_VARIABLE)
    if not stated:
        return None
    with suppress(ValueError):
        if float(stated) > 0:
            return _Limit(_GIGABYTE * float(stated), _VARIABLE)
    raise InputError(f"{_VARIABLE} must be a positive number, not {stated!r}")


def _system_limits() -> Iterator[_Limit]:
    """The limits of the machine, of every cgroup that holds the process, and of ulimit."""
    import psutil

    yield _Limit(psutil.virtual_memory().available, "this machine's free memory")

    used = psutil.Process().memory_info()
    for version in _CGROUP_VERSIONS:
        for folder in _cgroup_folders(version):
            allowed = "".join(_lines(folder / version.limit_file))
            if allowed.isdigit():  # otherwise it is "max", or the file is absent
                in_use = max(_cgroup_use(folder, version), used.rss)
                free = max(int(allowed) - in_use, 0)
                yield _Limit(free, "this container's or batch job's free memory")

    with suppress(ImportError):  # Windows has no such module
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space > 0:
            yield _Limit(address_space - used.vms, "this process's remainder under ulimit -v")


def _cgroup_folders(version: _CgroupVersion) -> Iterator[Path]:
    """The folders of the process's cgroup and of its ancestors, as far as they are mounted."""
    cgroup = _cgroup_of_process(version)
    if cgroup is None:
        return
    for mounted_cgroup, mount_point in _cgroup_mounts(version):
        yield mount_point
        # A container often has only its own part of the tree mounted.
        if cgroup.is_relative_to(mounted_cgroup) and ".." not in cgroup.parts:
            folder = mount_point
            for name in cgroup.relative_to(mounted_cgroup).parts:
                folder = folder / name
                yield folder


def _cgroup_of_process(version: _CgroupVersion) -> PurePosixPath | None:
    """The process's place in the tree, from lines of the form "number:controllers:path"."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if version.controller in controllers.split(","):
            return PurePosixPath(path)
    return None


def _cgroup_mounts(version: _CgroupVersion) -> Iterator[tuple[PurePosixPath, Path]]:
    """For each mount of the tree, the cgroup at its top and the folder where that appears.

    A line of mountinfo reads "id parent device top folder ... - file_system source options".
    """
    for line in _lines(_PROCESS / "mountinfo"):
        mount, _, description = line.partition(" - ")
        file_system, *_, options = description.split(" ")
        has_memory = not version.controller or version.controller in options.split(",")
        if file_system == version.file_system and has_memory:
            top, folder = mount.split(" ")[3:5]
            yield PurePosixPath(_unescaped(top)), Path(_unescaped(folder))


def _cgroup_use(folder: Path, version: _CgroupVersion) -> int:
    """The bytes that all the processes of a cgroup hold."""
    total = 0
    for line in _lines(folder / "memory.stat"):
        name, _, size = line.partition(" ")
        if name in version.in_use:
            total += int(size)
    return total


def _unescaped(path: str) -> str:
    """A path from mountinfo, which writes spaces and backslashes as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _lines(path: Path) -> list[str]:
    """The lines of a file of the kernel's; none if this system lacks it."""
    try:
        return [os.fsdecode(line) for line in path.read_bytes().splitlines()]
    except OSError:
        return []
