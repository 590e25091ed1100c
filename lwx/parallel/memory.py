"""The memory that is free for this process, also in a container or a SLURM job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

MEMBERSHIPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


class _Layout(NamedTuple):
    """The names under which a version of Linux's cgroups reports memory."""

    folder: str
    limit: str
    usage: str
    file_cache: tuple[str, str]  # in memory.stat: usage that the kernel frees when it must


_V1 = _Layout(
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_V2 = _Layout("", "memory.max", "memory.current", ("active_file", "inactive_file"))


def free_memory() -> int:
    """The bytes that are free on the machine and under the limit of each cgroup around us."""
    # distributed.system.memory_limit reads the root cgroup alone, and SLURM limits one below it.
    free = psutil.virtual_memory().available
    for folder, layout in _own_cgroups():
        with suppress(OSError, ValueError):  # this cgroup is hidden, or its limit is "max"
            free = min(free, _free_in(folder, layout))
    return free


def _own_cgroups() -> Iterator[tuple[Path, _Layout]]:
    """The memory cgroup of this process, and all that contain it."""
    try:
        lines = MEMBERSHIPS.read_text(errors="surrogateescape").splitlines()
    except OSError:  # this is not Linux
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            layout = _V1 if controllers else _V2
            cgroup = PurePosixPath(name.lstrip("/"))
            for level in (cgroup, *cgroup.parents):
                yield CGROUPS / layout.folder / level, layout


def _free_in(folder: Path, layout: _Layout) -> int:
    limit = int((folder / layout.limit).read_text())
    used = 0
    with suppress(OSError):  # some sandboxes show the limit alone
        counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(counters.get(name, 0)) for name in layout.file_cache)
        used = int((folder / layout.usage).read_text()) - cached
    return max(0, limit - used)
