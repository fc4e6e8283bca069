"""A lock file that the system releases when its holder dies, and that its holder removes.

The usual locking libraries leave the file behind, and here it lies among the user's results.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_TRIES = 100


class LockedError(Exception):
    """Another writer holds the lock."""


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the lock at `path`, in a folder that is made if need be, and never wait for it.

    Yields False on a file system that has no locks.
    """
    made = [folder for folder in path.parents if not folder.exists()]
    with ExitStack() as cleanup:
        for folder in reversed(made):
            cleanup.callback(_remove, folder)
        for tries_left in reversed(range(_TRIES)):
            try:
                held = _hold(path, cleanup)
                break
            except (FileNotFoundError, FileExistsError):
                if not tries_left:
                    raise
        yield held


def _hold(path: Path, cleanup: ExitStack) -> bool:
    """Try once. The last holder may remove the file, or its folder, at any point of this."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as attempt:
        descriptor = _open(path)
        attempt.callback(os.close, descriptor)
        held = _take(descriptor)
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise LockedError
        # Windows cannot remove an open file. Elsewhere it must go while it is locked.
        (cleanup if sys.platform == "win32" else attempt).callback(_remove, path)
        cleanup.push(attempt.pop_all())
    return held


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        return os.open(path, os.O_RDONLY)  # It is another user's.


def _take(descriptor: int) -> bool:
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
        path.rmdir() if path.is_dir() else path.unlink()
