"""How much memory this process may take, by the machine, its container and its own limits."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hsu_cli.runtime.threads import THREAD_BYTES, address_limit, allowed_threads

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For each version of cgroups: the files of its limits, of its use, and its cache's line.
_ACCOUNTS = (
    (("memory.max", "memory.high"), "memory.current", ("inactive_file", "active_file")),
    (
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
)
_LIBRARIES = 150 * 2**20  # The address space of those that are yet to be loaded.


def default_budget(processes: int = 1) -> int:
    """Return three quarters of the memory that each of so many processes can have."""
    import psutil

    own = psutil.Process().memory_info()
    shared = min([psutil.virtual_memory().available, *(room + own.rss for room in _group_room())])
    room = shared / processes
    if limit := address_limit():  # It counts what is mapped and never touched as well.
        untouched = own.vms - own.rss + _LIBRARIES + THREAD_BYTES * allowed_threads()
        room = min(room, limit - untouched)
    return max(int(0.75 * room), 1)


def give_back() -> None:
    """Return freed memory to the system. glibc would keep what a large table or library leaves."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


def _group_room() -> Iterator[int]:
    """Yield what is left under each limit of this process's cgroup, and of those above it."""
    roots = [CGROUPS, CGROUPS / "memory"]
    groups = set(roots)
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {root / part for root in roots for part in (own, *own.parents)}
    for group in groups:
        for limits, use, caches in _ACCOUNTS:
            for limit in limits:
                with suppress(OSError, ValueError):  # It is absent, or says 'max'.
                    yield int((group / limit).read_text()) - _used(group, use, caches)


def _used(group: Path, use: str, caches: tuple[str, ...]) -> int:
    """Return a group's use less its cached files, which give way when memory is needed."""
    try:
        stat = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return max(int((group / use).read_text()) - sum(int(stat.get(c, 0)) for c in caches), 0)
    except (OSError, ValueError):
        return 0
