"""Temporary changes to process-wide settings, which several threads may need at once.

If each thread saved and restored them itself, the last to finish could restore another's change.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from threading import Lock


def shared_by_threads(
    change: Callable[[], AbstractContextManager[object]],
) -> Callable[[], AbstractContextManager[None]]:
    """Return a context whose first thread to enter makes a change, and whose last undoes it."""
    lock = Lock()
    stack = ExitStack()
    users = 0

    @contextmanager
    def shared_change() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return shared_change


# A `warnings.catch_warnings` that is safe in threads.
local_warning_filters = shared_by_threads(warnings.catch_warnings)
