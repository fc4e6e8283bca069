"""How much memory this process may take, given the machine, its container and ulimit."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hsu_cli.runtime.threads import THREAD_BYTES, address_limit, allowed_threads

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_BUDGET_SHARE = 0.75  # Of the available memory. The remainder is left to other programs.
_UNLOADED_LIBRARY_BYTES = 150 * 2**20  # The address space of libraries that are imported later.


class _CgroupFiles(NamedTuple):
    """Where one version of Linux control groups reports on memory.

    Attributes:
        limits: The files that may hold a limit.
        usage: The file with the bytes in use.
        cache_keys: The lines of memory.stat that count cached files.
    """

    limits: tuple[str, ...]
    usage: str
    cache_keys: tuple[str, ...]


_CGROUP_VERSIONS = (
    _CgroupFiles(("memory.max", "memory.high"), "memory.current", ("inactive_file", "active_file")),
    _CgroupFiles(
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
)


def default_budget(processes: int = 1) -> int:
    """Return the bytes that each of several processes may use when --memory is not given."""
    import psutil

    usage = psutil.Process().memory_info()
    cgroup_allowances = [headroom + usage.rss for headroom in _cgroup_headroom()]
    available = min([psutil.virtual_memory().available, *cgroup_allowances]) / processes
    if limit := address_limit():  # This limit also counts what is mapped and never touched.
        thread_bytes = THREAD_BYTES * allowed_threads()
        untouched = usage.vms - usage.rss + _UNLOADED_LIBRARY_BYTES + thread_bytes
        available = min(available, limit - untouched)
    return max(int(_BUDGET_SHARE * available), 1)


def release_freed_memory() -> None:
    """Return freed memory to the system. glibc would keep what a large table or library leaves."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


def _cgroup_headroom() -> Iterator[int]:
    """Yield the bytes left under each limit of this process's cgroup and of its ancestors."""
    roots = [CGROUP_ROOT, CGROUP_ROOT / "memory"]
    groups = set(roots)
    with suppress(OSError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {root / level for root in roots for level in (group, *group.parents)}
    for group in groups:
        for files in _CGROUP_VERSIONS:
            for limit in files.limits:
                with suppress(OSError, ValueError):  # The file is absent, or says 'max'.
                    yield int((group / limit).read_text()) - _cgroup_usage(group, files)


def _cgroup_usage(group: Path, files: _CgroupFiles) -> int:
    """Return a cgroup's bytes in use, less its cached files, which the kernel frees on demand."""
    try:
        statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        cached = sum(int(statistics.get(key, 0)) for key in files.cache_keys)
        return max(int((group / files.usage).read_text()) - cached, 0)
    except (OSError, ValueError):
        return 0
