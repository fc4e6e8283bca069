"""A lock file that the system releases when its holder dies, and that its holder removes.

The usual locking libraries leave the file behind, and here it lies among the user's results.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_MAX_ATTEMPTS = 100  # An attempt fails only if another writer removes the file at that moment.


class LockedError(Exception):
    """Another writer holds the lock."""


@contextmanager
def hold_lock(path: Path) -> Iterator[bool]:
    """Hold the lock at `path`, in a folder that is made if need be, and never wait for it.

    Yields False on a file system that has no locks.
    """
    new_folders = [folder for folder in path.parents if not folder.exists()]
    with ExitStack() as cleanup:
        for folder in reversed(new_folders):
            cleanup.callback(_remove, folder)
        for attempts_left in reversed(range(_MAX_ATTEMPTS)):
            try:
                has_lock = _attempt_lock(path, cleanup)
                break
            except (FileNotFoundError, FileExistsError):
                if not attempts_left:
                    raise
        yield has_lock


def _attempt_lock(path: Path, cleanup: ExitStack) -> bool:
    """Try once to take the lock. Its last holder may remove the file or its folder meanwhile."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as attempt:
        descriptor = _open_lock_file(path)
        attempt.callback(os.close, descriptor)
        has_lock = _lock_descriptor(descriptor)
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise LockedError
        # Windows cannot remove an open file. Elsewhere it must go while it is locked.
        (cleanup if sys.platform == "win32" else attempt).callback(_remove, path)
        cleanup.push(attempt.pop_all())
    return has_lock


def _open_lock_file(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        return os.open(path, os.O_RDONLY)  # The file belongs to another user.


def _lock_descriptor(descriptor: int) -> bool:
    """Lock an open file. Return False if its file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise LockedError from None
    except OSError:
        return False
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()
