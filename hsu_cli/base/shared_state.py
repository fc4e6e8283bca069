"""Settings of the whole process, changed for a while by any number of threads at once.

If each thread saved and restored them itself, the last to finish could restore another's change.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from threading import Lock


def shared(
    change: Callable[[], AbstractContextManager[object]],
) -> Callable[[], AbstractContextManager[None]]:
    """Return a context whose first thread to enter makes a change, and whose last undoes it."""
    lock, stack, users = Lock(), ExitStack(), 0

    @contextmanager
    def entered() -> Iterator[None]:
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

    return entered


own_warning_filters = shared(warnings.catch_warnings)
